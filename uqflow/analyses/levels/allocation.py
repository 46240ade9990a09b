"""How to share a sum between levels: by what a further run tells of the finest, for its cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.budget.budget import ROUNDING
from uqflow.surrogates.levels.model import with_doubt_of

# A level's variance is taken to fall like runs^-2. That is slower than a smooth output's and faster
# than a rough one's; the best shares change little with it.
_RATE = 2
_LEAST_FOR_FINEST = 1 / 3  # of what is spent: only its runs can show that the others mislead
_LEAST_RATIO = 2  # of a level's runs to the finest's; with fewer, its model knows little more
_CORRECTION = 0.01  # the variance of a level's discrepancy over that of the level below, if unknown


@dataclass(frozen=True)
class Offer:
    """What more runs of one level would bring."""

    runs: int  # planned so far
    price: float  # of one more, with any runs of cheaper levels that go with it
    spent: float
    doubt: float  # the part of the finest level's variance that its runs lessen
    most: int  # further runs that it can use

    def worth(self, further: int) -> float:
        """The variance that one more removes for its price, after so many `further` ones."""
        now, runs = max(self.runs, 1), max(self.runs, 1) + further
        return self.doubt * ((now / runs) ** _RATE - (now / (runs + 1)) ** _RATE) / self.price


def doubts_at(points: Array, surrogates: Surrogates) -> Array:
    """Each level's share of the finest's variance at these points.

    Of several outputs, each counts by how much of it is still unknown.
    """
    levels = range(len(surrogates.table.levels))
    total = np.zeros(len(levels))
    for _, model in surrogates.guides:
        stds = np.zeros((len(levels), len(points)))
        for level in model.levels_used:
            stds[level] = with_doubt_of(level, model).predict_std(points)
        variances = (stds / (stds.max() or 1)) ** 2
        shares = (variances / np.maximum(variances.sum(axis=0), 1e-300)).mean(axis=1)
        total += shares * min(((stds / model.scaling.spread) ** 2).sum(axis=0).mean(), 1)
    return total / (total.sum() or 1)


def guessed_doubts(runs: Sequence[int]) -> Array:
    """In place of `doubts_at`, before there is a model. `runs` are those of each level."""
    return np.asarray(_CORRECTION ** np.arange(len(runs)) / np.maximum(runs, 1) ** _RATE)


def allocate(offers: Sequence[Offer], batch: float, left: float, growth: float) -> list[int]:
    """How many runs of each level to buy for about the sum `batch`, of the sum that is `left`.

    It stops early where a cheaper level's runs would grow by more than the factor `growth`, since
    a new fit then knows better.
    """
    counts, paid, finest = [0] * len(offers), 0.0, len(offers) - 1
    while paid < batch - ROUNDING:
        possible = [
            level
            for level, offer in enumerate(offers)
            if counts[level] < offer.most and paid + offer.price <= left + ROUNDING
        ]
        if not possible:
            break
        best = max(possible[::-1], key=lambda level: offers[level].worth(counts[level]))
        fewest = _LEAST_RATIO * (offers[finest].runs + counts[finest])
        behind = (i for i in possible if i != finest and offers[i].runs + counts[i] < fewest)
        best = next(behind, best)
        on_finest = offers[finest].spent + counts[finest] * offers[finest].price
        spent = paid + sum(offer.spent for offer in offers)
        if finest in possible and on_finest < _LEAST_FOR_FINEST * spent:
            best = finest
        if best != finest and counts[best] >= (growth - 1) * max(offers[best].runs, 4):
            break
        counts[best] += 1
        paid += offers[best].price
    return counts
