"""Where to run next: where the best design is decided, and where a better one might lie."""

from collections.abc import Iterator

import numpy as np

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.optimisation.formulas import Statistic
from uqflow.analyses.optimisation.landscape import Landscape, Samples, statistics_in
from uqflow.analyses.optimisation.problem import FAILING
from uqflow.analyses.optimisation.prospects import Prospects
from uqflow.analyses.optimisation.search import Search
from uqflow.arrays import Array
from uqflow.estimators.acquisition import Goal, select_batch

_CAUTION = 2.0  # on the models' std, before they may rule a design out
_WORTH_EXPLORING = 0.3  # an expected improvement, over what the best design's doubt costs
_NO_DOUBT = 1e-4  # in the terms' scales
_SUPPORT, _LOOKED_AT, _MOST_GOALS = 96, 512, 8
_SAME = 1e-6  # of a variable's range


def next_points(search: Search, surrogates: Surrogates, count: int, pending: Array) -> Array:
    """Up to half of the runs explore, or all once the best design is known well enough."""
    space, best = search.landscape.space, search.optima[0]
    if not space.dimension:
        return space.paired(
            _next_designs(search, surrogates, count, pending), space.even_sample(1, 0)
        )
    made, prospects = len(search.tried) + len(pending), Prospects.of(search, best)
    rng = np.random.default_rng([search.landscape.seed, 27, made])
    shares = _shares(search, prospects, 0)
    improvements, explorers = _promise(search, prospects, surrogates), 0
    if improvements.max() > _WORTH_EXPLORING * shares.sum():
        explorers = count if shares.sum() < _NO_DOUBT else (made + count) // 2 - made // 2
    chosen = pending
    for _ in range(explorers):
        design = prospects.designs[row := int(improvements.argmax())]
        improvements = improvements * _away(search, prospects.designs, design[None])
        samples = search.landscape.samples_at(design, _LOOKED_AT)
        goals = _goals(
            search.landscape, design[None], samples, _shares(search, prospects, row), rng
        )
        chosen = np.vstack([chosen, _batch(goals, surrogates, 1, chosen)])
    if count > explorers:
        # The choice hangs on slopes too, so half of the points lie at designs that might be better.
        rivals = prospects.winners(search)
        designs = np.vstack([np.tile(best.design, (len(rivals), 1)), rivals])
        goals = _goals(search.landscape, designs, best.samples, shares, rng, count)
        chosen = np.vstack([chosen, _batch(goals, surrogates, count - explorers, chosen)])
    return chosen[len(pending) :]


def _next_designs(search: Search, surrogates: Surrogates, count: int, pending: Array) -> Array:
    """With nothing random, a run is a design: the best on the models, or the most promising."""
    space, best = search.landscape.space, search.optima[0]
    known = np.vstack([search.tried, pending[:, space.columns]])
    is_new = space.distances(best.design[None], known).min() > _SAME
    takes_turn = count > 1 or search.centre is not None or len(known) % 2
    chosen = [best.design] if is_new and takes_turn else []
    if len(chosen) < count:
        prospects = Prospects.of(search, best)
        designs, promise = prospects.designs, _promise(search, prospects, surrogates) + 1e-300
        gaps = space.distances(designs, known).min(axis=1)
        # Where nothing is promised, the emptiest place is taken.
        is_open = ~surrogates.near_failures(space.paired(designs, space.even_sample(1, 0)))
        promise = (promise + 1e-12 * gaps * is_open) * (gaps > _SAME)
        while len(chosen) < count:
            others = np.vstack([pending[:, space.columns], *chosen])
            chosen.append(designs[(promise * _away(search, designs, others)).argmax()])
    return np.array(chosen)


def _promise(search: Search, prospects: Prospects, surrogates: Surrogates) -> Array:
    """(N,): the expected improvements, but none for a design whose nearest run has failed."""
    space = search.landscape.space
    points = space.paired(prospects.designs, space.sample(np.zeros((1, space.dimension))))
    return prospects.improvements(search, _CAUTION) * ~surrogates.near_failures(points)


def _away(search: Search, designs: Array, others: Array) -> Array:
    """(N,): from 0 for a design that is one of the `others`, to 1 for one that is far from them."""
    gaps = search.landscape.space.distances(designs, others).min(axis=1, initial=1)
    return np.asarray(np.minimum(gaps / (0.2 * search.radius), 1) ** 2)


def _shares(search: Search, prospects: Prospects, row: int) -> Array:
    """(terms,): how much the doubt about each costs at one design, in the terms' scales."""
    deviations = prospects.deviations[:, :, row]
    stds = np.sqrt((deviations**2).mean(axis=1)) + 1e-150
    slack = np.nan_to_num(-prospects.means[:, row] / (_CAUTION * stds)).clip(0, 30)
    shares = stds / search.scales * np.exp(-(slack**2) / 2)
    shares[0] = stds[0] / search.scales[0]
    # A constraint that seems safe is still looked at, if nothing else is in doubt.
    return np.asarray(shares + 1e-6 * stds / search.scales)


def _goals(
    landscape: Landscape,
    designs: Array,
    samples: Samples,
    shares: Array,
    rng: np.random.Generator,
    count: int = 1,
) -> list[Goal]:
    """For each output of each statistic, the points that decide it at the first design."""
    goals = []
    for formula, share in zip(landscape.formulas, shares, strict=True):
        own = [
            goal
            for statistic in statistics_in([formula])
            for goal in _goals_of(
                landscape, statistic, designs, samples, rng, max(_SUPPORT, 2 * count)
            )
        ]
        total = sum(goal.share for goal in own) or 1
        goals += [goal._replace(share=share * goal.share / total + 1e-150) for goal in own]
    return sorted(goals, key=lambda goal: -goal.share)[:_MOST_GOALS]


def _goals_of(
    landscape: Landscape,
    statistic: Statistic,
    designs: Array,
    samples: Samples,
    rng: np.random.Generator,
    size: int,
) -> Iterator[Goal]:
    sample, space = samples[statistic][: max(_LOOKED_AT, size)], landscape.space
    for name, (influence, std) in landscape.influences(statistic, designs[0], sample).items():
        if name != FAILING:
            odds = influence * std**2 / (influence @ std**2 or 1) + 1e-6 / len(std)
            rows = rng.choice(len(odds), min(size, len(odds)), replace=False, p=odds / odds.sum())
            points = space.paired(designs[rng.integers(len(designs), size=len(rows))], sample[rows])
            weights = influence[rows] / np.minimum(odds[rows], 1 / len(rows)) + 1e-300
            yield Goal(landscape.models[name], points, weights, float(influence @ std**2))


def _batch(goals: list[Goal], surrogates: Surrogates, count: int, pending: Array) -> Array:
    candidates = np.vstack([goal.points for goal in goals[:4]])
    is_safe = ~surrogates.near_failures(candidates)
    return select_batch(
        goals, candidates[is_safe] if is_safe.sum() > count else candidates, count, pending
    )
