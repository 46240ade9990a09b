"""The ways in which a file can be read as rows of cells: by each separator, or by each sheet."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from uqflow.errors import InputError
from uqflow.files.cells import Cell, Formula
from uqflow.files.text import MOST_BYTES, decode_table, read_bytes

Row = tuple[int, list[Cell]]  # with its number in the file
SPACES = " "  # the separator of aligned text
_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LONGEST_QUOTED_ROW = 20_000  # characters
_FORMULA, _TO_BE_CALCULATED = rb"<(\w+:)?f[ >]", rb'fullCalcOnLoad="(1|true)"'
# Cells of aligned text end at any space or, so that names may have several words, at two.
# Two numbers are never one cell.
_ALIGNED_CELLS = (
    r'"[^"]*"|[^ \t\n]+',
    r'"[^"]*"|[^ \t\n]+(?:(?:(?<!\d)(?<!\d\.) | (?![-+.\d]))[^ \t\n]+)*',
)


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    title: str | None = None  # of a worksheet
    advice: str = ""  # on its encoding, for a message about a name that it lacks


class HeldTable:
    """A file that is read at once, so that it may be moved or changed while a study runs."""

    def __init__(self, path: Path) -> None:
        self._name, self.sheets = str(path), sheets_of(path)

    def __str__(self) -> str:
        return self._name


Source = Path | HeldTable


def sheets_of(path: Source) -> list[Sheet]:
    """Every way to read the file as rows."""
    if isinstance(path, HeldTable):
        return path.sheets
    content = read_bytes(path)
    if content.startswith(_ZIP_SIGNATURE):
        return _worksheets(path, content)
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{path} is an old or protected Excel file; save it as xlsx or CSV")
    text, advice = decode_table(content, path)
    if "\x00" in text:
        raise InputError(f"{path} is not a text table or an xlsx file")
    marks = [mark for mark in "\t;,|" if mark in text]
    ways = [(partial(_delimited, path, text, mark), mark) for mark in marks]
    ways += [(partial(_aligned, text, cell), SPACES) for cell in _ALIGNED_CELLS]
    return [Sheet(rows, separator, advice=advice) for rows, separator in ways]


def _delimited(path: Path, text: str, separator: str) -> Iterator[Row]:
    # Line by line: a stray quotation mark in a title must not swallow the rows below it.
    pending, start = "", 0
    for number, line in enumerate(StringIO(text), start=1):
        if not pending:
            start = number
            has_quoted_cell = re.search(f'(^|[{separator}]) *"', line)
            if not has_quoted_cell or (line.startswith("#") and line.count('"') % 2):
                yield number, list(line.rstrip("\n").split(separator))
                continue
        pending += line
        if pending.count('"') % 2 == 0:
            try:
                cells = split(pending, separator)
            except csv.Error:
                raise InputError(f"{path}, row {start}: a quotation mark is misplaced") from None
            yield start, list(cells)
            pending = ""
        elif len(pending) > _LONGEST_QUOTED_ROW:
            break
    if pending:
        raise InputError(f"{path}, row {start}: a quotation mark is never closed")


def split(line: str, separator: str) -> list[str]:
    """The cells of a line between separators, or between any spaces. Quotes keep a cell whole."""
    if separator == SPACES:
        return _words(line, _ALIGNED_CELLS[0])
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _words(line: str, pattern: str) -> list[str]:
    return [cell.strip('"') for cell in re.findall(pattern, line)]


def _aligned(text: str, pattern: str) -> Iterator[Row]:
    for number, line in enumerate(StringIO(text), start=1):
        yield number, [*_words(line, pattern)]


def _worksheets(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{path} is not a readable xlsx file ({error}); save it as xlsx or CSV")

    def cells_of(book: Any, title: str) -> Any:
        book[title].reset_dimensions()  # some programs record a wrong size
        return book[title].iter_rows()

    def rows(title: str) -> Iterator[Row]:
        try:
            pairs = zip(*(cells_of(book, title) for book in books), strict=True)
            for number, versions in enumerate(pairs, start=1):
                cells = zip(versions[0], versions[-1], strict=True)
                yield number, [_cell(*pair, is_stale=is_stale) for pair in cells]
        except Exception as error:
            raise unreadable(error) from None

    try:
        archive = ZipFile(BytesIO(content))
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES >> 20} MB")
        has_formulas, is_stale = (
            any(re.search(sign, archive.read(name)) for name in archive.namelist() if part in name)
            for part, sign in (("sheet", _FORMULA), ("workbook", _TO_BE_CALCULATED))
        )
        with warnings.catch_warnings(action="ignore"):
            load = partial(openpyxl.load_workbook, read_only=True)
            kinds = (True, False) if has_formulas else (True,)  # it gives values or formulas
            books = [load(BytesIO(content), data_only=values) for values in kinds]
    except Exception as error:
        raise unreadable(error) from None
    return [Sheet(partial(rows, sheet.title), title=sheet.title) for sheet in books[0].worksheets]


def _cell(stored: Any, typed: Any, *, is_stale: bool) -> Cell:
    """A library that writes a formula stores no value for it, or else 0 in a stale workbook."""
    value = stored.value
    is_blank = value is None and stored.data_type == "n"  # not the text "" that a formula gave
    if typed.data_type == "f" and (is_blank or (is_stale and value == 0)):
        return Formula(getattr(typed.value, "text", typed.value) or "=")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
