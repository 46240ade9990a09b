"""Measurements in a table or a data frame."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqflow.analyses.calibration.given import Given, require_few_enough
from uqflow.analyses.calibration.measured import Measured
from uqflow.arrays import Array
from uqflow.arrays.labels import is_frame
from uqflow.errors import InputError, listing
from uqflow.files.categories import category_coders
from uqflow.files.cells import Coder, looks_numeric
from uqflow.files.frames import (
    SOURCE,
    frame_holds_numbers,
    frame_table,
    other_frame_columns,
)
from uqflow.files.headers import match_columns
from uqflow.files.layout import choose_layout
from uqflow.files.tables import Table, other_columns, read_table
from uqflow.files.wide import wide_field
from uqflow.records.table import RunTable

Matched = tuple[list[Measured], list[str]]  # and a note on anything that was left out


def match_table(
    source: Any, decimal: str | None, table: RunTable, conditions: Mapping[str, Sequence[str]]
) -> Matched:
    """A row is a repeat, or for a field with columns of coordinates, a place.

    `conditions` has the categories of each, if any.
    """
    axes = [axis for each in table.fields.values() for axis in each.coordinate_names]
    errors = [f"error({name})" for name in table.names]
    known = [*dict.fromkeys([*table.names, *axes, *errors, *conditions])]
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
    coders = category_coders({name: texts for name, texts in conditions.items() if texts})
    given, strays = read_columns(source, columns, decimal, coders), _strays(source, columns, coders)
    for name, column in given.columns.items():
        if rows := [given.rows[row] for row in np.flatnonzero(np.isinf(column))]:
            raise InputError(f"{place}, row {listing(rows)}: {name!r} is infinite; leave it empty")
    require_few_enough(
        [given.columns[e] for e in columns if e not in [*axes, *conditions]], str(place)
    )
    settings = given.complete([*conditions]) if conditions else np.empty((len(given.rows), 0))
    has_places = any({*each.coordinate_names} <= ours.keys() for each in table.fields.values())

    def is_percent(name: str) -> bool:
        return "%" in header[ours[name][0]]

    def parts() -> Iterator[tuple[str, Given]]:
        for name in sorted(table.names, key=lambda name: ours.get(name, [len(header)])):
            subject = f"{name!r} in {place}"
            if name in ours:
                values = given.columns[name]
                own = table.fields[name].coordinate_names if name in table.fields else ()
                places = given.complete(own) if own and {*own} <= ours.keys() else None
                if own and places is None and (strays or conditions):
                    raise InputError(
                        f"{place} has no column {listing(map(repr, own))} to say where {name!r} "
                        f"was measured, but {listing(map(repr, strays or conditions))}; rename or "
                        "remove that"
                    )
                if has_places and not own:
                    values = _without_copies(values, settings)
                errors = given.columns.get(f"error({name})")
                if errors is not None and is_percent(f"error({name})") and not is_percent(name):
                    errors = errors / 100 * np.abs(values)
                yield name, Given(subject, values, places, (), errors)
            elif wide := wides.get(name):
                values = np.column_stack([given.columns[each] for each in wide.columns])
                yield name, Given(subject, values, wide.coordinates, wide.names)

    found = [
        replace(each.of_output(name, table), settings=settings.repeat(each.values[0].size, axis=0))
        for name, each in parts()
        if np.isfinite(each.values).any()
    ]
    note = f"{listing(map(repr, strays))} in {place} matches no output, and is left out"
    return found, [note] if strays else []


def _without_copies(values: Array, settings: Array) -> Array:
    """A number that is filled down beside a curve was measured once in each experiment."""
    first = np.unique(np.column_stack([settings, values]), axis=0, return_index=True)[1]
    return np.where(np.isin(range(len(values)), first), values, np.nan)


def read_columns(
    source: Any, names: Sequence[str], decimal: str | None, coders: dict[str, Coder]
) -> Table:
    if is_frame(source):
        return frame_table(source, names, (), coders)
    return read_table(source, names, decimal=decimal, coders=coders)


def _strays(source: Any, names: Sequence[str], coders: dict[str, Coder]) -> list[str]:
    """The names of the other columns that have numbers."""
    if is_frame(source):
        others = other_frame_columns(source, names, coders)
        return [name for name, cells in others.items() if frame_holds_numbers(cells.dropna())]
    others = other_columns(source, names, coders)
    return [name for name, cells in others.items() if any(map(looks_numeric, cells))]
