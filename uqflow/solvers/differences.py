"""Finite differences: gradients for a solver that has none."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, SolverUnavailableError
from uqflow.solvers.interface import (
    FolderSolver,
    Solution,
    SolverLike,
    Vector,
    as_solver,
    declared_cost,
    identity,
    run_cost,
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
        each = run_cost(False, reported=declared_cost(self.solver, gradient=False))
        return each * run_cost(gradient and "finite-difference", len(self.steps))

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
        cost = run_cost(False, reported=base.cost)
        for i, step in enumerate(self.steps):
            try:
                stepped = run(i + 1)
            except SolverUnavailableError:
                raise
            except Exception:
                cost += run_cost(False)
                continue
            cost += run_cost(False, reported=stepped.cost)
            for name, reading in readings_of(stepped, d).items():
                slopes[name][i] = (reading.value - values[name]) / step
        return Solution(base.value, slopes, base.value_error, cost=cost)
