"""Which candidates to try, and how to weigh those that fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from uqflow.gp.kernels.radial import Gaussian, Matern52, RadialKernel
from uqflow.gp.process import Observations
from uqflow.gp.trends import TRENDS, Trend
from uqflow.progress import Advance
from uqflow.surrogates.automatic.descent import CHEAP_EQUATIONS, Fit, fit_recipe
from uqflow.surrogates.automatic.recipe import Data, Recipe
from uqflow.surrogates.subsets import representative

GAUSSIAN, MATERN = Gaussian(), Matern52()
_SCREENED_EQUATIONS, _POLISHED_EQUATIONS = 450, 1600
_AVERAGED_EQUATIONS = 1200
_SMALLEST_WEIGHT = 0.03
_FEWEST_TO_BEND = 5  # samples
_CONVINCING = 3.0  # a lead in tempered evidence, past which more counts for ever less
_LEFT_OUT_WEIGHT, _UNINFORMATIVE = 0.6, 5  # of each sample beyond the first few
_PERFECT = 1e-5  # a left-out error at the nugget's level, where evidence compares rounding
T = TypeVar("T")


@dataclass(frozen=True)
class Wishes:
    """What the user has fixed. None is for the data to decide."""

    kernel: RadialKernel | None = None
    geometry: str | None = None
    trend: Trend | None = None
    transform: str | None = None
    bent: bool | None = None


def select(data: Data, wishes: Wishes, advance: Advance, *, quick: bool) -> list[tuple[Fit, float]]:
    """The candidates worth averaging, with their weights, the best first."""
    everything = data.everything
    screened, polished = _SCREENED_EQUATIONS, _POLISHED_EQUATIONS
    averaged = finalists = 3
    if quick:
        screened, polished, averaged, finalists = screened // 2, polished // 4, 1, 1
    elif everything.sites.block_size > _AVERAGED_EQUATIONS:
        averaged, finalists = 1, 2

    contest = _Contest(data, representative(everything, screened))
    _screen(contest, wishes, advance, quick=quick)
    if contest.observations is not everything:
        leaders = contest.ranked()[:finalists]
        contest = _Contest(data, representative(everything, polished))
        for fit in leaders:
            contest.enter(fit.recipe, like=fit)
    advance(0.4)
    return contest.weighed(averaged)


class _Contest:
    """Candidates fitted to the same observations, so that their evidence can be compared."""

    def __init__(self, data: Data, observations: Observations) -> None:
        self.data, self.observations = data, observations
        self._fits: dict[Recipe, Fit] = {}
        # A sample's value and derivatives are far from independent witnesses; count them as one.
        self._temperature = max(observations.sites.size / len(observations.sites.points), 2)

    @property
    def best(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.evidence)

    @property
    def is_settled(self) -> bool:
        return len(self.observations.sites.points) >= 20 and self.best.left_out_error < _PERFECT

    def enter(self, recipe: Recipe, like: Fit | None) -> None:
        if recipe in self._fits:
            return
        # A candidate that trails the best by more than this would earn no weight.
        reach = -2 * self._temperature * np.log(_SMALLEST_WEIGHT)
        rival = self.best.evidence + reach if self._fits else np.inf
        self._fits[recipe] = fit_recipe(recipe, self.data, self.observations, like, rival)

    def challenge(self, changes: Iterable[dict[str, Any]]) -> None:
        """Try each change on the best so far."""
        leader = self.best
        for change in () if self.is_settled else changes:
            self.enter(replace(leader.recipe, **change), like=leader)

    def vary(self, choice: str, options: Iterable[Any]) -> None:
        self.challenge({choice: option} for option in options)

    def ranked(self) -> list[Fit]:
        """The best first, without near copies, which would crowd out real alternatives."""
        distinct: dict[object, Fit] = {}
        for fit in sorted(self._fits.values(), key=self._score):
            distinct.setdefault((fit.recipe.kernel, fit.recipe.geometry, fit.recipe.transform), fit)
        return list(distinct.values())

    def weighed(self, count: int) -> list[tuple[Fit, float]]:
        fits = self.ranked()[:count]
        odds = np.exp([(self._score(fits[0]) - self._score(fit)) / 2 for fit in fits])
        odds = odds[odds >= _SMALLEST_WEIGHT]
        return list(zip(fits, (odds / odds.sum()).tolist(), strict=False))

    def _score(self, fit: Fit) -> float:
        """Like a deviance, from the evidence and from how well left-out values are predicted.

        The evidence is mostly about the gradients, which outnumber the values. A candidate can
        lead in it by hundreds, through their last digits, and yet pass the values off as noise.
        """
        lead = (fit.evidence - self.best.evidence) / self._temperature
        sites = self.observations.sites
        if not sites.sloped:
            return lead
        count = len(sites.points)
        flattery = fit.parameters["gains"].size / count  # gains were fitted to those same values
        log_error = np.log(fit.left_out_error + _PERFECT / 100) + flattery
        witnesses = _LEFT_OUT_WEIGHT * max(count - _UNINFORMATIVE, 0)
        return float(_CONVINCING * np.log1p(lead / _CONVINCING) + witnesses * log_error)


def _screen(contest: _Contest, wishes: Wishes, advance: Advance, *, quick: bool) -> None:
    """Change one choice at a time, always from the best so far."""
    data, sites = contest.data, contest.observations.sites
    structures = _structures(contest, wishes)
    transforms = _open(wishes.transform, data.extent.transforms)
    kernels = _open(wishes.kernel, [GAUSSIAN, MATERN])
    bends = _open(wishes.bent, [False, True] if len(sites.points) >= _FEWEST_TO_BEND else [False])

    first = Recipe(**structures[0], transform=transforms[0], errors="exact", bent=bends[0])
    contest.enter(first, like=None)
    contest.vary("errors", data.doubts.choices)
    advance(0.15)
    contest.challenge(structures)
    advance(0.2)
    contest.vary("transform", transforms[:2] if quick else transforms)
    advance(0.1)
    if not quick:
        contest.vary("kernel", kernels)
        for fit in () if contest.is_settled else contest.ranked()[:2]:
            contest.enter(replace(fit.recipe, bent=bends[-1]), like=fit)
        contest.vary("errors", data.doubts.choices)
    if not quick and sites.size <= CHEAP_EQUATIONS:  # later choices may have undone earlier ones
        for choice in ("geometry", "trend"):
            contest.vary(choice, [structure[choice] for structure in structures])
        contest.vary("kernel", kernels)
        contest.vary("transform", transforms)
        contest.vary("bent", bends)
    advance(0.15)


def _open(wish: T | None, options: Iterable[T]) -> list[T]:
    return list(options) if wish is None else [wish]


def _structures(contest: _Contest, wishes: Wishes) -> list[dict[str, Any]]:
    """Combinations of kernel, geometry and trend that suit different kinds of function."""
    sites = contest.observations.sites
    d, constant = sites.points.shape[1], TRENDS["constant"]
    linear = TRENDS["linear"] if sites.size >= 2 * d + 6 else constant
    menu = [(GAUSSIAN, "anova", constant), (MATERN, "per-input", constant)]
    menu += [(GAUSSIAN, "per-input", linear), (GAUSSIAN, "anova", linear)]
    if d > 1 and contest.data.whole_gradients >= 4:
        menu.append((MATERN, "rotated", linear))
    if d == 1:  # one input has no interactions to weigh
        menu = [(kernel, "per-input", trend) for kernel, _, trend in menu]
    return [
        {
            "kernel": wishes.kernel or kernel,
            "geometry": wishes.geometry or geometry,
            "trend": wishes.trend or trend,
        }
        for kernel, geometry, trend in menu
    ]
