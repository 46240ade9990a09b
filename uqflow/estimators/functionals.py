"""Statistics as functionals: numbers that a function's values on a weighted sample determine.

To add one, write its class and give it a line in `STATISTICS`. It can then be asked of any output,
and used in the objective and the constraints of a design.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from inspect import signature

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from uqflow.arrays import Array
from uqflow.errors import InputError, counted, suggestion

MOMENTS = ("mean", "std", "skewness", "kurtosis")


class Functional(ABC):
    """A statistic. The mean of the `weights` (m,) times a function is its expectation."""

    @abstractmethod
    def __call__(self, values: Array, weights: Array) -> Array:
        """The statistic (k,) of each row of `values` (k, m)."""

    def influence(self, values: Array, std: Array, weights: Array) -> Array:
        """(m,): how much a squared error in each of the `values` matters, up to a factor.

        `std` (m,) says how far each may be off.
        """
        return np.ones_like(values)

    @property
    def tail(self) -> float | None:
        """The probability of being below the values that decide it, if they lie in one tail."""
        return None

    def smoothed(self, width: float) -> "Functional":
        """Nearly the same statistic, but smooth in the values, for a search that needs slopes."""
        return self


@dataclass(frozen=True)
class Moment(Functional):
    """One of `MOMENTS`, by its position there."""

    position: int

    def __call__(self, values: Array, weights: Array) -> Array:
        if not self.position:
            return np.asarray(values @ weights / weights.sum())
        return moments(values, weights / weights.sum())[:, self.position]

    def influence(self, values: Array, std: Array, weights: Array) -> Array:
        slopes = influences(values)[self.position]
        return np.asarray((slopes / (np.abs(slopes).max() or 1)) ** 2)


@dataclass(frozen=True)
class Quantile(Functional):
    """A weighted mean of the order statistics within about `width` normal scores of a level."""

    probability: float
    width: float = 0.01

    def __post_init__(self) -> None:
        if not 0 < self.probability < 1:
            raise InputError(f"a quantile must lie between 0 and 1, but is {self.probability:g}")

    def __call__(self, values: Array, weights: Array) -> Array:
        sign = 1 if self.probability <= 0.5 else -1  # the weights are exact in the nearer tail
        ordered, below = _cumulative(sign * values, weights)
        scores = ndtri(below.clip(0, 1)) - sign * ndtri(self.probability)
        reached = ndtr(scores / self.width)
        reached[:, -1] = 1
        return np.asarray(sign * (ordered * np.diff(reached, prepend=0)).sum(axis=1))

    def influence(self, values: Array, std: Array, weights: Array) -> Array:
        return _near(float(self(values[None], weights)[0]), values, std)

    @property
    def tail(self) -> float:
        return self.probability

    def smoothed(self, width: float) -> "Quantile":
        return Quantile(self.probability, width)


@dataclass(frozen=True)
class WorstMean(Functional):
    """The mean of the highest `share` of the values: the conditional value at risk."""

    share: float

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError(f"worst_mean needs a share from 0 to 1, but has {self.share:g}")

    def __call__(self, values: Array, weights: Array) -> Array:
        ordered, above = _cumulative(-values, weights)
        shares = np.diff(np.minimum(above, self.share), prepend=0)
        return np.asarray(-(ordered * shares).sum(axis=1) / shares.sum(axis=1))

    def influence(self, values: Array, std: Array, weights: Array) -> Array:
        level = Quantile(max(self.tail, 1e-9))(values[None], weights)
        return np.asarray(ndtr((values - level) / np.maximum(std, 1e-150)))

    @property
    def tail(self) -> float:
        return 1 - self.share


@dataclass(frozen=True)
class Below(Functional):
    """The probability of being below a `level`, with the step blurred over `width` stds."""

    level: float = 0.0
    width: float = 0.01

    def __call__(self, values: Array, weights: Array) -> Array:
        return np.exp(self.logarithm(values, weights))

    def logarithm(self, values: Array, weights: Array) -> Array:
        """Its logarithm, which keeps a slope where no value is below the level."""
        widths = np.maximum(self.width * Moment(1)(values, weights), 1e-100)[:, None]
        scores, shares = ((self.level - values) / widths).clip(-1e8, 1e8), weights / len(weights)
        logs = np.asarray(logsumexp(log_ndtr(scores), axis=1, b=shares))
        # A weighted sample is made for the rarer side, and its weights need not add up to one.
        likely = logs > np.log(0.5)
        logs[likely] = np.log1p(-np.minimum(ndtr(-scores[likely]) @ shares, 0.5))
        return logs

    def influence(self, values: Array, std: Array, weights: Array) -> Array:
        return _near(self.level, values, std)

    def smoothed(self, width: float) -> "Below":
        return replace(self, width=width)


@dataclass(frozen=True)
class ScoreBelow(Below):
    """The normal score of that probability, which is nearly linear where that is tiny."""

    def __call__(self, values: Array, weights: Array) -> Array:
        return np.asarray(ndtri_exp(np.minimum(self.logarithm(values, weights), -1e-12)))


STATISTICS: dict[str, Callable[..., Functional]] = {
    **{name: partial(Moment, position) for position, name in enumerate(MOMENTS)},
    "median": partial(Quantile, 0.5),
    "quantile": Quantile,
    "worst_mean": WorstMean,
}


def is_statistic(name: str) -> bool:
    return name in STATISTICS or bool(re.fullmatch(r"q\d+(\.\d+)?", name))


def statistic_named(name: str, *numbers: float) -> Functional:
    """One of `STATISTICS`, with any `numbers` that it takes, or a quantile such as "q95"."""
    if not is_statistic(name):
        raise InputError(
            f"there is no statistic {name!r}; {suggestion(name, [*STATISTICS, 'q95'])}"
        )
    make = STATISTICS.get(name) or partial(Quantile, float(name[1:]) / 100)
    needed = sum(each.default is each.empty for each in signature(make).parameters.values())
    if len(numbers) != needed:
        raise InputError(f"{name} takes {counted(needed, 'number')} beside its output")
    return make(*numbers)


def moments(samples: Array, probabilities: Array | None = None) -> Array:
    """Mean, std, skewness and kurtosis (3 for a normal) of each row, as (k, 4)."""
    count = samples.shape[1]
    if len(samples) > (rows := max(2**16 // count, 1)):  # so that the powers stay in the cache
        parts = (samples[start : start + rows] for start in range(0, len(samples), rows))
        return np.vstack([moments(part, probabilities) for part in parts])
    mean, size = np.average(samples, axis=1, weights=probabilities), np.ptp(samples, axis=1)
    centred = samples - mean[:, None]
    centred /= np.where(size > 0, size, np.inf)[:, None]
    power, sums = centred * (1 / count if probabilities is None else probabilities), []
    for _ in range(3):
        power *= centred
        sums.append(power.sum(axis=1))
    variance, divisor = sums[0], np.where(sums[0] > 0, sums[0], np.inf)
    skewness, kurtosis = sums[1] / divisor**1.5, sums[2] / divisor**2
    return np.column_stack([mean, size * np.sqrt(variance), skewness, kurtosis])


def influences(values: Array) -> Array:
    """How each moment changes with each of m values, times m: as (4, m)."""
    mean, std, skewness, kurtosis = moments(values[None])[0]
    t = (values - mean) / (std := std or 1)
    of_shape = 3 * (t**2 - skewness * t - 1), 4 * (t**3 - kurtosis * t - skewness)
    return np.vstack([np.ones_like(t), t, np.divide(of_shape, std)])


def _cumulative(values: Array, weights: Array) -> tuple[Array, Array]:
    """Each row in ascending order, and the probability up to each of its values."""
    order = values.argsort(axis=1)
    return np.take_along_axis(values, order, 1), weights[order].cumsum(axis=1) / len(weights)


def _near(level: float, values: Array, std: Array) -> Array:
    """The influence on a statistic that only the values near a level decide."""
    width = np.hypot(std, 0.1 * (moments(values[None])[0, 1] or 1))
    distance = ((values - level) / width) ** 2
    return np.asarray(np.exp(distance.min() - distance) * (width.min() / width) ** 2)
