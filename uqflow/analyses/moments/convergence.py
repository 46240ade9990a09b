"""How the mean and the std settled as runs were added, and what more runs would buy."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import rankdata

from uqflow.arrays import Array, Indices
from uqflow.estimators.distribution import OutputDistribution
from uqflow.estimators.functionals import moments
from uqflow.estimators.intervals import Interval
from uqflow.surrogates.checking.history import as_of
from uqflow.surrogates.model import Model

_SHARES = (0.35, 0.5, 0.65, 0.8, 1.0)  # of the runs
_FEWEST_RUNS = 3
_POINTS, _ANCHORS, _DRAWS = 1024, 128, 100
_MONTE_CARLO_RATE, _SLOWEST_RATE = 0.5, 0.3
# Smooth outputs go faster, but over the few runs that this would ask for, a new choice of model
# moves the intervals more than the runs do. Set on the benchmark's functions.
_FASTEST_RATE = 2.0

Limit = Literal["runs", "scatter", "sampling", "design", "constant", "unknown"]


@dataclass(frozen=True)
class Convergence:
    """The mean and the std that the first so many runs give."""

    runs: Indices  # (k,), ascending; the last is all of them
    estimates: Interval  # (k, 2): the mean and the std
    is_shuffled: bool  # were the runs sorted, and so taken in a random order?
    limit: Limit  # what keeps the intervals as wide as they are
    rate: float  # they shrink like runs^-rate; NaN if that is not known

    @property
    def growth_to_halve(self) -> float:
        """How many more runs would halve the intervals, over those so far. It may be NaN."""
        return float(2 ** (1 / self.rate) - 1)


def trace(
    model: Model,
    found: OutputDistribution,
    x: Array,
    used: Indices,
    seed: int,
    known_limit: Limit | None = None,
) -> Convergence:
    """Follow `model`, whose distribution is `found`, through the rows `used` of the runs at `x`.

    With a `known_limit`, how the intervals shrank says nothing of how they would go on.
    """
    is_shuffled = _is_sorted(x)
    order = np.random.default_rng(seed).permutation(len(x)) if is_shuffled else np.arange(len(x))
    counts, rows = [], []
    for count in sorted({round(share * len(x)) for share in _SHARES}):
        first = np.intersect1d(order[:count], used)
        if count == len(x):
            earlier: Model | None = model
        else:
            earlier = as_of(model, x[first]) if len(first) >= _FEWEST_RUNS else None
        if earlier is not None:
            counts.append(count)
            rows.append(_estimate(earlier, found.points[:_POINTS], seed))
    runs, (centres, reaches) = np.array(counts), np.stack(rows, axis=1)

    # The last step is the reported one, and the earlier ones differ from it on common points.
    mean, lower, upper = (part[:2] for part in found.moments())
    shifted, wider = mean + centres - centres[-1], np.maximum(reaches**2 - reaches[-1] ** 2, 0)
    below, above = (np.sqrt((end - mean) ** 2 + wider) for end in (lower, upper))
    estimates = Interval(shifted, shifted - below, shifted + above).clipped([-np.inf, 0], np.inf)
    limit, rate = known_limit, np.nan
    if limit is None:
        limit, rate = _outlook(runs, reaches, (upper - lower) / 2, found)
    return Convergence(runs, estimates, is_shuffled, limit, rate)


def _estimate(model: Model, points: Array, seed: int) -> Array:
    """The mean and the std, then how far the model's doubt takes their intervals, as (2, 2)."""
    functions = model.realisations(points[:_ANCHORS], _DRAWS, np.random.default_rng(seed))
    draws = functions(points, rough=True, scatter=True)
    lower, middle, upper = np.quantile(moments(draws)[:, :2], [0.05, 0.5, 0.95], axis=0)
    return np.array([middle, (upper - lower) / 2])


def _outlook(
    runs: Indices, reaches: Array, reported: Array, found: OutputDistribution
) -> tuple[Limit, float]:
    """`reaches` (k, 2) are the model's part of the intervals, and `reported` (2,) the whole."""
    if (reaches[-1] ** 2 <= reported**2 / 2).all():
        # Wide ones may come from a tail that the few points here miss, and that runs would fix.
        is_narrow = reported.max() < 0.02 * found.predictions.std()
        return "sampling" if is_narrow else "unknown", np.nan
    unexplained = np.mean((found.draws[::10] - found.values) ** 2) / (found.draws[::10].var() or 1)
    if found.scatter_share > unexplained / 2:  # so more than the model's own error
        return "scatter", _MONTE_CARLO_RATE
    recent = runs >= 0.45 * runs[-1]
    if recent.sum() < 3 or not reaches.all():
        return "unknown", np.nan
    rate = -np.polyfit(np.log(runs[recent]), np.log(reaches[recent]).mean(axis=1), 1)[0]
    if rate < _SLOWEST_RATE:
        return "unknown", np.nan
    return "runs", float(min(rate, _FASTEST_RATE))


def _is_sorted(x: Array) -> bool:
    """Does an input rise or fall down the table, so that its first rows cover only a part?"""
    ranks = rankdata(x, axis=0) - (len(x) + 1) / 2
    rows = np.arange(len(x)) - (len(x) - 1) / 2
    chance = max(0.5, min(3.5 / np.sqrt(len(x)), 0.95))
    return bool((np.abs(rows @ ranks) > chance * (rows @ rows)).any())
