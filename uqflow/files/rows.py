"""Which rows below a header hold data, and which are comments, units, rules or notes."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from math import isnan
from typing import NamedTuple

from uqflow.errors import InputError, UqflowWarning, listing
from uqflow.files.cells import (
    Cell,
    Coder,
    Formula,
    is_comment,
    is_filled,
    is_missing,
    looks_numeric,
)
from uqflow.files.layout import Layout
from uqflow.files.sheets import SPACES, Source
from uqflow.files.summaries import summary_label, warn_of_summaries

_RULE = re.compile(r"[-=_+:|\s]{3,}")
_DASHES = ("-", "\N{EN DASH}", "\N{EM DASH}")


class Record(NamedTuple):
    """One row of data."""

    number: int  # in the file
    cells: list[Cell]  # those of the wanted columns
    others: list[tuple[str, Cell]]  # the rest, each with the name of its column
    label: str | None  # a word such as "mean", which may mark a summary


def records(path: Source, layout: Layout, coders: Mapping[str, Coder]) -> Iterator[Record]:
    """The rows of data. One whose cells may lie under the wrong names is refused.

    A cell that its column's coder knows counts as a number, even if it reads "max" or "#2".
    """
    shift = int(_has_row_names(layout))
    places = [place + shift for (place,) in layout.places.values()]
    width, used = len(layout.header) + shift, set(places)
    unused = [pair for pair in enumerate(layout.header, start=shift) if pair[0] not in used]
    coded = {
        at: coders[name] for name, at in zip(layout.places, places, strict=True) if name in coders
    }

    def masked(cells: Sequence[Cell]) -> Sequence[Cell]:
        return [_masked(cell, coded.get(at)) for at, cell in enumerate(cells)] if coded else cells

    # Rows may be labelled #1, #2 and so on. If none is without such a sign, they are no comments.
    plain_rows = (cells for _, row in layout.rows_below() if not is_comment(cells := masked(row)))
    has_plain_rows = any(_has_numbers(cells) and not summary_label(cells) for cells in plain_rows)
    commented, summaries, is_first = [], {}, True
    for number, row in layout.rows_below():
        cells = masked(row)
        wanted, own = (
            [each[at] if at < len(row) else "" for at in places] for each in (cells, row)
        )
        fault = _length_fault(cells, layout, max(places) + 1, width)
        if is_comment(cells):
            if fault or 0 in used or not any(map(looks_numeric, wanted)):
                continue
            if has_plain_rows:
                commented.append(number)
                continue
        has_no_numbers = len(coded) == len(places) and not layout.is_header(row)
        if not has_no_numbers and _is_text(cells, layout, is_first=is_first):
            continue
        if is_first and not has_no_numbers and _are_units(path, number, cells, wanted):
            continue
        label = summary_label(cells)
        if label and (fault or not all(map(_could_be_result, wanted))):
            summaries[number] = label
            continue
        if fault:
            raise InputError(f"{path}, row {number}: {fault}")
        is_first = False
        if any(map(is_filled, wanted)):
            others = [(name, cells[place]) for place, name in unused if place < len(cells)]
            yield Record(number, own, others, label)
    warn_of_summaries(path, summaries)
    if commented:
        warnings.warn(
            f"{path}: rows {listing(commented)} have numbers, but start like comments and are left "
            "out; if they are runs, take the sign, such as #, from their labels",
            UqflowWarning,
            stacklevel=2,
        )


def _masked(cell: Cell, coder: Coder | None) -> Cell:
    with suppress(ValueError):
        if coder and not isnan(coder(cell)):
            return 0.0
    return cell


def _has_numbers(cells: Sequence[Cell]) -> bool:
    """Has it any number but 1, which is also a unit?"""
    return any(looks_numeric(cell) and cell != 1 and str(cell).strip() != "1" for cell in cells)


def _could_be_result(cell: Cell) -> bool:
    return not isinstance(cell, Formula) and (looks_numeric(cell) or is_missing(str(cell)))


def _is_text(cells: Sequence[Cell], layout: Layout, *, is_first: bool) -> bool:
    """Is it more of the header, a note, a ruled line, or the header again of a joined file?"""
    if any(map(looks_numeric, cells)):
        return False
    filled = [str(cell) for cell in cells if is_filled(cell)]
    is_rule = all(map(_RULE.fullmatch, filled))
    return is_first or len(filled) == 1 or is_rule or layout.is_header(cells)


def _are_units(path: Source, number: int, cells: Sequence[Cell], wanted: Sequence[Cell]) -> bool:
    """Is it a row of units, with 1 for a column that has no dimension? It warns if in doubt."""
    if _has_numbers(cells):
        return False
    texts = [str(cell).strip() for cell in wanted if is_filled(cell) and not looks_numeric(cell)]
    units = [text for text in texts if not is_missing(text)]
    if not (units or set(texts) & set(_DASHES)):
        return False
    if len(units) < 2:  # it could be a failed run at the point (1, 1)
        message = f"{path}, row {number}: {listing(map(repr, wanted))} is taken for a row of units"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    return True


def _length_fault(cells: Sequence[Cell], layout: Layout, fewest: int, most: int) -> str | None:
    """Describe a missing or extra cell, which would put numbers under the wrong names."""
    separator = layout.sheet.separator
    if separator is None:
        return None
    is_short = len(cells) < (most if separator == SPACES else fewest)
    if not (is_short or any(map(is_filled, cells[most:]))):
        return None
    fault = f"{len(cells)} cells, but the header has {len(layout.header)}"
    if separator == "," and not is_short:
        return f"{fault}; is a comma both separator and decimal mark?"
    return fault


def _has_row_names(layout: Layout) -> bool:
    """R's write.table starts every row with its number, for which the header has no cell."""
    rows = (cells for _, cells in layout.rows_below() if not is_comment(cells))
    names: list[str] = []
    for cells in filter(lambda cells: any(map(looks_numeric, cells)), rows):
        name = str(cells[0])
        if len(cells) != len(layout.header) + 1 or not name.isdigit():
            return False
        if not (names or is_filled(cells[-1])):  # the row just ends with a separator
            return False
        names.append(name)
    # With commas, the extra cell may as well come from a decimal comma, so be stricter.
    if layout.sheet.separator == ",":
        return bool(names) and names == [str(i + 1) for i in range(len(names))]
    return bool(names) and len(set(names)) == len(names)
