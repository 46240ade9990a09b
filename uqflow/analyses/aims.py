"""Where to run next: the points that most reduce the uncertainty of the statistics asked for."""

from collections.abc import Mapping, Sequence
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.estimators.acquisition import Goal, select_batch
from uqflow.estimators.functionals import Functional, moments
from uqflow.estimators.surrogate import Surrogate

_POOL, _SUPPORT, _CANDIDATES = 2**13, 1024, 512
_MOST_GOALS = 8  # the least known outputs, of many. Each takes a covariance of 6 MB


class _Weighed(NamedTuple):
    """A model to improve, over a pool of m points."""

    model: Surrogate
    influence: Array  # (m,): how much a squared error at each point matters
    shares: Array  # (m,): each point's share of the weighted posterior variance
    variance: float  # the mean of that variance, over the output's own

    @classmethod
    def of(cls, model: Surrogate, aims: Sequence[Functional], pool: Array) -> "_Weighed":
        values, std = model.predict(pool), model.predict_std(pool)
        each = (aim.influence(values, std, np.ones(len(pool))) for aim in aims)
        influence = np.asarray(sum(own / (own.mean() or 1) for own in each))
        std /= (unit := std.max() or 1)
        total, spread = influence @ std**2, moments(values[None])[0, 1]
        variance = total / (influence.sum() or 1) * (unit / spread) ** 2 if spread else 0.0
        return cls(model, influence, influence * std**2 / (total or 1), variance)


def next_points(
    surrogates: Surrogates, aims: Mapping[str, Sequence[Functional]], count: int, pending: Array
) -> Array:
    """The `count` points that most improve the statistics that are the `aims` for each output."""
    table, options = surrogates.table, surrogates.options
    rng = np.random.default_rng([options.seed, 3, len(table.x) + len(pending)])
    pool = options.inputs.sample(_POOL, rng)
    # A field's scores are each on a scale of their own, so they do not compete with the numbers.
    chosen: list[_Weighed] = []
    for is_field in (False, True):
        guides = [each for each in surrogates.guides if (each[0] in table.fields) == is_field]
        weighed = (_Weighed.of(model, aims[name], pool) for name, model in guides)
        chosen += nlargest(_MOST_GOALS, weighed, key=lambda each: each.variance)

    # Importance sampling: half of the points go where the uncertainty matters.
    density = np.mean([each.shares for each in chosen], axis=0) + 1 / _POOL
    support = rng.choice(_POOL, _SUPPORT, replace=False, p=density / density.sum())
    odds = density * np.where(surrogates.near_failures(pool), 1e-9, 1)
    odds[support] = 0
    candidates = rng.choice(_POOL, max(_CANDIDATES, 2 * count), replace=False, p=odds / odds.sum())
    chances = np.minimum(density[support], 2 / _SUPPORT)
    goals = [Goal(each.model, pool[support], each.influence[support] / chances) for each in chosen]
    return select_batch(goals, pool[candidates], count, pending)
