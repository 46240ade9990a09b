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
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.cells import Cell, could_be_grouped, decimal_marks, looks_numeric, to_number
from uqflow.files.sheets import SPACES, Row, Sheet, sheets_of

MOST_ROWS = 1_000_000
_HEADER_WITHIN = 200  # rows
_SUMMARY_LABELS = ("total", "sum", "mean", "average")


@dataclass(frozen=True)
class Table:
    columns: dict[str, NDArray[np.float64]]  # NaN where a cell has no number
    rows: list[int]  # their numbers in the file, for messages
    path: Path | str  # or what else to call it
    others: list[str]  # the names of the columns that were not asked for

    def complete(self, names: Sequence[str]) -> NDArray[np.float64]:
        """These columns as (rows, names), refusing any cell without a finite number."""
        block = np.column_stack([self.columns[name] for name in names])
        if not np.isfinite(block).all():
            row, column = np.argwhere(~np.isfinite(block))[0]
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
    layout = _choose_layout(path, required, optional, by_position=by_position)
    _check_header(path, layout, required)
    rows = list(islice(_data_rows(path, layout), MOST_ROWS + 1))
    if not 0 < len(rows) <= MOST_ROWS:
        raise InputError(f"{path} must have from 1 to {MOST_ROWS:,} rows of numbers")
    mark = decimal or _decimal_mark(path, rows, layout.sheet.separator)
    numbers = np.empty((len(rows), len(layout.places)))
    for index, (number, cells) in enumerate(rows):
        for column, (name, cell) in enumerate(zip(layout.places, cells, strict=True)):
            try:
                numbers[index, column] = to_number(cell, mark)
            except ValueError:
                rule = f" with the decimal mark {mark!r}" if looks_numeric(cell) else ""
                raise InputError(
                    f"{path}, row {number}: {cell!r:.60} in column {name!r} is not a number{rule}"
                ) from None
    columns = dict(zip(layout.places, numbers.T, strict=True))
    return Table(columns, [number for number, _ in rows], path, layout.others)


def numeric_columns(path: Path, required: Sequence[str]) -> list[str]:
    """The names of the columns that hold numbers or nothing, other than the `required` ones."""
    layout = _choose_layout(path, required, (), by_position=False)
    below = (cells for number, cells in _filled_rows(layout.sheet) if number > layout.row)
    rows = (cells for cells in islice(below, _HEADER_WITHIN) if not _is_comment(cells))
    pairs = (pair for cells in rows for pair in zip(layout.header, cells, strict=False))
    filled = {(name, looks_numeric(cell)) for name, cell in pairs if _is_filled(cell)}
    return [name for name in layout.others if (name, True) in filled or (name, False) not in filled]


def match_columns(names: Sequence[str], header: Sequence[str]) -> dict[str, list[int]]:
    """For each name that a header has, however loosely spelt, the columns that bear it."""
    return _match({name: _spellings(name) for name in names}, header)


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


@dataclass(frozen=True)
class _Layout:
    sheet: Sheet
    row: int  # the header's number, or the one before the data
    header: list[str]
    places: dict[str, list[int]]  # for each name that was found, the columns that bear it
    regular: bool = False  # the next row has as many cells as the header

    @property
    def others(self) -> list[str]:
        used = {place for places in self.places.values() for place in places}
        return [cell for place, cell in enumerate(self.header) if cell and place not in used]

    @property
    def merit(self) -> tuple[int, bool]:
        return len(self.places), self.regular


def _choose_layout(
    path: Path, required: Sequence[str], optional: Sequence[str], *, by_position: bool
) -> _Layout:
    names = [*required, *optional]
    sheets = sheets_of(path, names)
    layouts = [_find_header(sheet, names) for sheet in sheets]
    complete = [each for each in layouts if each.places.keys() >= set(required)]
    titles = [repr(each.sheet.title) for each in complete if each.sheet.title]
    if len(titles) > 1:
        raise InputError(f"{path} has the columns in sheets {listing(titles)}; keep one of them")
    best = max(complete or layouts, key=lambda each: each.merit)
    if not complete and (by_position or not best.places):
        return _without_names(path, sheets, required, any_header=by_position) or best
    return best


def _check_header(path: Path, layout: _Layout, required: Sequence[str]) -> None:
    for name in required:
        if name in layout.places:
            continue
        if layout.others:
            hint = suggestion(name, layout.others)
        elif layout.places:
            hint = f"it has only {listing(map(repr, layout.places))}"
        else:
            hint = "no header was found"
        raise InputError(f"{path} has no column {name!r}; {hint}")
    for name, places in layout.places.items():
        if len(places) > 1:
            raise InputError(f"{path}, row {layout.row}: {len(places)} columns are named {name!r}")


class _Spellings(NamedTuple):
    """The spellings of one name, from the strictest to the loosest."""

    exact: str
    any_case: str
    words: str  # without signs, which R turns into dots
    without_unit: str


def _spellings(name: str) -> _Spellings:
    def words(text: str) -> str:
        return re.sub(r"[\W_]+", " ", text).strip()

    exact = unicodedata.normalize("NFKC", name).replace("\u200b", "").strip().lstrip("'")
    folded = exact.casefold()
    without_unit = re.sub(r"\s*\[[^\]]*\]$|\s+\([^)]*\)$", "", folded)
    return _Spellings(exact, folded, words(folded), words(without_unit))


def _match(names: Mapping[str, _Spellings], header: Sequence[str]) -> dict[str, list[int]]:
    """Find each name's columns. Strict matches go first, lest a loose one take theirs."""
    places: dict[str, list[int]] = {}
    left = {place: _spellings(cell) for place, cell in enumerate(header) if cell}
    for level in _Spellings._fields:
        columns: dict[str, list[int]] = {}
        for place, spellings in left.items():
            columns.setdefault(getattr(spellings, level), []).append(place)
        for name, spellings in names.items():
            # Only a column may drop its unit: brackets in our own name are part of it.
            spelling = spellings.words if level == "without_unit" else getattr(spellings, level)
            if name not in places and spelling and spelling in columns:
                places[name] = columns.pop(spelling)
                for place in places[name]:
                    del left[place]
    return places


def _as_header(cells: Sequence[Cell], separator: str | None) -> list[str]:
    """The cells as names, without the comment sign that NumPy and Dakota put before them."""
    header = [str(cell).strip() for cell in cells]
    header[0] = header[0].lstrip("#% ")
    return header[1:] if separator == SPACES and not header[0] else header


def _is_filled(cell: Cell) -> bool:
    return bool(str(cell).strip())


def _filled_rows(sheet: Sheet) -> Iterator[Row]:
    return ((number, cells) for number, cells in sheet.rows() if any(map(_is_filled, cells)))


def _is_comment(cells: Sequence[Cell]) -> bool:
    first = str(cells[0]).lstrip()
    is_excel_error = re.fullmatch(r"#[A-Z0/]+[!?]?", first)  # such as #N/A
    return first.startswith(("#", "%", "//", "!")) and not is_excel_error


def _find_header(sheet: Sheet, names: Sequence[str]) -> _Layout:
    """The row with most of the names. A title may have them too, but has no numbers below it."""
    spellings = {name: _spellings(name) for name in names}
    best = _Layout(sheet, 0, [], {})
    rows = list(islice(_filled_rows(sheet), _HEADER_WITHIN))
    for (number, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        if any(_is_filled(cell) and not looks_numeric(cell) for cell in cells):
            header = _as_header(cells, sheet.separator)
            regular = len(below) == len(header) > 1 and any(map(looks_numeric, below))
            layout = _Layout(sheet, number, header, _match(spellings, header), regular)
            if layout.merit > best.merit:
                best = layout
    return best


def _without_names(
    path: Path, sheets: Sequence[Sheet], required: Sequence[str], *, any_header: bool
) -> _Layout | None:
    """Lay the columns out by position, if the first row of numbers has one for each name."""
    for sheet in sheets:
        for number, cells in islice(_filled_rows(sheet), _HEADER_WITHIN):
            if _is_comment(cells):
                continue
            filled = [place for place, cell in enumerate(cells) if _is_filled(cell)]
            if all(looks_numeric(cells[place]) for place in filled):
                if len(filled) != len(required):
                    break
                if not any_header:
                    message = (
                        f"{path} has no header, so its columns are read as {listing(required)}"
                    )
                    warnings.warn(message, UqflowWarning, stacklevel=4)
                places = {name: [place] for name, place in zip(required, filled, strict=True)}
                return _Layout(sheet, number - 1, [""] * len(cells), places)
            if len(filled) > 1 and not any_header:
                break
    return None


def _data_rows(path: Path, layout: _Layout) -> Iterator[Row]:
    """The wanted cells of each row of data. Comments, notes and repeated headers are not data."""
    places = [place for (place,) in layout.places.values()]
    width = len(layout.header)
    is_first = True
    for number, cells in _filled_rows(layout.sheet):
        if number <= layout.row or _is_comment(cells):
            continue
        filled = [str(cell).strip() for cell in cells if _is_filled(cell)]
        if not any(map(looks_numeric, cells)):
            is_header = _as_header(cells, layout.sheet.separator) == layout.header
            if is_first or len(filled) == 1 or is_header:  # units, a note, or two joined files
                continue
        elif is_first and len(cells) == width + 1 and _has_row_names(layout):
            places, width = [place + 1 for place in places], width + 1
        is_first = False
        if fault := _length_fault(cells, layout, max(places) + 1, width):
            raise InputError(f"{path}, row {number}: {fault}")
        if filled[0].casefold().rstrip(":") in _SUMMARY_LABELS:
            raise InputError(
                f"{path}, row {number}: {filled[0]!r} looks like a summary; remove the row"
            )
        wanted = [cells[place] if place < len(cells) else "" for place in places]
        if any(map(_is_filled, wanted)):
            yield number, wanted


def _length_fault(cells: Sequence[Cell], layout: _Layout, fewest: int, most: int) -> str | None:
    """Describe a missing or extra cell, which would put numbers under the wrong names."""
    separator = layout.sheet.separator
    if separator is None:
        return None
    fault = f"{len(cells)} cells, but the header has {len(layout.header)}"
    if len(cells) < fewest or (separator == SPACES and len(cells) < len(layout.header)):
        return fault
    if any(map(_is_filled, cells[most:])):
        return (
            f"{fault}; is a comma both separator and decimal mark?" if separator == "," else fault
        )
    return None


def _has_row_names(layout: _Layout) -> bool:
    """R's write.table starts every row with its number, for which the header has no cell."""
    below = (cells for number, cells in _filled_rows(layout.sheet) if number > layout.row)
    names = [str(cells[0]) for cells in below if not _is_comment(cells)]
    if not all(name.isdigit() for name in names) or len(set(names)) < len(names):
        return False
    # With commas, the extra cell may as well come from a decimal comma, so be stricter.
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
                    "say which mark is the decimal one with --decimal, or save it with points"
                )
    return None if marks else "."
