"""An output's far tails, which a plain sample of its surrogate hardly reaches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.arrays import Array
from uqflow.estimators.intervals import Interval
from uqflow.estimators.surrogate import Surrogate
from uqflow.estimators.tails.estimates import Tail, tail_at
from uqflow.estimators.tails.events import Event, Limit
from uqflow.inputs import Inputs

_EXTREME = 1e-3  # a probability
_SERVED = 30  # one sample serves the levels that are up to so many times as rare as its own


def is_extreme(level: float) -> bool:
    return min(level, 1 - level) < _EXTREME


@dataclass(frozen=True)
class Extremes:
    """Replaces what a plain sample has `found` out there by importance sampling."""

    model: Surrogate
    inputs: Inputs
    seed: int
    is_constant: bool

    def probabilities(self, found: Interval, values: ArrayLike, *, above: bool) -> Interval:
        table, levels = np.array(found), np.ravel(values).astype(float)
        is_far = (found.estimate < _EXTREME) & np.isfinite(levels)
        tail, rarest = None, np.inf
        for i in self._outwards(is_far, levels if above else -levels):
            limit = Limit("", self.model, levels[i], above).unwrapped()
            if tail and tail.event.limits[0].model is limit.model:
                tail = tail.moved_to(limit.level)
            else:
                tail = None
            if tail is None or tail.happens.mean() < rarest:
                tail = Tail.of(Event((limit,)), self.inputs, np.random.default_rng([self.seed, 10]))
                rarest = tail.happens.mean() / _SERVED
            # If the surrogate never gets there, that may only be its transform's bound.
            if not (rare := tail.probability()).estimate:
                break
            table[:, i] = rare
        return Interval(*table)

    def quantiles(self, found: Interval, probabilities: ArrayLike) -> Interval:
        table, levels = np.array(found), np.ravel(probabilities).astype(float)
        for is_upper, shares in ((False, levels), (True, 1 - levels)):
            rarest = np.inf
            for i in self._outwards(shares < _EXTREME, -shares):
                if shares[i] < rarest:
                    start = Limit("", self.model, table[0, i], is_upper)
                    tail = tail_at(start, self.inputs, shares[i], self.seed)
                    rarest = shares[i] / _SERVED
                table[:, i] = tail.level(shares[i])
        return Interval(*table)

    def _outwards(self, is_far: NDArray[np.bool_], distances: Array) -> list[int]:
        """The rows to replace, from the nearest."""
        if self.is_constant or self.inputs.joint_sample:
            return []
        return [row for row in np.argsort(distances).tolist() if is_far[row]]
