"""Finite differences: gradients for a solver that has none, and a check of one that has."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, SolverError, SolverUnavailableError
from uqflow.solvers.interface import (
    FolderSolver,
    Solution,
    SolverLike,
    Vector,
    as_solver,
    declared_cost,
    identity,
    solve_at,
)
from uqflow.solvers.readings import readings_of


class FiniteDifferences(FolderSolver):
    """Forward differences with `steps` (d,), in the inputs' units: d more solves a gradient."""

    def __init__(self, solver: SolverLike, steps: ArrayLike) -> None:
        self.solver, self.steps = as_solver(solver), np.array(steps, dtype=float)
        if self.steps.ndim != 1 or not (np.isfinite(self.steps).all() and self.steps.all()):
            raise InputError(f"steps must be one non-zero number per input, but is {self.steps}")

    @property
    def identity(self) -> str:
        return identity(self.solver)

    def max_cost(self, gradient: bool) -> float:
        runs = 1 + len(self.steps) if gradient else 1
        return runs * (declared_cost(self.solver, gradient=False) or 1)

    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        points = np.vstack([x, x + np.diag(self.steps)])
        return self._combine(
            lambda i: solve_at(self.solver, folder / str(i), points[i], gradient=False), gradient
        )

    def read(self, folder: Path, gradient: bool) -> Solution:
        if not isinstance(inner := self.solver, FolderSolver):
            return super().read(folder, gradient)
        return self._combine(lambda i: inner.read(folder / str(i), gradient=False), gradient)

    def _combine(self, run: Callable[[int], Solution], gradient: bool) -> Solution:
        """Run 0 is the base. A step that fails costs its derivative, not the value."""
        base, d = run(0), len(self.steps)
        values = {name: reading.value for name, reading in readings_of(base, d).items()}
        if not gradient or np.isnan(list(values.values())).all():
            return base
        slopes = {name: np.full(d, np.nan) for name in values}
        cost = base.cost or 1
        for i, step in enumerate(self.steps):
            try:
                stepped = run(i + 1)
            except SolverUnavailableError:
                raise
            except Exception:
                cost += 1
                continue
            cost += stepped.cost or 1
            for name, reading in readings_of(stepped, d).items():
                slopes[name][i] = (reading.value - values[name]) / step
        return Solution(base.value, slopes, base.value_error, cost=cost)


@dataclass(frozen=True)
class GradientCheck:
    """For each output, the slopes (k,) along each step: the solver's, and central differences."""

    claimed: dict[str, Vector]
    measured: dict[str, Vector]
    solves: float

    @property
    def mismatch(self) -> dict[str, Vector]:
        """Each difference, over the largest slope of its output."""
        return {
            name: np.abs(claimed - self.measured[name])
            / (np.nanmax(np.abs([claimed, self.measured[name]])) or 1)
            for name, claimed in self.claimed.items()
        }


def compare_with_differences(
    solver: SolverLike, x: Vector, steps: Vector, *, uphill: bool = False
) -> GradientCheck:
    """Check the gradient at `x` along each row of `steps` (k, d), at two solves a row.

    With `uphill` the steps follow the gradient's signs, so that its parts cannot cancel.
    """
    solver = as_solver(solver)
    base = solve_at(solver, None, x, gradient=True)
    at_x = readings_of(base, len(x))
    gradients = {
        name: each.gradient
        for name, each in at_x.items()
        if each.gradient is not None and not np.isnan(each.gradient).all()
    }
    if not gradients:
        raise SolverError("the solver gives no gradient to check")
    if uphill:
        first = np.array(next(iter(gradients.values())))
        steps = steps * np.where(np.isnan(first), 0, np.copysign(1, first))
    sides = [
        solve_at(solver, None, x + sign * step, gradient=False)
        for step in steps
        for sign in (1, -1)
    ]
    around = [readings_of(solution, len(x)) for solution in sides]
    values = {name: np.array([each[name].value for each in around]) for name in gradients}
    if np.isnan(list(values.values())).any():
        raise SolverError(f"the gradient cannot be checked: the solver gives NaN next to {x}")
    claimed = {
        # A missing derivative spoils only the steps that move its input.
        name: (np.where(steps == 0, 0, gradient) * steps).sum(axis=1)
        for name, gradient in gradients.items()
    }
    measured = {name: (pairs[::2] - pairs[1::2]) / 2 for name, pairs in values.items()}
    solves = (base.cost or 2) + sum(solution.cost or 1 for solution in sides)
    return GradientCheck(claimed, measured, solves)
