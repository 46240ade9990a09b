"""A look into the run store of a study that may be running. It takes no lock, and writes nothing.

A study holds SQLite's lock for as long as it is open, so its files are copied and the copy is read.
SQLite then drops a half-written last record from the copy's log, as it does after a crash.

Use this only in a process that has not opened the store itself: on POSIX, closing any handle of a
file gives up the process's locks on it.
"""

import errno
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from uqflow.errors import UqflowError
from uqflow.runs.run import Run
from uqflow.runs.store import RunStore

_LOG_HEADER = 32  # bytes, which change whenever SQLite starts its log afresh
_TRIES = 50


@dataclass(frozen=True)
class Snapshot:
    """What a store held at one moment."""

    runs: list[Run]
    facts: dict[str, Any]
    is_open: bool | None  # in another process; None where the system cannot say
    written: float  # when it last changed, in seconds since 1970

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        is_open, files = _is_locked(path), _steady_files(path)
        with TemporaryDirectory(prefix="uqflow-") as folder:
            copy = Path(folder, path.name)
            for suffix, (content, _) in files.items():
                Path(f"{copy}{suffix}").write_bytes(content)
            try:
                with RunStore(copy) as store:
                    written = max(modified for _, modified in files.values())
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


def _steady_files(path: Path) -> dict[str, tuple[bytes, float]]:
    """The content and time of the database and its logs, by suffix, as they belong together.

    The log may grow while it is read. But if it was folded into the database, they are read again.
    """
    for _ in range(_TRIES):
        files = {end: found for end in ("", "-wal", "-journal") if (found := _read(f"{path}{end}"))}
        database, log = (files.get(end, (b"", 0))[0] for end in ("", "-wal"))
        header = (_read(f"{path}-wal", _LOG_HEADER) or (b"", 0))[0]
        if header == log[:_LOG_HEADER] and database == path.read_bytes():
            return files
        time.sleep(0.05)
    raise UqflowError(f"{path} changes faster than it can be read; try again")


def _read(path: str, size: int = -1) -> tuple[bytes, float] | None:
    try:
        with Path(path).open("rb") as file:
            return file.read(size), os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None
