"""One design's objective and constraints with their intervals, and the best design that is safe."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.optimisation.landscape import EXACT, Outputs, Samples, statistics_in
from uqflow.analyses.optimisation.search import Found, Search
from uqflow.arrays import Array, Mask
from uqflow.estimators.intervals import Interval, interval
from uqflow.estimators.tails.importance import REPEATS

_DRAWS, _DRAWN_POINTS, _ANCHORS = 200, 1024, 128
_NEIGHBOURS, _WILDEST = 6, 8.0  # runs near a design; the most stds that one's miss counts for
_ATTEMPTS = 7
_SNUG, _SLIGHT = 0.15, 1e-5  # slack that is not worth a further try: of an interval, and of a scale


@dataclass(frozen=True)
class Appraisal:
    found: Found
    searched: Interval  # (terms,)
    shown: Interval  # (terms,)
    decisive: dict[str, Array]  # by output, points (n, d) like those that decide the terms
    shortfalls: dict[str, float]  # by output: the held-out errors near those, over their std
    is_met: Mask  # (constraints,): does the whole interval keep to the limit?

    @property
    def design(self) -> Array:
        return self.found.design

    @property
    def is_safe(self) -> bool:
        return bool(self.is_met.all())

    def as_run(self, search: Search, terms: Array) -> "Appraisal":
        """The same design, known exactly: a feasible run has given these searched `terms`."""
        criteria = search.landscape.criteria
        shown = np.array(
            [(e.limit or 0) + e.sign * t for e, t in zip(criteria, terms, strict=True)]
        )
        if any(each.is_probability for each in criteria):
            return self
        searched, known = Interval(terms, terms, terms), Interval(shown, shown, shown)
        return replace(self, searched=searched, shown=known, shortfalls={}, is_met=terms[1:] <= 0)


def appraise(search: Search, found: Found, surrogates: Surrogates) -> Appraisal:
    """Join the sampling error and the models', which is widened to their misses near the design."""
    landscape, design = search.landscape, found.design[None]
    formulas = [*landscape.formulas, *(each.shown for each in landscape.criteria)]
    samples = dict(found.samples)
    for each in landscape.criteria:  # a probability is decided where its stand-in is
        if each.is_probability:
            samples[statistics_in([each.shown])[0]] = samples[statistics_in([each.searched])[0]]
    decisive = _decisive_points(search, found)
    shortfalls = {name: _shortfall(surrogates, name, decisive[name]) for name in surrogates.models}

    def terms(rows: slice, outputs: Outputs | None = None) -> Array:
        parts = {each: each[rows] if len(each.weights) > 1 else each for each in samples.values()}
        some: Samples = {statistic: parts[each] for statistic, each in samples.items()}
        return landscape.terms(design, some, outputs, blur=EXACT, formulas=formulas)[..., 0]

    drawn = landscape.drawn(np.vstack([*decisive.values()]), _DRAWS, rough=True, factors=shortfalls)
    few, step = slice(_DRAWN_POINTS), search.size // REPEATS
    deviations = np.nan_to_num(terms(few, drawn).T - terms(few))
    repeats = [terms(slice(start * step, (start + 1) * step)) for start in range(REPEATS)]
    pooled = terms(slice(None))
    _, lower, upper = interval(pooled, np.array(repeats), deviations)
    searched, shown = np.split(
        np.array([pooled, np.fmin(lower, pooled), np.fmax(upper, pooled)]), 2, axis=1
    )
    is_probability = [each.is_probability for each in landscape.criteria]
    shown = np.where(is_probability, shown.clip(0, 1), shown)
    is_met = [
        upper <= each.limit if each.sign > 0 else lower >= each.limit
        for each, lower, upper in zip(landscape.criteria, *shown[1:], strict=True)
        if each.limit is not None
    ]
    return Appraisal(
        found, Interval(*searched), Interval(*shown), decisive, shortfalls, np.array(is_met, bool)
    )


def safest_near(search: Search, start: Found, surrogates: Surrogates) -> Appraisal:
    """The best design near `start` whose intervals keep to their limits, or else the closest.

    Each constraint is tightened by its own interval. That changes with the design, so it is
    repeated, and tightened a little more each time that it falls short.
    """
    tried, extra = [appraise(search, start, surrogates)], np.zeros(len(search.scales))
    for attempt in range(_ATTEMPTS):
        last = tried[-1]
        reach = last.searched.upper - last.searched.estimate
        is_tight = last.searched.upper > -_SNUG * reach - _SLIGHT * search.scales
        if last.is_safe and (not attempt or is_tight[1:].any()):
            break
        extra[1:] += ~last.is_met * 2**attempt * (0.02 * reach[1:] + 1e-9 * search.scales[1:])
        margins = np.append(0, (reach + extra)[1:])
        tried.append(appraise(search, search.refined(last.found, margins, rounds=1), surrogates))
    return min(tried, key=lambda each: rank(search, each))


def rank(search: Search, appraisal: Appraisal) -> tuple[bool, float]:
    """Safe designs come first, by the worse end of their objective; the others by their excess."""
    upper = appraisal.searched.upper
    if appraisal.is_safe:
        return False, float(np.nan_to_num(upper[0], nan=np.inf))
    is_feasible = search.is_feasible(appraisal.searched.estimate)
    return True, float(
        search.excess(upper if is_feasible else appraisal.searched.estimate)
    ) + 1e6 * (not is_feasible)


def _decisive_points(search: Search, found: Found) -> dict[str, Array]:
    landscape, rng = search.landscape, np.random.default_rng([search.landscape.seed, 28])
    points: dict[str, list[Array]] = {name: [] for name in landscape.models}
    count = max(_ANCHORS // len(landscape.statistics), 16)
    for statistic in landscape.statistics:
        sample = found.samples[statistic][:_DRAWN_POINTS]
        x = landscape.space.points(found.design[None], sample)[0]
        for name, (influence, _) in landscape.influences(statistic, found.design, sample).items():
            odds = influence / (influence.sum() or 1) + 1e-9
            points[name].append(
                x[rng.choice(len(x), min(count, len(x)), replace=False, p=odds / odds.sum())]
            )
    return {name: np.vstack(each) for name, each in points.items()}


def _shortfall(surrogates: Surrogates, name: str, points: Array) -> float:
    """The RMS of the held-out errors over their std, for the runs nearest to these `points`."""
    table, check = surrogates.table, surrogates.models[name].cross_validate()
    x, widths = table.x[~table.lacking[name]], surrogates.options.original.widths
    if len(x) != len(check.std):
        return 1.0
    # A miss that is within rounding says nothing, however small the std that was claimed for it.
    scores = check.residuals / np.hypot(check.std, 1e-7 * surrogates.models[name].spread)
    nearest = np.argsort(cdist(x / widths, points / widths).mean(axis=1))[:_NEIGHBOURS]
    squares = np.nan_to_num(scores[nearest]).clip(-_WILDEST, _WILDEST) ** 2
    return max(float(np.sqrt(squares.mean())), 1.0)
