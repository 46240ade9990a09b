"""The Solver interface."""

from __future__ import annotations

import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, is_missing
from uqflow.arrays.labels import by_name, labels_of
from uqflow.errors import InputError, listing
from uqflow.solvers.field import Field

Vector = Array


@dataclass(frozen=True)
class Solution:
    """The result of one run.

    With several outputs, `value` is a mapping from their names, and so are the gradient and the
    errors. A series, a data frame or a named tuple does for a mapping. An array or a `Field` in it
    is a field of m entries, whose gradient is (m, d). Errors of a field are not used.

    Args:
        value: The output. NaN marks a failed run.
        gradient: Its derivatives, (d,) in the order of the inputs, or by their names.
        value_error: The standard deviation of the value's error.
        gradient_error: Likewise for the gradient: one number, or (d,).
        residual: Any measure of how far the run is from converged. The gradient's error is taken to
            be in proportion to it.
        cost: In solves. By default one for the value, and one more for a gradient.

    Examples:
        >>> run = uq.Solution({"lift": 1.2, "drag": 0.03}, gradient={"lift": [0.1, 2.0]})
        >>> run.value["drag"]
        0.03
    """

    value: float | Field | Mapping[str, Any]
    gradient: ArrayLike | Mapping[str, Any] | None = None
    value_error: float | Mapping[str, float] | None = None
    gradient_error: ArrayLike | Mapping[str, ArrayLike] | None = None
    residual: float | None = None
    cost: float | None = None


@runtime_checkable
class Solver(Protocol):
    """Any object with a `solve` method. It need not inherit from this.

    Two more members are optional. A method `max_cost(gradient)` gives the most solves that a run
    can take. A text `identity`, such as a version, must stay the same for stored runs to count.

    Examples:
        >>> class Area:
        ...     def solve(self, x, gradient=False):
        ...         return uq.Solution(x[0] * x[1], [x[1], x[0]] if gradient else None)
        >>> isinstance(Area(), uq.Solver)
        True
    """

    def solve(self, x: Vector, gradient: bool = False) -> Solution:
        """Make one run. An exception counts as a failed run.

        Args:
            x: The inputs' values, (d,), in their order. From a study it can also be read by name,
                as `x["load"]`, which gives a category as its text.
            gradient: Whether the derivatives are wanted too. A solver without them may ignore this.

        Returns:
            A `Solution`.

        Examples:
            >>> Area().solve([2.0, 3.0], gradient=True).gradient
            [3.0, 2.0]
        """
        ...


SolverLike = Solver | Callable[[Vector], Any]


class FolderSolver(ABC):
    """A solver whose runs leave files. A study gives each run a folder of its own, and keeps it."""

    @abstractmethod
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        """Run in `folder`, which is new and empty."""

    def read(self, folder: Path, gradient: bool) -> Solution:
        """A finished run's results, read again: for outputs that were not asked for then.

        This is optional.
        """
        raise NotImplementedError

    def solve(self, x: ArrayLike, gradient: bool = False) -> Solution:
        """Run in a temporary folder, which is kept only if the run fails."""
        folder = Path(tempfile.mkdtemp(prefix="uqflow-"))
        solution = self.solve_in(folder, np.asanyarray(x, dtype=float), gradient)
        shutil.rmtree(folder, ignore_errors=True)
        return solution


def run_cost(gradient: bool | str | None, inputs: int = 0, reported: float | None = None) -> float:
    """The solves that a run takes: as its solver `reported`, if it did.

    Otherwise the value is one, and an adjoint gradient one more. A gradient that is
    "finite-difference" takes one for each of the `inputs`.
    """
    if reported is not None:
        return float(reported)
    return 1.0 + (inputs if gradient == "finite-difference" else bool(gradient))


def declared_cost(solver: Solver, gradient: bool) -> float | None:
    """The most solves that one run can take, if the solver has a `max_cost` method to say so."""
    cost = getattr(solver, "max_cost", None)
    return cost(gradient) if callable(cost) else None


def identity(solver: Solver) -> str:
    """The settings that decide a solver's results, if it says. Stored runs must share them."""
    return str(getattr(solver, "identity", ""))


def solve_at(solver: Solver, folder: Path | None, x: Vector, gradient: bool) -> Solution:
    """Run any solver. One that leaves files leaves them in `folder`, which must not exist yet."""
    if folder is not None and isinstance(solver, FolderSolver):
        folder.mkdir(parents=True)
        return solver.solve_in(folder, x.copy(), gradient)
    try:
        return as_solution(solver.solve(x.copy(), gradient))
    except NotImplementedError:  # a common way to say that there is no gradient
        if not gradient:
            raise
        return as_solution(solver.solve(x.copy(), False))


def point_of(x: ArrayLike, inputs: Sequence[str]) -> dict[str, float]:
    values = np.asarray(by_name("x", x, inputs), dtype=float)
    if values.shape != (len(inputs),):
        raise InputError(f"x has shape {values.shape}; expected one each of {listing(inputs)}")
    return dict(zip(inputs, values.tolist(), strict=True))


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
    """A pair is a value and its gradient. A named tuple with a Solution's fields is one."""
    fields = labels_of(returned) if isinstance(returned, tuple) else None
    if fields and "value" in fields and set(fields) <= Solution.__dataclass_fields__.keys():
        returned = Solution(**returned._asdict())
    elif fields == [] and len(returned) == 2:
        returned = Solution(*returned)
    if not isinstance(returned, Solution):
        return Solution(returned)
    residual, cost = (None if is_missing(x) else x for x in (returned.residual, returned.cost))
    return replace(returned, residual=residual, cost=cost)
