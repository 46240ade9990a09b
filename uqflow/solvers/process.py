"""Run a program without a shell, keep its log, and leave nothing of it running."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import TIMEOUT_MAX, Event, Timer

from uqflow.errors import InputError, SolverError, SolverUnavailableError

PathName = str | os.PathLike[str]
_TAIL_BYTES = 1500


def as_words(command: str | Sequence[PathName]) -> list[str]:
    """A command as a list of words. A string is split at spaces, with quotes respected."""
    try:
        words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
    except ValueError as error:
        raise InputError(f"command {command!r} cannot be split into words: {error}") from None
    if not words:
        raise InputError("command is empty")
    return words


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
) -> None:
    """Run a program. Unless it exits with 0, raise SolverError with the end of its log.

    A program that has to be stopped gets `grace` seconds to end what it started in other groups.
    """
    with output.open("ab") as stdout, errors.open("ab") as stderr:
        try:
            process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=environment,
                start_new_session=True,
            )
        except OSError as error:
            raise SolverUnavailableError(
                f"cannot start {words[0]!r}: {error.strerror}. It runs in {folder}, so give its "
                "full path, as {study_dir}/NAME in a study file"
            ) from None

    expired = Event()

    def expire() -> None:
        expired.set()
        _end(process, grace)

    # A timer instead of wait(timeout), which polls and so delays every short run.
    timer = Timer(min(time_limit, TIMEOUT_MAX), expire) if time_limit else None
    try:
        if timer:
            timer.start()
        code = process.wait()
    finally:
        if timer:
            timer.cancel()
        _end(process, grace)
        process.wait()
    if code or expired.is_set():
        ending = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
        if expired.is_set():
            ending = f"passed its time limit of {time_limit:g} s"
        raise SolverError(failure_report(f"the command {ending}", words, folder, errors, output))


def failure_report(problem: str, words: Sequence[str], folder: Path, *logs: Path) -> str:
    """The problem, with what a person needs to look into it."""
    ending = next((text for log in logs if (text := _tail(log))), "(none)")
    return f"{problem}\n  command: {shlex.join(words)}\n  folder: {folder}\n  output: {ending}"


def _tail(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
        return file.read().decode(errors="replace").strip().replace("\n", "\n    ")


def _end(process: subprocess.Popen[bytes], grace: float) -> None:
    if sys.platform == "win32":
        process.kill()
        return
    try:
        with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
                process.wait(grace)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
