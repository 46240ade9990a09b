"""The column of a table that gives each run's level of fidelity.

"level" is also a name for inputs and outputs, such as a water level. So where the user has not said
which it is, the numbers in it decide, and any doubt is told.
"""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from uqflow.arrays import Array, is_missing
from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.categories import spelling
from uqflow.files.cells import Coder, to_number
from uqflow.files.headers import match_columns
from uqflow.files.tables import Table
from uqflow.limits import MOST_LEVELS
from uqflow.records.table import LEVEL, LEVEL_IN_FULL

_BY_CHANCE = 1e-3  # that levels of fidelity seem to follow the inputs, in each of two tests
_MOST_TESTED = 2000  # runs


def named_level_column(
    header: Sequence[str], renamed: Mapping[str, str], taken: Collection[str]
) -> tuple[str | None, bool]:
    """The column that may hold the levels, and whether its name or place leaves no doubt.

    `header` lacks the inputs. `taken` are our names of the inputs and of the stated outputs.
    """
    theirs = [renamed.get(name, name) for name in {*taken, *renamed} - {LEVEL, LEVEL_IN_FULL}]
    used = {at for places in match_columns(theirs, header).values() for at in places}
    free = ["" if at in used else name for at, name in enumerate(header)]
    for name in (LEVEL_IN_FULL, LEVEL):
        if name in taken:
            continue
        if len(places := match_columns([own := renamed.get(name, name)], free).get(own, [])) == 1:
            around = list(header[max(places[0] - 1, 0) : places[0] + 2])
            return free[places[0]], name == LEVEL_IN_FULL or around == ["run", LEVEL, "failure"]
        if name in renamed and name == LEVEL_IN_FULL:
            return own, True  # so that the reader says that it is missing
    return None, False


def holds_levels(
    column: str, inputs: Sequence[str], read: Callable[[Coder], Table], *, is_renamed: bool
) -> bool:
    """Does a column whose name leaves a doubt hold levels of fidelity? `read` gives the table."""
    texts = set()

    def lenient(cell: Any) -> float:
        with suppress(ValueError):
            return _number(cell)
        texts.add(spelling(cell))
        return np.nan

    try:
        with warnings.catch_warnings(action="ignore"):  # the reading that counts gives them
            table = read(lenient)
    except InputError:
        return False
    block = np.column_stack([table.columns[name] for name in (*inputs, column)])
    block = block[np.isfinite(block).all(axis=1)]
    x, values, distinct = block[:, :-1], block[:, -1], np.unique(block[:, -1])
    count = len(distinct) if 2 * len(values) > len(table.rows) else len(texts)
    if not 2 <= count <= min(MOST_LEVELS, len(table.rows) / 2):
        return False
    said = f"{table.path}: the column {column!r} is"
    if count == len(distinct) and (distinct == distinct.round()).all():
        if len(np.unique(block, axis=0)) > len(np.unique(x, axis=0)):
            return True  # a point has two of them, so it is no result
        are_counted = distinct[0] in (0, 1) and np.ptp(distinct) == count - 1
        if (is_renamed or are_counted) and not _follows_inputs(x, values):
            if not (is_renamed or np.count_nonzero(np.diff(values)) == count - 1):
                warnings.warn(
                    f"{said} taken for levels of fidelity. If that is right, name it "
                    f"{LEVEL_IN_FULL!r}; if it is a result, list it among the outputs",
                    UqflowWarning,
                    stacklevel=4,
                )
            return True
    warnings.warn(
        f"{said} not taken for levels of fidelity, so all runs count as one simulator's. If it "
        f"holds such levels, name it {LEVEL_IN_FULL!r} and number them from the cheapest up; if it "
        "is a result, list it among the outputs",
        UqflowWarning,
        stacklevel=4,
    )
    return False


def level_coder(names: Sequence[str]) -> Coder:
    """For cells that hold a number, or one of these names of levels."""
    known = {spelling(name): float(level) for level, name in enumerate(names)}

    def code(cell: Any) -> float:
        if (found := known.get(spelling(cell))) is not None:
            return found
        try:
            return _number(cell)
        except ValueError:
            hint = suggestion(cell, names) if names else "number them from the cheapest up"
            raise ValueError(f"is no level of fidelity; {hint}") from None

    return code


def levels_in(table: Table, column: str, count: int | None) -> tuple[Any, int]:
    """Each row's level from 0, and the number of levels. The study may have fixed that `count`."""
    values = table.complete([column])[:, 0]
    distinct, ranks = np.unique(values, return_inverse=True)
    if count and np.isin(distinct, range(count)).all():  # some may have no runs
        return values.astype(int), count
    if len(distinct) == count or (not count and len(distinct) <= MOST_LEVELS):
        if distinct[0] and np.sum(ranks == 0) < np.sum(values == distinct[-1]):
            warnings.warn(
                f"{table.path}: {column} {distinct[-1]:g} is taken for the finest, although it has "
                f"more runs than {distinct[0]:g}. Number the levels from 0, the cheapest",
                UqflowWarning,
                stacklevel=4,
            )
        return ranks, len(distinct)
    problem = f"the study has {count} levels" if count else f"the limit is {MOST_LEVELS} levels"
    raise InputError(
        f"{table.path}: the column {column!r} has {listing(f'{each:g}' for each in distinct)}, but "
        f"{problem} of fidelity. Number them from 0, the cheapest; or, if the column is a result, "
        "list it among the outputs"
    )


def warn_of_unread_levels(source: object, others: Mapping[str, Any], names: Sequence[str]) -> None:
    """For a table without a column of levels, one of whose `others` may be meant as that."""
    known = {*map(spelling, names)}
    for column, cells in others.items():
        found = {spelling(cell) for cell in islice(cells, _MOST_TESTED)} - {""}
        if len(found) > 1 and found <= known:
            warnings.warn(
                f"{source} has no column {LEVEL!r}, so all its runs count as the finest level's. "
                f"If {column!r} holds their levels, rename it",
                UqflowWarning,
                stacklevel=4,
            )


def _number(cell: Any) -> float:
    return np.nan if is_missing(cell) else to_number(str(cell))


def _follows_inputs(x: Array, values: Array) -> bool:
    """A result has a trend, or is alike at neighbouring points. Levels share one space."""
    step = 1 + len(x) // _MOST_TESTED
    x, values = (x[::step] - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300), values[::step]
    count, centred = len(x), values - values.mean()
    if not centred.any():
        return False
    slopes, _, rank, _ = np.linalg.lstsq(x - x.mean(axis=0), centred)
    explained = np.var(x @ slopes) / np.var(values)  # R squared, which by chance is beta
    if (
        0 < rank < count - 1
        and stats.beta.sf(explained, rank / 2, (count - rank - 1) / 2) < _BY_CHANCE
    ):
        return True
    nearest = KDTree(x).query(x, k=2)[1][:, 1]
    pairs = np.unique(np.sort([np.arange(count), nearest], axis=0), axis=1)
    alike = int((values[pairs[0]] == values[pairs[1]]).sum())
    chance = np.sum((np.unique(values, return_counts=True)[1] / count) ** 2)
    return bool(stats.binom.sf(alike - 1, pairs.shape[1], chance) < _BY_CHANCE)
