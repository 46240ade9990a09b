"""The probability of a rare event, and the level that has a given one, with their intervals."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax, stdtrit

from uqflow.arrays import Array, Indices
from uqflow.estimators.intervals import Interval
from uqflow.estimators.sampled_inputs import effective_rows, level_from_rows, probability_from_rows
from uqflow.estimators.tails.events import Event, Limit
from uqflow.estimators.tails.importance import REPEATS, TailSample, sampler
from uqflow.estimators.tails.subset_simulation import RAREST, descend
from uqflow.inputs import Inputs

DRAWS = 200
_DRAWN_POINTS, _ANCHORS = 2**12, 256
_FEWEST_POINTS, _MOST_POINTS, _MOST_WORK = 2**14, 2**19, 6e8
_SMALL = 0.02  # a sampling error, over the width of the interval
_LEVELS = 0.05, 0.5, 0.95
_SURE = 8  # standard deviations


class Tail:
    """An event on a sample that suits it: by the models' means and, on a part, by their draws."""

    def __init__(
        self, event: Event, inputs: Inputs, sample: TailSample, rng: np.random.Generator
    ) -> None:
        self.event, self.inputs, self.sample = event, inputs, sample
        self.margins = event.margins(sample.x)
        few = sample[:_DRAWN_POINTS]
        margins, doubts = self.margins[:, :_DRAWN_POINTS], event.doubts(few.x)
        self.drawn = np.array(
            [_drawn(*each, few, rng) for each in zip(event.limits, margins, doubts, strict=True)]
        )

    @classmethod
    def of(cls, event: Event, inputs: Inputs, rng: np.random.Generator) -> "Tail":
        """On a larger sample, if the error of a small one matters beside the models' doubt."""
        sample_of = sampler(event, inputs, rng)
        tail = cls(event, inputs, sample_of(_FEWEST_POINTS), rng)
        work = sum(limit.model.work_per_point for limit in event.limits) + 50 * len(inputs)
        size = min(2 ** int(np.log2(_MOST_WORK / work)), _MOST_POINTS)
        _, lower, upper = tail.probability_by_models()
        if size > _FEWEST_POINTS and tail.repeats.std() / np.sqrt(REPEATS) > _SMALL * (
            upper - lower
        ):
            return cls(event, inputs, sample_of(size), rng)
        return tail

    def moved_to(self, level: float) -> "Tail":
        """With its one limit at a `level` nearby, on the same sample and the same draws."""
        (limit,), moved = self.event.limits, copy(self)
        shift = (limit.level - level) / limit.unit
        moved.event = Event((replace(limit, level=level, label=""),))
        moved.margins, moved.drawn = self.margins + shift, self.drawn + shift
        return moved

    @property
    def effective_rows(self) -> float:
        """What the samples by which inputs are known are worth, for this event."""
        return effective_rows(self.inputs, self.sample.x, self.happens)

    @property
    def repeats(self) -> Array:
        """The probability by the models' means, on each scrambling."""
        return np.asarray(self.happens.reshape(-1, REPEATS).mean(axis=0))

    @property
    def happens(self) -> Array:
        """(m,): the weight of each point at which the means say that the event happens."""
        return np.asarray(self.sample.weights * (self.event.joined(self.margins) < 0))

    def probability(self) -> Interval:
        """With the error of the models, of the points, and of any sample of the inputs."""
        return probability_from_rows(self.probability_by_models(), self.effective_rows)

    def probability_by_models(self, *, with_sampling_error: bool = True) -> Interval:
        """With the inputs' distribution taken as exact."""
        repeats, few = self.repeats, self.drawn.shape[-1]
        drawn = (self.event.joined(self.drawn) < 0) @ self.sample.weights[:few] / few
        # The draws share a small sample, whose error the large one shows.
        plain, pooled = self.happens[:few].mean(), repeats.mean()
        drawn = np.maximum(drawn + (pooled - plain) * np.minimum(drawn / (plain or np.inf), 1), 0)
        error = with_sampling_error * repeats.std(ddof=1) / np.sqrt(REPEATS) / (pooled or np.inf)
        lower, middle, upper = np.quantile(drawn * np.exp(error * _student(len(drawn))), _LEVELS)
        if self.event.randomness.any() or not pooled:
            pooled = middle
        # Doubt alone makes a tail look heavier, so the draws may all lie to one side of the means.
        lower, upper = (
            lower * min(pooled / (middle or 1), 1),
            upper * max(pooled / (middle or 1), 1),
        )
        return Interval(*np.array([pooled, lower, max(upper, RAREST)])).clipped(0, 1)

    def level(self, probability: float) -> Interval:
        """Of its one limit: where that would have to lie to be passed with this probability."""
        (limit,), weights, few = self.event.limits, self.sample.weights, self.drawn.shape[-1]

        def quantile(margins: Array, rows: slice, at: ArrayLike = probability) -> Array:
            order = margins.argsort()
            shares = (np.cumsum(weights[rows][order]) - weights[rows][order] / 2) / len(order)
            return np.asarray(np.interp(np.asarray(at), shares, margins[order]))

        parts = [slice(start, None, REPEATS) for start in range(REPEATS)]
        pooled, plain, *repeats = (
            quantile(self.margins[0, rows], rows) for rows in (slice(None), slice(few), *parts)
        )
        rows = effective_rows(self.inputs, self.sample.x, weights * (self.margins[0] <= pooled))
        drawn = np.array([quantile(each, slice(few)) for each in self.drawn[0]]) + pooled - plain
        error = np.std(repeats, ddof=1) / np.sqrt(REPEATS)
        lower, middle, upper = np.quantile(drawn + error * _student(len(drawn)), _LEVELS)
        pooled = middle if limit.randomness else pooled
        found = Interval(pooled, lower + min(pooled - middle, 0), upper + max(pooled - middle, 0))
        of_means = partial(quantile, self.margins[0], slice(None))
        margins = np.array(level_from_rows(found, of_means, probability, rows))
        estimate, *ends = limit.level + limit.unit * margins
        return Interval(estimate, *np.sort(ends))


def tail_at(limit: Limit, inputs: Inputs, probability: float, seed: int) -> Tail:
    """That of the `limit`, moved to where it is passed with about this probability."""
    rng = np.random.default_rng([seed, 9])
    event = Event((rough_level(limit, inputs, probability, rng),))
    return Tail.of(event, inputs, rng)


def rough_level(
    limit: Limit, inputs: Inputs, probability: float, rng: np.random.Generator
) -> Limit:
    """The `limit`, moved to where it is passed with about this probability."""
    if inputs.joint_sample:
        margin = float(np.quantile(limit.margin(inputs.sample(2**14, rng)), probability))
    else:

        def drawn(points: Array) -> Array:
            return (
                limit.margin(inputs.from_normal(points[:, :-1])) + limit.randomness * points[:, -1]
            )

        margin = descend(drawn, len(inputs) + 1, rng, -np.inf, probability).margin
    return replace(limit, level=limit.level + limit.unit * margin)


def _drawn(
    limit: Limit, margins: Array, doubts: Array, sample: TailSample, rng: np.random.Generator
) -> Array:
    """Margins (draws, m) of functions drawn from the model, with any scatter of a single run."""
    scores = np.abs(margins) / np.hypot(doubts, limit.randomness)
    odds = softmax(np.log(sample.weights + 1e-300) - np.minimum(scores, _SURE) ** 2 / 2) + 1e-12
    anchors: Indices = rng.choice(len(odds), _ANCHORS, replace=False, p=odds / odds.sum())
    functions = limit.model.realisations(sample.x[anchors], DRAWS, rng)
    drawn = limit.margin_of(functions(sample.x, rough=True, scatter=True))
    if limit.noise:
        drawn += limit.noise / abs(limit.unit) * rng.standard_normal(drawn.shape)
    return drawn


def _student(count: int) -> Array:
    """Sampling errors, in standard errors that were estimated from the repeats."""
    return np.asarray(
        stdtrit(REPEATS - 1, (np.random.default_rng(0).permutation(count) + 0.5) / count)
    )
