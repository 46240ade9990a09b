"""Fitting one candidate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from uqflow.surrogates.arrays import Array
from uqflow.surrogates.automatic.candidate import Candidate, Data, Parameters, Recipe
from uqflow.surrogates.automatic.transforms import Family
from uqflow.surrogates.posterior import Posterior
from uqflow.surrogates.process import Observations

_FIRST_ERROR = 0.02
_PERFECT = 1e-5
_COSTLY = 500  # equations, from which a search has to be sparing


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


def fit_recipe(
    recipe: Recipe, data: Data, observations: Observations, like: Fit | None, rival: float = np.inf
) -> Fit:
    """Start from what `like` has in common with the recipe. Give up if `rival` is out of reach."""
    start, errors = _inherited(recipe, like)
    family = Family(recipe.transform, data.extent)

    def shaped(parameters: Parameters) -> tuple[Candidate, Array]:
        warp = family.warp(parameters.get("warp", family.prior(1, 1).mean))
        shape = data.shape(recipe, warp, parameters.get("gains", np.empty(0)))
        candidate = Candidate(recipe, data, observations, shape)
        return candidate, candidate.pack(parameters)

    candidate, point = shaped(start)
    if like is None or like.recipe != recipe:
        point = _scan_range(candidate, point, errors)
    if "warp" not in start and len(family.grid()) > 1:
        for _ in range(1 if like else 2):
            candidate, point = shaped(
                candidate.unpack(point) | {"warp": _scan_warp(candidate, point)}
            )
            point = _scan_range(candidate, point, errors)
    point = _descend(candidate, point, rival - candidate.prior.occam - candidate.shape.optimism)
    evidence = candidate.evidence(point)
    if recipe.geometry == "rotated" and evidence < rival and candidate.size < _COSTLY:
        # The axes were those of the gradients under the first guess at the transform.
        turned, again = shaped(candidate.unpack(point))
        again = _descend(turned, again, np.inf)
        if (better := turned.evidence(again)) < evidence:
            return Fit(turned, again, better)
    return Fit(candidate, point, evidence)


def is_perfect(fit: Fit) -> bool:
    """Are left-out values predicted to the nugget's level? Then evidence compares only rounding."""
    likelihood, hyper, _ = fit.candidate.model(fit.point)
    residuals, _ = Posterior.of(likelihood.process, hyper, None, 1.0).leave_one_out()
    return bool(np.sqrt(np.mean(residuals**2)) < _PERFECT and len(residuals) >= 20)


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
    old, names = like.recipe, ["gains"] * (recipe.errors == "biased")
    names += ["warp"] * (old.transform == recipe.transform)
    if (old.geometry, old.trend) == (recipe.geometry, recipe.trend):
        names += ["range", "ranges", "weight", "weights", "std"]
    names += ["errors"] * (old == recipe)
    start = {name: value for name, value in like.parameters.items() if name in names and value.size}
    if old.errors != recipe.errors:
        return start, np.array([_FIRST_ERROR])
    likelihood, hyper, _ = like.candidate.model(like.point)
    # An error that has vanished has no slope left by which to come back, so it starts higher.
    return start, np.maximum(likelihood.evaluate(hyper).hyper.error_factors, 1e-4)


def _scan_range(candidate: Candidate, point: Array, errors: Array) -> Array:
    """Walk the common range downhill in long steps. Sigma follows it, while `errors` stay."""

    def at(shift: float, log_std: float) -> tuple[float, Array, float]:
        parameters = candidate.unpack(point)
        parameters["range"] = parameters["range"] + shift
        for _ in range(1 + bool(parameters["errors"].size or parameters["std"].size)):
            parameters["errors"] = np.resize(np.log(errors) - log_std, parameters["errors"].shape)
            parameters["std"] = np.full_like(parameters["std"], log_std)
            likelihood, hyper, _ = candidate.model(trial := candidate.pack(parameters))
            result = replace(likelihood, concentrated=True).evaluate(hyper)
            log_std = np.log(result.hyper.std)
        return result.deviance + candidate.prior.deviance(trial)[0], trial, log_std

    best = at(0.0, 0.0)
    for step in (0.8, -0.8):
        for count in range(1, 5):
            if not (further := at(count * step, best[2]))[0] < best[0]:
                break
            best = further
        if count > 1:
            break
    return best[1]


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
        options={"maxfun": 60 if size < _COSTLY else 20, "maxcor": 30, "maxls": 6, "ftol": 1e-12},
    )
    return np.asarray(start + result.x * width)
