"""The user's measurements, in any of their forms, and which of a simulator's outputs each is of."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.analyses.calibration.measured import Measured
from uqflow.arrays import Array, as_floats
from uqflow.arrays.labels import is_frame, labelled, order_of
from uqflow.errors import InputError, counted, listing, suggestion
from uqflow.files.cells import looks_numeric
from uqflow.files.frames import (
    SOURCE,
    as_frame,
    frame_holds_numbers,
    frame_table,
    other_frame_columns,
)
from uqflow.files.headers import match_columns
from uqflow.files.layout import choose_layout
from uqflow.files.tables import Table, other_columns, read_table
from uqflow.files.wide import wide_field
from uqflow.limits import MOST_MEASUREMENTS
from uqflow.records.grids import index_shape
from uqflow.records.table import RunTable
from uqflow.solvers.field import Field

Matched = tuple[list[Measured], list[str]]  # and a note on anything that was left out


def read_observed(observed: Any, decimal: str | None = None) -> Callable[[RunTable], Matched]:
    """Check what can be checked before any run. The function does the rest, given some runs."""
    if is_frame(observed):
        return partial(_match_table, as_frame(observed).copy(), decimal)
    if isinstance(observed, str | PathLike):
        choose_layout(Path(observed), ())  # only the outputs' names tell which row is the header
        return partial(_match_table, Path(observed).absolute(), decimal)
    if pairs := labelled(observed):
        named = {name: _Given.of(each, f"observed[{name!r}]") for name, each in pairs}
        _require_count([each.values for each in named.values()], "observed")
        return partial(_match_named, named)
    if observed is None or isinstance(observed, Mapping):
        raise InputError("observed has no measurement")
    given = _Given.of(observed, "observed")
    _require_count([given.values], "observed")
    return partial(_match_unnamed, given)


@dataclass(frozen=True)
class _Given:
    """The measurements of one output, or of several that have no names."""

    subject: str
    values: Array
    places: Array | None = None  # (p, k)
    axes: tuple[str, ...] = ()  # (k,), if they have names
    errors: Array | None = None  # like `values`

    @classmethod
    def of(cls, given: Any, subject: str) -> "_Given":
        values = as_floats(subject, given.values if isinstance(given, Field) else given)
        if np.isinf(values).any():
            raise InputError(f"{subject} has an infinite value; give NaN for one that is missing")
        if not isinstance(given, Field) or given.coordinates is None:
            return cls(subject, values)
        where = f"the coordinates of {subject}"
        columns = labelled(given.coordinates) or []
        coordinates: Any = [each for _, each in columns] or given.coordinates
        places = as_floats(where, coordinates)
        places = places.T if columns else places.reshape(len(np.atleast_1d(places)), -1)
        if places.ndim != 2 or values.shape[-1:] != places.shape[:1] or values.ndim > 2:
            raise InputError(f"{subject} has the shape {values.shape}, but {where} {places.shape}")
        if not np.isfinite(places).all():
            raise InputError(f"{where} must all be finite")
        return cls(subject, values, places, tuple(name for name, _ in columns))

    def of_output(self, name: str, table: RunTable) -> Measured:
        if name in table.outputs:
            if self.places is not None or self.values.ndim > 1:
                raise InputError(
                    f"{self.subject} is a field, but the solver's {name!r} is a number"
                )
            return Measured.of_numbers(name, [name], self.values, self.errors)
        field = table.fields[name]
        if self.places is None:
            shape, size = self.values.shape, len(field.coordinates)
            own = index_shape(field.coordinates, field.coordinate_names) or ()
            if len(own) > 1 and shape[-1:] != (size,) and shape[-len(own) :] != own:
                raise InputError(f"{self.subject} has the shape {shape}, but the solver's {own}")
            if size not in (self.values.size, np.prod(shape[1:])):
                raise InputError(
                    f"{self.subject} has the shape {shape}, but the solver's {name!r} has {size} "
                    f"entries. Say where each was measured, by {listing(field.coordinate_names)}"
                )
            return Measured.of_field(name, field, None, self.values, self.errors)
        places, wanted = self.places, field.coordinate_names
        if places.shape[1] != len(wanted):
            has = counted(places.shape[1], "coordinate")
            raise InputError(f"{self.subject} has {has}, but the solver's has {listing(wanted)}")
        if self.axes:
            places = places[:, order_of(self.subject, self.axes, wanted)]
        return Measured.of_field(name, field, places, self.values, self.errors)


def require_output(name: str, outputs: Collection[str]) -> None:
    if name not in outputs:
        raise InputError(f"observed: there is no output {name!r}; {suggestion(name, outputs)}")


def _match_named(named: Mapping[str, _Given], table: RunTable) -> Matched:
    for name in named:
        require_output(name, table.names)
    return [given.of_output(name, table) for name, given in named.items()], []


def _match_unnamed(given: _Given, table: RunTable) -> Matched:
    names, shape = table.names, given.values.shape
    if len(names) == 1:
        return [given.of_output(names[0], table)], []
    if table.fields or given.places is not None:
        raise InputError(f"observed must be a dict, as the solver's outputs are {listing(names)}")
    if shape[-1:] != (len(names),) or len(shape) > 2:
        raise InputError(
            f"observed has the shape {shape}, but the solver gives {len(names)} values"
        )
    return [Measured.of_numbers("output", names, given.values, None)], []


def _match_table(source: Any, decimal: str | None, table: RunTable) -> Matched:
    """A row is a repeat, or for a field with columns of coordinates, a place."""
    axes = [axis for each in table.fields.values() for axis in each.coordinate_names]
    known = [*dict.fromkeys([*table.names, *axes, *(f"error({name})" for name in table.names)])]
    if is_frame(source):
        header, place = [*map(str, source.columns)], SOURCE
    else:
        header, place = choose_layout(source, (), known).header, source
    ours = match_columns(known, header)
    wides = {name: wide_field(name, header) for name in table.fields if name not in ours}
    columns = [*ours, *(column for each in wides.values() if each for column in each.columns)]
    if not (ours.keys() & table.names or any(wides.values())):
        has = f"the columns {listing(map(repr, header))}" if any(header) else "no header"
        raise InputError(f"{place} has {has}, and none named {listing(map(repr, table.names))}")
    given, strays = _read_columns(source, columns, decimal)
    for name, column in given.columns.items():
        for row in np.flatnonzero(np.isinf(column))[:1]:
            raise InputError(
                f"{place}, row {given.rows[row]}: {name!r} is infinite; leave it empty"
            )
    _require_count([given.columns[each] for each in columns if each not in axes], str(place))

    def is_percent(name: str) -> bool:
        return "%" in header[ours[name][0]]

    def parts() -> Iterator[tuple[str, _Given]]:
        for name in sorted(table.names, key=lambda name: ours.get(name, [len(header)])):
            subject = f"{name!r} in {place}"
            if name in ours:
                own = table.fields[name].coordinate_names if name in table.fields else ()
                places = given.complete(own) if own and {*own} <= ours.keys() else None
                if own and places is None and strays:
                    raise InputError(
                        f"{place} has no column {listing(map(repr, own))} to say where {name!r} "
                        f"was measured, but {listing(map(repr, strays))}; rename or remove that"
                    )
                errors = given.columns.get(f"error({name})")
                if errors is not None and is_percent(f"error({name})") and not is_percent(name):
                    errors = errors / 100 * np.abs(given.columns[name])
                yield name, _Given(subject, given.columns[name], places, (), errors)
            elif wide := wides.get(name):
                values = np.column_stack([given.columns[each] for each in wide.columns])
                yield name, _Given(subject, values, wide.coordinates, wide.names)

    found = [
        each.of_output(name, table) for name, each in parts() if np.isfinite(each.values).any()
    ]
    note = f"{listing(map(repr, strays))} in {place} matches no output, and is left out"
    return found, [note] * bool(strays)


def _read_columns(
    source: Any, names: Sequence[str], decimal: str | None
) -> tuple[Table, list[str]]:
    """And the names of the other columns that have numbers."""
    if is_frame(source):
        others = other_frame_columns(source, names, {})
        strays = [name for name, cells in others.items() if frame_holds_numbers(cells.dropna())]
        return frame_table(source, names, ()), strays
    table, others = read_table(source, names, decimal=decimal), other_columns(source, names, {})
    return table, [name for name, cells in others.items() if any(map(looks_numeric, cells))]


def _require_count(parts: Sequence[Array], subject: str) -> None:
    count = sum(np.isfinite(each).sum() for each in parts)
    if not count:
        raise InputError(f"{subject} has no measurement")
    if count > MOST_MEASUREMENTS:
        raise InputError(f"{subject} has {count:,} numbers; the limit is {MOST_MEASUREMENTS:,}")
