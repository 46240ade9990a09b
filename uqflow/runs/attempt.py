"""One attempt at one run: the function that a worker executes."""

import errno
import os
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from uqflow.errors import SolverUnavailableError, explanation
from uqflow.runs.run import Outcome
from uqflow.solvers.interface import FolderSolver, Solver, Vector, solve_at

_NEARLY_FULL = 2**20  # bytes


def attempt(solver: Solver, x: Vector, gradient: bool, number: int, root: Path | None) -> Outcome:
    """Solve at `x`, in a folder under `root` that is named after the run's `number`.

    A fault of this run becomes its outcome. One that would hit every run is raised.
    """
    start, folder = _cpu_time(), None
    if root and isinstance(solver, FolderSolver):
        names = (f"{number:04d}" + (f"-{again}" if again > 1 else "") for again in count(1))
        folder = next(root / name for name in names if not (root / name).exists())
    try:
        outcome = Outcome.of(solve_at(solver, folder, np.asarray(x), gradient), len(x), gradient)
    except SolverUnavailableError:
        raise
    except (Exception, SystemExit) as error:
        _stop_if_disk_is_full(error, root)
        outcome = Outcome.failed("error", explanation(error))
    return replace(outcome, cpu_seconds=_cpu_time() - start, folder=folder.name if folder else None)


def _cpu_time() -> float:
    return sum(os.times()[:4])


def _stop_if_disk_is_full(error: BaseException, root: Path | None) -> None:
    """Raise if the disk is full: that is no fault of the point, so no failed run."""
    said = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    said |= any(sign in str(error) for sign in ("No space left on device", "Disk quota exceeded"))
    if said or (root and shutil.disk_usage(root.parent).free < _NEARLY_FULL):
        raise SolverUnavailableError("the disk is full; make room, and the same command resumes")
