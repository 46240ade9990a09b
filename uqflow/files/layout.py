"""Where a file has its table: in which sheet, under which header, and in which columns."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest

from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.cells import Cell, is_comment, is_filled, looks_numeric
from uqflow.files.headers import match_columns, with_units_joined
from uqflow.files.sheets import SPACES, Row, Sheet, Source, sheets_of

HEADER_WITHIN = 200  # rows


@dataclass(frozen=True)
class Layout:
    sheet: Sheet
    row: int  # the header's number, or the one before the data
    header: list[str]
    places: dict[str, list[int]]  # for each name that was found, the columns that bear it
    regular: int = 0  # rows of numbers as wide as the header, if the first of them is
    adjoins: bool = False  # the next row has numbers

    @property
    def others(self) -> list[str]:
        used = {place for places in self.places.values() for place in places}
        return [cell for place, cell in enumerate(self.header) if cell and place not in used]

    @property
    def merit(self) -> tuple[int, int, bool]:
        return len(self.places), self.regular, bool(self.regular) and self.adjoins

    def rows_below(self) -> Iterator[Row]:
        return (row for row in _filled_rows(self.sheet) if row[0] > self.row)

    def is_header(self, cells: Sequence[Cell]) -> bool:
        return _as_header(cells, self.sheet, len(self.header)) == self.header

    def require(self, path: Source, names: Sequence[str]) -> None:
        """Refuse a header that lacks one of `names`, or has a wanted name twice."""
        for name in names:
            if name in self.places:
                continue
            if self.others:
                hint = suggestion(name, self.others)
            elif self.places:
                hint = f"it has only {listing(map(repr, self.places))}"
            else:
                hint = "no header was found"
            advice = (
                self.sheet.advice and f"{'' if hint.endswith('?') else '.'} {self.sheet.advice}"
            )
            raise InputError(f"{path} has no column {name!r}; {hint}{advice}")
        for name, places in self.places.items():
            if len(places) > 1:
                spelt = listing(repr(self.header[place]) for place in places)
                raise InputError(
                    f"{path}, row {self.row}: {len(places)} columns are named {name!r}: {spelt}"
                )


def choose_layout(
    path: Source,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    by_position: bool = False,
    texts: Collection[str] = (),
) -> Layout:
    """Of all the ways to read the file, the one that finds most of the names.

    The columns named in `texts` need not hold numbers.
    """
    names = [*required, *optional]
    sheets = sheets_of(path)
    layouts = [_find_header(sheet, names) for sheet in sheets]
    complete = [each for each in layouts if each.places.keys() >= set(required)]
    titles = [repr(each.sheet.title) for each in complete if each.sheet.title]
    if len(titles) > 1:
        raise InputError(f"{path} has the columns in sheets {listing(titles)}; keep one of them")
    best = max(complete or layouts, key=lambda each: each.merit)
    if not complete and (by_position or not best.places):
        found = (
            _in_order(path, sheet, required, texts, any_header=by_position) for sheet in sheets
        )
        return next(filter(None, found), best)
    return best


def _filled_rows(sheet: Sheet) -> Iterator[Row]:
    return ((number, cells) for number, cells in sheet.rows() if any(map(is_filled, cells)))


def _as_header(cells: Sequence[Cell], sheet: Sheet, width: int) -> list[str]:
    """The cells as names, without the comment sign that NumPy and Dakota put before them."""
    header = [str(cell).strip() for cell in cells]
    header[0] = header[0].lstrip("#% ")
    if sheet.separator != SPACES:
        return header
    header = header if header[0] else header[1:]
    return header if len(header) == width else with_units_joined(header)


def _find_header(sheet: Sheet, names: Sequence[str]) -> Layout:
    """The row with most of the names. A title may have them too, but has no numbers below it."""
    best = Layout(sheet, 0, [], {})
    rows = list(islice(_filled_rows(sheet), HEADER_WITHIN))
    widths = [len(cells) * any(map(looks_numeric, cells)) for _, cells in rows]
    for index, (number, cells) in enumerate(rows):
        if any(is_filled(cell) and not looks_numeric(cell) for cell in cells):
            width = next(filter(None, widths[index + 1 :]), 0)  # of the next row of numbers
            header = _as_header(cells, sheet, width)
            places, is_next = match_columns(names, header), any(widths[index + 1 : index + 2])
            is_regular = len(header) == width > 1 and (is_next or bool(places))
            regular = widths.count(width) * is_regular
            layout = Layout(sheet, number, header, places, regular, is_next)
            if layout.merit > best.merit:
                best = layout
    return best


def _in_order(
    path: Source, sheet: Sheet, names: Sequence[str], texts: Collection[str], *, any_header: bool
) -> Layout | None:
    """Lay the columns out by position, if the first row of numbers has one for each name."""
    rows = [row for row in islice(_filled_rows(sheet), HEADER_WITHIN) if not is_comment(row[1])]
    for index, (number, cells) in enumerate(rows):
        filled = [place for place, cell in enumerate(cells) if is_filled(cell)]
        first, second = (
            [str(row[place]).strip() for _, row in rows[index:] if place < len(row)]
            for place in (filled[0], filled[0] + 1)
        )
        # Dakota may put eval_id, the interface's name or both before the variables.
        is_counted = _counts(first)
        leading = is_counted + _are_names(second if is_counted else first)
        wanted = filled if any_header else filled[min(leading, max(len(filled) - len(names), 0)) :]
        numbers = [
            at for at, name in zip_longest(wanted, names[: len(wanted)]) if name not in texts
        ]
        if numbers and all(looks_numeric(cells[place]) for place in numbers):
            if len(wanted) != len(names):
                return None
            if not any_header:
                _warn_of_order(path, names, len(filled) - len(wanted), is_counted=is_counted)
            places = {name: [place] for name, place in zip(names, wanted, strict=True)}
            return Layout(sheet, number - 1, [""] * len(cells), places)
        if len(filled) > 1 and not any_header:
            return None
    return None


def _counts(column: Sequence[str]) -> bool:
    """Is it 1, 2, 3 and so on, in any order, or the same from 0?"""
    texts = [text.removesuffix(".0") for text in column]
    numbers = sorted(int(text) for text in texts if text.isdecimal() and len(text) < 10)
    return len(column) > 2 and numbers in ([*range(len(column))], [*range(1, len(column) + 1)])


def _are_names(column: Sequence[str]) -> bool:
    return bool(column) and all(text[:1].isalpha() and not looks_numeric(text) for text in column)


def _warn_of_order(path: Source, names: Sequence[str], skipped: int, *, is_counted: bool) -> None:
    message = f"{path} has no header, so its columns are read as {listing(names)}"
    if skipped:
        message += f", from column {skipped + 1} on"
    elif is_counted:
        message += (
            f". But the first column just counts the rows, like Dakota's eval_id: if it is not "
            f"{names[0]!r}, every column is misread, so add a header"
        )
    warnings.warn(message, UqflowWarning, stacklevel=2)
