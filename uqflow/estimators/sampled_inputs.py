"""The error of a probability or a level that comes of knowing the inputs only by a sample.

A joint sample, or an input `from_samples`, is one of many that could have been measured. No run
of the simulator lessens that error, and nothing beyond the sample's rows can be resolved.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from uqflow.arrays import Array
from uqflow.estimators.intervals import Interval
from uqflow.inputs import Inputs

FEWEST_ROWS = 5  # beyond a level, for the sample to resolve it


def effective_rows(inputs: Inputs, x: Array, weights: Array) -> float:
    """The size of a joint sample that would tell an event's probability as well as the inputs do.

    The mean of `weights` (m,) at the points `x` (m, d) is that probability. The size is infinite
    for inputs with no sample, and grows as those with one matter less to the event.
    """
    sizes, probability = inputs.sample_sizes, weights.mean()
    if not sizes.any():
        return np.inf
    if inputs.joint_sample or not 0 < probability < 1:
        return float(sizes[sizes > 0].min())
    shares, variances = weights / weights.sum(), np.zeros(len(sizes))
    for column in np.flatnonzero(sizes):
        levels = (np.arange(size := sizes[column]) + 0.5) / size
        values, counts = np.unique(inputs.marginals[column].ppf(levels), return_counts=True)
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, x[:, column])
        # The variance of the event's probability given this input, less what the points' own
        # scatter adds, over the number of measurements. Both are relative.
        by_value = np.bincount(nearest, shares, len(values))
        by_chance = (len(values) - 1) * (shares @ shares) * (1 - probability)
        variances[column] = max(by_value**2 @ (size / counts) - 1 - by_chance, 0) / size
    if variances.sum() > 1 / FEWEST_ROWS:  # it hangs on the last few, and on what lies past them
        return float(sizes[variances.argmax()])
    with np.errstate(divide="ignore"):
        return float((1 - probability) / (probability * variances.sum()))


def probability_from_rows(found: Interval, rows: ArrayLike) -> Interval:
    """Join to the interval of a probability that of Clopper and Pearson for so many `rows`."""
    estimate, lower, _ = found
    if not (is_sampled := np.isfinite(rows)).any():
        return found
    inside, outside = np.where(is_sampled, rows, 1) * np.array([estimate, 1 - estimate])
    least = np.nan_to_num(betaincinv(inside, outside + 1, 0.05), nan=0.0)
    most = np.nan_to_num(betaincinv(inside + 1, outside, 0.95), nan=1.0)
    joined = _joined(found, *np.where(is_sampled, [least, most], estimate))
    # Errors that are large beside the estimate multiply, and so do not reach zero.
    floor = lower * least / np.where(estimate > 0, estimate, 1)
    return Interval(estimate, np.maximum(joined.lower, floor), np.minimum(joined.upper, 1))


def level_from_rows(
    found: Interval, quantile: Callable[[Array], Array], probability: float, rows: float
) -> Interval:
    """Join to the interval of the `quantile` at a `probability` that of so many `rows`.

    Its ends are order statistics. One that would lie past the last row follows an exponential
    tail with the scale of the outer rows, as if the last lay as low as it well might: with the
    probability of three rows beyond it.
    """
    if np.isinf(rows):
        return found
    last, outer = 0.5 / rows, min(max(rows**-0.5, 6 / rows), 0.5)
    reach = 1.645 * np.sqrt(probability * (1 - probability) / rows) + last
    ends = np.clip([probability - reach, probability + reach], last, 1 - last)
    least, most, lowest, low, high, highest = quantile(
        np.array([*ends, last, outer, 1 - outer, 1 - last])
    )
    below, above = np.log(np.maximum(3 / rows / np.array([probability, 1 - probability]), 1))
    scales = np.log(max(outer * rows / 3, 2))  # between the outer rows and the last
    least, most = least - (low - lowest) * below / scales, most + (highest - high) * above / scales
    return _joined(found, np.minimum(least, found.estimate), np.maximum(most, found.estimate))


def _joined(found: Interval, least: Array, most: Array) -> Interval:
    estimate, lower, upper = found
    below, above = (
        np.hypot(estimate - lower, estimate - least),
        np.hypot(upper - estimate, most - estimate),
    )
    return Interval(estimate, estimate - below, estimate + above)
