"""Discrete inputs: a program gets `3` and not `3.0`, or a category's text, and no derivative."""

from copy import copy
from itertools import compress

from uqflow.inputs import Inputs
from uqflow.solvers.checks import require_same_order
from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.executable import Executable
from uqflow.solvers.field_inputs import require_file_name
from uqflow.solvers.interface import Solver
from uqflow.solvers.openfoam import OpenFOAM
from uqflow.solvers.python import Imported, TimeLimited
from uqflow.solvers.su2 import SU2
from uqflow.solvers.umbridge import UMBridge


def takes_texts(solver: Solver) -> bool:
    """Does this solver get a category as its text, and not as its position?"""
    return isinstance(solver, Executable | OpenFOAM | SU2)


def knowing_discrete(solver: Solver, inputs: Inputs) -> Solver:
    """A copy of the solver that knows which of the inputs are discrete, and which are fields."""
    if not (inputs.discrete.any() or inputs.fields):
        return solver
    given, sizes = inputs.as_given, inputs.layout.sizes
    if isinstance(solver, FiniteDifferences | TimeLimited):
        if (inner := knowing_discrete(solver.solver, inputs)) is not solver.solver:
            solver = copy(solver)
            solver.solver = inner
        if isinstance(solver, FiniteDifferences) and len(solver.steps) == len(inputs):
            solver = copy(solver)
            solver._stepped = [i for i in solver._stepped if not inputs.discrete[i]]
    elif isinstance(solver, Imported) and (inputs.categories or inputs.fields):
        if (inner := knowing_discrete(solver.load(), inputs)) is not solver.load():
            solver = inner  # imported afresh, it would write positions
    elif isinstance(solver, UMBridge):
        solver = copy(solver)
        solver.discrete = tuple(given.discrete.repeat([*sizes.values()]).nonzero()[0].tolist())
    elif isinstance(solver, Executable | OpenFOAM | SU2):
        solver = copy(solver)
        if len(solver.inputs) != len(given):
            require_same_order(solver.inputs, given.names)
        own = dict(zip(given.names, solver.inputs, strict=True))  # it gets x by position
        solver.categories = {own[name]: texts for name, texts in inputs.categories.items()}
        if isinstance(solver, Executable):
            integers = {*map(own.get, inputs.integers), *solver.integers}
            solver.integers = tuple(name for name in solver.inputs if name in integers)
            solver.continuous = list(compress(solver.inputs, ~given.discrete))
            solver.random_fields = {require_file_name(own[e]): sizes[e] for e in inputs.fields}
        solver._check_categories()
    return solver
