"""Where in a finished case an output is found. Any function of the case's path also serves."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uqflow.errors import SolverError, UqflowWarning, suggestion
from uqflow.files.columns import Columns
from uqflow.files.logs import Found, compile_pattern, last_match
from uqflow.files.text import read_text, to_float
from uqflow.solvers.field import Field
from uqflow.solvers.field_column import FieldColumn, columns_of, field_of, files_of
from uqflow.solvers.openfoam.case import CUT

_NO_VALUE = (1e300, 1e37)  # OpenFOAM's VGREAT, in double and in single precision
_HISTORY = re.compile(r"^#\s*Time\b(?!\s*[:=])", re.MULTILINE)
_LOST_PROBE = re.compile(r"^# *(Probe \d+ \(.*?\)).*Not Found", re.MULTILINE)


@dataclass(frozen=True)
class Column:
    """An output of an OpenFOAM case: a number in the last row of a function object's table.

    Args:
        file: Its path within the case. With wildcards, the file written last is read.
        column: A name in the header, or a position from 0 in which a vector counts as three.

    Examples:
        >>> from uqflow.solvers.openfoam import Column
        >>> drag = Column("postProcessing/forceCoeffs/*/coefficient.dat", "Cd")
    """

    file: str
    column: str | int

    def __call__(self, case: Path) -> float:
        return to_float(self.find(read_text(newest(case, self.file))).number)

    def find(self, text: str) -> Found:
        lines = [line for line in text.splitlines() if line.strip()]
        if not lines or lines[-1].startswith("#"):
            raise SolverError(f"{self.file} has no rows")
        numbers = re.sub(r"[()]", " ", lines[-1]).split()
        index = self._index(self.column, lines, len(numbers))
        lost = _LOST_PROBE.search(text)
        # With `includeOutOfBounds false` a lost probe has no column, and the others move up.
        if lost and isinstance(self.column, int) and not any(map(_is_no_value, numbers)):
            raise _moved_columns(self.file, lost[1])
        try:
            to_float(numbers[index])
        except (IndexError, ValueError):
            raise SolverError(f"{self.file} has no number in column {self.column}") from None
        if _is_no_value(numbers[index]):
            raise SolverError(
                f"{self.file} has {numbers[index]} in column {self.column}, OpenFOAM's mark for no "
                "value" + (f": {lost[1]} is outside the mesh" if lost else "")
            )
        return Found(numbers[index], text.rindex(lines[-1]))

    def _index(self, column: str | int, lines: list[str], count: int) -> int:
        if not isinstance(column, str):
            return column
        comments = [line.lstrip("# ") for line in lines if line.startswith("#")]
        header = comments[-1] if comments else ""
        # The brackets around a vector's names go, and those in a name such as Cl(f) stay.
        names = re.sub(r"(?<!\S)\(([^()]*)\)", r"\1", header).split()
        if column not in names:
            raise SolverError(f"{self.file} has no column {column!r}; {suggestion(column, names)}")
        if len(names) != count and column != names[0]:
            raise SolverError(f"{self.file} holds vectors, so give the column as a position")
        return names.index(column)


@dataclass(frozen=True)
class Match:
    """An output of an OpenFOAM case: the last match of a regular expression in a file.

    Args:
        file: Its path within the case. With wildcards, the file written last is read.
        pattern: A regular expression whose one group is the number.

    Examples:
        >>> from uqflow.solvers.openfoam import Match
        >>> iterations = Match("log.simpleFoam", "^Time = ([0-9]+)")
    """

    file: str
    pattern: str

    def __post_init__(self) -> None:
        compile_pattern(self.file, self.pattern)

    def __call__(self, case: Path) -> float:
        return to_float(self.find(read_text(newest(case, self.file))).number)

    def find(self, text: str) -> Found:
        found = last_match(compile_pattern(self.file, self.pattern), text) or Found("", 0)
        try:
            to_float(found.number)
        except ValueError:
            raise SolverError(f"{self.file} has no number that matches {self.pattern!r}") from None
        if _is_no_value(found.number):
            raise SolverError(f"{self.file} gives {found.number}, OpenFOAM's mark for no value")
        if CUT in text[found.offset :]:
            warnings.warn(
                f"only the ends of {self.file} were kept, so the last match of {self.pattern!r} "
                "may be gone, and an earlier one is read",
                UqflowWarning,
                stacklevel=2,
            )
        return found


def read_field(source: FieldColumn, case: Path) -> Field:
    """From the latest time. But a history is whole: each restart has a folder of its own."""
    parts, end = [], np.inf
    for file in reversed(files_of(source, case)):
        text = read_text(case / file)
        time = "time" if _HISTORY.search(text) else ""
        numbers, names = columns_of(source, file, text, more=[0], first=time)
        lost = _LOST_PROBE.search(text)
        if lost and not any(
            map(_is_no_value, re.split(r"[()\s]+", text.rstrip().rpartition("\n")[2]))
        ):
            raise _moved_columns(file, lost[1])
        if not time:
            parts.append(numbers)
            break
        parts.append(numbers[numbers[:, -1] < end])
        end = min(end, numbers[0, -1])
    numbers = np.vstack(parts[::-1])
    is_void = np.isin(np.abs(numbers), _NO_VALUE)
    if is_void[:, 0].all():
        raise SolverError(
            f"{source.file} has only OpenFOAM's mark for no value in column {source.column}"
            + (f": {lost[1]} is outside the mesh" if lost else "")
        )
    return field_of(source, Columns(np.where(is_void, np.nan, numbers), names))[0]


def _moved_columns(file: str, probe: str) -> SolverError:
    return SolverError(
        f"{file} leaves out {probe}, which is outside the mesh, so its columns may have moved. Set "
        "includeOutOfBounds to true"
    )


def newest(case: Path, pattern: str) -> Path:
    if not (files := list(case.glob(pattern))):
        raise SolverError(f"the run wrote no file {pattern}")
    return max(files, key=lambda file: file.stat().st_mtime_ns)


def _is_no_value(word: str) -> bool:
    try:
        return abs(to_float(word)) in _NO_VALUE
    except ValueError:
        return False
