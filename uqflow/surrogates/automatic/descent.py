"""Fitting one candidate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from uqflow.arrays import Array
from uqflow.gp.posterior import Posterior
from uqflow.gp.process import Observations
from uqflow.surrogates.automatic.candidate import Candidate, Parameters
from uqflow.surrogates.automatic.recipe import Data, Recipe
from uqflow.surrogates.automatic.transforms import Family
from uqflow.surrogates.bends import Bend

_FIRST_ERROR = 0.02
CHEAP_EQUATIONS, _COSTLY_EQUATIONS = 160, 500  # a search can be thorough; it has to be sparing
_SCANNED_SHIFTS = (-2.1, -1.4, -0.7, 0, 0.8, 1.8)  # of ln(range), from its prior's mean


@dataclass(frozen=True)
class Fit:
    candidate: Candidate
    point: Array
    evidence: float  # as a deviance: smaller is better

    @property
    def recipe(self) -> Recipe:
        return self.candidate.recipe

    @property
    def parameters(self) -> Parameters:
        return self.candidate.unpack(self.point)

    @cached_property
    def left_out_error(self) -> float:
        """The mean error of the scaled output, where each sample is predicted from the others."""
        likelihood, hyper, _ = self.candidate.model(self.point)
        residuals, variances = Posterior.of(likelihood.process, hyper, None, 1.0).leave_one_out
        warp = self.candidate.family.warp(self.parameters["warp"])
        values = likelihood.process.observations.data[: len(residuals)]
        errors = np.abs(warp.inverse(values - residuals)[0] - warp.inverse(values)[0])
        return float(np.where(np.isfinite(variances), errors, 1.0).mean())


def fit_recipe(
    recipe: Recipe, data: Data, observations: Observations, like: Fit | None, rival: float = np.inf
) -> Fit:
    """Start from what `like` has in common with the recipe. Give up if `rival` is out of reach."""
    start, errors = _inherited(recipe, like)
    family = Family(recipe.transform, data.extent)

    def shaped(parameters: Parameters) -> tuple[Candidate, Array]:
        warp = family.warp(parameters.get("warp", family.prior(1, 1).mean))
        bends, gains = (parameters.get(name, np.empty(0)) for name in ("bends", "gains"))
        shape = data.shape(recipe, warp, Bend(bends), gains)
        candidate = Candidate(recipe, data, observations, shape)
        return candidate, candidate.pack(parameters)

    candidate, point = shaped(start)
    if like is None or replace(like.recipe, bent=recipe.bent) != recipe:
        point = _scan_range(candidate, point, errors)
    if "warp" not in start and len(family.grid()) > 1:
        for _ in range(1 if like else 2):
            candidate, point = shaped(
                candidate.unpack(point) | {"warp": _scan_warp(candidate, point)}
            )
            point = _scan_range(candidate, point, errors)
    point = _descend(candidate, point, rival - candidate.price)
    evidence = candidate.evidence(point)
    if recipe.geometry == "rotated" and evidence < rival and candidate.size < _COSTLY_EQUATIONS:
        # The axes were those of the gradients under the first guess at the transform.
        turned, again = shaped(candidate.unpack(point))
        again = _descend(turned, again, np.inf)
        if (better := turned.evidence(again)) < evidence:
            return Fit(turned, again, better)
    return Fit(candidate, point, evidence)


def plausible_neighbours(fit: Fit) -> list[Array]:
    """Two opposite draws from a normal approximation to the posterior of the parameters."""
    candidate, prior = fit.candidate, fit.candidate.prior
    step = prior.width * np.random.default_rng(0).standard_normal(len(fit.point))
    # A true draw raises the deviance by one for each parameter. The widths are only a guess.
    points = [np.clip(fit.point + sign * step, prior.lower, prior.upper) for sign in (1, -1)]
    rise = np.mean([candidate.deviance(point) for point in points]) - candidate.deviance(fit.point)
    step *= np.sqrt(len(step) / max(rise, len(step) / 4))
    return [np.clip(fit.point + sign * step, prior.lower, prior.upper) for sign in (1, -1)]


def _inherited(recipe: Recipe, like: Fit | None) -> tuple[Parameters, Array]:
    """Parameters to start from, and the errors' sizes in the output's units."""
    if like is None:
        return {}, np.array([_FIRST_ERROR])
    old = replace(like.recipe, bent=recipe.bent)  # no bend is a bend of zero, so it fits both
    carries_over = {
        ("gains",): recipe.errors == "biased",
        ("bends",): recipe.bent,
        ("warp",): old.transform == recipe.transform,
        ("range", "ranges", "weight", "weights", "std"): (
            old.geometry == recipe.geometry and old.trend == recipe.trend
        ),
        ("errors",): old == recipe,
    }
    names = {name for group, carried in carries_over.items() if carried for name in group}
    start = {name: value for name, value in like.parameters.items() if name in names and value.size}
    if old.errors != recipe.errors:
        return start, np.array([_FIRST_ERROR])
    likelihood, hyper, _ = like.candidate.model(like.point)
    # An error that has vanished has no slope left by which to come back, so it starts higher.
    return start, np.maximum(likelihood.evaluate(hyper).hyper.error_factors, 1e-4)


class _Trial(NamedTuple):
    deviance: float
    point: Array
    log_std: float


def _scan_range(candidate: Candidate, point: Array, errors: Array) -> Array:
    """Find the common range roughly. Sigma follows it, while `errors` stay."""

    def at(shift: float, log_std: float) -> _Trial:
        parameters = candidate.unpack(point)
        parameters["range"] = parameters["range"] + shift
        for _ in range(1 + bool(parameters["errors"].size or parameters["std"].size)):
            parameters["errors"] = np.resize(np.log(errors) - log_std, parameters["errors"].shape)
            parameters["std"] = np.full_like(parameters["std"], log_std)
            likelihood, hyper, _ = candidate.model(trial := candidate.pack(parameters))
            result = replace(likelihood, concentrated=True).evaluate(hyper)
            log_std = np.log(result.hyper.std)
        return _Trial(result.deviance + candidate.prior.deviance(trial)[0], trial, log_std)

    best = at(0.0, 0.0)
    if candidate.size <= CHEAP_EQUATIONS:
        # Few samples leave several optima: a long range may pass off all detail as noise.
        home = candidate.priors["range"].mean[0] - candidate.unpack(point)["range"][0]
        shifts = [home + shift for shift in _SCANNED_SHIFTS]
        others = [at(shift, best.log_std) for shift in shifts if abs(shift) > 0.3]
        return min(best, *others, key=lambda trial: trial.deviance).point
    for step in (0.8, -0.8):
        for count in range(1, 5):
            further = at(count * step, best.log_std)
            if not further.deviance < best.deviance:
                break
            best = further
        if count > 1:
            break
    return best.point


def _scan_warp(candidate: Candidate, point: Array) -> Array:
    """With the covariance held, each trial costs two triangular solves and no factorisation."""
    likelihood, hyper, _ = candidate.model(point)
    factors, _ = likelihood.process.factorise(hyper, 1e-9)
    parameters, prior = candidate.unpack(point), candidate.priors["warp"]

    def deviance(warp: Array) -> float:
        data, slopes = candidate.warped(parameters | {"warp": warp})
        misfit = likelihood.freedom * np.log(factors.solve(data)[2] + 1e-24)
        return float(misfit - 2 * np.log(slopes).sum() + prior.deviance(warp)[0])

    return min(candidate.family.grid(), key=deviance)


def _descend(candidate: Candidate, start: Array, rival: float) -> Array:
    prior, size = candidate.prior, candidate.size
    width, history = prior.width, [np.inf] * 3

    def objective(steps: Array) -> tuple[float, Array]:
        deviance, gradient = candidate.differentiate(start + steps * width)
        return deviance, gradient * width

    def stop_when_settled(intermediate_result: Any) -> None:
        history.append(intermediate_result.fun)
        gain = history[-4] - history[-1]
        if gain < 0.3 + size / 500 or (len(history) > 8 and history[-1] - 8 * gain > rival):
            raise StopIteration

    result = minimize(
        objective,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([prior.lower - start, prior.upper - start]) / width[:, None],
        callback=stop_when_settled,
        options={
            "maxfun": 60 if size < _COSTLY_EQUATIONS else 20,
            "maxcor": 30,
            "maxls": 6,
            "ftol": 1e-12,
        },
    )
    return np.asarray(start + result.x * width)
