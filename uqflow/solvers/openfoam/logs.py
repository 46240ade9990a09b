"""How OpenFOAM's programs ended, by their logs. An exit code of 0 says little of that."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from uqflow.errors import SolverError

_LOG_NAME = re.compile(r"log|log\..+|.+\.log")
_TIME = re.compile(rb"\s*Time = ")
_REGION = re.compile(rb"Solving for \w+ region (\S+)")
_RESIDUAL = re.compile(rb"Solving for (\S+), Initial residual = ([^,]+),")
_CRASH = re.compile(rb"FOAM (?:parallel run )?(?:exiting|aborting)|::sigHandler")
_FATAL_LINES = 4


@dataclass(frozen=True)
class Convergence:
    iterations: int
    residual: float  # the largest initial residual of the last iteration, in any region
    declared: bool  # the case's own residualControl was met
    is_transient: bool
    has_ended: bool  # the program went on to its last line


def log_stamps(case: Path) -> dict[Path, tuple[int, int]]:
    """Each log in a case and its subcases, with its time and size, the latest last."""
    logs = (path for path in case.rglob("*log*") if _LOG_NAME.fullmatch(path.name))
    stamps = {log: (log.stat().st_mtime_ns, log.stat().st_size) for log in logs if log.is_file()}
    return dict(sorted(stamps.items(), key=lambda item: item[1]))


def require_no_crash(log: Path, start: int = 0) -> None:
    """Raise if the program gave up. A script such as Allrun goes on, and exits with 0."""
    fatal: list[bytes] = []
    with log.open("rb") as lines:
        lines.seek(start)
        for line in lines:
            if b"FOAM FATAL" in line:  # not yet a crash: a function object's error is survived
                fatal = [line]
            elif 0 < len(fatal) < _FATAL_LINES:
                fatal.append(line)
            if b"sigFpe::sigHandler" in line:
                raise SolverError(f"the run diverged: a number overflowed; see {log}")
            if _CRASH.search(line):
                quoted = b" ".join(b"".join(fatal or [line]).split()).decode(errors="replace")
                raise SolverError(
                    f"a program failed: {quoted}; see {log}. If that step does not matter, take it "
                    "out of the script"
                )


def convergence(log: Path, start: int = 0) -> Convergence | None:
    """How the last iteration in a log ended, or None if no equation was solved."""
    residuals: dict[tuple[bytes, bytes], float] = {}
    iterations, region = 0, b""
    declared = is_transient = has_ended = False
    with log.open("rb") as lines:
        lines.seek(start)
        for line in lines:
            if _TIME.match(line):
                residuals, iterations, declared, has_ended = {}, iterations + 1, False, False
            elif found := _RESIDUAL.search(line):
                # foamMultiRun names the region on each line, before the linear solver.
                prefix = b" ".join(line[: found.start()].split()[:-1])
                # Later solves of a field are corrections, which start from smaller residuals.
                components = map(float, found[2].strip(b"()").split())
                residuals.setdefault((prefix or region, found[1]), max(components))
            elif found := _REGION.search(line):
                region = found[1]
            declared |= b"solution converged in" in line
            is_transient |= b"Courant Number" in line
            has_ended |= line.strip().lower() == b"end"
    if not all(map(isfinite, residuals.values())):
        raise SolverError(f"the run diverged: its residuals are not finite; see {log}")
    if not residuals:
        return None
    return Convergence(iterations, max(residuals.values()), declared, is_transient, has_ended)


def scripted_convergence(logs: Sequence[Path]) -> list[Convergence]:
    """How the last solver in each folder ended, by the logs that a script left, the latest last.

    A transient solver is left out, since its residuals need not fall.
    """
    last: dict[Path, Convergence] = {}
    for log in logs:
        if end := convergence(log):
            if not (end.has_ended or end.declared):
                raise SolverError(f"a solver stopped before it printed End; see {log}")
            last[log.parent] = end
    return [end for end in last.values() if not end.is_transient]
