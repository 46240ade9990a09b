"""Which candidates to try, and how to weigh those that fit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from uqflow.console.progress import Advance
from uqflow.gp.kernels.likeness import likenesses_for
from uqflow.gp.process import Observations
from uqflow.gp.trends import TRENDS, SparsePolynomial, Trend
from uqflow.surrogates.estimation.error_model import ErrorModel
from uqflow.surrogates.estimation.optimiser import CHEAP_EQUATIONS
from uqflow.surrogates.estimation.polynomial import PolynomialFit, fringe, sparse_polynomial
from uqflow.surrogates.estimation.posterior_mode import Fit, fit_structure
from uqflow.surrogates.estimation.structure import ModelStructure, TrainingData
from uqflow.surrogates.estimation.subsets import representative
from uqflow.surrogates.level_below import LevelBelow, model_below
from uqflow.surrogates.mixture import Shortlist

# The transforms to try with no, one or two stated bounds, the most general first.
TRANSFORM_MENUS = ("logit", "none", "box-cox"), ("box-cox", "logit"), ("logit",)
# These sizes and weights were set on the benchmark's development functions.
_SCREENED_EQUATIONS, POLISHED_EQUATIONS = 450, 1600
_AVERAGED_EQUATIONS = 1200
_SMALLEST_WEIGHT = 0.03
_FEWEST_TO_WARP = 5  # samples
_FEWEST_FOR_POLYNOMIAL, _FEWEST_TO_ROTATE = 10, 4
_MOST_CONTENDERS = 3
_CONVINCING = 3.0  # a lead in tempered evidence, past which more counts for ever less
_LEFT_OUT_WEIGHT, _UNINFORMATIVE = 0.6, 5  # of each sample beyond the first few
_UNDONE = 0.5  # the most of what later choices gain that they may give back to an earlier loser
_ASTRAY = 3  # the left-out error of the best by evidence, over that of the best by score
_CLEAN = 3e-3  # a left-out error that leaves no room for a bias worth modelling
_LOUD = 0.1  # noise in the values, in stds of the output, of which a verdict would warn
_PERFECT = 1e-5  # a left-out error at the nugget's level, where evidence compares rounding
T = TypeVar("T")


@dataclass(frozen=True)
class Constraints:
    """What the user has fixed. None is for the data to decide."""

    kernel: str | None = None
    geometry: str | None = None
    trend: Trend | None = None
    transform: str | None = None
    warps_inputs: bool | None = None
    is_noisy: bool = False  # must the values have noise?
    constant: Trend = TRENDS["constant"]  # the two usual trends
    linear: Trend = TRENDS["linear"]

    def on_top_of(self, link: Callable[[Trend], Trend]) -> "Constraints":
        """With a cheaper level in each trend. That is a term of the plain output and inputs."""
        plain = replace(self, transform="none", warps_inputs=False)
        trend = self.trend and link(self.trend)
        return replace(plain, trend=trend, constant=link(self.constant), linear=link(self.linear))

    def imposed_on(self, structure: ModelStructure, search: "ModelSearch") -> ModelStructure:
        """The nearest structure to one from another search that this search could have tried."""
        data, observations, trend = search.data, search.observations, structure.trend
        geometry = structure.geometry
        if geometry == "rotated" and data.whole_gradients < _FEWEST_TO_ROTATE:
            geometry = "per-input"
        is_linear = _is_linear(trend) and observations.sites.size > data.gradients.shape[1] + 4
        structure = replace(
            structure,
            kernel=self.kernel or structure.kernel,
            geometry=self.geometry or geometry,
            trend=self.trend or (self.linear if is_linear else self.constant),
            transform=self.transform or structure.transform,
            errors=structure.errors.within(data.open_errors),
            warps_inputs=structure.warps_inputs and self.warps_inputs is not False,
        )
        if isinstance(trend, SparsePolynomial) and not model_below(self.constant):
            found = _polynomial(observations)  # its terms are a choice too
            return replace(structure, trend=found.trend) if found else structure
        return structure


def select(
    data: TrainingData,
    families: Sequence[Constraints],
    advance: Advance,
    *,
    quick: bool,
    shortlist: Sequence[ModelStructure] = (),
) -> tuple[list[tuple[Fit, float]], Shortlist]:
    """Search for the structures that fit best, or choose among those of a `shortlist`.

    Each of the `families` has a search of its own, and then all compete. The result has the fits
    to average, best first and with their weights, and the shortlist for a fit to fewer samples.
    """
    everything = data.observations
    screened, polished = _SCREENED_EQUATIONS, POLISHED_EQUATIONS
    averaged = finalists = 3
    if quick:
        screened, polished, averaged, finalists = screened // 2, polished // 4, 1, 1
    elif everything.sites.block_size > _AVERAGED_EQUATIONS:
        averaged, finalists = 1, 2
    search = ModelSearch(data, representative(everything, screened))
    if shortlist:
        _retry(search, families, shortlist)
    for constraints in () if shortlist else families:
        own = ModelSearch(data, search.observations)
        _screen(own, constraints, lambda share: advance(share / len(families)), quick=quick)
        search.include(own)
    contenders, freedom = search.contenders(), search.freedom
    if search.observations is not everything:
        leaders = search.ranked()[:finalists]
        search = ModelSearch(data, representative(everything, polished))
        for fit in leaders:
            search.add(fit.structure, like=fit)
    if data.open_errors.biased_gradients and not shortlist:
        _try_shift(search, finalists, families)
    advance(0.4)
    contenders = [*dict.fromkeys([*search.contenders(), *contenders])][:_MOST_CONTENDERS]
    return search.weighed(averaged), Shortlist(tuple(contenders), freedom)


class ModelSearch:
    """Candidates fitted to the same observations, so that their evidence can be compared."""

    def __init__(self, data: TrainingData, observations: Observations) -> None:
        self.data, self.observations = data, observations
        self._fits: dict[ModelStructure, Fit] = {}
        # For each option that was tried, the evidence of the best then, and how far it trailed.
        self._trailed: dict[tuple[str, Any], tuple[float, float]] = {}
        # A sample's value and derivatives are far from independent observations; count them as one.
        self._temperature = max(observations.sites.size / len(observations.sites.points), 2)

    @property
    def best(self) -> Fit:
        """By its evidence, among those that keep to their own runs if any does."""
        return min(self._fits.values(), key=lambda fit: (fit.misses_own_runs, fit.evidence))

    @property
    def structures(self) -> list[ModelStructure]:
        return list(self._fits)

    @property
    def freedom(self) -> int:
        """The most numbers that any candidate was free to fit, with the axes if they won."""
        d = self.observations.sites.points.shape[1]
        angles = d * (d - 1) // 2 if self.best.structure.geometry == "rotated" else 0
        return max(fit.freedom for fit in self._fits.values()) + angles

    @property
    def is_settled(self) -> bool:
        """Is the best so good that no other needs trying?"""
        return len(self.observations.sites.points) >= 20 and self.best.left_out_error < _PERFECT

    @property
    def is_clean(self) -> bool:
        """Does the best take its data for exact, and predict too well for them to be far off?"""
        return not self.best.structure.errors.names and self.best.left_out_error < _CLEAN

    @property
    def reach(self) -> float:
        """A candidate whose evidence trails the best by more than this would earn no weight."""
        return float(-2 * self._temperature * np.log(_SMALLEST_WEIGHT))

    def add(self, structure: ModelStructure, like: Fit | None) -> Fit:
        if structure not in self._fits:
            rival = self.best.evidence + self.reach if self._fits else np.inf
            fit = fit_structure(structure, self.data, self.observations, like, rival)
            self._fits[structure] = fit
        return self._fits[structure]

    def include(self, other: "ModelSearch") -> None:
        self._fits |= other._fits

    def drop(self, structures: Iterable[ModelStructure]) -> None:
        for each in structures:
            del self._fits[each]

    def try_changes(self, changes: Iterable[dict[str, Any]]) -> None:
        """Try each change on the best so far."""
        leader = self.best
        for change in () if self.is_settled else changes:
            self.add(replace(leader.structure, **change), like=leader)

    def vary(self, choice: str, options: Iterable[Any]) -> None:
        """Try each option on the best so far. One that has lost may not be worth another try."""
        leader = self.best
        for option in () if self.is_settled else options:
            if not self.has_lost(choice, option):
                fit = self.add(replace(leader.structure, **{choice: option}), like=leader)
                self._trailed[choice, option] = leader.evidence, fit.evidence - leader.evidence

    def has_lost(self, choice: str, option: Any) -> bool:
        """Did it trail by so much that the choices made since could hardly change that?"""
        then, deficit = self._trailed.get((choice, option), (np.inf, 0.0))
        return deficit > self.reach + _UNDONE * (then - self.best.evidence)

    def forget_losses(self) -> None:
        """Give the options that have lost another try."""
        self._trailed.clear()

    def ranked(self) -> list[Fit]:
        """The best first, without near copies, which would crowd out real alternatives."""
        distinct: dict[object, Fit] = {}
        for fit in self.sound():
            each = fit.structure
            kind = each.kernel, each.geometry, each.transform, each.likeness
            is_shifted = each.errors.shifted_gradients
            distinct.setdefault((*kind, is_shifted, model_below(each.trend)), fit)
        # A model rests on one cheaper level at most, and on none that the best does without.
        fits = list(distinct.values())
        below = model_below(fits[0].structure.trend)
        return [fit for fit in fits if model_below(fit.structure.trend) in (None, below)]

    def weighed(self, count: int) -> list[tuple[Fit, float]]:
        """Up to `count` of the best, with weights that add up to one."""
        fits = self.ranked()[:count]
        odds = np.exp([(self._score(fits[0]) - self._score(fit)) / 2 for fit in fits])
        odds = odds[odds >= _SMALLEST_WEIGHT]
        return list(zip(fits, (odds / odds.sum()).tolist(), strict=False))

    def contenders(self) -> list[ModelStructure]:
        """The best, and for each choice that is still open the best that makes it otherwise."""
        leader = self.ranked()[0]
        within_reach = self._score(leader) - 2 * np.log(_SMALLEST_WEIGHT)
        chosen = [leader.structure]
        for fit in (fit for fit in self.sound() if self._score(fit) < within_reach):
            options = vars(fit.structure).items()
            if any(all(vars(each)[name] != option for each in chosen) for name, option in options):
                chosen.append(fit.structure)
        return chosen

    def sound(self) -> list[Fit]:
        """Those that keep to their own runs as well as the best does, in the order of `_score`."""
        misses = self.best.misses_own_runs
        return sorted(
            (e for e in self._fits.values() if e.misses_own_runs == misses), key=self._score
        )

    def _score(self, fit: Fit) -> float:
        """A score to minimise, from the evidence and from how well left-out values are predicted.

        The evidence is mostly about the gradients, which outnumber the values. A candidate can
        lead in it by hundreds, through their last digits, and yet pass the values off as noise.
        """
        lead = (fit.evidence - self.best.evidence) / self._temperature
        sites = self.observations.sites
        if not sites.has_gradient:
            return lead
        count = len(sites.points)
        overfitting = fit.parameters["gains"].size / count  # gains were fitted to those same values
        log_error = np.log(fit.left_out_error + _PERFECT / 100) + overfitting
        weight = _LEFT_OUT_WEIGHT * max(count - _UNINFORMATIVE, 0)
        return float(_CONVINCING * np.log1p(lead / _CONVINCING) + weight * log_error)


def _retry(
    search: ModelSearch, families: Sequence[Constraints], shortlist: Sequence[ModelStructure]
) -> None:
    """Fit the `shortlist` of another search afresh, so that no parameter carries over from it."""
    for structure in shortlist:
        family = _family_of(structure, families)
        structure = family.imposed_on(structure, search)
        if not search.structures:  # as in the whole search, bends start from a fit without them
            search.add(replace(structure, warps_inputs=bool(family.warps_inputs)), like=None)
        search.add(structure, like=search.best)


def _family_of(structure: ModelStructure, families: Sequence[Constraints]) -> Constraints:
    """The one that rests on the same cheaper level, or else the one that rests on none."""
    below = model_below(structure.trend)
    return next((each for each in families if model_below(each.constant) is below), families[0])


def _transforms(search: ModelSearch, constraints: Constraints) -> list[str]:
    return _open(constraints.transform, TRANSFORM_MENUS[search.data.extent.stated_bounds])


def _is_linear(trend: Trend) -> bool:
    return (trend.base if isinstance(trend, LevelBelow) else trend).name == "linear"


def _polynomial(observations: Observations) -> PolynomialFit | None:
    if observations.sites.has_gradient or observations.sites.size < _FEWEST_FOR_POLYNOMIAL:
        return None
    return sparse_polynomial(observations.sites.points, observations.values)


def _screen(
    search: ModelSearch, constraints: Constraints, advance: Advance, *, quick: bool
) -> None:
    """Change one choice at a time, always from the best so far."""
    data, sites = search.data, search.observations.sites
    menu, likenesses = _starting_menu(search, constraints), likenesses_for(sites, data.categories)
    transforms = _transforms(search, constraints)
    kernels = _open(constraints.kernel, ["gaussian", "matern52"])
    warps = _open(
        constraints.warps_inputs, [False, True] if len(sites.points) >= _FEWEST_TO_WARP else [False]
    )

    errors = [
        each for each in data.open_errors.nested if each.noisy_values or not constraints.is_noisy
    ]

    def worth_trying(models: list[ErrorModel]) -> list[ErrorModel]:
        return [each for each in models if not (each.biased_gradients and search.is_clean)]

    def vary_likeness() -> None:
        """With and without noise, as that and the differences of categories pass for each other."""
        models = [*errors[:2], search.best.structure.errors]
        if data.categories:
            search.try_changes({"likeness": a, "errors": b} for a in likenesses for b in models)

    first = ModelStructure(
        **menu[0], transform=transforms[0], errors=errors[0], warps_inputs=warps[0]
    )
    if data.categories:  # the freest, as what they share decides which other choices pay
        first = replace(first, likeness=likenesses[-1])
    search.add(first, like=None)
    search.vary("errors", worth_trying(errors))
    advance(0.15)
    search.try_changes(menu)
    advance(0.2)
    search.vary("transform", transforms[:2] if quick else transforms)
    vary_likeness()
    advance(0.1)
    if not quick:
        search.vary("kernel", kernels)
        if search.best.structure.kernel != first.kernel:  # it was tried in one geometry only
            search.vary("geometry", [first.geometry])
        if constraints.kernel is None and search.best.structure.kernel == "matern52":
            search.vary("kernel", ["matern32"])  # the rougher has won, as it does at a kink
        for fit in () if search.is_settled else search.ranked()[:2]:
            search.add(replace(fit.structure, warps_inputs=warps[-1]), like=fit)
        assumed = search.best.structure.errors
        search.vary("errors", worth_trying(errors))
        if search.best.structure.errors != assumed:
            # Errors that are not there hide the last digits, in which smoother structures gain.
            search.forget_losses()
            search.vary("kernel", kernels)
            search.vary("transform", transforms)
    if not quick and sites.size <= CHEAP_EQUATIONS:  # later choices may have undone earlier ones
        for choice in ("geometry", "trend"):
            search.vary(choice, [entry[choice] for entry in menu])
        search.vary("kernel", kernels)
        search.vary("transform", transforms)
        search.vary("warps_inputs", warps)
        vary_likeness()
    if not quick and search.best.left_out_error > _ASTRAY * search.ranked()[0].left_out_error:
        # Its geometry explains the gradients best by far, so what it has inherited may be at fault.
        plain = replace(first, geometry=search.best.structure.geometry)
        search.add(replace(plain, transform=transforms[1 % len(transforms)]), like=None)
    if not sites.has_gradient:
        _screen_for_values(search, constraints, may_be_plain="none" in transforms)
    advance(0.15)


def _screen_for_values(
    search: ModelSearch, constraints: Constraints, *, may_be_plain: bool
) -> None:
    """The candidates that only pay where there are no gradients."""
    # Few values cannot tell each input's own range. One for all comes last, since as a leader it
    # would hide what the other choices gain with a range each.
    d = search.observations.sites.points.shape[1] - len(search.data.categories)
    geometries = ["shared"] if constraints.geometry is None and d > 1 else []
    is_plain = may_be_plain and not (constraints.warps_inputs or search.data.categories)
    leader = search.best
    if is_plain and constraints.trend is None and not model_below(constraints.constant):
        _try_polynomial(search, geometries)
    if search.best is not leader and not search.is_settled:
        # With many inputs, one range saves enough to let a polynomial win that fits by chance.
        for geometry in geometries:
            search.add(replace(leader.structure, geometry=geometry), like=leader)
    search.vary("geometry", geometries)


def _try_shift(search: ModelSearch, count: int, families: Sequence[Constraints]) -> None:
    """Where the leaders' values and gradients disagree, blame a shift of the gradients.

    This comes last, on the most samples, as only more samples than inputs tell a shift from noise
    in the values. With fewer, loud noise is taken for a shift, which leaves the wider intervals.
    """
    if search.is_clean or search.is_settled:
        return
    leaders, (n, d) = search.ranked()[:count], search.data.observations.sites.points.shape
    is_noisy = families[0].is_noisy
    is_assumed = n <= d + 1 and not is_noisy and leaders[0].errors.get("value error", 0) > _LOUD
    if is_assumed:  # under a constant trend, short ranges can pass a shift off as detail
        leaders = ([e for e in search.sound() if _is_linear(e.structure.trend)] or leaders)[:count]
    others = search.structures
    shift = {"noisy_values": is_noisy, "biased_gradients": False, "shifted_gradients": True}
    for fit in leaders:
        errors = replace(fit.structure.errors, **shift)
        shifted = search.add(replace(fit.structure, errors=errors), like=fit)
        if is_assumed:
            continue
        if shifted.errors["gradient shift"] < fit.left_out_error:
            search.drop([shifted.structure])  # a near copy, which would crowd out real alternatives
            return
        if not search.ranked()[0].structure.errors.shifted_gradients:
            return
    if is_assumed:
        search.drop(others)
        # The leaders won while the values were all but ignored, so those have their say now.
        family = _family_of(search.best.structure, families)
        search.forget_losses()
        search.vary("transform", _transforms(search, family))


def _try_polynomial(search: ModelSearch, geometries: list[str]) -> None:
    """As the trend of the best so far, if it predicts better than that all by itself."""
    observations, leader = search.observations, search.best
    found = None if search.is_settled else _polynomial(observations)
    if not (found and found.left_out_error < leader.left_out_error / 2):
        return
    # A high degree can fit every run and still explode in the tails, which decide the moments.
    if found.fringe_error < leader.error_at(fringe(observations.sites.points)):
        change = {"trend": found.trend, "transform": "none", "warps_inputs": False}
        search.try_changes([change, *(change | {"geometry": each} for each in geometries)])


def _open(fixed: T | None, options: Iterable[T]) -> list[T]:
    return list(options) if fixed is None else [fixed]


def _starting_menu(search: ModelSearch, constraints: Constraints) -> list[dict[str, Any]]:
    """Combinations of kernel, geometry and trend that suit different kinds of function."""
    sites = search.observations.sites
    d, constant = sites.points.shape[1] - len(search.data.categories), constraints.constant
    linear = constraints.linear if sites.size >= 2 * d + 6 else constant
    menu = [("gaussian", "anova", constant), ("matern52", "per-input", constant)]
    menu += [("gaussian", "per-input", linear), ("gaussian", "anova", linear)]
    if d > 1 and search.data.whole_gradients >= _FEWEST_TO_ROTATE:
        menu.append(("matern52", "rotated", linear))
    if d <= 1:  # one input has no interactions to weigh
        menu = [(kernel, "per-input", trend) for kernel, _, trend in menu]
    return [
        {
            "kernel": constraints.kernel or kernel,
            "geometry": constraints.geometry or geometry,
            "trend": constraints.trend or trend,
        }
        for kernel, geometry, trend in menu
    ]
