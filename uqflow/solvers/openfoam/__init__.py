"""A user's own OpenFOAM case as a solver."""

from uqflow.solvers.openfoam.adapter import OpenFOAM
from uqflow.solvers.openfoam.outputs import Column, Match

__all__ = ["Column", "Match", "OpenFOAM"]
