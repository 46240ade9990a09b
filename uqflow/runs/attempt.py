"""One attempt at one run: the function that a worker executes."""

import errno
import os
import shutil
from dataclasses import dataclass, field, replace
from itertools import count
from math import inf, isnan
from pathlib import Path

import numpy as np

from uqflow.errors import SolverError, SolverUnavailableError, explanation
from uqflow.solvers.interface import FolderSolver, Solver, Vector, solve_at
from uqflow.solvers.readings import Reading, has_gradient, readings_of

_NEARLY_FULL = 2**20  # bytes


@dataclass(frozen=True)
class Outcome:
    cost: float
    cpu_seconds: float = 0.0  # of the worker and the programs that it started
    readings: dict[str, Reading] = field(default_factory=dict)
    residual: float | None = None
    failure: str | None = None
    folder: str | None = None  # its name among the run folders


def attempt(solver: Solver, x: Vector, gradient: bool, number: int, root: Path | None) -> Outcome:
    """A fault of this run becomes its outcome. One that would hit every run is raised."""
    start, folder = _cpu_time(), None
    if root and isinstance(solver, FolderSolver):
        names = (f"{number:04d}" + (f"-{again}" if again > 1 else "") for again in count(1))
        folder = next(root / name for name in names if not (root / name).exists())
    name = folder.name if folder else None
    try:
        solution = solve_at(solver, folder, np.asarray(x), gradient)
        readings = readings_of(solution, len(x))
        if not gradient:  # a plain function returns one anyway, but it was not paid for
            readings = {name: replace(each, gradient=None) for name, each in readings.items()}
        cost = 1.0 + has_gradient(readings) if solution.cost is None else float(solution.cost)
        if not 0 < cost < inf:
            raise SolverError(f"the solver's cost must be positive, but is {cost}")
        residual = None if solution.residual is None else abs(float(solution.residual))
    except SolverUnavailableError:
        raise
    except (Exception, SystemExit) as error:
        _stop_if_disk_is_full(error, root)
        return Outcome(1.0, _cpu_time() - start, failure=explanation(error), folder=name)
    failed = all(isnan(reading.value) for reading in readings.values())
    failure = "the solver returned NaN or infinity" if failed else None
    return Outcome(cost, _cpu_time() - start, readings, residual, failure, name)


def _cpu_time() -> float:
    return sum(os.times()[:4])


def _stop_if_disk_is_full(error: BaseException, root: Path | None) -> None:
    """A full disk is no property of the point, so it must not be stored as a failed run."""
    said = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    said |= any(sign in str(error) for sign in ("No space left on device", "Disk quota exceeded"))
    if said or (root and shutil.disk_usage(root.parent).free < _NEARLY_FULL):
        raise SolverUnavailableError("the disk is full; make room, and the same command resumes")
