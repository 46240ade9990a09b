"""A pandas data frame as a table of numbers, with its columns found like those of a file."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.errors import InputError, suggestion
from uqflow.files.categories import category_coders
from uqflow.files.cells import Coder, is_missing
from uqflow.files.headers import match_columns
from uqflow.files.summaries import summary_label
from uqflow.files.tables import Table, read_table

SOURCE = "the data frame"


def as_frame(given: Any) -> pd.DataFrame:
    """A frame from anything that pandas takes for one. A named index becomes columns."""
    if isinstance(given, Mapping):  # a field's runs become its cells
        given = {
            key: list(each) if getattr(each, "ndim", 1) > 1 else each for key, each in given.items()
        }
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"the runs must be a data frame or a table's path: {error}") from None
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def read_frame(
    path: Path,
    names: Sequence[str],
    renamed: Mapping[str, str],
    categories: Mapping[str, Sequence[str]],
) -> pd.DataFrame:
    """These columns of a table, with none missing. Those with `categories` are categorical."""
    theirs = {name: renamed.get(name, name) for name in names}
    coders = category_coders({theirs[name]: texts for name, texts in categories.items()})
    block = read_table(path, [*theirs.values()], coders=coders).complete([*theirs.values()])
    columns: dict[str, Any] = dict(zip(names, block.T, strict=True))
    for name, column in columns.items():
        if name in categories:
            columns[name] = pd.Categorical.from_codes(column.astype(int), categories[name])
        elif (column == column.round()).all() and np.abs(column).max() < 2**53:
            columns[name] = column.astype(int)
    return pd.DataFrame(columns)


def frame_table(
    frame: pd.DataFrame,
    required: Sequence[str],
    optional: Sequence[str],
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    """The named columns. Rows go by the frame's own numbers if it has any, and else from 1."""
    header, coders = list(map(str, frame.columns)), coders or {}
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
    columns = {
        name: _numbers(frame.iloc[:, at], name, rows, coders.get(name))
        for name, (at,) in places.items()
    }
    coded = [at for name, (at,) in places.items() if name in coders]
    plain = frame.iloc[:, np.delete(np.arange(len(header)), coded)]
    texts = plain.select_dtypes(exclude="number").itertuples(name=None)  # with the index
    return Table(columns, rows, SOURCE, others).without_summaries([*map(summary_label, texts)])


def other_frame_columns(
    frame: pd.DataFrame, required: Sequence[str], coders: Mapping[str, Coder]
) -> dict[str, Any]:
    """Each column but the `required` ones."""
    with warnings.catch_warnings(action="ignore"):
        frame_table(frame, required, (), coders)  # a missing input says more than a missing output
    columns = {str(name): column for name, column in frame.items()}
    header = list(map(str, frame.columns))
    return {name: columns[name] for name in _others(header, match_columns(required, header))}


def frame_holds_numbers(column: pd.Series) -> bool:
    return bool(column.dtype.kind == "f" or _coerced(column).notna().any())


def _others(header: list[str], places: dict[str, list[int]]) -> list[str]:
    used = {place for found in places.values() for place in found}
    return [name for place, name in enumerate(header) if place not in used]


def _coerced(column: pd.Series) -> pd.Series:
    """NaN for all that is not a real number. By way of text, no date or flag passes for one."""
    if column.dtype.kind in "iuf":
        return column
    texts = column.astype(str)
    return texts.where(pd.to_numeric(texts, errors="coerce").notna()).astype(float)


def _numbers(column: pd.Series, name: str, rows: list[int], coder: Coder | None) -> Array:
    if coder:
        codes = []
        for row, given in zip(rows, column, strict=True):
            try:
                codes.append(coder(given))
            except ValueError as error:
                place = f"{SOURCE}, row {row}: {given!r:.60} in column {name!r}"
                raise InputError(f"{place} {error}") from None
        return np.array(codes)
    numbers = _coerced(column).to_numpy(float, na_value=np.nan)
    for at in np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy()):
        if not is_missing(cell := str(column.iloc[at])):
            raise InputError(
                f"{SOURCE}, row {rows[at]}: {cell!r:.60} in column {name!r} is not a number"
            )
    return np.array(numbers)
