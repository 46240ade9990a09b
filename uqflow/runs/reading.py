"""Runs that were made elsewhere, from the user's table or data frame."""

import re
import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.frames import SOURCE, as_frame, frame_table, numeric_frame_columns
from uqflow.files.tables import Table, numeric_columns, read_table
from uqflow.runs.table import RESIDUAL, Observed, RunTable, extra_names

# Beside the outputs, uqflow's own tables have these columns, and pandas and Dakota number rows.
_NO_OUTPUT = re.compile(
    rf"d\(.*\)/d\(.*\)|error\(.*\)|{RESIDUAL}|run|failure|unnamed: \d+|%?eval_id|interface", re.I
)


def source_name(source: Any) -> str:
    return Path(source).name if isinstance(source, str | PathLike) else SOURCE


def earlier_runs(source: Any, inputs: Sequence[str], outputs: Sequence[str] | None) -> RunTable:
    """Read the runs that a study starts from, whose outputs its own runs must match."""
    table = source if isinstance(source, RunTable) else read_runs(source, inputs, outputs)
    if not outputs and len(table.outputs) > 1:  # a solver's unnamed values could be in any order
        raise InputError(
            f"{source_name(source)} has the columns {listing(map(repr, table.outputs))}; "
            "say which are the outputs with outputs=[...]"
        )
    return table


def read_runs(
    source: Any,
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
    renamed: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> RunTable:
    """Read a table's path or a data frame. By default all other numeric columns are outputs.

    `renamed` gives, for any of our names, the name that the table uses.
    """
    path, renamed = Path(source) if isinstance(source, str | PathLike) else None, renamed or {}
    frame = None if path else as_frame(source)

    def theirs(names: Sequence[str]) -> list[str]:
        return [renamed.get(name, name) for name in names]

    if not outputs:
        given = theirs(inputs)
        found = numeric_columns(path, given) if path else numeric_frame_columns(frame, given)
        ours = {theirs: name for name, theirs in renamed.items()}
        outputs = [each for name in found if not _NO_OUTPUT.fullmatch(each := ours.get(name, name))]
        if not outputs:
            raise InputError(f"{path or SOURCE} has no column of numbers beside {listing(given)}")
    extras = [RESIDUAL, *(extra for name in outputs for extra in extra_names(name, inputs))]
    known = [*inputs, *outputs, *extras]
    for name in renamed:
        if name not in known:
            raise InputError(f"columns: {name!r} is not in the study; {suggestion(name, known)}")

    required = theirs([*inputs, *outputs, *(name for name in extras if name in renamed)])
    optional = [name for name in extras if name not in renamed]
    if path:
        table = read_table(path, required, optional, decimal=decimal)
    else:
        table = frame_table(frame, required, optional)
    _warn_of_near_misses(table, absent=[name for name in optional if name not in table.columns])

    def block(names: Sequence[str]) -> Array:
        empty = np.full(len(table.rows), np.nan)
        numbers = np.column_stack([table.columns.get(name, empty) for name in theirs(names)])
        return np.where(np.isfinite(numbers), numbers, np.nan)

    d, observed = len(inputs), {}
    for name in outputs:
        rest = block(extra_names(name, inputs))
        observed[name] = Observed(
            values=block([name])[:, 0],
            gradients=rest[:, :d],
            value_errors=rest[:, d],
            gradient_errors=rest[:, d + 1 :],
        )
    x, residuals = table.complete(theirs(inputs)), block([RESIDUAL])[:, 0]
    return RunTable(inputs, x, observed, residuals, table.rows, [""] * len(x))


def _warn_of_near_misses(table: Table, absent: Sequence[str]) -> None:
    if stray := [name for name in table.others if get_close_matches(name, absent, cutoff=0.7)]:
        warnings.warn(
            f"{table.path}: {listing(map(repr, stray))} not used; if these are gradients, name "
            "them d(output)/d(input) or map them in [columns]",
            UqflowWarning,
            stacklevel=3,
        )
