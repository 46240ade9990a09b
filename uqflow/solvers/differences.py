"""Finite differences: gradients for a solver that has none."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, SolverUnavailableError, is_full_disk
from uqflow.files.atomic import write_atomically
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

_JOURNAL = "finished-solves.json"


class FiniteDifferences(FolderSolver):
    """Gradients by forward differences, with your own steps. Each input takes one more solve.

    Args:
        solver: A function or an object, as for `propagate`.
        steps: One for each input, (d,), in its units.
        skip: Marks the inputs, (d,), that get no step and no derivative, such as whole numbers.

    Examples:
        >>> solver = uq.solvers.FiniteDifferences(lambda x: {"area": x[0] * x[1]}, [1e-6, 1e-6])
        >>> run = solver.solve([2.0, 3.0], gradient=True)
        >>> run.gradient["area"].round(3), run.cost
        (array([3., 2.]), 3.0)
    """

    def __init__(self, solver: SolverLike, steps: ArrayLike, *, skip: ArrayLike = False) -> None:
        self.solver, self.steps = as_solver(solver), np.array(steps, dtype=float)
        if self.steps.ndim != 1 or not (np.isfinite(self.steps).all() and self.steps.all()):
            raise InputError(f"steps must be one non-zero number per input, but is {self.steps}")
        self._stepped = np.flatnonzero(~np.full(len(self.steps), skip, dtype=bool)).tolist()

    @property
    def identity(self) -> str:
        return identity(self.solver)

    def max_cost(self, gradient: bool) -> float:
        each = run_cost(False, reported=declared_cost(self.solver, gradient=False))
        return each * run_cost(gradient and "finite-difference", len(self._stepped))

    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        """Each solve is noted in `folder` as it ends, so a second call there repeats none."""
        points = np.vstack([x, x + np.diag(self.steps)])
        finished = self._finished(folder, x)

        def run(index: int) -> Solution:
            if (name := str(index)) in finished:
                return Solution(**finished[name])
            shutil.rmtree(folder / name, ignore_errors=True)  # of a solve that was cut short
            solution = solve_at(self.solver, folder / name, points[index], gradient=False)
            readings = readings_of(solution, len(x))
            if gradient and np.isfinite([each.value for each in readings.values()]).any():
                finished[name] = {
                    "value": {output: each.value for output, each in readings.items()},
                    "value_error": {output: each.value_error for output, each in readings.items()},
                    "cost": run_cost(False, reported=solution.cost),
                }
                journal = {"x": x.tolist(), "steps": self.steps.tolist(), "finished": finished}
                write_atomically(folder / _JOURNAL, json.dumps(journal).encode())
            return solution

        return self._combine(run, gradient)

    def has_begun(self, folder: Path, x: Vector) -> bool:
        """Does `folder` hold finished solves for the gradient at `x`?"""
        return bool(self._finished(folder, x))

    @staticmethod
    def forget_unfinished(root: Path) -> None:
        """See to it that no run in the folders under `root` is taken up again."""
        for journal in root.glob(f"[0-9]*/{_JOURNAL}"):
            journal.unlink()

    def read(self, folder: Path, gradient: bool) -> Solution:
        if not isinstance(inner := self.solver, FolderSolver):
            return super().read(folder, gradient)
        return self._combine(lambda i: inner.read(folder / str(i), gradient=False), gradient)

    def _finished(self, folder: Path, x: Vector) -> dict[str, Any]:
        with suppress(OSError, ValueError, LookupError, TypeError):
            journal = json.loads((folder / _JOURNAL).read_bytes())
            if (journal["x"], journal["steps"]) == (x.tolist(), self.steps.tolist()):
                return dict(journal["finished"])
        return {}

    def _combine(self, run: Callable[[int], Solution], gradient: bool) -> Solution:
        """Run 0 is the base. A step that fails costs its derivative, not the value."""
        base, d = run(0), len(self.steps)
        values = {name: reading.value for name, reading in readings_of(base, d).items()}
        if not gradient or np.isnan(list(values.values())).all():
            return base
        slopes = {name: np.full(d, np.nan) for name in values}
        cost = run_cost(False, reported=base.cost)
        for i in self._stepped:
            try:
                stepped = run(i + 1)
            except Exception as error:
                if isinstance(error, SolverUnavailableError) or is_full_disk(error):
                    raise
                cost += run_cost(False)
                continue
            cost += run_cost(False, reported=stepped.cost)
            for name, reading in readings_of(stepped, d).items():
                slopes[name][i] = (reading.value - values[name]) / self.steps[i]
        return Solution(base.value, slopes, base.value_error, cost=cost)
