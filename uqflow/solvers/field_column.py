"""`FieldColumn`: a curve or field that a program writes as a column of a file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverError, listing
from uqflow.files.columns import Columns, Key, read_columns
from uqflow.files.toml import Section, checked
from uqflow.solvers.field import Field

_NUMBER_IN_PATH = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?")


@dataclass(frozen=True)
class FieldColumn:
    """A curve or field that a command or an OpenFOAM case writes: a whole column of a file.

    The file holds a table with commas, semicolons or spaces, or lists in JSON.

    Args:
        file: Its path within the run's folder. With wildcards, the one with the highest number in
            its path is read, such as the latest time.
        column: A name in the header, or a position from 0 in which a vector counts as three.
        coordinates: The column that says where each entry lies, or a list of them. A dict also
            gives them names.

    Examples:
        >>> import sys
        >>> code = "print('time,height'); [print(t, {speed} * t, sep=',') for t in range(3)]"
        >>> height = uq.solvers.FieldColumn("stdout.log", "height", coordinates="time")
        >>> program = [sys.executable, "-c", code]
        >>> solver = uq.solvers.Command(program, ["speed"], ["height"], fields={"height": height})
        >>> solver.solve([2.0]).value["height"].values
        array([0., 2., 4.])
    """

    file: str
    column: Key
    coordinates: Key | Sequence[Key] | Mapping[str, Key] = ()

    def __post_init__(self) -> None:
        path = Path(self.file)
        if path.anchor or ".." in path.parts or not path.parts:
            raise InputError(
                f"{self.file} must lie inside the run's folder, or runs would share it"
            )
        for key in self._keys:
            if isinstance(key, bool) or not isinstance(key, Key):
                raise InputError(f"a column is a name or a position from 0, not {key!r}")

    @property
    def _keys(self) -> list[Key]:
        given = self.coordinates
        if isinstance(given, Mapping):
            return [self.column, *given.values()]
        return [self.column, *(given if isinstance(given, list | tuple) else [given])]


def files_of(source: FieldColumn, folder: Path) -> list[str]:
    """The files that match, within `folder`, in the order of the numbers in their paths."""
    if (folder / source.file).is_file():
        return [source.file]
    paths = filter(Path.is_file, folder.glob(source.file))
    names = sorted(path.relative_to(folder).as_posix() for path in paths)
    if not names:
        raise SolverError(f"the run wrote no file {source.file}")
    if len({_NUMBER_IN_PATH.sub("0", name) for name in names}) > 1:
        raise SolverError(f"{source.file} matches {listing(names, most=4)}; name one of them")
    return sorted(names, key=lambda name: list(map(float, _NUMBER_IN_PATH.findall(name))))


def columns_of(
    source: FieldColumn, file: str, text: str, more: Sequence[Key] = (), first: str = ""
) -> Columns:
    """The values, the coordinates and then any `more` columns, from the `text` of `file`.

    `first` is a name of the first column, for a header that does not name them all.
    """
    keys = [*source._keys, *more]
    named = {i: key for i, key in enumerate(keys) if first and str(key).casefold() == first}
    try:
        numbers, names = read_columns(text, [0 if i in named else k for i, k in enumerate(keys)])
        return Columns(numbers, [str(named.get(i, name)) for i, name in enumerate(names)])
    except InputError as error:
        raise SolverError(f"{file} {error}") from None


def field_of(source: FieldColumn, columns: Columns) -> tuple[Field, Array]:
    """The field, and the columns that are left."""
    count, given = len(source._keys), source.coordinates
    names = list(given) if isinstance(given, Mapping) else columns.names[1:count]
    if len(set(names)) < len(names):
        raise SolverError(f"{source.file} has coordinates of one name: {listing(names)}")
    values, *coordinates = columns.numbers.T[:count]
    field = Field(values, dict(zip(names, coordinates, strict=True)) or None)
    return field, columns.numbers[:, count:]


def described(field: Field) -> str:
    """For a person to verify that the right columns were read."""

    def span(numbers: Any) -> str:
        return f"from {np.fmin.reduce(numbers):.6g} to {np.fmax.reduce(numbers):.6g}"

    named = field.coordinates.items() if isinstance(field.coordinates, Mapping) else ()
    places = "".join(f", {name} {span(each)}" for name, each in named)
    return f"{np.size(field.values)} entries {span(field.values)}{places}"


class FieldColumnSettings(Section):
    file: str
    """Its path within the run's folder; `"stdout.log"` for what a command prints. With wildcards,
    the one with the highest number in its path is read, such as the latest time."""
    column: str | int
    """A name in the header, or a position from 0 in which a vector counts as three."""
    coordinates: str | int | list[str | int] | dict[str, str | int] = []  # noqa: RUF012
    """The column that says where each entry lies, or a list of them. A table also gives them
    names: `{ time = 0 }`."""


def field_columns(tables: Mapping[str, Any]) -> dict[str, FieldColumn]:
    """From the `fields` of a study file."""
    for name, given in tables.items():
        if not isinstance(given, dict):
            raise InputError(
                f"fields.{name} is {given!r}, but should be a table with file and column"
            )
    return {
        name: FieldColumn(**checked(FieldColumnSettings, given, f"fields.{name}").model_dump())
        for name, given in tables.items()
    }
