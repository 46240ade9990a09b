"""Runs that were made elsewhere, from the user's table or data frame."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.arrays.labels import by_row
from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.categories import category_coders
from uqflow.files.cells import Coder
from uqflow.files.frames import (
    SOURCE,
    as_frame,
    frame_holds_numbers,
    frame_table,
    other_frame_columns,
)
from uqflow.files.headers import match_columns
from uqflow.files.tables import Table, holds_numbers, other_columns, read_table
from uqflow.files.text import gradient_name
from uqflow.files.wide import WideField, likely_fields, wide_field
from uqflow.inputs import Inputs
from uqflow.records.field_sources import FieldCells, given_field, holds_field, stacked_field
from uqflow.records.fields import ObservedField
from uqflow.records.level_column import (
    holds_levels,
    level_coder,
    levels_in,
    named_level_column,
    warn_of_unread_levels,
)
from uqflow.records.table import (
    LEVEL,
    LEVEL_IN_FULL,
    RESIDUAL,
    Observed,
    RunTable,
    extra_names,
    require_few_outputs,
)
from uqflow.solvers.field import Field

# Beside the outputs, uqflow's own tables have these columns, and pandas and Dakota number rows.
_NO_OUTPUT = re.compile(
    rf"d\(.*\)/d\(.*\)|error\(.*\)|{RESIDUAL}|run|failure|unnamed: \d+|%?eval_id|interface", re.I
)
_ROUNDING = 1e-5  # of a value that was saved with six digits


def source_name(source: Any) -> str:
    return Path(source).name if isinstance(source, str | PathLike) else SOURCE


def earlier_runs(
    source: Any,
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    joint: Inputs | None = None,
    levels: int | Sequence[str] = 1,
) -> RunTable:
    """Read the runs that a study starts from, whose outputs its own runs must match.

    `levels` is the number of the study's levels of fidelity, or their names. The table has as many.
    """
    names = [*map(str, range(levels))] if isinstance(levels, int) else levels
    table = source
    if not isinstance(table, RunTable):
        table = read_runs(source, inputs, outputs, joint=joint, levels=names)
        if not outputs and len(table.outputs) > 1:  # a solver's unnamed values may be in any order
            raise InputError(
                f"{source_name(source)} has the columns {listing(map(repr, table.outputs))}; "
                "say which are the outputs with outputs=[...]"
            )
    if table.cheaper and len(names) == 1:
        message = "the earlier runs have levels of fidelity, but the study has none"
        warnings.warn(f"{message}, so only the finest are used", UqflowWarning, stacklevel=3)
        table = table.levels[-1]
    if table.cheaper and len(table.levels) != len(names):
        raise InputError(
            f"the earlier runs have {len(table.levels)} levels of fidelity, but the study has "
            f"{len(names)}. Give the levels the same names in both, or give a table of the runs "
            "whose column of levels numbers them as this study does"
        )
    for name, field in table.fields.items():  # the store keeps the runs as they are now
        for note in field.notes:
            warnings.warn(f"{name!r} of the earlier runs: {note}", UqflowWarning, stacklevel=3)
    return _with_levels(table, len(names))


def read_runs(
    source: Any,
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    renamed: Mapping[str, str] | None = None,
    decimal: str | None = None,
    *,
    joint: Inputs | None = None,
    fields: Mapping[str, Any] | None = None,
    levels: Sequence[str] = (),
) -> RunTable:
    """Read a table's path or a data frame. By default all other numeric columns are outputs.

    `renamed` gives, for any of our names, the name that the table uses. `joint` knows which values
    the inputs allow. `fields` are outputs from elsewhere, with a row for each of the table's.
    `levels` name the study's levels of fidelity. Without them the table may have its own.
    """
    path, renamed = Path(source) if isinstance(source, str | PathLike) else None, renamed or {}
    frame, d = None if path else as_frame(source), len(inputs)
    if not isinstance(fields := fields or {}, Mapping):
        raise InputError('fields must be a dict by their names, such as {"pressure": "p.npy"}')

    def theirs(names: Sequence[str]) -> list[str]:
        return [renamed.get(name, name) for name in names]

    categories = joint.categories if joint else {}
    coders = category_coders(dict(zip(theirs([*categories]), categories.values(), strict=True)))
    try:
        look = partial(other_columns, path) if path else partial(other_frame_columns, frame)
        others = look(theirs(inputs), coders)
    except InputError:
        if not outputs:
            raise
        others = {}  # with the outputs' names the table may yet be found

    def read(required: Sequence[str], optional: Sequence[str], coders: dict[str, Coder]) -> Table:
        if path:
            return read_table(path, required, optional, decimal=decimal, coders=coders)
        return frame_table(frame, required, optional, coders)

    is_stated, count = bool(outputs), len(levels) if len(levels) > 1 else None
    is_numeric = holds_numbers if path else frame_holds_numbers
    header = [*others]
    if outputs and not header:
        with suppress(InputError):
            header = [*look(theirs([*inputs, *(o for o in outputs if o not in fields)]), coders)]
    taken = [*inputs, *(outputs or ()), *fields]
    level, is_sure = named_level_column(header, renamed, taken)
    if is_renamed := LEVEL in renamed and LEVEL not in taken:
        level, is_sure = level or renamed[LEVEL], is_sure or is_stated
    if level and not (is_sure or count):
        rest = (name for name in _likely_outputs(others, is_numeric) if name != level)
        has_output = is_stated or fields or not all(map(_NO_OUTPUT.fullmatch, rest))
        doubtful = level

        def trial(coder: Coder) -> Table:
            return read([*theirs(inputs), doubtful], (), coders | {doubtful: coder})

        if not (has_output and holds_levels(level, theirs(inputs), trial, is_renamed=is_renamed)):
            level = None
    if level:
        others = {name: each for name, each in others.items() if name != level}
        coders[level] = level_coder(levels if count else ())
    if not outputs:
        ours = {theirs: name for name, theirs in renamed.items()}
        found = _likely_outputs(others, is_numeric)
        outputs = [each for name in found if not _NO_OUTPUT.fullmatch(each := ours.get(name, name))]
        if not (outputs or fields):
            given = listing(theirs(inputs))
            raise InputError(f"{path or SOURCE} has no column of numbers beside {given}")
    outputs = [name for name in outputs if name not in fields]
    columns = dict(zip(outputs, theirs(outputs), strict=True))
    wide, boxed = _field_columns(columns, others, is_stated=is_stated)
    numbers = [name for name in outputs if name not in wide and name not in boxed]
    if not is_stated and (likely := likely_fields(numbers)):
        message = f"each column {likely[0]}[...] is an output of its own; to make them one field, "
        warnings.warn(f"{message}give outputs={likely!r}", UqflowWarning, stacklevel=3)
    require_few_outputs([*outputs, *fields])
    extras = [RESIDUAL, *(extra for name in numbers for extra in extra_names(name, inputs))]
    extras += [gradient_name(name, each) for name in boxed for each in inputs]
    known = [*inputs, *outputs, *extras, *[LEVEL, LEVEL_IN_FULL] * bool(level)]
    for name in renamed:
        if name not in known and name not in fields:
            raise InputError(f"columns: {name!r} is not in the study; {suggestion(name, known)}")

    entries = [column for field in wide.values() for column in field.columns]
    required = theirs([*inputs, *numbers, *boxed, *(name for name in extras if name in renamed)])
    optional = [name for name in extras if name not in renamed]
    slopes = [
        name
        for column in entries
        for each in inputs
        if (name := gradient_name(column, each)) in others
    ]
    cells = {name: FieldCells(name, path.parent if path else Path(), d) for name in boxed}
    for name, coder in cells.items():
        coders |= dict.fromkeys(
            theirs([name, *(gradient_name(name, each) for each in inputs)]), coder
        )
    table = read([*required, *entries, *filter(None, [level])], optional + slopes, coders)
    _warn_of_near_misses(table, absent=[name for name in optional if name not in table.columns])
    x = table.complete(theirs(inputs))
    if joint:
        _warn_of_values_not_allowed(x, joint, table)
    arrays = {name: by_row(name, runs, frame) for name, runs in fields.items()}

    def part(picked: Any) -> RunTable:
        """The table of the rows that a mask picks, with their fields on a grid of their own."""
        rows = [*compress(table.rows, picked)]

        def block(names: Sequence[str]) -> Array:
            empty = np.full(len(table.rows), np.nan)
            numbers = np.column_stack([table.columns.get(name, empty) for name in theirs(names)])
            return np.where(np.isfinite(numbers[picked]), numbers[picked], np.nan)

        observed, curves = {}, {}
        for name in outputs:
            if name in cells:
                codes = block([name, *(gradient_name(name, each) for each in inputs)]).T
                by_input = [cells[name].at(column) for column in codes[1:]]
                curves[name] = cells[name].field(codes[0], by_input, rows, table.path)
            elif name in wide:
                curves[name] = _of_columns(name, wide[name], block, inputs, rows)
            else:
                rest = block(extra_names(name, inputs))
                observed[name] = Observed(
                    values=block([name])[:, 0],
                    gradients=rest[:, :d],
                    value_errors=rest[:, d],
                    gradient_errors=rest[:, d + 1 :],
                )
        for name, runs in arrays.items():
            curves[str(name)] = given_field(name, runs, table.rows, d, picked)
        residuals = block([RESIDUAL])[:, 0]
        return RunTable(inputs, x[picked], observed, residuals, rows, [""] * len(rows), curves)

    if not level:
        if count:
            unread = {name: others[name] for name in table.others if name in others}
            warn_of_unread_levels(table.path, unread, levels)
        return _with_levels(part(np.ones(len(x), dtype=bool)), len(levels))
    of_rows, count = levels_in(table, level, count)
    parts = {each: part(of_rows == each) for each in set(of_rows)}
    empty = parts[of_rows[0]].without_rows()
    *cheaper, finest = (parts.get(each, empty) for each in range(count))
    return replace(finest, cheaper=cheaper)


def _with_levels(table: RunTable, count: int) -> RunTable:
    """Runs that name no level are of the finest."""
    if table.cheaper or count < 2:
        return table
    return replace(table, cheaper=[table.without_rows()] * (count - 1))


def _likely_outputs(others: Mapping[str, Any], is_numeric: Callable[[Any], bool]) -> list[str]:
    return [
        name
        for name, cells in others.items()
        if _holds_fields(cells, is_asked=False) or is_numeric(cells)
    ]


def _holds_fields(cells: Any, *, is_asked: bool) -> bool:
    if getattr(getattr(cells, "dtype", None), "kind", "O") != "O":
        return False
    return any(holds_field(cell, is_asked=is_asked) for cell in cells)


def _field_columns(
    columns: Mapping[str, str], others: Mapping[str, Any], *, is_stated: bool
) -> tuple[dict[str, WideField], list[str]]:
    """Of the outputs, those that have a column for each entry, and those whose cells are fields.

    `columns` has each output's name in the table. One that has a column of its own is not wide.
    """
    header = [name for name in others if name not in columns.values()]
    wide = {
        name: found
        for name, column in columns.items()
        if column not in others and (found := wide_field(column, header))
    }
    entries = {column for field in wide.values() for column in field.columns}
    rest = [name for name in others if name not in entries]
    places = match_columns([*columns.values()], rest)
    boxed = [
        name
        for name, column in columns.items()
        if column in places and _holds_fields(others[rest[places[column][0]]], is_asked=is_stated)
    ]
    return {name: field for name, field in wide.items() if columns[name] not in places}, boxed


def _of_columns(
    name: str,
    wide: WideField,
    block: Callable[[Sequence[str]], Array],
    inputs: Sequence[str],
    rows: Sequence[int],
) -> ObservedField:
    slopes = [block([gradient_name(column, each) for column in wide.columns]) for each in inputs]
    gradients = (
        np.stack(slopes, axis=-1) if any(np.isfinite(each).any() for each in slopes) else None
    )
    places: Any = None if wide.coordinates is None else list(wide.coordinates.T)
    if wide.names:
        places = dict(zip(wide.names, places, strict=True))
    field = Field(block(wide.columns).reshape(len(rows), *wide.shape), places)
    return stacked_field(name, field, gradients, rows, len(inputs))


def _warn_of_values_not_allowed(x: Array, joint: Inputs, table: Table) -> None:
    integers = joint.integers
    for name, column, marginal in zip(joint.names, x.T, joint.marginals, strict=True):
        if allowed := marginal.values:
            gaps = np.abs(column[:, None] - allowed).min(axis=1) / np.abs(allowed).max()
            kind = f"none of {listing(f'{value:g}' for value in allowed)}"
        elif name in integers:
            gaps, kind = np.abs(column - column.round()), "not a whole number"
        else:
            continue
        if name not in joint.categories and (odd := np.flatnonzero(gaps > _ROUNDING)).size:
            warnings.warn(
                f"{table.path}, row {listing(table.rows[at] for at in odd)}: {name!r} is "
                f"{column[odd[0]]:g}, which is {kind}; the run is used as it stands",
                UqflowWarning,
                stacklevel=4,
            )


def _warn_of_near_misses(table: Table, absent: Sequence[str]) -> None:
    if stray := [name for name in table.others if get_close_matches(name, absent, cutoff=0.7)]:
        warnings.warn(
            f"{table.path}: {listing(map(repr, stray))} not used; if these are gradients, name "
            "them d(output)/d(input) or map them in [columns]",
            UqflowWarning,
            stacklevel=3,
        )
