"""One attempt at one run: the function that a worker executes."""

import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from uqflow.errors import SolverUnavailableError, UnreadableOutputError, explanation, is_full_disk
from uqflow.records.run import Outcome
from uqflow.solvers import FiniteDifferences
from uqflow.solvers.field_readings import TooLargeError
from uqflow.solvers.interface import FolderSolver, Solver, Vector, solve_at
from uqflow.solvers.readings import NO_NAMES, Names

_NEARLY_FULL = 2**20  # bytes


def attempt(
    solver: Solver,
    x: Vector,
    gradient: bool,
    number: int,
    root: Path | None,
    names: Names = NO_NAMES,
) -> Outcome:
    """Solve at `x`, in a folder under `root` that is named after the run's `number`.

    A fault of this run becomes its outcome. One that would hit every run is raised.
    """
    start, x = _cpu_time(), np.asanyarray(x)
    used = folder = None
    if root and isinstance(solver, FolderSolver):
        used, folder = _folders(root, number)
    began, ended = time.perf_counter(), None
    try:
        if used and isinstance(solver, FiniteDifferences) and solver.has_begun(used, x):
            solution = solver.solve_in(folder := used, x, gradient)
        else:
            solution = solve_at(solver, folder, x, gradient)
        ended = time.perf_counter()
        outcome = Outcome.of(solution, len(x), gradient, names)
    except (SolverUnavailableError, TooLargeError):
        raise
    except (Exception, SystemExit) as error:
        _stop_if_disk_is_full(error, root)
        is_unread = isinstance(error, UnreadableOutputError)
        outcome = Outcome.failed("unreadable" if is_unread else "error", explanation(error))
    return replace(
        outcome,
        seconds=(ended or time.perf_counter()) - began,
        cpu_seconds=_cpu_time() - start,
        folder=folder.name if folder else None,
    )


def _folders(root: Path, number: int) -> tuple[Path | None, Path]:
    """The folder of the run's last attempt, if any, and a new one."""
    used, new, attempts = None, root / f"{number:04d}", 1
    while new.exists():
        attempts += 1
        used, new = new, root / f"{number:04d}-{attempts}"
    return used, new


def _cpu_time() -> float:
    return sum(os.times()[:4])


def _stop_if_disk_is_full(error: BaseException, root: Path | None) -> None:
    """Raise if the disk is full: that is no fault of the point, so no failed run."""
    if is_full_disk(error) or (root and shutil.disk_usage(root.parent).free < _NEARLY_FULL):
        raise SolverUnavailableError("the disk is full; make room, and the same command resumes")
