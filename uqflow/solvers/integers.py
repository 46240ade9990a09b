"""Inputs that a program must get as `3`, and not as `3.0`. Only the study knows which they are."""

from collections.abc import Sequence
from copy import copy

from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.executable import Executable
from uqflow.solvers.interface import Solver
from uqflow.solvers.python import TimeLimited


def with_integers(solver: Solver, names: Sequence[str]) -> Solver:
    """A solver that writes these inputs as integers. The user's own object is not changed."""
    if names and isinstance(solver, FiniteDifferences | TimeLimited):
        if (inner := with_integers(solver.solver, names)) is not solver.solver:
            solver = copy(solver)
            solver.solver = inner
    elif names and isinstance(solver, Executable):
        solver = copy(solver)
        solver.integers = tuple(
            name for name in solver.inputs if name in {*names, *solver.integers}
        )
    return solver
