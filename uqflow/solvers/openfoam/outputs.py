"""Where in a finished case an output is found. Any function of the case's path also serves."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from uqflow.errors import SolverError, UqflowWarning, suggestion
from uqflow.files.logs import Found, compile_pattern, last_match
from uqflow.files.text import read_text, to_float
from uqflow.solvers.openfoam.case import CUT

_NO_VALUE = (1e300, 1e37)  # OpenFOAM's VGREAT, in double and in single precision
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
            raise SolverError(
                f"{self.file} leaves out {lost[1]}, which is outside the mesh, so its columns may "
                "have moved. Set includeOutOfBounds to true"
            )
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
        if len(names) != count:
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


def newest(case: Path, pattern: str) -> Path:
    if not (files := list(case.glob(pattern))):
        raise SolverError(f"the run wrote no file {pattern}")
    return max(files, key=lambda file: file.stat().st_mtime_ns)


def _is_no_value(word: str) -> bool:
    try:
        return abs(to_float(word)) in _NO_VALUE
    except ValueError:
        return False
