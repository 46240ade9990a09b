"""Tables of numbers: read as people really save them, and written so that text stays text."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.cells import Cell, could_be_grouped, decimal_marks, looks_numeric, to_number
from uqflow.files.sheets import SPACES, Row, Sheet, sheets_of

MOST_ROWS = 1_000_000
_HEADER_WITHIN = 200  # rows


@dataclass(frozen=True)
class Table:
    columns: dict[str, NDArray[np.float64]]  # NaN where a cell has no number
    rows: list[int]  # their numbers in the file, for messages
    path: Path
    others: list[str]  # the names of the columns that were not asked for

    def complete(self, names: Sequence[str]) -> NDArray[np.float64]:
        """These columns as (rows, names), refusing any cell without a finite number."""
        block = np.column_stack([self.columns[name] for name in names])
        for row, column in np.argwhere(~np.isfinite(block))[:1]:
            raise InputError(f"{self.path}, row {self.rows[row]}: {names[column]!r} has no number")
        return block


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    decimal: str | None = None,
    by_position: bool = False,
) -> Table:
    """The named columns, wherever they stand and in any letter case.

    A table with no header must have just the required columns, in order. With `by_position`, so
    must a table whose header has other names.
    """
    names = [*required, *optional]
    layouts = [_find_header(sheet, names) for sheet in sheets_of(path, names)]
    found = [each for each in layouts if each.places.keys() >= set(required)]
    if len(titles := [repr(each.sheet.title) for each in found if each.sheet.title]) > 1:
        raise InputError(f"{path} has the columns in sheets {listing(titles)}; keep one of them")
    best = max(found or layouts, key=lambda each: (len(each.places), each.regular))
    if not found and (by_position or not best.places):
        best = _without_names(path, [each.sheet for each in layouts], required, by_position) or best
    for name in required:
        if name not in best.places:
            hint = suggestion(name, best.others) if best.others else "no header was found"
            raise InputError(f"{path} has no column {name!r}; {hint}")
    for name, places in best.places.items():
        if len(places) > 1:
            raise InputError(f"{path}, row {best.row}: {len(places)} columns are named {name!r}")

    rows = list(islice(_data_rows(path, best), MOST_ROWS + 1))
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} must have from 1 to {MOST_ROWS:,} rows of numbers")
    mark = decimal or _decimal_mark(path, rows, best.sheet.separator)
    numbers = np.empty((len(rows), len(best.places)))
    for index, (number, cells) in enumerate(rows):
        for column, (name, cell) in enumerate(zip(best.places, cells, strict=True)):
            try:
                numbers[index, column] = to_number(cell, mark)
            except ValueError:
                rule = f" with the decimal mark {mark!r}" if looks_numeric(cell) else ""
                raise InputError(
                    f"{path}, row {number}: {cell!r:.60} in column {name!r} is not a number{rule}"
                ) from None
    columns = dict(zip(best.places, numbers.T, strict=True))
    return Table(columns, [number for number, _ in rows], path, best.others)


def as_csv(columns: Mapping[str, Any]) -> bytes:
    """With all digits. Text that a spreadsheet would run as a formula gets a ' in front."""

    def written(cell: object) -> object:
        if isinstance(cell, str):
            return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        return "" if cell != cell else cell

    writer = csv.writer(file := StringIO(), lineterminator="\n")
    writer.writerow(map(written, columns))
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    writer.writerows(map(written, row) for row in rows)
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


@dataclass(frozen=True)
class _Layout:
    sheet: Sheet
    row: int  # the header's number, or the one before the data
    header: list[str]
    places: dict[str, list[int]]
    regular: bool = False  # the next row has as many cells as the header

    @property
    def others(self) -> list[str]:
        used = {place for places in self.places.values() for place in places}
        return [cell for place, cell in enumerate(self.header) if cell and place not in used]


def _spellings(name: str) -> tuple[str, ...]:
    """From the exact name to the loosest: any case; R's dots for signs; no unit at the end."""
    name = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().lstrip("'")
    folded = name.casefold()
    bare = re.sub(r"\s*\[[^\]]*\]$|\s+\([^)]*\)$", "", folded)
    return name, folded, *(re.sub(r"[\W_]+", " ", text).strip() for text in (folded, bare))


def _match(names: Mapping[str, tuple[str, ...]], header: Sequence[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    left = {place: _spellings(cell) for place, cell in enumerate(header) if cell}
    for level in range(4):
        columns: dict[str, list[int]] = {}
        for place, spellings in left.items():
            columns.setdefault(spellings[level], []).append(place)
        for name, spellings in names.items():
            spelling = spellings[min(level, 2)]
            if name not in places and spelling and spelling in columns:
                places[name] = columns.pop(spelling)
                for place in places[name]:
                    del left[place]
    return places


def _as_header(cells: Sequence[Cell], separator: str | None) -> list[str]:
    """Without the comment sign that NumPy and Dakota put before it."""
    header = [str(cell).strip() for cell in cells]
    header[0] = header[0].lstrip("#% ")
    return header[1:] if separator == SPACES and not header[0] else header


def _filled_rows(sheet: Sheet) -> Iterator[Row]:
    return (row for row in sheet.rows() if any(str(cell).strip() for cell in row[1]))


def _is_comment(cells: Sequence[Cell]) -> bool:
    first = str(cells[0]).lstrip()
    return first.startswith(("#", "%", "//", "!")) and not re.fullmatch(r"#[A-Z0/]+[!?]?", first)


def _find_header(sheet: Sheet, names: Sequence[str]) -> _Layout:
    """The row with most of the names. A title may have them too, but has no numbers below it."""
    spellings = {name: _spellings(name) for name in names}
    best = _Layout(sheet, 0, [], {})
    rows = list(islice(_filled_rows(sheet), _HEADER_WITHIN))
    for (number, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        if any(str(cell).strip() and not looks_numeric(cell) for cell in cells):
            header = _as_header(cells, sheet.separator)
            regular = len(below) == len(header) > 1 and any(map(looks_numeric, below))
            layout = _Layout(sheet, number, header, _match(spellings, header), regular)
            if (len(layout.places), layout.regular) > (len(best.places), best.regular):
                best = layout
    return best


def _without_names(
    path: Path, sheets: Sequence[Sheet], required: Sequence[str], any_header: bool
) -> _Layout | None:
    for sheet in sheets:
        for number, cells in islice(_filled_rows(sheet), _HEADER_WITHIN):
            if _is_comment(cells):
                continue
            filled = [place for place, cell in enumerate(cells) if str(cell).strip()]
            if all(looks_numeric(cells[place]) for place in filled):
                if len(filled) != len(required):
                    break
                if not any_header:
                    message = (
                        f"{path} has no header, so its columns are read as {listing(required)}"
                    )
                    warnings.warn(message, UqflowWarning, stacklevel=3)
                places = {name: [place] for name, place in zip(required, filled, strict=True)}
                return _Layout(sheet, number - 1, [""] * len(cells), places)
            if len(filled) > 1 and not any_header:
                break
    return None


def _data_rows(path: Path, layout: _Layout) -> Iterator[Row]:
    """The wanted cells of each row of data. Comments, notes and repeated headers are not data."""
    separator, places = layout.sheet.separator, [place for (place,) in layout.places.values()]
    width, shift, first = len(layout.header), 0, True
    for number, cells in _filled_rows(layout.sheet):
        if number <= layout.row or _is_comment(cells):
            continue
        if not any(map(looks_numeric, cells)):
            words = [cell for cell in cells if str(cell).strip()]
            if first or len(words) == 1 or _as_header(cells, separator) == layout.header:
                continue  # under the header, this is a row of units
        elif first and len(cells) == width + 1 and _has_row_names(layout):
            shift = 1
        first = False
        wanted = [cells[p + shift] if p + shift < len(cells) else "" for p in places]
        short = len(cells) <= max(places) + shift or (separator == SPACES and len(cells) < width)
        if separator and (short or any(str(cell).strip() for cell in cells[width + shift :])):
            hint = "; is a comma both separator and decimal mark?" * (
                separator == "," and not short
            )
            raise InputError(
                f"{path}, row {number}: {len(cells)} cells, but the header has {width}{hint}"
            )
        label = next(str(cell).strip() for cell in cells if str(cell).strip())
        if label.casefold().rstrip(":") in ("total", "sum", "mean", "average"):
            raise InputError(
                f"{path}, row {number}: {label!r} looks like a summary; remove the row"
            )
        if any(str(cell).strip() for cell in wanted):
            yield number, wanted


def _has_row_names(layout: _Layout) -> bool:
    """R's write.table starts every row with its number, for which the header has no cell."""
    below = (cells for number, cells in _filled_rows(layout.sheet) if number > layout.row)
    names = [str(cells[0]) for cells in below if not _is_comment(cells)]
    if not all(name.isdigit() for name in names) or len(set(names)) < len(names):
        return False
    return layout.sheet.separator != "," or names == [str(i + 1) for i in range(len(names))]


def _decimal_mark(path: Path, rows: Sequence[Row], separator: str | None) -> str | None:
    """The mark that the file's cells agree on, or None if each has to speak for itself."""
    marks = decimal_marks(cell for _, cells in rows for cell in cells)
    if len(marks) == 1:
        return marks.pop()
    doubtful = [",", "."] if marks or separator == ";" else [","]
    for number, cells in rows:
        for cell in cells:
            if isinstance(cell, str) and any(could_be_grouped(cell, mark) for mark in doubtful):
                raise InputError(
                    f"{path}, row {number}: {cell!r} could be a decimal or thousands; "
                    "say which mark is the decimal one with --decimal"
                )
    return None if marks else "."
