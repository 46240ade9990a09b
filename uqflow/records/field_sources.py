"""The fields of runs that were made elsewhere: in one array, in many columns, or in cells."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from uqflow.arrays import Array, as_floats, is_missing
from uqflow.arrays.labels import is_frame, labelled
from uqflow.errors import InputError, SolverError, counted
from uqflow.files import cells
from uqflow.files.text import to_float
from uqflow.limits import MOST_FIELD_NUMBERS
from uqflow.records.field_files import read_field
from uqflow.records.fields import ObservedField
from uqflow.solvers.field import Field
from uqflow.solvers.field_readings import FieldReading, field_reading, is_field, with_gradient

_REFERENCE = re.compile(r"(.+\.np[yz])(?:\[(\d{1,9})\])?", re.I)  # to a file, or to a row of it
_LIST = re.compile(r"\[([^\[\]]*[\s,][^\[\]]*)\]")  # as pandas writes one


def holds_field(cell: Any, *, is_asked: bool) -> bool:
    """Is it an array, or a row of a file? If the column `is_asked` for, any text for an array."""
    if not isinstance(cell, str):
        return is_field(cell) and (is_asked or _is_numeric(cell))
    if found := _REFERENCE.fullmatch(cell.strip()):
        return is_asked or bool(found[2])
    return is_asked and bool(_LIST.fullmatch(cell.strip())) and bool(re.search(r"\d", cell))


def _is_numeric(cell: Any) -> bool:
    try:
        return isinstance(cell, Field) or np.asarray(cell).dtype.kind in "iuf"
    except ValueError:  # a ragged list
        return False


class FieldCells:
    """A column whose cells are fields. As a table's coder, it gives each a number."""

    def __init__(self, name: str, folder: Path, dimension: int) -> None:
        self._name, self._folder, self._dimension = name, folder, dimension
        self.cells: list[Any] = []
        self._files: dict[str, tuple[Field, Any, tuple[str, ...]]] = {}

    def __call__(self, cell: Any) -> float:
        if is_missing(cell) or (isinstance(cell, str) and cells.is_missing(cell)):
            return np.nan
        if not holds_field(cell, is_asked=True):
            raise ValueError("is neither an array nor the name of an array file")
        self.cells.append(cell)
        return len(self.cells) - 1.0

    def at(self, codes: Array) -> list[Any]:
        return [None if np.isnan(code) else self.cells[int(code)] for code in codes]

    def field(
        self, codes: Array, slopes: Sequence[Sequence[Any]], rows: Sequence[int], source: object
    ) -> ObservedField:
        """From the cells with these codes, and for each input the cells of its derivatives."""
        readings: list[FieldReading | None] = []
        total, self._files = 0, {}  # another level's files have other notes
        for row, cell, *columns in zip(rows, self.at(codes), *slopes, strict=True):
            with _placed(f"{source}, row {row}"):
                reading = None if cell is None else self._reading(cell)
                if reading and any(each is not None for each in columns):
                    blank = np.full(reading.values.size, np.nan)
                    given = [
                        blank if each is None else self._reading(each).values for each in columns
                    ]
                    gradient = np.transpose(
                        as_floats("its gradient", [each.ravel() for each in given])
                    )
                    reading = with_gradient("its gradient", reading, gradient, self._dimension)
            require_few_numbers(
                self._name, total := total + (reading.values.size if reading else 0)
            )
            readings.append(reading and _sharing(reading, next(filter(None, readings), None)))
        notes = [note for *_, notes in self._files.values() for note in notes]
        return _of_runs(readings, rows, notes)

    def _reading(self, cell: Any) -> FieldReading:
        subject = repr(self._name)
        if not isinstance(cell, str):
            return field_reading(subject, cell)
        if listed := _LIST.fullmatch(cell.strip()):
            try:
                return field_reading(
                    subject, list(map(to_float, listed[1].replace(",", " ").split()))
                )
            except ValueError as error:
                raise InputError(f"in the list of {subject}, {error}") from None
        file, row = next(_REFERENCE.finditer(cell.strip())).groups()
        if file not in self._files:
            if not (path := self._folder / file).is_file():
                raise InputError(f"{subject} is in {path}, which is not there")
            self._files[file] = read_field(path, self._name)
        field, gradients, _ = self._files[file]
        if row is not None:
            if int(row) >= len(np.atleast_1d(field.values)):
                raise InputError(f"{file} has no row {row}, counted from 0")
            field = _run_of(field, int(row))
            gradients = None if gradients is None else gradients[int(row) :][:1]
        reading = field_reading(subject, field)
        if gradients is None or np.isnan(as_floats("gradients", gradients, copy=False)).all():
            return reading
        return with_gradient(f"the gradient of {subject}", reading, gradients, self._dimension)


def given_field(
    name: str, given: Any, rows: Sequence[int], dimension: int, picked: Any
) -> ObservedField:
    """From an array with a row for each run, a `Field` of one, its file, or a list of fields.

    It has the runs that the mask `picked` marks.
    """
    gradients, notes, source = None, tuple[str, ...](), f"fields[{name!r}]"
    if isinstance(given, str | PathLike):
        source, (given, gradients, notes) = str(given), read_field(Path(given), name)
    elif is_frame(given):
        is_placed = given.columns.dtype.kind == "f"
        given = Field(given, given.columns if is_placed else None)
    runs: Any = given.values if isinstance(given, Field) else given
    if not (isinstance(runs, list | tuple) or (hasattr(runs, "shape") and runs.shape)):
        raise InputError(f"{source} must be an array with a row for each run, or its file")
    if len(runs) != len(rows):
        raise InputError(
            f"{source} has {counted(len(runs), 'row')}, but there are {counted(len(rows), 'run')}; "
            "it needs a row for each, in the same order, with NaN for one that failed"
        )
    require_few_numbers(name, getattr(runs, "size", 0))
    with _placed(source):
        if isinstance(given, Field) or getattr(given, "ndim", 1) > 1:
            field = given if isinstance(given, Field) else Field(given)
            return stacked_field(name, field, gradients, rows, dimension, notes, picked)
        if not any(map(is_field, given)):
            raise InputError("it has one number for each run; make that a column of the table")
        readings = [None if is_missing(each) else field_reading(repr(name), each) for each in given]
    return _of_runs(readings, rows, picked=picked)


def stacked_field(
    name: str,
    field: Field,
    gradients: Any,
    rows: Sequence[int],
    dimension: int,
    notes: Sequence[str] = (),
    picked: Any = None,
) -> ObservedField:
    """From values (n, ...) and any gradients (n, ..., d)."""
    values = as_floats(repr(name), field.values, copy=False)
    if values.ndim < 2 or not values.size:
        raise InputError(
            f"{name!r} has shape {values.shape}; expected a row of entries for each run"
        )
    require_few_numbers(name, values.size + np.size(gradients))
    if gradients is not None and np.shape(gradients)[:1] != values.shape[:1]:
        raise InputError(
            f"the gradients of {name!r} have shape {np.shape(gradients)}; expected (n, m, d)"
        )
    each_run: Iterable[Any]
    if hasattr(field.values, "dims") and field.coordinates is None:  # xarray's, with its own
        each_run = cast(Any, field.values)
    else:
        each_run = (_run_of(Field(values, field.coordinates), row) for row in range(len(values)))
    readings: list[FieldReading | None] = []
    for row, run in enumerate(each_run):
        reading = field_reading(repr(name), run)
        if gradients is not None and np.isfinite(as_floats("gradients", gradients[row])).any():
            reading = with_gradient(f"the gradient of {name!r}", reading, gradients[row], dimension)
        # Share what is the same, so that the runs are not in memory once more.
        if not np.isinf(values[row]).any():
            reading = replace(reading, values=values[row].reshape(reading.values.shape))
        readings.append(_sharing(reading, readings[0] if readings else None))
    return _of_runs(readings, rows, notes, picked)


def require_few_numbers(name: str, count: int) -> None:
    if count > MOST_FIELD_NUMBERS:
        raise InputError(
            f"{name!r} has over {MOST_FIELD_NUMBERS:,} values and derivatives, the limit for a "
            "field; take fewer runs or entries"
        )


def _run_of(field: Field, row: int) -> Field:
    """One run of all. Coordinates that have the shape of all the values differ by run."""
    values = np.asarray(field.values)

    def own(places: Any) -> Any:
        return np.asarray(places)[row] if getattr(places, "shape", None) == values.shape else places

    if pairs := labelled(field.coordinates):
        return Field(values[row], {axis: own(places) for axis, places in pairs})
    return Field(values[row], own(field.coordinates))


def _sharing(reading: FieldReading, first: FieldReading | None) -> FieldReading:
    mine, theirs = reading.coordinates, first.coordinates if first else None
    if mine is None or theirs is None or not np.array_equal(mine, theirs):
        return reading
    return replace(reading, coordinates=theirs)


def _of_runs(
    readings: Sequence[FieldReading | None],
    rows: Sequence[int],
    notes: Sequence[str] = (),
    picked: Any = None,
) -> ObservedField:
    numbers = rows if len(set(rows)) == len(rows) else range(1, len(rows) + 1)
    pairs = zip(numbers, readings, strict=True)
    field = ObservedField.of(dict(pairs if picked is None else compress(pairs, picked)))
    return replace(field, notes=tuple(dict.fromkeys([*notes, *field.notes])))


@contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SolverError) as error:
        raise InputError(f"{place}: {error}") from None
