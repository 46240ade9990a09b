"""Where in a finished case an output is found. Any function of the case's path also serves."""

import re
from dataclasses import dataclass
from pathlib import Path

from uqflow.errors import SolverError, suggestion
from uqflow.files.logs import compile_pattern
from uqflow.files.text import read_text, to_float


@dataclass(frozen=True)
class Column:
    """A number in the last row of a function object's table.

    `column` is a name in the header, or a position from 0 in which a vector counts as three.
    `file` may have wildcards; the file written last is read.
    """

    file: str
    column: str | int

    def __call__(self, case: Path) -> float:
        lines = [line for line in _newest(case, self.file).splitlines() if line.strip()]
        comments = [line.lstrip("# ") for line in lines if line.startswith("#")]
        if not lines or lines[-1].startswith("#"):
            raise SolverError(f"{self.file} has no rows")
        numbers = re.sub(r"[()]", " ", lines[-1]).split()
        index = self.column
        if isinstance(index, str):
            header = comments[-1] if comments else ""
            # The brackets around a vector's names go, and those in a name such as Cl(f) stay.
            names = re.sub(r"(?<!\S)\(([^()]*)\)", r"\1", header).split()
            if index not in names:
                raise SolverError(
                    f"{self.file} has no column {index!r}; {suggestion(index, names)}"
                )
            if len(names) != len(numbers):
                raise SolverError(f"{self.file} holds vectors, so give the column as a position")
            index = names.index(index)
        try:
            return to_float(numbers[index])
        except (IndexError, ValueError):
            raise SolverError(f"{self.file} has no number in column {self.column}") from None


@dataclass(frozen=True)
class Match:
    """The last match of a regular expression with one group, in a file such as log.simpleFoam."""

    file: str
    pattern: str

    def __post_init__(self) -> None:
        compile_pattern(self.file, self.pattern)

    def __call__(self, case: Path) -> float:
        found = compile_pattern(self.file, self.pattern).findall(_newest(case, self.file))
        try:
            return to_float(found[-1])
        except (IndexError, ValueError):
            raise SolverError(f"{self.file} has no number that matches {self.pattern!r}") from None


def _newest(case: Path, pattern: str) -> str:
    if not (files := list(case.glob(pattern))):
        raise SolverError(f"the run wrote no file {pattern}")
    return read_text(max(files, key=lambda file: file.stat().st_mtime_ns))
