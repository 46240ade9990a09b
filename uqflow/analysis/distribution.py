"""The distribution of an output, with intervals for what surrogate and sampling leave open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from uqflow.errors import InputError
from uqflow.inputs import Inputs
from uqflow.surrogates.arrays import Array
from uqflow.surrogates.model import Model

MOMENTS = ("mean", "std", "skewness", "kurtosis")
DRAWS, ANCHORS = 200, 512
# A model's errors are more alike from place to place than it believes, so they cancel less in a
# statistic. This factor was set on the benchmark's development functions.
WIDENING = 1.5
_DRAWN_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**13, 2**14, 2**17  # in each scrambling
_MOST_WORK = 1e9
_REPEATS = 8  # independent scramblings, whose scatter is the sampling error


class Interval(NamedTuple):
    """An estimate and its 90% interval."""

    estimate: Array
    lower: Array
    upper: Array

    def clipped(self, lowest: ArrayLike, highest: ArrayLike) -> "Interval":
        return Interval(*(np.clip(part, lowest, highest) for part in self))


def interval(pooled: Array, repeats: Array, deviations: Array) -> Interval:
    """Join the two uncertainties of a statistic.

    `pooled` is its value for the surrogate's mean, `repeats` (k, ...) the same on parts of the
    sample, and `deviations` (draws, ...) what each drawn function changes, on common points.
    """
    count, draws = len(repeats), len(deviations)
    noise = stdtrit(count - 1, (np.random.default_rng(0).permutation(draws) + 0.5) / draws)
    sampling = np.multiply.outer(noise, repeats.std(axis=0, ddof=1) / np.sqrt(count))
    shift = np.median(deviations, axis=0)
    scatter = WIDENING * (deviations - shift) + sampling
    lower, upper = pooled + shift + np.quantile(scatter, [0.05, 0.95], axis=0)
    return Interval(np.clip(pooled + shift, lower, upper), lower, upper)


def moments(samples: Array) -> Array:
    """Mean, std, skewness and kurtosis (3 for a normal) of each row, as (k, 4)."""
    mean = samples.mean(axis=1, keepdims=True)
    size = np.ptp(samples, axis=1, keepdims=True)
    centred = (samples - mean) / np.where(size > 0, size, np.inf)
    squares = centred * centred
    variance = squares.mean(axis=1)
    divisor = np.where(variance > 0, variance, np.inf)
    skewness = np.einsum("ij,ij->i", squares, centred) / samples.shape[1] / divisor**1.5
    kurtosis = np.einsum("ij,ij->i", squares, squares) / samples.shape[1] / divisor**2
    return np.column_stack([mean, size[:, 0] * np.sqrt(variance), skewness, kurtosis])


class OutputDistribution:
    """The surrogate's mean on many Sobol points, and functions drawn from it on fewer."""

    def __init__(self, model: Model, inputs: Inputs, seed: int) -> None:
        def predictions(size: int) -> Array:
            samples = (inputs.sample(size, [seed, 1, repeat]) for repeat in range(_REPEATS))
            return np.array([model.predict(sample) for sample in samples])

        self.points = inputs.sample(_DRAWN_POINTS, [seed, 1, 0])
        self.functions = model.realisations(
            self.points[:ANCHORS], DRAWS, np.random.default_rng(seed)
        )
        self.draws = self.functions(self.points, rough=True)
        self.predictions = predictions(_FEWEST_POINTS)
        affordable = 2 ** int(np.log2(_MOST_WORK / _REPEATS / model.work_per_point))
        if affordable > _FEWEST_POINTS and self._sampling_matters():
            self.predictions = predictions(min(affordable, _MOST_POINTS))
        self.values = self.predictions[0, :_DRAWN_POINTS]
        groups = (self.predictions.reshape(1, -1), self.predictions, self.draws, self.values[None])
        self._sorted = [np.sort(group, axis=1) for group in groups]

    def moments(self) -> Interval:
        return self._estimate(moments).clipped([-np.inf, 0, -np.inf, 0], np.inf)

    def quantile(self, probabilities: ArrayLike) -> Interval:
        levels = np.atleast_1d(np.asarray(probabilities, dtype=float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"quantiles must lie between 0 and 1, but are {levels}")
        return self._estimate(lambda rows: np.quantile(rows, levels, axis=1).T)

    def cdf(self, values: ArrayLike) -> Interval:
        estimate, lower, upper = self._estimate(lambda rows: _share_below(rows, values))
        # A sample in which an event never happens only shows it to be rare: the rule of three.
        unseen = 3 / self.predictions.size
        return Interval(estimate, np.minimum(lower, 1 - unseen), np.maximum(upper, unseen)).clipped(
            0, 1
        )

    def exceedance(self, thresholds: ArrayLike) -> Interval:
        below = self.cdf(thresholds)
        return Interval(1 - below.estimate, 1 - below.upper, 1 - below.lower)

    def density(self, values: ArrayLike) -> Interval:
        """Averaged over a window that is a fiftieth of the central 99% wide."""
        centres = np.asarray(values, dtype=float)
        width = float(np.ptp(np.quantile(self.values, [0.005, 0.995]))) / 50 or 1.0

        def windowed(rows: Array) -> Array:
            return _share_below(rows, centres + width / 2) - _share_below(rows, centres - width / 2)

        return self._estimate(lambda rows: windowed(rows) / width).clipped(0, np.inf)

    def _sampling_matters(self) -> bool:
        """In the skewness, where it shows first: with many inputs or a long tail."""
        repeats, drawn = moments(self.predictions)[:, 2], moments(self.draws)[:, 2]
        error = repeats.std(ddof=1) / np.sqrt(_REPEATS)
        return bool(error > max(1e-3 * max(abs(repeats.mean()), 1), 0.1 * drawn.std()))

    def _estimate(self, statistic: Callable[[Array], Array]) -> Interval:
        pooled, repeats, drawn, plain = map(statistic, self._sorted)
        return interval(pooled[0], repeats, drawn - plain)


def _share_below(sorted_rows: Array, values: ArrayLike) -> Array:
    limits = np.atleast_1d(np.asarray(values, dtype=float))
    if np.isnan(limits).any():
        raise InputError(f"the values must be numbers, but are {limits}")
    return np.array([row.searchsorted(limits, "right") / len(row) for row in sorted_rows])
