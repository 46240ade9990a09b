"""Simulators, all behind one interface: an object with `solve(x, gradient=False)`."""

from uqflow.solvers.advection_diffusion import AdvectionDiffusion
from uqflow.solvers.interface import Solution, Solver

__all__ = ["AdvectionDiffusion", "Solution", "Solver"]
