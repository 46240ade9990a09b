"""The distribution of each entry of a field, from that of its few scores."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from uqflow.arrays import Array, chunks
from uqflow.designs import sobol
from uqflow.estimators.intervals import Interval, interval
from uqflow.estimators.sampled_inputs import level_from_rows, probability_from_rows
from uqflow.gp.linalg import threads_for
from uqflow.inputs import Inputs
from uqflow.surrogates.fields.basis import Basis
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.members import ALIGNED

REPEATS = 8  # independent scramblings, whose scatter is the sampling error
_DRAWS, _FEWEST_DRAWS, _ANCHORS = 100, 24, 256
_DRAWN_POINTS, _FEWEST_POINTS, _MOST_POINTS = 2**10, 2**8, 2**13
_MOST_WORK, _MOST_VALUES = 1e9, 2e7  # exponentials for the scores, and entries for a statistic
ENTRIES_AT_ONCE = 2000

Statistic = Callable[[Basis, Array], Array]  # from scores (points, r) to (statistics, entries)
Lift = Callable[[Array], Array]  # these two are as a `Basis` has them
MeanProduct = Callable[[Array, Array], Array]


def affordable(budget: float, fewest: int, most: int) -> int:
    """A power of two, as Sobol points want."""
    return int(np.clip(2 ** np.floor(np.log2(budget)), fewest, most))


def drawn_points(inputs: Inputs, seed: int) -> Array:
    return _scrambling(inputs, _DRAWN_POINTS, seed, 0)


def _scrambling(inputs: Inputs, size: int, seed: int, repeat: int) -> Array:
    return inputs.from_unit(sobol(size, len(inputs), [seed, 1, repeat]))


class FieldDistribution:
    """The scores' means on many Sobol points, and functions drawn from their models on fewer.

    A large field takes a part of either sample. Its intervals then show the larger sampling error.
    """

    def __init__(
        self, model: FieldModel, inputs: Inputs, seed: int, unseen: Array, is_random: bool
    ) -> None:
        """`unseen` (k, m) are shapes at the `drawn_points` that the runs could not have shown.

        If the simulator `is_random`, what the components miss is scatter too.
        """
        self.model, self.points = model, drawn_points(inputs, seed)
        self._inputs, self._seed = inputs, seed
        self.work_per_point = sum(each.work_per_point for each in model.models)
        size = affordable(_MOST_WORK / REPEATS / self.work_per_point, _DRAWN_POINTS, _MOST_POINTS)
        self._means = np.array(
            [model.predict_scores(_scrambling(inputs, size, seed, k)) for k in range(REPEATS)]
        )
        rng, kept = np.random.default_rng([seed, 3]), len(model.models)
        smooth = self._drawn(self.points, scatter=False)
        has_scatter = any(each.scatter for each in model.models)
        whole = self._drawn(self.points, scatter=True) if has_scatter else smooth
        self._scatter = model.with_remainder(whole[0] - smooth[0], rng)
        variance, sketch = self._variance_of(whole[0]), model.basis.sketch
        self.scatter_share = float(np.mean((sketch(whole[0]) - sketch(smooth[0])) ** 2) / variance)
        self.random_variance = np.zeros(model.basis.size)  # of each entry
        if is_random:
            means = self._means[0, :_DRAWN_POINTS]
            scattered = _padded(means, self._scatter) + self._scatter
            self.random_variance = _mean_square_gap(model.basis, scattered, means)
            self.scatter_share = float(self.unexplained(sketch, lambda a, b: (a * b).mean()))
        if len(unseen):  # together, as large as all that the runs do show
            sizes = rng.standard_normal((_DRAWS, kept, len(unseen))) / np.sqrt(len(unseen))
            whole = whole + whole.std(axis=(0, 1)) * (sizes @ unseen).swapaxes(1, 2)
        self._draws = model.with_remainder(whole, rng)
        if not is_random:  # what the components miss is an error like that of the scores
            remainder = self._draws[..., kept:]
            remainder *= np.sqrt(1 - ALIGNED**2)
            remainder += ALIGNED * rng.standard_normal(remainder[:, :1].shape)

    @cached_property
    def _functions(self) -> list[Callable[..., Array]]:
        rng, anchors = np.random.default_rng(self._seed), self.points[:_ANCHORS]
        with threads_for(0):
            return [each.realisations(anchors, _DRAWS, rng) for each in self.model.models]

    def __getstate__(self) -> dict[str, Any]:
        """The drawn functions cannot be pickled, and come again from the seed."""
        return {name: each for name, each in vars(self).items() if name != "_functions"}

    def _drawn(self, x: Array, *, scatter: bool) -> Array:
        """The drawn functions of the scores at these points, as (draws, points, r)."""
        with threads_for(0):
            return np.stack([each(x, rough=True, scatter=scatter) for each in self._functions], -1)

    def some_drawn(self, x: Array) -> Array:
        """A third of the drawn functions, without their roughness: enough for a sensitivity."""
        with threads_for(0):
            return np.stack([each(x, rough=False)[::3] for each in self._functions], axis=-1)

    def moments(self) -> Interval:
        """The mean and the std, as (2, m)."""
        basis = self.model.basis
        estimate, lower, upper = self._estimate(_moments, basis.work_of_moments, is_level=True)
        # The tails beyond the sample hold about as much as its farthest point does.
        scores = np.vstack([*self._means[:, : self._sizes(basis.work_of_moments)[0]]])
        ends = scores[[*scores[:, :4].argmin(axis=0), *scores[:, :4].argmax(axis=0)]]
        (mean, std), (lowest, highest) = estimate, self.model.limits
        reach = np.abs(basis.fields(ends) - mean).max(axis=0) / np.where(std > 0, std, np.inf)
        beyond = 1.645 * np.array([std * reach, std * reach**2 / 2]) / len(scores)
        below, above = np.hypot(estimate - lower, beyond), np.hypot(upper - estimate, beyond)
        found = Interval(estimate, estimate - below, estimate + above)
        return found.clipped(np.array([[lowest], [0]]), np.array([[highest], [np.inf]]))

    def quantiles(self, levels: Sequence[float]) -> Interval:
        """As (levels, m)."""
        quantiles = partial(_quantiles, levels=np.array(levels))
        found = self._estimate(quantiles, self._cost_of_values, is_level=True)
        if np.isinf(rows := self.fewest_rows):
            return found.clipped(*self.model.limits)
        scores, table = (
            np.vstack([*self._means[:, : self._sizes(self._cost_of_values)[0]]]),
            np.array(found),
        )
        for entries in chunks(self.model.basis.size, 1, cells=ENTRIES_AT_ONCE):
            pooled = partial(_quantiles, self.model.basis.at(entries), scores)
            for i, level in enumerate(levels):
                own = Interval(*table[:, i, entries])
                table[:, i, entries] = level_from_rows(own, pooled, level, rows)
        return Interval(*table).clipped(*self.model.limits)

    def passing(self, limit: float, *, below: bool) -> Interval:
        """The probability of being above the `limit`, or `below` it, as (1, m)."""

        def share(basis: Basis, scores: Array) -> Array:
            fields = basis.fields(scores).clip(*self.model.limits)
            return np.asarray((fields < limit if below else fields > limit).mean(axis=0)[None])

        estimate, lower, upper = self._estimate(share, self._cost_of_values, is_level=False)
        unseen = 3 / self.sample_size  # the rule of three
        found = Interval(estimate, lower - unseen, upper + unseen).clipped(0, 1)
        return probability_from_rows(found, self.fewest_rows)

    @property
    def fewest_rows(self) -> float:
        """Of the samples by which inputs are known. Any of those may decide some entry alone."""
        sizes = self._inputs.sample_sizes
        return float(sizes[sizes > 0].min()) if sizes.any() else np.inf

    @property
    def sample_size(self) -> int:
        """How many points the quantiles and probabilities rest on."""
        return REPEATS * self._sizes(self._cost_of_values)[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, modes): the scores at random inputs, each from a drawn function."""
        x, parts = self._inputs.from_unit(rng.random((count, len(self._inputs)))), []
        for rows in chunks(count, 1, cells=_DRAWN_POINTS):
            drawn = self._drawn(x[rows], scatter=True)
            parts.append(drawn[rng.integers(_DRAWS, size=len(x[rows])), np.arange(len(x[rows]))])
        return self.model.with_remainder(np.vstack(parts), rng)

    def unexplained(self, lift: Lift, mean_product: MeanProduct) -> Array:
        """The share of the variance that is scatter, or that the components miss."""
        means = _padded(self._means[0, :_FEWEST_POINTS], self._scatter)
        lifted = lift(means)
        gaps, centred = (
            lift(means + self._scatter[:_FEWEST_POINTS]) - lifted,
            lifted - lifted.mean(0),
        )
        rest = mean_product(gaps, gaps).clip(0)
        return np.asarray(rest / np.maximum(rest + mean_product(centred, centred), 1e-300))

    def _variance_of(self, scores: Array) -> float:
        return float(self.model.basis.sketch(scores).var(axis=0).mean()) or 1.0

    @property
    def _cost_of_values(self) -> int:
        return max(self.model.basis.size, self.model.basis.work_of_moments)

    def _sizes(self, cost: int) -> tuple[int, int, int]:
        """The points of each scrambling, those of the draws, and how many draws."""
        points = _MOST_VALUES / cost
        size = affordable(points / REPEATS, _FEWEST_POINTS, self._means.shape[1])
        few = affordable(points / _DRAWS, _FEWEST_POINTS, _DRAWN_POINTS)
        return size, few, int(np.clip(points / few, _FEWEST_DRAWS, _DRAWS))

    def _estimate(self, statistic: Statistic, cost: int, *, is_level: bool) -> Interval:
        """`is_level` says that the statistic is in the field's own units."""
        size, few, count = self._sizes(cost)
        means, parts = self._means[:, :size], []
        # Spread over the draws, as they come sorted by the member of each model.
        draws = self._draws[np.linspace(0, _DRAWS - 1, count).astype(int), :few]
        runs = len(self.model.scores)
        # The offset and the factor between levels are known only from the finest's few runs.
        aligned = 1 / runs if len(self.model.levels_used) > 1 else 0.0
        for entries in chunks(self.model.basis.size, 1, cells=ENTRIES_AT_ONCE):
            basis = self.model.basis.at(entries)
            pooled, plain = (
                statistic(basis, each) for each in (np.vstack([*means]), means[0, :few])
            )
            repeats, drawn = ([statistic(basis, row) for row in each] for each in (means, draws))
            gaps = [_mean_square_gap(basis, each, means[0, :few]) for each in draws[:: count // 4]]
            random = self.random_variance[entries]  # it averages out over the runs
            errors = (np.mean(gaps, axis=0) - random).clip(0)
            unseen = is_level * np.sqrt(aligned * errors + random / runs)
            parts.append(interval(pooled, np.array(repeats), drawn - plain, unseen))
        return Interval(*np.concatenate(parts, axis=-1))


def _moments(basis: Basis, scores: Array) -> Array:
    lifted = basis.lift(scores)
    mean = lifted.mean(axis=0)
    variance = basis.mean_product(lifted - mean, lifted - mean)
    return np.array([basis.origin + basis.spread(mean), np.sqrt(variance.clip(0))])


def _quantiles(basis: Basis, scores: Array, levels: Array) -> Array:
    ordered = basis.by_entry(scores)
    ordered.sort()
    # Each Sobol point stands for the middle of its share.
    ranks = (levels * len(scores) - 0.5).clip(0, len(scores) - 1)
    below, above = (ordered[:, end(ranks).astype(int)] for end in (np.floor, np.ceil))
    return np.asarray(basis.origin + (below + (above - below) * (ranks % 1)).T)


def _mean_square_gap(basis: Basis, drawn: Array, means: Array) -> Array:
    gaps = basis.lift(drawn) - basis.lift(_padded(means, drawn))
    return basis.mean_product(gaps, gaps).clip(0)


def _padded(means: Array, like: Array) -> Array:
    """With zeros for the scores of the remainder."""
    return np.pad(means, ((0, 0), (0, like.shape[1] - means.shape[1])))
