"""The ways in which a file can be read as rows of cells: by each separator, or by each sheet."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO, StringIO
from pathlib import Path
from zipfile import ZipFile

from uqflow.errors import InputError
from uqflow.files.cells import Cell
from uqflow.files.text import MOST_BYTES, decode, read_bytes

Row = tuple[int, list[Cell]]  # with its number in the file
SPACES = " "  # the separator of aligned text
_ZIP_SIGNATURE, _OLD_OFFICE_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LONGEST_QUOTED_ROW = 20_000  # characters


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    title: str | None = None  # of a worksheet


def sheets_of(path: Path, names: Sequence[str]) -> list[Sheet]:
    """Every way to read the file as rows. The wanted `names` help to guess an old encoding."""
    content = read_bytes(path)
    if content.startswith(_ZIP_SIGNATURE):
        return _worksheets(path, content)
    if content.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{path} is an old or protected Excel file; save it as xlsx or CSV")
    text = decode(content, names)
    if "\x00" in text:
        raise InputError(f"{path} is not a text table or an xlsx file")
    marks = [mark for mark in "\t;,|" if mark in text]
    delimited = [Sheet(partial(_delimited, path, text, mark), mark) for mark in marks]
    return [*delimited, Sheet(partial(_aligned, text), SPACES)]


def _delimited(path: Path, text: str, separator: str) -> Iterator[Row]:
    # Line by line: a stray quotation mark in a title must not swallow the rows below it.
    pending, start = "", 0
    for number, line in enumerate(StringIO(text), start=1):
        if not pending:
            start = number
            has_quoted_cell = re.search(f'(^|[{separator}]) *"', line)
            if line.startswith("#") or not has_quoted_cell:
                yield number, list(line.rstrip("\n").split(separator))
                continue
        pending += line
        if pending.count('"') % 2 == 0:
            try:
                cells = next(csv.reader([pending], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                raise InputError(f"{path}, row {start}: a quotation mark is misplaced") from None
            yield start, list(cells)
            pending = ""
        elif len(pending) > _LONGEST_QUOTED_ROW:
            break
    if pending:
        raise InputError(f"{path}, row {start}: a quotation mark is never closed")


def _aligned(text: str) -> Iterator[Row]:
    for number, line in enumerate(StringIO(text), start=1):
        yield number, [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t\n]+', line)]


def _worksheets(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{path} is not a readable xlsx file ({error}); save it as xlsx or CSV")

    def rows(title: str) -> Iterator[Row]:
        book[title].reset_dimensions()  # some programs record a wrong size
        try:
            for number, row in enumerate(book[title].iter_rows(values_only=True), start=1):
                yield number, [_cell(value) for value in row]
        except Exception as error:
            raise unreadable(error) from None

    try:
        if sum(member.file_size for member in ZipFile(BytesIO(content)).infolist()) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
    except Exception as error:
        raise unreadable(error) from None
    return [Sheet(partial(rows, sheet.title), title=sheet.title) for sheet in book.worksheets]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value)
