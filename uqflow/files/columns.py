"""Columns of numbers in what a program writes: a table, alone or within a log, or JSON lists."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import StringIO
from typing import Any, NamedTuple

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, listing, suggestion
from uqflow.files.cells import (
    could_be_grouped,
    decimal_marks,
    is_comment,
    is_missing,
    looks_numeric,
    to_number,
)
from uqflow.files.headers import match_columns, with_units_joined
from uqflow.files.sheets import SPACES, split
from uqflow.files.summaries import summary_label
from uqflow.limits import MOST_ENTRIES

Key = str | int  # a name in the header, or a position from 0
_FILLER = re.compile(r"[-=_+:|;,\"\s]*|sep=.")  # a blank or ruled line, or Excel's hint
_VECTOR = re.compile(r"(?<!\S)\(([^()]*)\)")  # OpenFOAM's (1 0 0), but not the brackets of Cl(f)


class Columns(NamedTuple):
    numbers: Array  # (m, k), with NaN for an empty cell
    names: list[str]  # as they were asked for; for a position, the header's if it has one


@dataclass
class _Block:
    """Rows that follow one another, and the lines of text above them."""

    above: list[tuple[int, str]] = field(default_factory=list)
    headers: list[list[str]] = field(default_factory=list)  # readings of the line with the names
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def header(self) -> list[str] | None:
        """A name for each column, if the text above has them."""
        nearest = _readings(self.above[-1][1]) if self.above else []
        return next((each for each in self.headers or nearest if len(each) == self.width), None)

    def takes(self, line: str, cells: Sequence[str], numbers: int) -> bool:
        """Is a line with some `numbers` among its words a row? Columns may hold labels too."""
        if self.rows and len(cells) == self.width and numbers:
            return (
                _is_cell(cells[0]) or not _is_cell(self.rows[0][0]) or not _is_footer(line, cells)
            )
        if not self.rows and numbers and len(cells) in map(len, self.headers):
            return True
        return 2 * numbers > len(cells)


def read_columns(text: str, keys: Sequence[Key]) -> Columns:
    """The columns of the one table that has all of `keys`. A message lacks only the file's name."""
    names = [key for key in keys if isinstance(key, str)]
    table = _json_table(text, names) or _text_table(text, names)
    if len(table.rows) > MOST_ENTRIES:
        raise InputError(f"has {len(table.rows)} rows; the limit is {MOST_ENTRIES}")
    header = table.header
    if names and header is None:
        raise InputError(
            f"has {table.width} cells in line {table.lines[0]}, but {len(table.headers[0])} names "
            "above them; give the columns as positions"
        )
    for number, row in zip(table.lines, table.rows, strict=True):
        if len(row) != table.width:
            raise InputError(f"has {len(row)} cells in line {number}, but {table.width} before")
    places = match_columns(names, header or [])
    columns, labels = [], []
    for key in keys:
        if isinstance(key, int) and not -table.width <= key < table.width:
            raise InputError(f"has no column {key}: it has {table.width}, which count from 0")
        found = places[key] if isinstance(key, str) else [key]
        first, *twins = (_numbers(table, place) for place in found)
        # ngspice repeats the time before each of its vectors.
        if not all(np.array_equal(first, twin, equal_nan=True) for twin in twins):
            raise InputError(f"has {key!r} in columns {listing(found)}; give one of the positions")
        columns.append(first)
        labels.append(key if isinstance(key, str) else (header and header[key]) or f"column {key}")
    return Columns(np.column_stack(columns), labels)


def read_all_columns(text: str) -> Columns:
    """Every column of a file that holds one table."""
    return read_columns(text, range((_json_table(text, []) or _text_table(text, [])).width))


def _text_table(text: str, names: Sequence[str]) -> _Block:
    blocks = list(_blocks(text, names))
    if not blocks:
        raise InputError("has no rows of numbers")
    start = next((i for i, block in enumerate(blocks) if block.headers or not names), None)
    if start is None:
        longest = max(blocks, key=lambda block: len(block.rows))
        raise _lacking(names, longest.header or [])
    table = blocks[start]
    is_open = True  # no other table has begun
    for block in blocks[start + 1 :]:
        words = [number for number, line in block.above if not is_comment([line])]
        if names and not block.headers:
            is_open = is_open and not block.header
            if not is_open or block.width != table.width:
                continue
        is_headed = bool(block.headers or block.header)
        if words and not is_headed:
            raise InputError(f"has text in line {words[0]}, between rows of numbers")
        if is_headed and not (is_open and block.header == table.header and _goes_on(table, block)):
            raise InputError(
                f"has several tables, from lines {table.lines[0]} and {block.lines[0]}; have the "
                "program write the one that counts to a file of its own"
            )
        table.lines += block.lines
        table.rows += block.rows
    return table


def _goes_on(table: _Block, block: _Block) -> bool:
    """Is a repeated header only a page break? Then the first column goes on rising."""
    with suppress(ValueError):
        column = [to_number(row[0]) for row in (*table.rows[-2:], *block.rows[:2])]
        return bool((np.diff(column) > 0).all())
    return False


def _blocks(text: str, names: Sequence[str]) -> Iterator[_Block]:
    block = _Block()
    for number, line in enumerate(map(str.strip, StringIO(text)), start=1):
        if _FILLER.fullmatch(line):
            continue
        cells, numbers = _cells(line)
        if block.headers and not any(cells[(width := len(block.headers[0])) :]):
            cells = cells[:width]  # the row ends with a separator
        headers = _headers(line, names) if numbers < len(cells) or not numbers else []
        if headers or not block.takes(line, cells, numbers):
            if block.rows:
                yield block
                block = _Block()
            block.above.append((number, line))
            block.headers = headers or block.headers
            continue
        if len(block.rows) == 1 and _is_heading(block, cells):
            block.above.append((block.lines.pop(), ";".join(block.rows.pop())))
        block.lines.append(number)
        block.rows.append(cells)
    if block.rows:
        yield block


def _is_footer(line: str, cells: Sequence[str]) -> bool:
    """Is a line that starts with text no row, though as wide? `peak 4.2` is a printed result."""
    is_result = re.fullmatch(r"[^\W\d][^\s,;|]* +\S+", line) and len(cells) == 2
    return bool(is_result or summary_label(cells[:1]) or not all(map(_is_cell, cells[1:])))


def _is_heading(block: _Block, second: Sequence[str]) -> bool:
    """Was the first row none? Names and units may be numbers, as in `time,1,2` and `s,1`."""
    first, *others = block.rows[0]
    if block.header and any(looks_numeric(cell) and cell != "1" for cell in others):
        return False
    return looks_numeric(second[0]) and not (_is_cell(first) and (first or block.above))


def _cells(line: str) -> tuple[list[str], int]:
    """A line's cells, and how many of them are numbers. A comment has none."""
    for cells in (line.split(), line.split(",")):
        with suppress(ValueError):  # the quick way
            return cells, len(list(map(float, cells)))
    if is_comment(re.split(r"[\s,;|]", line, maxsplit=1)):
        return [line], 0
    words = _VECTOR.sub(r"\1", line).split()
    # Between spaces a comma is a decimal mark or, as in ngspice's complex numbers, ends a word.
    bare = words if re.search(r",\d", line) else [word.rstrip(",") for word in words]
    if len(bare) > 1 and all(looks_numeric(word) and word[-1] != "," for word in bare):
        return bare, len(bare)
    mark = next((mark for mark in ";|," if mark in line), "\t" * ('"' in line))
    cells = _split(line, mark) if mark and mark in line else [word.strip('"') for word in words]
    if "\t" in line and not any(map(looks_numeric, cells)):
        cells = _split(line, "\t")
    return cells, sum(map(_is_cell, cells)) * any(map(looks_numeric, cells))


def _is_cell(word: str) -> bool:
    return looks_numeric(word) or is_missing(word)


def _split(line: str, mark: str) -> list[str]:
    try:
        cells = split(line.strip("|"), mark)
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells] or [""]


def _readings(line: str) -> list[list[str]]:
    """The ways in which a line of text may divide into names."""
    line = line.lstrip("#%/! \t")
    words = split(line, SPACES)
    spaced = [with_units_joined(words), _VECTOR.sub(r"\1", line).split(), re.split(r"\s\s+", line)]
    return [*(_split(line.rstrip(mark), mark) for mark in ";|,\t" if mark in line), *spaced]


def _headers(line: str, names: Sequence[str]) -> list[list[str]]:
    """Those readings of a line that have all the names."""
    if not names or not all(word in line.casefold() for word in _words(names[0])):
        return []
    return [each for each in _readings(line) if match_columns(names, each).keys() >= set(names)]


def _words(name: str) -> list[str]:
    return re.findall("[a-z0-9]+", name.casefold())


def _lacking(names: Sequence[str], header: Sequence[str]) -> InputError:
    found = match_columns(names, header)
    name = next((name for name in names if name not in found), names[0])
    hint = suggestion(name, header) if header else "without a header, give its position from 0"
    return InputError(f"has no column {name!r}; {hint}")


def _numbers(table: _Block, place: int) -> Array:
    cells = [row[place] for row in table.rows]
    with suppress(ValueError):
        return np.array(cells, dtype=float)
    marks = decimal_marks(cells) or decimal_marks(cell for row in table.rows for cell in row)
    mark = "," if marks == {","} else "."
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        where = f"has {cell!r:.40} in line {table.lines[index]}"
        if len(marks) != 1 and could_be_grouped(cell, ","):
            raise InputError(f"{where}, whose comma may mark decimals or thousands; write a point")
        try:
            numbers[index] = to_number(cell, mark)
        except ValueError:
            raise InputError(f"{where}, where a number should be") from None
    return numbers


def _json_table(text: str, names: Sequence[str]) -> _Block | None:
    """A list of numbers, of rows or of records, or an object of lists. The outermost one counts."""
    if not re.match(r"\s*[\[{]", text):
        return None
    try:
        level = [json.loads(text)]
    except (ValueError, RecursionError) as error:
        if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
            raise InputError(f"is no valid JSON: {error}") from None
        return None
    seen: list[str] = []
    while level:
        tables = [columns for each in level if (columns := _json_columns(each))]
        seen += [name for columns in tables for name in columns]
        found = [each for each in tables if match_columns(names, [*each]).keys() >= set(names)]
        if len(found) > 1:
            raise InputError(f"has such lists in {len(found)} places; write just one of them")
        if found:
            return _as_block(found[0], names)
        level = [entry for each in level if isinstance(each, dict) for entry in each.values()]
        level = [each for each in level if _json_columns(each).keys() != {"column 0"}]
    raise _lacking(names, seen) if names else InputError("has no list of numbers")


def _json_columns(content: Any) -> dict[str, list[Any]]:
    if isinstance(content, dict):
        lists = {key: each for key, each in content.items() if isinstance(each, list) and each}
        return {key: each for key, each in lists.items() if not isinstance(each[0], dict | list)}
    if not isinstance(content, list) or not content:
        return {}
    if all(isinstance(row, dict) for row in content):
        return {key: [row.get(key) for row in content] for key in content[0]}
    if all(isinstance(row, list) and len(row) == len(content[0]) for row in content):
        return {f"column {i}": list(each) for i, each in enumerate(zip(*content, strict=True))}
    return {"column 0": content}


def _as_block(columns: dict[str, list[Any]], names: Sequence[str]) -> _Block:
    """Lists of another length than that of the first wanted one are no part of its table."""
    header = list(columns)
    wanted = [header[i] for places in match_columns(names, header).values() for i in places]
    first, *others = wanted or header
    length = len(columns[first])
    for name in others:
        if len(columns[name]) != length:
            raise InputError(
                f"has {length} entries in {first!r}, but {len(columns[name])} in {name!r}"
            )
    kept = {name: each for name, each in columns.items() if len(each) == length}
    rows = [list(map(str, row)) for row in zip(*kept.values(), strict=True)]
    return _Block([], [list(kept)], list(range(1, length + 1)), rows)
