"""A pandas data frame as a table of numbers, with its columns found like those of a file."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.errors import InputError, suggestion
from uqflow.files.cells import is_missing
from uqflow.files.headers import match_columns
from uqflow.files.summaries import summary_label
from uqflow.files.tables import Table

SOURCE = "the data frame"


def as_frame(given: Any) -> pd.DataFrame:
    """A frame from anything that pandas takes for one. A named index becomes columns."""
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"the runs must be a data frame or a table's path: {error}") from None
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def frame_table(frame: pd.DataFrame, required: Sequence[str], optional: Sequence[str]) -> Table:
    """The named columns. Rows go by the frame's own numbers if it has any, and else from 1."""
    header = list(map(str, frame.columns))
    places = match_columns([*required, *optional], header)
    others = _others(header, places)
    for name in [*required, *places]:
        if name not in places:
            raise InputError(f"{SOURCE} has no column {name!r}; {suggestion(name, header)}")
        if len(places[name]) > 1:
            raise InputError(f"{SOURCE} has {len(places[name])} columns named {name!r}")
    if frame.empty:
        raise InputError(f"{SOURCE} has no rows")
    is_numbered = pd.api.types.is_integer_dtype(frame.index)
    rows = frame.index.tolist() if is_numbered else list(range(1, len(frame) + 1))
    columns = {name: _numbers(frame.iloc[:, at], name, rows) for name, (at,) in places.items()}
    texts = frame.select_dtypes(exclude="number").itertuples(name=None)  # with the index
    return Table(columns, rows, SOURCE, others).without_summaries([*map(summary_label, texts)])


def numeric_frame_columns(frame: pd.DataFrame, required: Sequence[str]) -> list[str]:
    """The names of the columns that hold numbers, other than the `required` ones."""
    with warnings.catch_warnings(action="ignore"):
        frame_table(frame, required, ())  # a missing input says more than a missing output
    header, columns = list(map(str, frame.columns)), (column for _, column in frame.items())
    has_number = (each.dtype.kind == "f" or _coerced(each).notna().any() for each in columns)
    numeric = {name for name, is_numeric in zip(header, has_number, strict=True) if is_numeric}
    return [name for name in _others(header, match_columns(required, header)) if name in numeric]


def _others(header: list[str], places: dict[str, list[int]]) -> list[str]:
    used = {place for found in places.values() for place in found}
    return [name for place, name in enumerate(header) if place not in used]


def _coerced(column: pd.Series) -> pd.Series:
    """NaN for all that is not a real number. By way of text, no date or flag passes for one."""
    if column.dtype.kind in "iuf":
        return column
    texts = column.astype(str)
    return texts.where(pd.to_numeric(texts, errors="coerce").notna()).astype(float)


def _numbers(column: pd.Series, name: str, rows: list[int]) -> Array:
    numbers = _coerced(column).to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy()):
        if not is_missing(cell := str(column.iloc[at])):
            raise InputError(
                f"{SOURCE}, row {rows[at]}: {cell!r:.60} in column {name!r} is not a number"
            )
    return np.array(numbers)
