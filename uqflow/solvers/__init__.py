"""Simulators, all behind one interface: an object with `solve(x, gradient=False)`."""

from uqflow.solvers.advection_diffusion import AdvectionDiffusion
from uqflow.solvers.airfoil import Airfoil
from uqflow.solvers.command import Command
from uqflow.solvers.dakota import Dakota
from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.field_column import FieldColumn
from uqflow.solvers.interface import Solution, Solver
from uqflow.solvers.levels import Levels
from uqflow.solvers.openfoam import OpenFOAM
from uqflow.solvers.openmdao import OpenMDAO
from uqflow.solvers.python import TimeLimited
from uqflow.solvers.su2 import SU2
from uqflow.solvers.umbridge import UMBridge

__all__ = [
    "SU2",
    "AdvectionDiffusion",
    "Airfoil",
    "Command",
    "Dakota",
    "FieldColumn",
    "FiniteDifferences",
    "Levels",
    "OpenFOAM",
    "OpenMDAO",
    "Solution",
    "Solver",
    "TimeLimited",
    "UMBridge",
]
