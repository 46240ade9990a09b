"""One OpenFOAM case on disk: edit it, start it from other fields, run it, judge it, tidy it."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from uqflow.errors import InputError, SolverError
from uqflow.solvers.interface import Vector
from uqflow.solvers.openfoam import dictionary
from uqflow.solvers.openfoam.installation import environment
from uqflow.solvers.process import run_program

_LOG_KEPT = 20_000  # bytes at each end
_UNSAFE_IN_PATHS = re.compile(r"[\s\"']")


@dataclass(frozen=True)
class Convergence:
    iterations: int
    residual: float  # the largest initial residual of the last iteration
    declared: bool  # the case's own residualControl was met


@dataclass(frozen=True)
class Case:
    path: Path

    def set(self, entry: str, number: float) -> None:
        """Set a number. `entry` is FILE:KEYWORD/KEYWORD, with [i] to pick one of several."""
        file, edited = self.edited(entry, number)
        file.write_text(edited, encoding="latin-1")

    def edited(self, entry: str, number: float) -> tuple[Path, str]:
        parts = re.fullmatch(r"([^:]+):(.+?)(?:\[(\d+)\])?", entry)
        if not parts or Path(parts[1]).is_absolute() or ".." in Path(parts[1]).parts:
            raise InputError(f"entry {entry!r} must look like constant/transportProperties:nu")
        name, keywords, index = parts.groups()
        file = self.path / name
        component = int(index) if index else None
        if not file.is_file():
            raise InputError(f"entry {entry!r}: the case has no file {name}")
        try:
            return file, dictionary.with_number(_text(file), keywords.split("/"), component, number)
        except InputError as error:
            raise InputError(f"{name} {error}") from None

    def times(self) -> list[Path]:
        """The folders of results, the latest last."""
        named = (p for p in self.path.iterdir() if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", p.name))
        return sorted((p for p in named if float(p.name) > 0), key=lambda p: float(p.name))

    def latest_fields(self) -> Path:
        if not (self.path.is_dir() and (times := self.times())):
            raise InputError(f"{self.path} has no folder of results to read fields from")
        return times[-1]

    def field(self, name: str, *entry: str) -> Vector:
        text = _text(self.latest_fields() / name)
        return dictionary.field_values(text, *(entry or ["internalField"]))

    def start_from(self, finished: "Case", edited: Sequence[str]) -> None:
        """Take the fields of a finished run, but not the boundary values that `edited` changes."""
        files = {entry.split(":")[0] for entry in edited}
        for source in filter(Path.is_file, finished.latest_fields().iterdir()):
            target = self.path / "0" / source.name
            own = _text(target) if target.exists() else ""
            if f"0/{source.name}" not in files and not re.search(r'#include\s+"', own):
                shutil.copy(source, target)
                continue
            text = _text(source)
            if re.search(r"format\s+binary", text[:2000]):
                raise InputError(f"{source} is binary; to start from it, use writeFormat ascii")
            # At the end, it overrides the first without changing any `$internalField` above it.
            values = text[dictionary.locate(text, ["internalField"])]
            target.write_text(f"{own}\ninternalField {values};\n", encoding="latin-1")

    def run(self, words: Sequence[str], time_limit: float | None) -> Convergence | None:
        """None if the program solves no equations. A run that diverges is a SolverError."""
        program = next((word for word in words if word.endswith("Foam")), words[0])
        log = self.path / f"log.{Path(program).name}"
        start = log.stat().st_size if log.exists() else 0
        variables = environment() | {"PWD": str(self.path)}
        try:
            run_program(words, self.path, log, log, time_limit, variables)
        except SolverError as error:
            if re.search(r"sigFpe::sigHandler|ended by signal 8", _text(log) + str(error)):
                raise SolverError(f"{program} diverged: a number overflowed; see {log}") from None
            raise
        return _convergence(log, start)

    def tidy(self, *, keep_fields: bool) -> None:
        """Leave the settings, the results in postProcessing and both ends of each log."""
        for log in self.path.glob("log.*"):
            if log.stat().st_size > 3 * _LOG_KEPT:
                content = log.read_bytes()
                log.write_bytes(content[:_LOG_KEPT] + b"\n[...]\n" + content[-_LOG_KEPT:])
        bulky = list(self.path.glob("processor[0-9]*"))
        if keep_fields:
            bulky += self.times()[:-1]
        else:
            bulky += self.times()
            bulky += [
                self.path / name for name in ("0", "constant/polyMesh", "constant/triSurface")
            ]
        for folder in bulky:
            if folder.is_symlink():
                folder.unlink()
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def case_in(folder: Path) -> Iterator[Case]:
    """Yield a case in `folder`. OpenFOAM dies on a space in a path; then it runs elsewhere."""
    folder = folder.resolve()
    if not _UNSAFE_IN_PATHS.search(str(folder)):
        yield Case(folder)
        return
    with scratch_folder() as scratch:
        try:
            yield Case(Path(scratch))
        except SolverError as error:
            raise type(error)(str(error).replace(scratch, str(folder))) from None
        finally:
            shutil.copytree(scratch, folder, symlinks=True, dirs_exist_ok=True)


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    usable = not _UNSAFE_IN_PATHS.search(tempfile.gettempdir())
    return tempfile.TemporaryDirectory(prefix="uqflow-", dir=None if usable else "/tmp")


def _text(path: Path) -> str:
    return path.read_text(encoding="latin-1")


def _convergence(log: Path, start: int) -> Convergence | None:
    residuals: dict[bytes, float] = {}
    iterations, declared = 0, False
    with log.open("rb") as lines:
        lines.seek(start)
        for line in lines:
            if line.startswith(b"Time = "):
                residuals, iterations = {}, iterations + 1
            elif found := re.search(rb"Solving for (\S+), Initial residual = ([^,]+),", line):
                residuals.setdefault(found[1], float(found[2]))
            declared |= b"solution converged in" in line
    if not all(map(isfinite, residuals.values())):
        raise SolverError(f"the run diverged: its residuals are not finite; see {log}")
    return Convergence(iterations, max(residuals.values()), declared) if residuals else None
