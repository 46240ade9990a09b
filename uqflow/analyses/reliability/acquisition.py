"""Where to run next: where the boundary is most in doubt, and now and then where none has been."""

import numpy as np
from scipy.special import log_ndtr, ndtri, softmax

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.reliability.reach import reach_of
from uqflow.arrays import Array
from uqflow.estimators.acquisition import Goal, select_batch
from uqflow.estimators.tails.events import Event
from uqflow.estimators.tails.importance import sampler
from uqflow.inputs import Inputs

_POOL, _SUPPORT, _CANDIDATES, _DIRECTIONS = 2**13, 512, 512, 2048
# Every so many runs explore: while the boundary is in doubt, and once it is settled. These and the
# reach were set on the benchmark's development problems.
_WHILE_IN_DOUBT, _ONCE_SETTLED, _SETTLED = 5, 2, 0.003
_REACH, _FARTHEST = 0.7, 7.0  # standard deviations: past the reliability index, and in all


def next_points(event: Event, surrogates: Surrogates, count: int, pending: Array) -> Array:
    table, inputs = surrogates.table, surrogates.options.inputs
    made = len(table.x) + len(pending)
    rng = np.random.default_rng([surrogates.options.seed, 8, made])
    pool = sampler(event, inputs, rng)(_POOL)
    doubts = event.doubts(pool.x)
    stds = np.hypot(doubts, event.randomness)
    scores, logs = event.margins(pool.x) / stds, np.log(pool.weights + 1e-300)
    # A limit matters only where the others leave the event to it.
    leaves = log_ndtr(-scores if event.needs_all else scores)
    # The probability that is expected on the wrong side grows by this with a point's variance.
    stakes = softmax(logs + leaves.sum(axis=0) - leaves - scores**2 / 2 + 2 * np.log(doubts / stds))

    chance = np.exp(logs + log_ndtr(-event.joined(scores))).mean()
    misplaced = np.exp(logs + log_ndtr(-np.abs(event.joined(scores)))).mean()
    period = _ONCE_SETTLED if misplaced < _SETTLED * chance else _WHILE_IN_DOUBT
    explorers = 0 if inputs.joint_sample else (made + count) // period - made // period

    density = stakes.sum(axis=0) + 1e-3 / _POOL
    support = rng.choice(_POOL, _SUPPORT, replace=False, p=density / density.sum())
    odds = np.sqrt(density) * np.where(surrogates.near_failures(pool.x), 1e-9, 1)
    candidates = rng.choice(_POOL, max(_CANDIDATES, 2 * count), replace=False, p=odds / odds.sum())
    weights = (stakes / np.minimum(density, 2 / _SUPPORT) / doubts**2)[:, support]
    shares = (weights * doubts[:, support] ** 2).sum(axis=1)
    matter = np.flatnonzero(shares >= 1e-3 * shares.max())
    goals = [Goal(event.limits[i].model, pool.x[support], weights[i], shares[i]) for i in matter]
    chosen = select_batch(goals, pool.x[candidates], count - explorers, pending)
    if not explorers:
        return np.asarray(chosen)
    radius = np.clip(_REACH - ndtri(np.clip(chance, 1e-30, 0.5)), 2.5, _FARTHEST)
    known = np.vstack([table.x, pending, chosen])
    return np.vstack([chosen, _unexplored(event, inputs, known, radius, explorers, rng)])


def _unexplored(
    event: Event, inputs: Inputs, known: Array, radius: float, count: int, rng: np.random.Generator
) -> Array:
    """Points at this `radius` of the normal scores, in directions that no run has gone far in.

    A second region lies where the model is sure and wrong, so the model only breaks ties.
    """
    directions, reached = reach_of(known, inputs, _DIRECTIONS, rng)
    x = inputs.from_normal(radius * directions)
    safety = event.joined(event.margins(x) / event.doubts(x))
    chosen = []
    for _ in range(count):
        least = np.argsort(reached)[: _DIRECTIONS // 20]
        chosen.append(best := least[np.abs(safety[least]).argmin()])
        reached = np.maximum(reached, radius * directions @ directions[best])
    return np.asarray(x[chosen])
