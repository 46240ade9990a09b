"""Which candidates to try, and how to weigh those that fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from uqflow.surrogates.automatic.candidate import Data, Recipe
from uqflow.surrogates.automatic.descent import Fit, fit_recipe, is_perfect
from uqflow.surrogates.kernels import Gaussian, Matern52, RadialKernel
from uqflow.surrogates.process import Observations
from uqflow.surrogates.progress import Advance
from uqflow.surrogates.subsets import representative
from uqflow.surrogates.trends import TRENDS, Trend

GAUSSIAN, MATERN = Gaussian(), Matern52()
_SCREENED_EQUATIONS, _POLISHED_EQUATIONS = 450, 1600
_AVERAGED_EQUATIONS = 1200
_SMALLEST_WEIGHT = 0.03


@dataclass(frozen=True)
class Wishes:
    """What the user has fixed. None is for the data to decide."""

    kernel: RadialKernel | None = None
    geometry: str | None = None
    trend: Trend | None = None
    transform: str | None = None


def select(data: Data, wishes: Wishes, advance: Advance, *, quick: bool) -> list[tuple[Fit, float]]:
    """The candidates worth averaging, with their weights, the best first."""
    everything = data.everything
    screened = representative(everything, _SCREENED_EQUATIONS // (1 + quick))
    fits = _screen(data, screened, wishes, advance, quick=quick)
    size = everything.sites.block_size
    weighed = _weigh(fits, screened)[: 1 if quick else 3]
    if screened is not everything:
        larger = representative(everything, _POLISHED_EQUATIONS // (1 + 3 * quick))
        finalists = _finalists(fits)[: 1 if quick else 3 if size <= _AVERAGED_EQUATIONS else 2]
        fits = []
        for fit in finalists:
            rival = min((each.evidence for each in fits), default=np.inf) + _reach(larger)
            fits.append(fit_recipe(fit.recipe, data, larger, fit, rival))
        weighed = _weigh(fits, larger)[: 3 if size <= _AVERAGED_EQUATIONS else 1]
    advance(0.25)
    return [(fit, weight / sum(each for _, each in weighed)) for fit, weight in weighed]


def _screen(
    data: Data, observations: Observations, wishes: Wishes, advance: Advance, *, quick: bool
) -> list[Fit]:
    """Change one choice at a time, always from the best so far."""
    transforms = [wishes.transform] if wishes.transform else data.extent.transforms
    structures = _structures(data, observations, wishes)
    first = Recipe(*structures[0], transforms[0], "exact")
    fits = {first: fit_recipe(first, data, observations, None)}

    def best() -> Fit:
        return min(fits.values(), key=lambda fit: fit.evidence)

    def attempt(recipes: Iterable[Recipe]) -> None:
        leader = best()
        for recipe in () if is_perfect(leader) else recipes:
            if recipe not in fits:
                rival = best().evidence + _reach(observations)
                fits[recipe] = fit_recipe(recipe, data, observations, leader, rival)
        advance(0.15)

    def other_errors() -> list[Recipe]:
        return [replace(best().recipe, errors=errors) for errors in data.doubts.choices]

    attempt(other_errors())
    attempt([Recipe(*structure, first.transform, best().recipe.errors) for structure in structures])
    attempt([replace(best().recipe, transform=name) for name in transforms[: 3 - quick]])
    if not quick:
        kernels = [wishes.kernel] if wishes.kernel else [GAUSSIAN, MATERN]
        attempt([replace(best().recipe, kernel=kernel) for kernel in kernels])
        attempt(other_errors())
    return list(fits.values())


def _structures(
    data: Data, observations: Observations, wishes: Wishes
) -> list[tuple[RadialKernel, str, Trend]]:
    (_, d), size = observations.sites.points.shape, observations.sites.size
    constant = TRENDS["constant"]
    linear = TRENDS["linear"] if size >= 2 * d + 6 else constant
    menu = [(GAUSSIAN, "anova", constant), (MATERN, "per-input", constant)]
    menu += [(GAUSSIAN, "per-input", linear), (GAUSSIAN, "anova", linear)]
    if d > 1 and (~np.isnan(data.gradients)).all(axis=1).sum() >= 4:
        menu.append((MATERN, "rotated", linear))
    if d == 1:  # one input has no interactions to weigh
        menu = [(kernel, "per-input", trend) for kernel, _, trend in menu]
    return [
        (wishes.kernel or kernel, wishes.geometry or geometry, wishes.trend or trend)
        for kernel, geometry, trend in menu
    ]


def _temperature(observations: Observations) -> float:
    """A sample's value and derivatives are far from independent witnesses; count them as one."""
    return max(observations.sites.size / len(observations.sites.points), 2)


def _reach(observations: Observations) -> float:
    """How far a deviance may trail and still earn a weight."""
    return float(-2 * _temperature(observations) * np.log(_SMALLEST_WEIGHT))


def _weigh(fits: list[Fit], observations: Observations) -> list[tuple[Fit, float]]:
    ranked = _finalists(fits)
    gaps = [
        (fit.evidence - ranked[0].evidence) / (2 * _temperature(observations)) for fit in ranked
    ]
    weighed = zip(ranked, np.exp(-np.array(gaps)).tolist(), strict=True)
    return [(fit, weight) for fit, weight in weighed if weight >= _SMALLEST_WEIGHT]


def _finalists(fits: list[Fit]) -> list[Fit]:
    """The best first. Errors are a question of fact, so each model keeps only its best answer."""
    best: dict[Recipe, Fit] = {}
    for fit in sorted(fits, key=lambda fit: fit.evidence):
        best.setdefault(replace(fit.recipe, errors=""), fit)
    return list(best.values())
