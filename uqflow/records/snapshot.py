"""A look into the run store of a study that may be running. It takes no lock, and writes nothing.

A study holds SQLite's lock for as long as it is open, so its files are copied and the copy is read.
SQLite then drops a half-written last record from the copy's log, as it does after a crash.

Use this only in a process that has not opened the store itself: on POSIX, closing any handle of a
file gives up the process's locks on it.
"""

import errno
import filecmp
import os
import shutil
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from uqflow.errors import UqflowError
from uqflow.records.run import Run
from uqflow.records.store import RunStore

_LOG_HEADER = 32  # bytes, which change whenever SQLite starts its log afresh
_TRIES = 50


@dataclass(frozen=True)
class Snapshot:
    """What a store held at one moment, but for the runs' fields."""

    runs: list[Run]
    facts: dict[str, Any]
    is_open: bool | None  # in another process; None where the system cannot say
    written: float  # when it last changed, in seconds since 1970

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        is_open = _is_locked(path)
        with TemporaryDirectory(prefix="uqflow-") as folder:
            copy = Path(folder, path.name)
            written = _copy_steadily(path, copy)
            try:
                with RunStore(copy, reads_fields=False) as store:
                    return cls(store.runs, store.facts, is_open, written)
            except UqflowError as error:
                raise type(error)(str(error).replace(str(copy), str(path))) from None


def _is_locked(path: Path) -> bool | None:
    if sys.platform == "win32":
        return None
    with path.open("rb") as file:
        try:
            os.lockf(file.fileno(), os.F_TEST, 0)  # only asks
        except OSError as error:
            return True if error.errno in (errno.EACCES, errno.EAGAIN) else None
    return False


def _copy_steadily(path: Path, copy: Path) -> float:
    """Copy the database and its logs, as they belong together. Returns when they last changed.

    The log may grow while it is read. But if it was folded into the database, they are read again.
    """
    for _ in range(_TRIES):
        times = [
            _copy(Path(f"{path}{end}"), Path(f"{copy}{end}")) for end in ("", "-wal", "-journal")
        ]
        filecmp.clear_cache()
        if _log_header(path) == _log_header(copy) and filecmp.cmp(path, copy, shallow=False):
            return max(times)
        time.sleep(0.05)
    raise UqflowError(f"{path} changes faster than it can be read; try again")


def _copy(path: Path, copy: Path) -> float:
    """Returns the file's time, or 0 if there is no such file."""
    try:
        with path.open("rb") as file, copy.open("wb") as new:
            shutil.copyfileobj(file, new)
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        copy.unlink(missing_ok=True)
        return 0


def _log_header(database: Path) -> bytes:
    try:
        with Path(f"{database}-wal").open("rb") as file:
            return file.read(_LOG_HEADER)
    except FileNotFoundError:
        return b""
