"""The Solver interface."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.errors import InputError

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Solution:
    """The result of one run.

    With several outputs, `value` is a mapping from their names, and so are the gradient and the
    errors. Errors are standard deviations. `residual` is any measure of how far the run is from
    converged: gradient errors are taken to be in proportion to it. `cost` is in solves, and by
    default one for the value and one more for a gradient.
    """

    value: float | Mapping[str, float]
    gradient: ArrayLike | Mapping[str, ArrayLike] | None = None
    value_error: float | Mapping[str, float] | None = None
    gradient_error: ArrayLike | Mapping[str, ArrayLike] | None = None
    residual: float | None = None
    cost: float | None = None


@runtime_checkable
class Solver(Protocol):
    def solve(self, x: Vector, gradient: bool = False) -> Solution:
        """Run at `x` (d,), in the order of the inputs; with `gradient`, differentiate too."""
        ...


SolverLike = Solver | Callable[[Vector], Any]


@dataclass(frozen=True)
class FunctionSolver:
    """A function that returns a value, (value, gradient) or a Solution."""

    function: Callable[[Vector], Any]

    def solve(self, x: Vector, gradient: bool = False) -> Solution:
        return as_solution(self.function(x))


def as_solver(solver: SolverLike) -> Solver:
    if isinstance(solver, type):
        raise InputError(f"solver is the class {solver.__name__}; pass an instance of it")
    if isinstance(solver, Solver):
        return solver
    if callable(solver):
        return FunctionSolver(solver)
    raise InputError(f"solver must be a function or have a solve method, but is {solver!r}")


def as_solution(returned: Any) -> Solution:
    if isinstance(returned, Solution):
        return returned
    if isinstance(returned, tuple) and len(returned) == 2:
        return Solution(*returned)
    return Solution(returned)
