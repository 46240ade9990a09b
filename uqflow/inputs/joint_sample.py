"""Inputs that are given as the rows of a table, such as measurements or draws from a posterior."""

import hashlib
import unicodedata
import warnings
from collections import Counter
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import special, stats

from uqflow.arrays import Array, Indices
from uqflow.errors import InputError, UqflowWarning, counted
from uqflow.inputs.marginal import Marginal
from uqflow.limits import MOST_CATEGORIES

FEWEST_ROWS, MOST_ROWS, MOST_CELLS = 10, 1_000_000, 20_000_000
_FEW_VALUES = 20
_DEEPEST = 12  # splits of the rows; finer ones would not spread a design any better


class JointSample:
    """Equally likely `rows` (n, d), ordered so that those close in the list are close in space."""

    def __init__(self, frame: Any) -> None:
        names, count = [str(label) for label in frame.columns], len(frame)
        name, copies = Counter(names).most_common(1)[0]
        if copies > 1:
            raise InputError(f"the joint sample has {copies} columns named {name!r}; rename them")
        if count < FEWEST_ROWS:
            raise InputError(
                f"a data frame of inputs is a joint sample, with a column for each input and "
                f"{FEWEST_ROWS} or more rows, but this has {counted(count, 'row')}"
            )
        if count > (most := min(MOST_ROWS, MOST_CELLS // len(names))):
            raise InputError(
                f"the joint sample has {count:,} rows; the limit for {counted(len(names), 'input')}"
                f" is {most:,}. Take some at random, with frame.sample({most})"
            )
        read = [_read(frame[label], f"column {str(label)!r}") for label in frame.columns]
        self.marginals = [marginal for _, marginal in read]
        # Text without pandas' categorical type is sorted, and lacks the categories that no row has.
        self.unordered = [
            name
            for name, marginal, dtype in zip(names, self.marginals, frame.dtypes, strict=True)
            if marginal.categories and dtype != "category"
        ]
        rows = np.column_stack([values for values, _ in read]) + 0.0  # no negative zeros
        # One column may be constant, as where a posterior has ruled out all values but one.
        if not np.ptp(rows, axis=0).any():
            raise InputError("all rows of the joint sample are the same, so nothing is uncertain")
        rows = rows[np.lexsort(rows.T)]  # so that the table's own order counts for nothing
        self.digest = hashlib.sha256(rows.astype("<f8").tobytes()).hexdigest()
        ranks = (stats.rankdata(rows, axis=0) - 0.5) / count
        order = _tree_order(ranks, np.random.default_rng(0).permutation(count))
        self.rows: Array = rows[order]
        self.scores: Array = special.ndtri(ranks[order])

    def at(self, shares: Array) -> Array:
        """The rows that lie these shares of the way down the list."""
        return self.rows.take((shares * len(self.rows)).astype(np.intp), axis=0, mode="clip")

    @property
    def standard_scores(self) -> Array:
        """With a mean of 0 and, unless their column is constant, a std of 1."""
        centred = self.scores - self.scores.mean(axis=0)
        return np.asarray(centred / np.where(centred.any(axis=0), centred.std(axis=0), 1))

    @cached_property
    def correlation(self) -> Array:
        """Of the normal scores, (d, d)."""
        z = self.standard_scores
        return np.where(np.eye(len(z.T)), 1, z.T @ z / len(z))


def _tree_order(ranks: Array, members: Indices, depth: int = 0) -> Indices:
    """The leaves of a k-d tree. Evenly spaced picks from them are spread over all the inputs."""
    if len(members) < 3 or depth == _DEEPEST:
        return members
    # Whole numbers, lest rounding break a tie in another way on another machine.
    some = np.rint(1024 * ranks[members[:: 1 + len(members) // 1024]]).astype(np.int64)
    widest = (len(some) * (some**2).sum(axis=0) - some.sum(axis=0) ** 2).argmax()
    halves = np.array_split(members[ranks[members, widest].argsort(kind="stable")], 2)
    return np.concatenate([_tree_order(ranks, half, depth + 1) for half in halves])


def _read(column: Any, subject: str) -> tuple[Array, Marginal]:
    """A column as numbers, and its own distribution."""
    import pandas as pd

    series = pd.Series(column)
    subject += " of the joint sample"
    if (gaps := series.isna() | series.isin([np.inf, -np.inf, ""])).any():
        raise InputError(
            f"{subject} has no finite value in {counted(gaps.sum(), 'row')}, first at index "
            f"{gaps.idxmax()}; fill those in, or drop the rows"
        )
    categories: tuple[str, ...] = ()
    if series.dtype.kind in "biuf" or all(isinstance(cell, Real) for cell in series):
        values = series.to_numpy(dtype=float)
    else:
        categories = _categories(series, subject)
        values = pd.Index(categories).get_indexer(series).astype(float)
    ordered, distinct = np.sort(values), len(np.unique(values))
    is_few = distinct <= min(_FEW_VALUES, len(values) / 3)

    def ppf(probabilities: Array) -> Array:
        places = np.ceil(probabilities * len(ordered)).astype(np.intp) - 1
        return np.asarray(ordered.take(places, mode="clip"))

    return values, Marginal(
        ppf, bool(categories) or is_few or series.dtype.kind in "iu", categories
    )


def _categories(series: Any, subject: str) -> tuple[str, ...]:
    """In the order that a categorical column declares, or else sorted."""
    import pandas as pd

    if odd := [cell for cell in series if not isinstance(cell, str)]:
        text = next((f" beside {cell!r:.40}" for cell in series if isinstance(cell, str)), "")
        raise InputError(f"{subject} must be all numbers or all text, but has {odd[0]!r:.40}{text}")
    texts, is_declared = sorted(set(series)), isinstance(series.dtype, pd.CategoricalDtype)
    numbers = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce")
    if not is_declared and numbers.notna().mean() > 0.5:
        raise InputError(
            f"{subject} has numbers as text, such as {texts[numbers.notna().argmax()]!r}; convert "
            "it with pandas.to_numeric or, if they name categories, with .astype('category')"
        )
    if len(texts) > (
        most := MOST_CATEGORIES if is_declared else min(MOST_CATEGORIES, len(series) // 2)
    ):
        raise InputError(
            f"{subject} has {len(texts):,} different texts, and the limit for its categories is "
            f"{most}; if it only labels the rows, drop it"
        )
    spellings: dict[str, str] = {}
    for text in () if is_declared else texts:
        key = unicodedata.normalize("NFKC", text).casefold().strip(" .")
        if (twin := spellings.setdefault(key, text)) != text:
            warnings.warn(
                f"{subject} has both {twin!r} and {text!r}, which count as two categories; if they "
                "are one, spell them alike",
                UqflowWarning,
                stacklevel=2,
            )
    if not is_declared:
        return tuple(texts)
    # A solver gets a category's position, so one that no row has must keep its own.
    is_short = len(series.cat.categories) <= MOST_CATEGORIES
    return tuple((series if is_short else series.cat.remove_unused_categories()).cat.categories)
