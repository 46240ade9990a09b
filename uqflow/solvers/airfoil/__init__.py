"""Turbulent flow around an airfoil in OpenFOAM: the paper's second test problem."""

from uqflow.solvers.airfoil.solver import Airfoil

__all__ = ["Airfoil"]
