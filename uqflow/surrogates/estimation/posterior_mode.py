"""The automatic model's search for one structure: a warm start, rough scans, and a descent."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.posterior import Posterior
from uqflow.gp.process import Observations
from uqflow.surrogates.estimation.candidate import Candidate
from uqflow.surrogates.estimation.error_model import ErrorModel
from uqflow.surrogates.estimation.optimiser import (
    CHEAP_EQUATIONS,
    COSTLY_EQUATIONS,
    Effort,
    descend,
)
from uqflow.surrogates.estimation.parameter_map import Parameters, named_parameters
from uqflow.surrogates.estimation.structure import ModelStructure, TrainingData
from uqflow.surrogates.input_warp import InputWarp

_FIRST_ERROR = 0.02
_TOLERATED_MISS = 0.02  # of the output's std
_TOLERATED_FACTOR = 3  # by which a draw may lie too far out, or miss by more than the mode
_SHORTENINGS = 0.5 ** np.arange(8)  # of the step to a draw, tried in turn
_SCANNED_SHIFTS = (-2.1, -1.4, -0.7, 0, 0.8, 1.8)  # of ln(range), from its prior's mean
_FINER_SHIFTS = (-3.3, -2.7)  # for the effects of single inputs, where the samples resolve them


@dataclass(frozen=True)
class Fit:
    """A structure's candidate at its most probable point."""

    structure: ModelStructure
    candidate: Candidate
    point: Array

    @property
    def parameters(self) -> Parameters:
        return self.candidate.unpack(self.point)

    @property
    def freedom(self) -> int:
        """How many numbers were fitted: its parameters, and the terms of its trend."""
        prior = self.candidate.prior
        return int((prior.lower < prior.upper).sum()) + len(self.candidate.plain.process.terms)

    @cached_property
    def evidence(self) -> float:
        """-2 ln of the marginal likelihood, by Laplace's approximation: smaller is better."""
        likelihood, hyper, jacobian = self.candidate.model(self.parameters)
        result = likelihood.evaluate(hyper)
        deviance = result.deviance + jacobian + self.candidate.prior.deviance(self.point)[0]
        # The restricted likelihood has a flat prior on the trend, which cannot be compared between
        # trends. These terms give each a proper one, of the size that the data suggest.
        level = likelihood.process.observations.values.var() + result.hyper.std**2
        deviance += np.log(2 * np.pi * level)
        terms = likelihood.process.drift[: len(likelihood.process.sites.points)]
        deviance += self.structure.trend.prior_deviance(result.coefficients, terms)
        return float(deviance + _complexity_penalty(self.candidate))

    @cached_property
    def left_out_error(self) -> float:
        """The mean error of the scaled output, where each sample is predicted from the others."""
        return self._mean_size(self._posterior.leave_one_out[0])

    @property
    def left_out_std(self) -> float:
        """The size that it expects of those errors."""
        return self._mean_size(np.sqrt(self._posterior.leave_one_out[1]))

    def _mean_size(self, misses: Array) -> float:
        """Of misses of the transformed values, in the scaled output. No prediction counts as 1."""
        is_predicted = np.isfinite(self._posterior.leave_one_out[1])
        inverse = self.candidate.data_map.transform(self.parameters).inverse
        values = self._posterior.process.observations.values
        missed = values - np.where(is_predicted, misses, 0.0)
        sizes = np.abs(inverse(missed)[0] - inverse(values)[0])
        return float(np.where(is_predicted, sizes, 1.0).mean())

    @property
    def errors(self) -> dict[str, float]:
        """The factor that it has found for each error of its structure, in scaled units."""
        factors = self.candidate.hyperparameters(self.point).error_factors.tolist()
        names = self.structure.errors.names
        return dict(zip(names, factors[len(factors) - len(names) :], strict=True))

    @cached_property
    def misses_own_runs(self) -> bool:
        """By far more than their noise? A transform that is steep at some runs can hide that."""
        posterior, transform = self._posterior, self.candidate.data_map.transform(self.parameters)
        observations = posterior.process.observations
        values, slopes = transform.inverse(observations.values)
        fitted = transform.inverse(posterior.mean(observations.sites.points))[0]
        noise = observations.error_variance(posterior.hyper)[: len(values)] * slopes**2
        return bool(np.mean((fitted - values) ** 2) > 9 * noise.mean() + _TOLERATED_MISS**2)

    def error_at(self, x: Array) -> float:
        """The RMS of its posterior std at scaled points."""
        return float(
            np.sqrt(self._posterior.variance(InputWarp(self.parameters["warp"]).forward(x)).mean())
        )

    @cached_property
    def _posterior(self) -> Posterior:
        likelihood, _, _ = self.candidate.model(self.parameters)
        return Posterior.of(
            likelihood.process, self.candidate.hyperparameters(self.point), None, 1.0
        )

    def neighbours(self) -> list[Array]:
        """Two opposite draws from a normal approximation to the posterior of the parameters.

        One is moved nearer, or else left out, if both its deviance and its left-out errors rule it
        out. Neither may do so alone: the first trusts a structure that may be a little wrong, and
        the second a mode that may have overfitted. Those are the cases that need the draws most.
        """
        prior, deviance = self.candidate.prior, self.candidate.deviance
        least = deviance(self.point)

        def moved(step: Array) -> Array:
            return np.clip(self.point + step, prior.lower, prior.upper)

        def excess(point: Array) -> float:
            """A true draw raises the deviance by one for each parameter, which gives 1 here."""
            return (deviance(point) - least) / len(point)

        def miss(fit: Fit) -> float:
            return max(fit.left_out_error, fit.left_out_std)

        def is_plausible(point: Array) -> bool:
            return (
                excess(point) <= _TOLERATED_FACTOR**2
                or miss(replace(self, point=point))
                <= _TOLERATED_FACTOR * miss(self) + _TOLERATED_MISS
            )

        step = prior.width * np.random.default_rng(0).standard_normal(len(self.point))
        # The widths are only a guess.
        step /= np.sqrt(max((excess(moved(step)) + excess(moved(-step))) / 2, 1 / 4))
        sides = ([moved(share * side) for share in _SHORTENINGS] for side in (step, -step))
        return [point for side in sides for point in islice(filter(is_plausible, side), 1)]


def fit_structure(
    structure: ModelStructure,
    data: TrainingData,
    observations: Observations,
    like: Fit | None,
    rival: float = np.inf,
) -> Fit:
    """Start from what `like` has in common with it. Give up if `rival` evidence is out of reach."""

    def centred_on(parameters: Parameters) -> tuple[Candidate, Array]:
        candidate = data.candidate(structure, observations, parameters)
        return candidate, candidate.pack(parameters)

    def fitted(candidate: Candidate, point: Array, rival: float) -> Fit:
        effort = Effort.rough(candidate.size, rival - _complexity_penalty(candidate))
        return Fit(structure, candidate, descend(candidate, point, effort)[1])

    start, errors = _inherited(structure, like)
    candidate, point = centred_on(start)
    if like and structure.errors.shifted_gradients:
        point = _with_shift(candidate, point, structure.errors, like)
    elif like is None or replace(like.structure, warps_inputs=structure.warps_inputs) != structure:
        point = _scan_range(candidate, point, errors)
    if structure.errors.noisy_values and not (like and like.structure.errors.noisy_values):
        # Noise that an exact model took for short ranges is as large as its left-out error.
        loud = np.array([like.left_out_error if like else 0.5])
        other = _scan_range(candidate, point, loud) if loud > 2 * _FIRST_ERROR else point
        if candidate.deviance(other) < candidate.deviance(point):
            point, errors = other, loud
    if "transform" in candidate.priors and not start["transform"].size:
        for _ in range(1 if like else 2):
            candidate, point = centred_on(_scan_transform(candidate, point))
            point = _scan_range(candidate, point, errors)
    fit = fitted(candidate, point, rival)
    if "categories" in candidate.priors and not start["categories"].size:
        # Where they start alike, short ranges can pass their differences off as detail.
        unlike = {"categories": candidate.plain.process.kernel.unlike_categories()}
        other = _scan_range(candidate, candidate.pack(start | unlike), errors)
        fit = min(
            fit, fitted(candidate, other, min(rival, fit.evidence)), key=lambda fit: fit.evidence
        )
    is_worth_turning = fit.evidence < rival and candidate.size < COSTLY_EQUATIONS
    if structure.geometry == "rotated" and is_worth_turning:
        # The axes were those of the gradients under the first guess at the transform.
        return min(fit, fitted(*centred_on(fit.parameters), np.inf), key=lambda fit: fit.evidence)
    return fit


def _complexity_penalty(candidate: Candidate) -> float:
    """The deviance that it is charged for the freedom in its parameters, axes and trend."""
    chosen = (
        candidate.parameter_map.rotation.overfitting + candidate.plain.process.trend.choice_penalty
    )
    return candidate.prior.occam_factor + chosen


def _inherited(structure: ModelStructure, like: Fit | None) -> tuple[Parameters, Array]:
    """Parameters to start from, and the errors' sizes in the output's units."""
    if like is None:
        return named_parameters(), np.array([_FIRST_ERROR])
    # No warp is a warp whose rates are zero, so its fit suits a structure with one too.
    old = replace(like.structure, warps_inputs=structure.warps_inputs)
    carries_over = {
        ("gains",): old.errors == structure.errors
        or (structure.errors.shifted_gradients and not old.errors.biased_gradients),
        ("categories",): old.likeness == structure.likeness and old.errors == structure.errors,
        ("warp",): structure.warps_inputs,
        ("transform",): old.transform == structure.transform,
        ("level", "ranges", "kernel", "std"): (
            old.geometry == structure.geometry and old.trend == structure.trend
        ),
        ("errors",): old == structure,
    }
    names = (name for group, carried in carries_over.items() if carried for name in group)
    start = named_parameters({name: like.parameters[name] for name in names})
    if old.errors != structure.errors:
        return start, np.array([_FIRST_ERROR])
    # An error that has vanished has no slope left by which to come back, so it starts higher.
    return start, np.maximum(like.candidate.hyperparameters(like.point).error_factors, 1e-4)


def _with_shift(candidate: Candidate, point: Array, errors: ErrorModel, like: Fit) -> Array:
    """`point` with the errors of `like`, and a shift that would explain its left-out error."""
    parameters, hyper = candidate.unpack(point), like.candidate.hyperparameters(like.point)
    given = hyper.error_factors[: len(hyper.error_factors) - len(like.errors)]
    found = [like.errors.get(name, 2 * like.left_out_error) for name in errors.names]
    # Repeated samples can predict each other exactly.
    parameters["errors"] = np.log(np.maximum(np.append(given, found) / hyper.std, 1e-300))
    return candidate.pack(parameters)


class _Trial(NamedTuple):
    deviance: float
    point: Array
    log_std: float


def _scan_range(candidate: Candidate, point: Array, errors: Array) -> Array:
    """Find the ranges' common level roughly. Sigma follows it, while the `errors` stay."""

    def at(shift: float, log_std: float) -> _Trial:
        parameters = candidate.unpack(point)
        parameters["level"] = parameters["level"] + shift
        for _ in range(1 + bool(parameters["errors"].size or parameters["std"].size)):
            parameters["errors"] = np.resize(np.log(errors) - log_std, parameters["errors"].shape)
            parameters["std"] = np.full_like(parameters["std"], log_std)
            trial = candidate.pack(parameters)
            likelihood, hyper, _ = candidate.model(candidate.unpack(trial))
            result = replace(likelihood, concentrated=True).evaluate(hyper)
            log_std = np.log(result.hyper.std)
        return _Trial(result.deviance + candidate.prior.deviance(trial)[0], trial, log_std)

    best = at(0.0, 0.0)
    if candidate.size <= CHEAP_EQUATIONS:
        # Few samples leave several optima: a long range may pass off all detail as noise.
        home = candidate.priors["level"].mean[0] - candidate.unpack(point)["level"][0]
        shifts = [home + shift for shift in (*_resolved_shifts(candidate), *_SCANNED_SHIFTS)]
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


def _resolved_shifts(candidate: Candidate) -> list[float]:
    """In a sum of effects each input has n / d samples to itself, so it may vary much faster."""
    process, usual = candidate.plain.process, candidate.priors["level"].mean[0]
    (n, d), is_sum = process.sites.points.shape, process.kernel.name.endswith("anova")
    return [shift for shift in _FINER_SHIFTS if is_sum and np.exp(usual + shift) >= d / n]


def _scan_transform(candidate: Candidate, point: Array) -> Parameters:
    """The parameters at `point`, with the best transform of its family's grid.

    The covariance is held, so each trial costs two triangular solves and no factorisation.
    """
    parameters, data_map = candidate.unpack(point), candidate.data_map
    likelihood, hyper, _ = candidate.model(parameters)
    factors, _ = likelihood.process.factorise(hyper, 1e-9)

    def deviance(trial: Parameters) -> float:
        data, slopes = data_map.data(candidate.plain.process.observations, trial)
        misfit = likelihood.freedom * np.log(factors.solve(data)[2] + 1e-24)
        prior, _ = candidate.priors["transform"].deviance(trial["transform"])
        return float(misfit - 2 * np.log(slopes).sum() + prior)

    grid = np.array(list(product(*data_map.family.grid(data_map.extent))), dtype=float)
    return min((parameters | {"transform": row} for row in grid), key=deviance)
