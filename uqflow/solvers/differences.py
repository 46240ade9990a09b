"""Finite differences: gradients for a solver that has none."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverUnavailableError, is_full_disk
from uqflow.files.archive import DAMAGE, read_archive, write_archive
from uqflow.files.atomic import write_atomically
from uqflow.inputs.point import named_like
from uqflow.solvers.curves import is_curve, resampled
from uqflow.solvers.field_readings import FieldReading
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
from uqflow.solvers.readings import Reading, Readings, readings_of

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
                with suppress(*DAMAGE):
                    return _recalled(finished[name], folder / f"{name}.npz")
            shutil.rmtree(folder / name, ignore_errors=True)  # of a solve that was cut short
            point = named_like(x, points[index])
            solution = solve_at(self.solver, folder / name, point, gradient=False)
            readings = readings_of(solution, len(x))
            if gradient and any(each.has_value for each in readings.values()):
                finished[name] = _noted(readings, folder / f"{name}.npz")
                finished[name]["cost"] = run_cost(False, reported=solution.cost)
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
        values = readings_of(base, d)
        if not (gradient and any(each.has_value for each in values.values())):
            return base
        slopes = {
            name: np.full(d if isinstance(each, Reading) else (each.values.size, d), np.nan)
            for name, each in values.items()
        }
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
                if name in values:
                    slopes[name][..., i] = change(values[name], reading) / self.steps[i]
        return Solution(base.value, slopes, base.value_error, cost=cost)


def change(base: Reading | FieldReading, stepped: Reading | FieldReading) -> float | Array:
    """From one run to another, at the entries of the first. NaN if they cannot be compared."""
    if isinstance(base, Reading) and isinstance(stepped, Reading):
        return stepped.value - base.value
    if isinstance(base, Reading) or isinstance(stepped, Reading):
        return np.nan
    here, there = base.coordinates, stepped.coordinates
    is_moved = stepped.has_value and not (here is None or np.array_equal(here, cast(Any, there)))
    if is_moved and is_curve(here) and is_curve(there):
        return resampled(there[:, 0], stepped.values, here[:, 0]) - base.values
    if base.values.shape != stepped.values.shape:
        return np.nan
    return (stepped.values - base.values).ravel()


def _noted(readings: Readings, path: Path) -> dict[str, Any]:
    """A solve as the journal has it. Its fields are written to `path`."""
    numbers = {name: each for name, each in readings.items() if isinstance(each, Reading)}
    fields = {name: each for name, each in readings.items() if isinstance(each, FieldReading)}
    if fields:
        arrays = {}
        for place, each in enumerate(fields.values()):
            arrays[f"values{place}"] = each.values
            if each.coordinates is not None:
                arrays[f"coordinates{place}"] = each.coordinates
        write_archive(path, {name: each.coordinate_names for name, each in fields.items()}, arrays)
    return {
        "value": {name: numbers[name].value if name in numbers else None for name in readings},
        "value_error": {name: each.value_error for name, each in numbers.items()},
    }


def _recalled(noted: dict[str, Any], path: Path) -> Solution:
    value = dict(noted["value"])
    if None in value.values():
        with path.open("rb") as file:
            header, arrays = read_archive(file)
        for place, (name, axes) in enumerate(header.items()):
            parts = arrays[f"values{place}"], arrays.get(f"coordinates{place}")
            value[name] = FieldReading(*parts, tuple(axes)).as_field()
    return Solution(value, value_error=noted["value_error"], cost=noted["cost"])
