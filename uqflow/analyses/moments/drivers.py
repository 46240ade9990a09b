"""Which inputs drive an output, whether or not they are correlated."""

import numpy as np
import pandas as pd

from uqflow.analyses.intervals import Interval
from uqflow.analyses.sensitivity import main_effect
from uqflow.arrays import Array, Indices

_SLICES = 32
_SLICING_ERROR = 0.02  # twice what the slices lose of a normal input's linear effect


def shares_alone(points: Array, draws: Array) -> Interval:
    """Var E[y | x_i] / Var y for each input, as (d,), from `draws` (k, m) at `points` (m, d).

    It is Pearson's correlation ratio, and for independent inputs the first-order Sobol index.
    """
    centred = draws - draws.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.abs(centred).max(), 1e-300)
    between = []
    for x in points.T:
        slices = np.searchsorted(np.quantile(x, np.arange(1, _SLICES) / _SLICES), x)
        between.append((_by_group(slices, centred) ** 2) @ np.unique_counts(slices).counts)
    shares = between / np.maximum((centred**2).sum(axis=1), 1e-300)
    middle, lower, upper = np.quantile(shares, [0.5, 0.05, 0.95], axis=1)
    return Interval(middle, lower - _SLICING_ERROR, upper + _SLICING_ERROR).clipped(0, 1)


def ranked(alone: pd.DataFrame, total: pd.DataFrame | None) -> pd.DataFrame:
    """Both tables side by side, with the strongest input first. A missing `total` is NaN."""
    both = {"first": alone, "total": alone * np.nan if total is None else total}
    key = ("first" if total is None else "total", "estimate")
    return pd.concat(both, axis=1).sort_values(key, ascending=False, kind="stable")


def effect(x: Array, draws: Array, *, independent: bool) -> tuple[Array, Interval, bool]:
    """The mean output against one input, and whether that input takes just these few values."""
    levels, groups = np.unique(x, return_inverse=True)
    if len(levels) > _SLICES:
        # A correlation unbalances the Sobol points in a slice, so narrow ones would be jagged.
        return *main_effect(x, draws, 16 if independent else 8), False
    means = _by_group(groups, draws)
    return levels, Interval(*np.quantile(means, [0.5, 0.05, 0.95], axis=0)), True


def _by_group(groups: Indices, draws: Array) -> Array:
    """Each draw's mean over each group that has any points, as (k, groups)."""
    members = groups[:, None] == np.unique(groups)
    return np.asarray(draws @ (members / members.sum(axis=0)))
