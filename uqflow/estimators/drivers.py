"""Which inputs drive an output, whether or not they are correlated."""

import numpy as np
import pandas as pd

from uqflow.arrays import Array, Indices
from uqflow.estimators.intervals import Interval
from uqflow.estimators.sensitivity import main_effect
from uqflow.inputs import Inputs

_SLICES, _MOST_LEVELS = 32, 100
_SLICING_ERROR = 0.02  # for what the slices lose of a curved effect, and the points' own error


def shares_alone(points: Array, draws: Array, inputs: Inputs) -> Interval:
    """Var E[y | x_i] / Var y for each input, as (d,), from `draws` (k, m) at `points` (m, d).

    It is Pearson's correlation ratio, and for independent inputs the first-order Sobol index.
    """
    centred = draws - draws.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.abs(centred).max(), 1e-300)
    is_sparse = inputs.joint_sample and not inputs.discrete.all()
    rows = len(np.unique(points, axis=0)) if is_sparse else np.inf
    count, between, groups = int(np.clip(np.sqrt(rows) / 2, 2, _SLICES)), [], []
    for x, is_discrete in zip(points.T, inputs.discrete, strict=True):
        levels = np.unique(x)
        is_whole = is_discrete and len(levels) <= _MOST_LEVELS
        slices = np.searchsorted(
            levels if is_whole else np.quantile(x, np.arange(1, count) / count), x
        )
        _, _, slices, sizes = np.unique_all(slices)
        explained = _by_group(slices, centred) ** 2 @ sizes
        if not is_whole:  # a line in each slice, as a mean alone would lose much of a tail
            offsets = (x - (np.bincount(slices, x) / sizes)[slices]) / np.ptp(x)
            spreads = np.bincount(slices, offsets**2) / sizes + 1e-20
            explained += _by_group(slices, centred, offsets) ** 2 @ (sizes / spreads)
        between.append(explained)
        groups.append(len(sizes) * (1 if is_whole else 2))
    shares = between / np.maximum((centred**2).sum(axis=1), 1e-300)
    # Among few rows, slices differ by chance.
    chance = np.subtract(groups, 1) / rows
    middle, lower, upper = (np.quantile(shares, [0.5, 0.05, 0.95], axis=1) - chance) / (1 - chance)
    margin = _SLICING_ERROR + 1.5 / np.sqrt(rows)
    return Interval(middle, lower - margin, upper + margin).clipped(0, 1)


def ranked(**shares: pd.DataFrame) -> pd.DataFrame:
    """The tables side by side, with the input that is strongest in the last of them first."""
    key = (list(shares)[-1], "estimate")
    return pd.concat(shares, axis=1).sort_values(key, ascending=False, kind="stable")


def effect(
    x: Array, draws: Array, *, independent: bool, is_categorical: bool
) -> tuple[Array, Interval, bool]:
    """The mean output against one input, and whether that input takes just these few values."""
    levels, groups = np.unique(x, return_inverse=True)
    if len(levels) > _SLICES and not is_categorical:
        # A correlation unbalances the Sobol points in a slice, so narrow ones would be jagged.
        return *main_effect(x, draws, 16 if independent else 8), False
    means = _by_group(groups, draws)
    return levels, Interval(*np.quantile(means, [0.5, 0.05, 0.95], axis=0)), True


def _by_group(groups: Indices, draws: Array, factors: Array | float = 1.0) -> Array:
    """Each draw's mean, times `factors` (m,), over each group that has points, as (k, groups)."""
    members = groups[:, None] == np.unique(groups)
    return np.asarray(draws @ (members * np.reshape(factors, (-1, 1)) / members.sum(axis=0)))
