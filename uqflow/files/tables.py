"""Tables of numbers: read as people really save them, and written so that text stays text."""

import csv
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import StringIO
from itertools import compress, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.errors import InputError, UqflowWarning
from uqflow.files.cells import (
    Cell,
    Coder,
    Formula,
    could_be_grouped,
    decimal_marks,
    is_filled,
    looks_numeric,
    to_number,
)
from uqflow.files.layout import HEADER_WITHIN, choose_layout
from uqflow.files.rows import Record, records
from uqflow.files.sheets import Source
from uqflow.files.summaries import summary_rows

MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class Table:
    columns: dict[str, NDArray[np.float64]]  # NaN where a cell has no number
    rows: list[int]  # their numbers in the file, for messages
    path: Source | str  # or what else to call it
    others: list[str]  # the names of the columns that were not asked for

    def complete(self, names: Sequence[str]) -> NDArray[np.float64]:
        """These columns as (rows, names), refusing any cell without a finite number."""
        block = np.column_stack([self.columns[name] for name in names])
        if not np.isfinite(block).all():
            row, column = np.argwhere(~np.isfinite(block))[0]
            raise InputError(f"{self.path}, row {self.rows[row]}: {names[column]!r} has no number")
        return block

    def without_summaries(self, labels: Sequence[str | None]) -> "Table":
        """Leave out rows of statistics. `labels` has each row's `summary_label`."""
        numbers = np.column_stack(list(self.columns.values()))
        found = summary_rows(self.path, numbers, self.rows, labels)
        columns = {name: np.delete(column, found) for name, column in self.columns.items()}
        return Table(columns, np.delete(self.rows, found).tolist(), self.path, self.others)


def read_table(
    path: Source,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    decimal: str | None = None,
    by_position: bool = False,
    coders: Mapping[str, Coder] | None = None,
) -> Table:
    """The named columns, wherever they stand and in any letter case.

    A table with no header must have just the required columns, in order. With `by_position`, so
    must a table whose header has other names. `coders` read the columns that hold no numbers.
    """
    coders = coders or {}
    layout = choose_layout(path, required, optional, by_position=by_position, texts=coders)
    layout.require(path, required)
    rows = list(islice(records(path, layout, coders), MOST_ROWS + 1))
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} must have from 1 to {MOST_ROWS:,} rows of numbers")
    is_plain = [name not in coders for name in layout.places]
    plain = (
        [row._replace(cells=[*compress(row.cells, is_plain)]) for row in rows] if coders else rows
    )
    mark = decimal or _decimal_mark(path, plain, layout.sheet.separator)
    numbers = np.empty((len(rows), len(layout.places)))
    for index, row in enumerate(rows):
        for column, (name, cell) in enumerate(zip(layout.places, row.cells, strict=True)):
            try:
                numbers[index, column] = (
                    coders[name](cell) if name in coders else to_number(cell, mark)
                )
            except ValueError as error:
                place = f"{path}, row {row.number}: {cell!r:.60} in column {name!r}"
                why = error if name in coders else _why_no_number(cell, mark)
                raise InputError(f"{place} {why}") from None
    if (
        not coders
        and len(numbers) > 2
        and 1 < (numbers[0] == 1).sum() == (numbers == 1).sum() == len(numbers[0])
    ):
        message = f"{path}, row {rows[0].number}: it has only ones; remove it if they are units"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    columns = dict(zip(layout.places, numbers.T, strict=True))
    table = Table(columns, [row.number for row in rows], path, layout.others)
    return table.without_summaries([row.label for row in rows])


def other_columns(
    path: Source, required: Sequence[str], coders: Mapping[str, Coder]
) -> dict[str, list[Any]]:
    """The first cells of each column but the `required` ones."""
    layout = choose_layout(path, required, texts=coders)
    layout.require(path, required)  # a missing input says more than a missing output
    columns: dict[str, list[Any]] = {name: [] for name in layout.others}
    with warnings.catch_warnings(action="ignore"):  # `read_table` gives them
        for row in islice(records(path, layout, coders), HEADER_WITHIN):
            for name, cell in row.others:
                if name:
                    columns[name].append(cell)
    return columns


def text_columns(path: Source, names: Sequence[str]) -> list[str]:
    """Of these columns, those whose first cells are mostly text."""
    if (layout := choose_layout(path, names)).places.keys() < set(names) or not names:
        return []  # `read_table` says what is missing
    layout.require(path, names)
    with warnings.catch_warnings(action="ignore"):  # `read_table` gives them
        as_text: dict[str, Coder] = dict.fromkeys(names, lambda _: np.nan)
        rows = [*islice(records(path, layout, {}), HEADER_WITHIN)]
        rows = rows or [*islice(records(path, layout, as_text), HEADER_WITHIN)]
    columns = zip(layout.places, zip(*(row.cells for row in rows), strict=True), strict=False)
    return [
        name
        for name, cells in columns
        if 2 * sum(map(looks_numeric, cells)) < sum(map(is_filled, cells))
    ]


def holds_numbers(cells: Sequence[Cell]) -> bool:
    """Or nothing at all."""
    return any(map(looks_numeric, cells)) or not any(map(is_filled, cells))


def as_csv(columns: Mapping[str, Any]) -> bytes:
    """A CSV file with all digits. Text that a spreadsheet would run gets a ' in front."""

    def written(cell: object) -> object:
        if isinstance(cell, str):
            return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        return "" if isinstance(cell, float) and np.isnan(cell) else cell

    file = StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(written, columns))
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    writer.writerows(map(written, row) for row in rows)
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _why_no_number(cell: Cell, mark: str | None) -> str:
    if isinstance(cell, Formula):
        return "is a formula that was never calculated; open the file in a spreadsheet and save it"
    if mark and looks_numeric(cell):
        return f"is not a number with the decimal mark {mark!r}; --decimal sets that"
    return "is not a number"


def _decimal_mark(path: Source, rows: Sequence[Record], separator: str | None) -> str | None:
    """The mark that the wanted cells agree on, or None if each has to speak for itself.

    Other columns may come from other programs. They can confirm that 1.234 is a decimal, or cast
    doubt on it, but never make thousands of it.
    """
    marks = decimal_marks(cell for row in rows for cell in row.cells)
    if len(marks) == 1:
        return marks.pop()
    cells = [(row.number, cell) for row in rows for cell in row.cells if isinstance(cell, str)]
    grouped = {
        mark: next((pair for pair in cells if could_be_grouped(pair[1], mark)), None)
        for mark in ",."
    }
    if not any(grouped.values()):
        return None
    shown = marks or decimal_marks(cell for row in rows for _, cell in row.others)
    usual = shown or (set() if separator == ";" else {"."})
    for mark, example in grouped.items():
        if example and usual != {mark}:
            raise InputError(
                f"{path}, row {example[0]}: {example[1]!r} could be a decimal or thousands; "
                "say which mark is the decimal one with --decimal, or save it with points"
            )
    return usual.pop()
