"""The distribution of an output, with intervals for what surrogate and sampling leave open."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.designs import sobol
from uqflow.errors import InputError
from uqflow.estimators.control_variate import ControlVariate, Slices, slices_of
from uqflow.estimators.functionals import Functional, moments
from uqflow.estimators.intervals import Interval, interval
from uqflow.estimators.sampled_inputs import effective_rows, level_from_rows, probability_from_rows
from uqflow.estimators.surrogate import Surrogate
from uqflow.gp.realisations import Functions
from uqflow.inputs import Inputs
from uqflow.inputs.reuse import reused

DRAWS, ANCHORS = 200, 512
_DRAWN_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**13, 2**14, 2**17  # in each scrambling
# Doubt adds spread to a draw, and the draws are wide enough to be safe. So estimates take only this
# share of their doubt. Set on the benchmark's development functions.
_LIKELY = 0.7
_MOST_WORK = 1e9
_POISSON_COUNT = 100  # past this, the scramblings differ enough to show the sampling error
_REPEATS = 8  # independent scramblings, whose scatter is the sampling error


class _Sample:
    """The surrogate's mean on independent scramblings of Sobol points, and its moments."""

    def __init__(self, model: Surrogate, inputs: Inputs, size: int, seed: int) -> None:
        self.predictions, self._slices = np.empty((_REPEATS, size)), []
        for repeat in range(_REPEATS):
            points, slices = _scrambling(inputs, size, seed, repeat)
            self.predictions[repeat] = model.predict(points)
            self._slices.append(slices)
        self.pooled = moments(self.predictions.reshape(1, -1))[0]
        self.repeats = moments(self.predictions)

    def is_too_coarse(self, uncertainty: float) -> bool:
        """Does the skewness's sampling error matter beside the surrogate's `uncertainty` in it?"""
        error = self.repeats[:, 2].std(ddof=1) / np.sqrt(_REPEATS)
        return bool(error > max(1e-3 * max(abs(self.pooled[2]), 1), 0.3 * uncertainty))

    def control(self) -> None:
        """Correct those moments whose scatter a control variate clearly lowers."""
        variate = ControlVariate(np.hstack(self._slices), self.predictions.ravel())
        sampled = variate.sampled.reshape(_REPEATS, -1)
        values, probabilities = variate.distribution()
        exact = moments(values[None], probabilities)
        pooled = self.pooled + (exact - moments(sampled.reshape(1, -1)))[0]
        repeats = self.repeats + exact - moments(sampled)
        helps = repeats.std(axis=0) < 0.8 * self.repeats.std(axis=0)
        self.pooled = np.where(helps, pooled, self.pooled)
        self.repeats = np.where(helps, repeats, self.repeats)


@reused
def _scrambling(inputs: Inputs, size: int, seed: int, repeat: int) -> tuple[Array, Slices]:
    unit = sobol(size, len(inputs), [seed, 1, repeat])
    return inputs.from_unit(unit), slices_of(unit)


def drawn_points(inputs: Inputs, seed: int) -> Array:
    return _scrambling(inputs, _DRAWN_POINTS, seed, 0)[0]


def drawn_functions(
    model: Surrogate, inputs: Inputs, seed: int, rng: np.random.Generator | None = None
) -> Functions:
    """The same for the same seed, so they need not be kept."""
    anchors = drawn_points(inputs, seed)[:ANCHORS]
    return model.realisations(anchors, DRAWS, rng or np.random.default_rng(seed))


class OutputDistribution:
    """The surrogate's mean on many Sobol points, and functions drawn from it on fewer."""

    def __init__(
        self, model: Surrogate, inputs: Inputs, seed: int, unseen: Array | None = None
    ) -> None:
        """`unseen` (k, m) are shapes at the `drawn_points` that the runs could not have shown."""
        self.points, rng = drawn_points(inputs, seed), np.random.default_rng(seed)
        self.functions = drawn_functions(model, inputs, seed, rng)
        self.draws = without = self.functions(self.points, rough=True)
        self._inputs = inputs
        self.scatter_share = 0.0  # of the variance
        if model.scatter:
            self.draws = self.functions(self.points, rough=True, scatter=True)
            self.scatter_share = float(
                np.mean((self.draws - without) ** 2) / (self.draws.var() or 1)
            )
        if unseen is not None and len(unseen):  # together, as large as all that the runs do show
            sizes = rng.standard_normal((DRAWS, len(unseen))) / np.sqrt(len(unseen))
            self.draws = self.draws + self.draws.std() * sizes @ unseen
        self._drawn_moments = moments(self.draws)
        uncertainty = float(self._drawn_moments[:, 2].std())

        affordable = 2 ** int(np.log2(_MOST_WORK / _REPEATS / model.work_per_point))
        for size in sorted({_FEWEST_POINTS, min(max(affordable, _FEWEST_POINTS), _MOST_POINTS)}):
            self._sample = sample = _Sample(model, inputs, size, seed)
            if sample.is_too_coarse(uncertainty):
                sample.control()
            if not sample.is_too_coarse(uncertainty):
                break
        self.predictions = sample.predictions
        self.values = self.predictions[0, :_DRAWN_POINTS]
        self._likely = self.draws - (1 - _LIKELY) * (without - self.values)
        self.is_constant = model.is_constant and not model.scatter
        if self.is_constant:  # or the shape of the rounding errors would be reported
            self.predictions[:] = self.draws[:] = self._likely[:] = self.values[0]
            sample.pooled[:] = sample.repeats[:] = self._drawn_moments[:] = self.values[0], 0, 0, 0

    @cached_property
    def _sorted(self) -> list[Array]:
        groups = (self.predictions.reshape(1, -1), self.predictions, self.draws, self._likely)
        return [np.sort(group, axis=1) for group in (*groups, self.values[None])]

    @property
    def kurtosis(self) -> float:
        """That of the surrogate's mean."""
        return float(self._sample.pooled[3])

    def moments(self) -> Interval:
        plain = moments(self.values[None])
        deviations, likely = self._drawn_moments - plain, moments(self._likely) - plain
        # The tails beyond the sample hold about as much as its farthest point does.
        (mean, std, _, _), ends = self._sample.pooled, self._sorted[0][0, [0, -1]]
        reach = np.abs(ends - mean).max() / (std or np.inf)
        beyond = (
            np.array([std * reach, std * reach**2 / 2, reach**3, reach**4]) / self.predictions.size
        )
        found = interval(self._sample.pooled, self._sample.repeats, deviations, beyond, likely)
        return found.clipped([-np.inf, 0, -np.inf, 0], np.inf)

    def quantile(self, probabilities: ArrayLike) -> Interval:
        levels = np.atleast_1d(np.asarray(probabilities, dtype=float))
        if not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"quantiles must lie between 0 and 1, but are {levels}")
        found = self._estimate(lambda rows: _quantiles(rows, levels))
        if not self._inputs.sample_sizes.any():
            return found
        table, pooled = np.array(found), partial(_quantiles, self._sorted[0])
        for i, rows in enumerate(self._effective_rows(pooled(levels)[0])):
            own = Interval(*table[:, i])
            table[:, i] = level_from_rows(own, lambda each: pooled(each)[0], levels[i], rows)
        return Interval(*table)

    def rows_beyond(self, values: ArrayLike) -> Array:
        """How many rows of the inputs' sample lie on the rarer side of each value, in effect."""
        share, rows = _share_below(self._sorted[0], values)[0], self._effective_rows(values)
        return np.asarray(np.maximum(np.minimum(share, 1 - share), 1e-300) * rows)

    def _effective_rows(self, values: ArrayLike) -> Array:
        sides = (self.values <= value for value in np.ravel(values))
        rarer = (side if side.mean() < 0.5 else ~side for side in sides)
        return np.array([effective_rows(self._inputs, self.points, 1.0 * each) for each in rarer])

    def cdf(self, values: ArrayLike) -> Interval:
        # In a tail the scramblings may agree by chance, though the count is as loose as Poisson's.
        size, share = self.predictions.size, _share_below(self._sorted[0], values)[0]
        counts = np.minimum(size * np.minimum(share, 1 - share), _POISSON_COUNT)
        estimate, lower, upper = self._estimate(
            lambda rows: _share_below(rows, values), np.sqrt(counts) / size
        )
        # A sample in which an event never happens only shows it to be rare: the rule of three.
        unseen = 3 / self.predictions.size
        found = Interval(estimate, np.minimum(lower, 1 - unseen), np.maximum(upper, unseen))
        return probability_from_rows(found.clipped(0, 1), self._effective_rows(values))

    def statistic(self, functional: Functional) -> Interval:
        """Estimate any statistic, with the surrogate's error and the sampling error."""
        return self._estimate(lambda rows: functional(rows, np.ones(rows.shape[1]))[:, None])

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

    def _estimate(self, statistic: Callable[[Array], Array], unseen: ArrayLike = 0.0) -> Interval:
        pooled, repeats, drawn, likely, plain = map(statistic, self._sorted)
        return interval(pooled[0], repeats, drawn - plain, unseen, likely - plain)


def _quantiles(sorted_rows: Array, levels: Array) -> Array:
    """As `np.quantile` gives them, which would sort the rows again."""
    places = levels * (sorted_rows.shape[1] - 1)
    below, above = (sorted_rows[:, each(places).astype(np.intp)] for each in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (places % 1))


def _share_below(sorted_rows: Array, values: ArrayLike) -> Array:
    limits = np.atleast_1d(np.asarray(values, dtype=float))
    if np.isnan(limits).any():
        raise InputError(f"the values must be numbers, but are {limits}")
    return np.array([row.searchsorted(limits, "right") / len(row) for row in sorted_rows])
