"""Rows of statistics, such as a mean or a total, that people keep among their runs."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import UqflowWarning, listing

_LABEL = re.compile(
    r"(grand |sub|overall |sample )?"
    r"(totals?|sum(me)?|mean|average|avg|mittelwert|moyenne|median|count|(min|max)(imum)?"
    r"|sd|st(d|andard)?\.?[ _]?dev(iation)?(\.[sp])?|std|var(iance)?|25%|50%|75%)( values?)?[.:]*",
    re.I,
)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum):?", re.I)
# No run of a design is likely to equal these. A corner of a grid does equal the extremes.
_TELLING: list[Callable[[Array], Any]] = [
    np.mean,
    np.sum,
    np.std,
    np.var,
    partial(np.std, ddof=1),
    partial(np.var, ddof=1),
]
_STATISTICS: list[Callable[[Array], Any]] = [*_TELLING, np.min, np.max, np.median, len]
_FEWEST_RUNS, _LAST_ROWS = 3, 8


def summary_label(cells: Iterable[object]) -> str | None:
    """The first cell that names a statistic."""
    texts = (cell.strip() for cell in cells if isinstance(cell, str))
    return next(filter(_LABEL.fullmatch, texts), None)


def summary_rows(
    source: object, numbers: Array, rows: Sequence[int], labels: Sequence[str | None]
) -> list[int]:
    """The places of the summaries among the rows of `numbers`, with a warning about them.

    A run may be called "max" too, so a label is not enough: in a block of labelled rows, one must
    equal a statistic of the runs, or of their group just above. `rows` has the rows' numbers.
    """
    counts, is_plain = Counter(labels), np.array([label is None for label in labels])
    found: dict[int, str] = {}
    doubtful, group = [], numbers[:0]
    for is_group, places in groupby(range(len(labels)), key=is_plain.__getitem__):
        if is_group:
            group = numbers[list(places)]
            continue
        block = {at: str(labels[at]) for at in places}
        # A label that repeats is a subtotal's, or a setting such as the name of a scheme.
        single = [at for at, label in block.items() if counts[label] == 1]
        if any(_equals(numbers[at], group, _TELLING) for at in list(block)[:_LAST_ROWS]) or any(
            _TOTAL.fullmatch(block[at]) or _equals(numbers[at], numbers[is_plain], _STATISTICS)
            for at in single
        ):
            found |= block
        else:
            doubtful += [f"{rows[at]} ({block[at]!r})" for at in single]
    warn_of_summaries(source, {rows[at]: label for at, label in found.items()})
    if is_plain.all():
        doubtful = [str(rows[at]) for at in _unlabelled(numbers)]
    if doubtful:
        warnings.warn(
            f"{source}: row {listing(doubtful)} is taken for a run; remove it if it is a summary",
            UqflowWarning,
            stacklevel=2,
        )
    return list(found)


def warn_of_summaries(source: object, labels: Mapping[int, str]) -> None:
    if labels:
        named = listing(f"{row} ({label!r})" for row, label in labels.items())
        message = f"{source}: row {named} is taken for a summary, and left out"
        warnings.warn(message, UqflowWarning, stacklevel=2)


def _unlabelled(numbers: Array) -> list[int]:
    """Of the last rows, those that are a statistic of all above, with no label that we know."""
    last = range(max(len(numbers) - _LAST_ROWS, 0), len(numbers))
    return [
        at
        for at in last
        if np.isfinite(numbers[at]).sum() > 1 and _equals(numbers[at], numbers[:at], _TELLING)
    ]


def _equals(row: Array, runs: Array, statistics: Sequence[Callable[[Array], Any]]) -> bool:
    """Is each number in `row` the same statistic of its column, to the digits that it shows?"""
    pairs = [
        (float(value), known)
        for value, column in zip(row, runs.T, strict=True)
        if np.isfinite(value) and len(known := column[np.isfinite(column)]) >= _FEWEST_RUNS
    ]

    def is_near(value: float, known: Array, statistic: Callable[[Array], Any]) -> bool:
        last_digit, spread = 10.0 ** int(Decimal(repr(value)).as_tuple().exponent), known.std()
        tolerance = min(last_digit / 2 + 1e-4 * spread, 0.05 * spread) + 1e-12 * abs(value)
        return bool(abs(value - statistic(known)) <= tolerance)

    with np.errstate(all="ignore"):
        varies = any(0 < known.std() < np.inf for _, known in pairs)
        return varies and any(all(is_near(*pair, each) for pair in pairs) for each in statistics)
