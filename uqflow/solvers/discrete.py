"""Discrete inputs: a program gets `3` and not `3.0`, and gives no derivative for them."""

from copy import copy
from itertools import compress

from uqflow.inputs import Inputs
from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.executable import Executable
from uqflow.solvers.interface import Solver
from uqflow.solvers.python import TimeLimited


def knowing_discrete(solver: Solver, inputs: Inputs) -> Solver:
    """A solver that knows which of `inputs` are discrete. The user's own object is not changed."""
    if not inputs.discrete.any():
        return solver
    if isinstance(solver, FiniteDifferences | TimeLimited):
        if (inner := knowing_discrete(solver.solver, inputs)) is not solver.solver:
            solver = copy(solver)
            solver.solver = inner
    elif isinstance(solver, Executable):
        solver, integers = copy(solver), {*inputs.integers, *solver.integers}
        discrete = set(compress(inputs.names, inputs.discrete))
        solver.integers = tuple(name for name in solver.inputs if name in integers)
        solver.continuous = [name for name in solver.inputs if name not in discrete]
    return solver
