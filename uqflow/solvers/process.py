"""Run a program without a shell, keep its log, and say how it ended."""

import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from threading import TIMEOUT_MAX, Event, Timer
from typing import Any

from uqflow.errors import InputError, SolverError, SolverUnavailableError
from uqflow.solvers.interface import Solution, Vector
from uqflow.solvers.process_tree import end_tree, watchdog

PathName = str | os.PathLike[str]
_TAIL_BYTES, _TAIL_LINES = 1500, 15
# SIGHUP, SIGINT and SIGTERM ask a program to stop. A shell reports them as 128 and their number.
_STOPPED = {code for number in (1, 2, 15) for code in (-number, 128 + number)}
_PAUSE = 3.0  # seconds in which the signal that ends a batch job reaches all of its processes

# Set where no signal can reach the thread that waits for a program, as on a Dask worker.
is_cancelled: ContextVar[Callable[[], bool] | None] = ContextVar("is_cancelled", default=None)


class StoppedError(SolverError):
    """Something else told the program to stop, which says nothing about its input."""


def as_words(command: str | Sequence[PathName]) -> list[str]:
    """A command as a list of words. A string is split at spaces, with quotes respected."""
    try:
        words = _split(command) if isinstance(command, str) else list(map(str, command))
    except ValueError as error:
        raise InputError(f"command {command!r} cannot be split into words: {error}") from None
    if not words:
        raise InputError("command is empty")
    return words


def _split(line: str) -> list[str]:
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape = ""  # there a backslash separates folders
    return list(lexer)


def as_line(words: Sequence[str]) -> str:
    """A command as one would type it on this system."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def portable(words: Sequence[str]) -> list[str]:
    """A command without what changes when a study moves: its folders, and Python's exact name."""
    return ["python" if word == sys.executable else Path(word).name for word in words]


def run_program(
    words: Sequence[str],
    folder: Path,
    output: Path,
    errors: Path,
    time_limit: float | None = None,
    environment: Mapping[str, str] | None = None,
    grace: float = 1.0,
    success_codes: Collection[int] = (0,),
) -> None:
    """Run a program. Unless it exits with a success code, raise SolverError with its log's end.

    A program that has to be stopped gets `grace` seconds to end what it started.
    """
    _stop_if_cancelled()
    expired = Event()

    def expire() -> None:
        expired.set()
        end_tree(process, grace)

    # A timer instead of wait(timeout), which polls and so delays every short run.
    timer = Timer(min(time_limit, TIMEOUT_MAX), expire) if time_limit else None
    with watchdog() as watch:
        process = _start(words, folder, output, errors, environment)
        try:
            watch(process.pid)
            if timer:
                timer.start()
            code = _wait(process)
        finally:
            if timer:
                timer.cancel()
            end_tree(process, grace)
            process.wait()
    if expired.is_set():
        kind, ending = SolverError, f"passed its time limit of {time_limit:g} s"
    elif code not in success_codes:
        kind = StoppedError if code in _STOPPED else SolverError
        ending = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
    else:
        return
    raise kind(failure_report(f"the command {ending}", words, folder, errors, output))


def _start(
    words: Sequence[str],
    folder: Path,
    output: Path,
    errors: Path,
    environment: Mapping[str, str] | None,
) -> subprocess.Popen[bytes]:
    if sys.platform == "win32" and (folder / words[0]).is_file():
        words = [str(folder.resolve() / words[0]), *words[1:]]  # Windows does not look in cwd
    with output.open("ab") as stdout, errors.open("ab") as stderr:
        try:
            return subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=environment,
                # Out of the terminal's reach, so that Ctrl-C ends the study and fails no run.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            advice = (
                f"It runs in {folder}, so give its full path, as {{study_dir}}/NAME in a study file"
            )
            if (folder / words[0]).is_file():
                advice = (
                    "A script must be executable, and open with a #! line that ends as on Unix; or "
                    "put its interpreter before it"
                )
            message = f"cannot start {words[0]!r}: {error.strerror}. {advice}"
            raise SolverUnavailableError(message) from None


def _wait(process: subprocess.Popen[bytes]) -> int:
    polls = is_cancelled.get() or sys.platform == "win32"  # there Ctrl-C ends no wait
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(0.5 if polls else None)
        _stop_if_cancelled()


def _stop_if_cancelled() -> None:
    if (cancelled := is_cancelled.get()) and cancelled():
        raise SolverUnavailableError("the run was cancelled")


def repeated_if_stopped(solve_in: Callable[..., Solution]) -> Callable[..., Solution]:
    """Make a solver's `solve_in` start afresh, once, if its program is stopped from outside.

    When a batch job ends, this process is stopped too during the pause, and the run stays pending.
    A program that is stopped twice does it to itself, as MPI may, and so its run has failed.
    """

    @wraps(solve_in)
    def repeated(self: Any, folder: Path, x: Vector, gradient: bool) -> Solution:
        before = set(folder.glob("*"))
        try:
            return solve_in(self, folder, x, gradient)
        except StoppedError:
            time.sleep(_PAUSE)
        for path in set(folder.glob("*")) - before:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        return solve_in(self, folder, x, gradient)

    return repeated


def failure_report(problem: str, words: Sequence[str], folder: Path, *logs: Path) -> str:
    """The problem, with what a person needs to look into it."""
    endings = (f"the end of {log.name}: {text}" for log in logs if (text := _tail(log)))
    ending = next(endings, "output: (none)")
    return f"{problem}\n  command: {as_line(words)}\n  folder: {folder}\n  {ending}"


def _tail(log: Path) -> str:
    if not log.is_file():  # a script may clean its folder
        return ""
    with log.open("rb") as file:
        start = file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
        lines = list(filter(str.strip, file.read().decode(errors="replace").splitlines()))
    is_cut = start > 0 and len(lines) > 1
    return "\n    ".join(lines[is_cut:][-_TAIL_LINES:]).strip()
