"""The files in which SU2 leaves its results."""

import csv
from collections import deque
from pathlib import Path

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import UnreadableOutputError, suggestion
from uqflow.solvers.field import Field

# The outputs that have an adjoint: each OBJECTIVE_FUNCTION, with its column in the history.
COLUMNS = {
    "DRAG": "CD",
    "LIFT": "CL",
    "SIDEFORCE": "CSF",
    "MOMENT_X": "CMx",
    "MOMENT_Y": "CMy",
    "MOMENT_Z": "CMz",
    "FORCE_X": "CFx",
    "FORCE_Y": "CFy",
    "FORCE_Z": "CFz",
    "EFFICIENCY": "CEff",
}


def objective_of(output: str) -> str | None:
    """The OBJECTIVE_FUNCTION of an output, which is given by that name or by its column's."""
    found = (name for name, column in COLUMNS.items() if output.upper() in (name, column.upper()))
    return next(found, None)


def last_row(path: Path) -> dict[str, float]:
    """Of a history file, by column."""
    return {name: float(column[0]) for name, column in _columns(path, last=1).items()}


def residuals(path: Path) -> Array:
    """The log10 of each equation's residual in a history file: (iterations, equations)."""
    return np.transpose([each for name, each in _columns(path).items() if name.startswith("rms[")])


def history_value(path: Path, column: str) -> float:
    if column not in (row := last_row(path)):
        raise UnreadableOutputError(
            f"{path} has no column {column!r}; {suggestion(column, row)} "
            "(HISTORY_OUTPUT in the config adds more)"
        )
    return row[column]


def surface_field(path: Path, column: str, is_deformed: bool) -> Field:
    """A column of the surface file. Nodes that move from run to run are known by their numbers."""
    columns = _columns(path)
    if column not in columns:
        raise UnreadableOutputError(
            f"{path} has no column {column!r}; {suggestion(column, columns)}"
        )
    if is_deformed:
        return Field(columns[column], {"node": columns["PointID"]})
    return Field(columns[column], {axis: columns[axis] for axis in "xyz" if axis in columns})


def projected_gradient(path: Path, count: int) -> Array:
    """What SU2_DOT writes: a title, and then a line for each design variable."""
    try:
        return np.array(path.read_text().splitlines()[1:], dtype=float).reshape(count)
    except (OSError, ValueError):
        raise UnreadableOutputError(f"{path} does not hold {count} derivatives") from None


def _columns(path: Path, last: int | None = None) -> dict[str, Array]:
    try:
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            header = next(csv.reader(file))
            rows = np.array(list(csv.reader(deque(file, last))), dtype=float)
        return {name.strip(' "'): each for name, each in zip(header, rows.T, strict=True)}
    except (OSError, ValueError, StopIteration):
        raise UnreadableOutputError(f"{path} is missing, empty or cut short") from None
