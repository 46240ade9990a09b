"""Sobol indices of each entry of a field, and of the field as a whole."""

import numpy as np

from uqflow.analyses.moments.fields.distribution import (
    ENTRIES_AT_ONCE,
    REPEATS,
    FieldDistribution,
    Lift,
    MeanProduct,
    affordable,
)
from uqflow.arrays import Array, Indices, Mask, chunks
from uqflow.designs import sobol
from uqflow.estimators.intervals import Interval, interval
from uqflow.estimators.sensitivity import Groups, swaps_of
from uqflow.estimators.shapley import shapley_effects
from uqflow.inputs import Inputs

_MOST_WORK, _MOST_VALUES = 1.5e9, 2e8
_FEWEST_POINTS, _MOST_POINTS = 2**7, 2**12


class FieldSensitivity:
    """The scores on the points of a pick-and-freeze design, which serve for every entry."""

    def __init__(self, found: FieldDistribution, inputs: Inputs, seed: int, groups: Groups) -> None:
        self._found, model, d, swaps = found, found.model, len(inputs), swaps_of(groups, inputs)
        most = min(_MOST_WORK / found.work_per_point, _MOST_VALUES / model.basis.work_of_moments)
        size = affordable(most / REPEATS / (len(groups) + 2), _FEWEST_POINTS, _MOST_POINTS)
        units = (sobol(size, 2 * d, [seed, 2, k]) for k in range(REPEATS))
        designs = [_design(inputs, unit, swaps) for unit in units]
        self._means = np.array([list(map(model.predict_scores, design)) for design in designs])
        few = min(size, 2 * _FEWEST_POINTS)
        drawn = np.stack([found.some_drawn(x[:few]) for x in designs[0]], axis=1)
        self._draws, self._plain = drawn, self._means[0, :, :few]

    def of_entries(self, entries: Indices) -> Interval:
        """First-order indices in row 0 and total ones in row 1 of (2, d, entries)."""
        basis = self._found.model.basis
        bases = (basis.at(entries[part]) for part in chunks(len(entries), 1, ENTRIES_AT_ONCE))
        parts = [self._indices(each.lift, each.mean_product) for each in bases]
        return Interval(*np.concatenate(parts, axis=-1))

    def of_whole(self) -> Interval:
        """As (2, d): the shares of the variance summed over the entries (Gamboa et al., 2014)."""
        return self._indices(self._found.model.basis.sketch, lambda a, b: (a * b).mean())

    def _indices(self, lift: Lift, mean_product: MeanProduct) -> Interval:
        def indices(scores: Array) -> Array:
            """The estimators of Saltelli (2010) and Jansen (1999)."""
            at_a, at_b = lift(scores[0]), lift(scores[1])
            centre = (at_a.mean(axis=0) + at_b.mean(axis=0)) / 2
            at_a, at_b, shares = at_a - centre, at_b - centre, []
            for swapped in scores[2:]:
                change = lift(swapped) - centre - at_a
                shares.append([mean_product(at_b, change), mean_product(change, change) / 2])
            variance = (mean_product(at_a, at_a) + mean_product(at_b, at_b)) / 2
            return np.asarray(np.swapaxes(shares, 0, 1) / np.where(variance > 0, variance, np.inf))

        repeats, drawn = (np.array(list(map(indices, each))) for each in (self._means, self._draws))
        found = interval(repeats.mean(axis=0), repeats, drawn - indices(self._plain))
        # Any input may be behind the part of the variance that the scores do not explain.
        unexplained = self._found.unexplained(lift, mean_product)
        estimate, lower, upper = (part * (1 - unexplained) for part in found)
        return Interval(estimate, lower, upper + unexplained).clipped(0, 1)


def shapley_of_whole(found: FieldDistribution, inputs: Inputs, seed: int) -> Interval:
    """As (d,), for any inputs. The effects are of the variance summed over the entries."""
    sketch = found.model.basis.sketch
    return shapley_effects(
        lambda x: sketch(found.model.predict_scores(x)).T,
        lambda x: sketch(found.some_drawn(x)).swapaxes(1, 2),
        inputs,
        seed,
    )


def _design(inputs: Inputs, unit: Array, swaps: Mask) -> list[Array]:
    """Two samples, and then the first with each group in turn from the second."""
    a, b = map(inputs.from_unit, np.hsplit(unit, 2))
    return [a, b, *(np.where(swapped, b, a) for swapped in swaps)]
