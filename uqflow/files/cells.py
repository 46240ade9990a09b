"""Numbers as spreadsheets and people write them in the cells of a table."""

import re
from collections.abc import Iterable
from math import nan

from uqflow.files.text import to_float

Cell = str | float

_MISSING = re.compile(
    r"|[-\N{EN DASH}\N{EM DASH}?.]|n/?a|<na>|null|none|missing|fail(ed|ure)?|error|#[\w/]+[!?]?",
    re.I,
)
_SPACED_THOUSANDS = re.compile(
    r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}\xa0\u2009\u202f](?=\d{3}(?!\d))"
)
_OTHER_MARK = {".": ",", ",": "."}


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that some cell can only be using as its decimal mark."""
    marks: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            marks.update(mark for mark in _OTHER_MARK.keys() - marks if _is_decimal(cell, mark))
    return marks


def _is_decimal(cell: str, mark: str) -> bool:
    comes_last = cell.count(mark) == 1 and cell.find(mark) > cell.rfind(_OTHER_MARK[mark])
    return comes_last and not could_be_grouped(cell, mark) and _is_number(cell, mark)


def could_be_grouped(cell: str, mark: str) -> bool:
    """Could the mark be a decimal or a thousands separator, as in 1,234?"""
    return bool(re.fullmatch(rf"\D?[1-9]\d{{0,2}}[{mark}]\d{{3}}", cell.strip()))


def _is_number(cell: Cell, decimal: str) -> bool:
    try:
        to_number(cell, decimal)
    except ValueError:
        return False
    return isinstance(cell, float) or not _MISSING.fullmatch(cell.strip())


def is_missing(cell: str) -> bool:
    """Is it one of the usual ways of saying that there is no number?"""
    return bool(_MISSING.fullmatch(cell.strip())) or cell.strip().casefold() == "nan"


def looks_numeric(cell: Cell) -> bool:
    return _is_number(cell, ".") or _is_number(cell, ",")


def to_number(cell: Cell, decimal: str | None = None) -> float:
    """NaN for the usual ways of saying that there is none. By default the last mark is decimal."""
    if isinstance(cell, float):
        return cell
    decimal = decimal or ("," if cell.rfind(",") > cell.rfind(".") else ".")
    if decimal == "." and "_" not in cell:  # the quick way, but float() takes 1_0 for ten
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.strip().lstrip("'")
    if _MISSING.fullmatch(text):
        return nan
    text = _SPACED_THOUSANDS.sub("", text)
    group = _OTHER_MARK[decimal]
    if group in text:
        if not re.fullmatch(rf"\D?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?", text):
            raise ValueError(cell)
        text = text.replace(group, "")
    return to_float(text.replace(decimal, "."))
