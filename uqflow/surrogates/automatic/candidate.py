"""One candidate model: its parameters, their posterior, and its evidence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uqflow.surrogates.arrays import Array
from uqflow.surrogates.automatic import rotation
from uqflow.surrogates.automatic.doubts import Doubts
from uqflow.surrogates.automatic.priors import Prior
from uqflow.surrogates.automatic.transforms import Extent, Family
from uqflow.surrogates.hyperparameters import Hyperparameters
from uqflow.surrogates.kernels import RadialKernel
from uqflow.surrogates.likelihood import Likelihood
from uqflow.surrogates.process import Observations, Process
from uqflow.surrogates.product_kernels import Anova
from uqflow.surrogates.samples import typical_size
from uqflow.surrogates.trends import Trend, independent_columns
from uqflow.surrogates.warps import Warp

Parameters = dict[str, Array]
_STEP = 1e-5


@dataclass(frozen=True)
class Recipe:
    kernel: RadialKernel
    geometry: str  # "anova", "per-input" or "rotated"
    trend: Trend
    transform: str
    errors: str  # "exact", "noisy" or "biased"


@dataclass(frozen=True)
class Data:
    """What all candidates share."""

    everything: Observations  # also when the likelihood sees only some of it
    extent: Extent
    doubts: Doubts

    @cached_property
    def gradients(self) -> Array:
        """(n, d), NaN where there is none, and where a known error drowns one."""
        sites = self.everything.sites
        gradients = sites.unstack(self.everything.data, np.nan)[1]
        errors = sites.unstack(self.everything.known_error)[1]
        return np.where(errors > 10, np.nan, gradients)

    def shape(self, recipe: Recipe, warp: Warp, gains: Array) -> rotation.Shape:
        values = self.everything.data[: len(self.gradients)]
        learn = rotation.rotated if recipe.geometry == "rotated" else rotation.along_inputs
        centred = recipe.trend.name in ("linear", "quadratic")
        gradients = self.gradients * (np.exp(gains) if gains.size else 1)
        shape = learn(gradients * warp.slope(values)[:, None], centred=centred)
        sites = self.everything.sites
        idle = (np.ptp(sites.points, axis=0) < 1e-12) & ~sites.known.any(axis=0)
        return replace(shape, log_steepness=np.where(idle, -140, shape.log_steepness))


class Candidate:
    """A recipe for these observations, with its ranges or weights centred on `shape`."""

    def __init__(
        self, recipe: Recipe, data: Data, observations: Observations, shape: rotation.Shape
    ) -> None:
        self.recipe, self.shape, self.family = recipe, shape, Family(recipe.transform, data.extent)
        observations = data.doubts.added(observations, recipe.errors, typical_size(data.gradients))
        terms = independent_columns(recipe.trend.observed(observations.sites))
        self._plain = Process(recipe.kernel, recipe.trend, terms, observations)
        self._sites = sites = observations.sites
        self.size = sites.size
        self._values = observations.data[: len(sites.points)]
        self._input_of = np.nonzero(sites.known.T)[0]
        self._concentrated = not observations.known_error.any()
        self.priors = self._priors()
        self.prior = Prior.joined(self.priors.values())
        self._cuts = np.cumsum([len(prior.mean) for prior in self.priors.values()])[:-1]

    def _priors(self) -> dict[str, Prior]:
        """A common level and a small departure for each input, which few samples cannot overfit."""
        (n, d), size, sloped = self._sites.points.shape, self._sites.size, self._sites.sloped > 0
        each = 2 * n if sloped else max(n / d, 1)  # what the data say about one input
        if self.recipe.geometry == "anova":
            priors = {
                "range": Prior.of(np.log(0.6), 1.0, -4.5, 3.5, size),
                "ranges": Prior.of(np.zeros(d), 0.7, -4, 4, 2 * each),
                "weight": Prior.of(-np.log(d) / 2, 3.0, -14, 8, size / 4),
                "weights": Prior.of(np.zeros(d), 1.2 if sloped else 2.5, -10, 10, each / 2),
            }
        else:  # distances grow with the square root of d, and so must the ranges
            priors = {
                "range": Prior.of(np.log(0.5 * d**0.5), 1.5, -5, 5, size),
                "ranges": Prior.of(np.zeros(d), 0.7 if sloped else 1.2, -5, 5, 2 * each),
            }
        factors = len(self._plain.observations.error_scales)
        return priors | {
            "std": Prior.of(np.zeros(1 - self._concentrated), np.inf, -14, 14, size),
            "errors": Prior.of(np.full(factors, np.log(0.01)), np.inf, np.log(1e-8), 4, size / 16),
            "warp": self.family.prior(3.0 if sloped else 2.0, each),
            "gains": Prior.of(
                np.zeros(d * (self.recipe.errors == "biased")), 0.15, -1, 1, 40 * each
            ),
        }

    def pack(self, parameters: Parameters) -> Array:
        """Whatever is missing or does not fit starts at its prior's mean."""
        parts = (
            parameters[name] if len(parameters.get(name, ())) == len(prior.mean) > 0 else prior.mean
            for name, prior in self.priors.items()
        )
        return np.asarray(np.concatenate(list(parts)).clip(self.prior.lower, self.prior.upper))

    def unpack(self, point: Array) -> Parameters:
        return dict(zip(self.priors, np.split(point, self._cuts), strict=True))

    def warped(self, parameters: Parameters) -> tuple[Array, Array]:
        """The data after the transform and the gains, and the factor that each has met."""
        warp, n = self.family.warp(parameters["warp"]), len(self._values)
        factors = warp.slope(self._values)[self._sites.owners]
        if parameters["gains"].size:
            factors[n:] *= np.exp(parameters["gains"])[self._input_of]
        data = self._plain.observations.data * factors
        data[:n] = warp.forward(self._values)
        return data, factors

    def model(self, point: Array) -> tuple[Likelihood, Hyperparameters, float]:
        """The likelihood of the warped data, where to evaluate it, and the Jacobian's deviance."""
        given, plain, steepness = self.unpack(point), self._plain, self.shape.log_steepness
        data, factors = self.warped(given)
        observations = replace(
            plain.observations,
            data=data,
            known_error=plain.observations.known_error * factors,
            error_scales=plain.observations.error_scales * factors,
        )
        process, ranges = (
            replace(plain, observations=observations),
            given["range"] + given["ranges"],
        )
        if self.recipe.geometry == "anova":
            weights = given["weight"] + given["weights"] + steepness
            process = replace(process, kernel=Anova(self.recipe.kernel, weights))
        else:
            ranges = ranges - steepness / 2
        vars(process)["drift"] = plain.drift
        std = given["std"].sum()
        hyper = Hyperparameters(
            np.concatenate([ranges, [std], std + given["errors"]]), self.shape.axes
        )
        return (
            Likelihood(process, True, self._concentrated),
            hyper,
            -2 * np.log(factors).sum(),
        )

    def deviance(self, point: Array) -> float:
        """-2 ln of the posterior density."""
        likelihood, hyper, jacobian = self.model(point)
        return likelihood.evaluate(hyper).deviance + jacobian + self.prior.deviance(point)[0]

    def differentiate(self, point: Array) -> tuple[float, Array]:
        likelihood, hyper, jacobian = self.model(point)
        result, gradient = likelihood.differentiate(hyper)
        (n, d), given = self._sites.points.shape, self.unpack(point)
        by_factors = gradient.by_errors - 2
        by_factors[n:] += (gradient.by_data * likelihood.process.observations.data)[n:]
        by_slopes = np.bincount(self._sites.owners, by_factors)

        def through(parameters: Array) -> float:
            warp, values = self.family.warp(parameters), self._values
            return float(
                gradient.by_data[:n] @ warp.forward(values) + by_slopes @ np.log(warp.slope(values))
            )

        steps = _STEP * np.eye(len(given["warp"]))
        by_name = {
            "range": [gradient.by_logs[:d].sum()],
            "ranges": gradient.by_logs[:d],
            "weight": [gradient.by_weights.sum()],
            "weights": gradient.by_weights,
            "std": [gradient.by_logs[d:].sum()],
            "errors": gradient.by_logs[d + 1 :],
            "warp": [
                (through(given["warp"] + h) - through(given["warp"] - h)) / (2 * _STEP)
                for h in steps
            ],
            "gains": np.bincount(self._input_of, by_factors[n:], d),
        }
        slopes = np.concatenate([by_name[name] for name, part in given.items() if part.size])
        prior, by_prior = self.prior.deviance(point)
        return result.deviance + jacobian + prior, slopes + by_prior

    def evidence(self, point: Array) -> float:
        """-2 ln of the marginal likelihood, roughly, if `point` is the optimum."""
        likelihood, hyper, jacobian = self.model(point)
        result = likelihood.evaluate(hyper)
        deviance = result.deviance + jacobian + self.prior.deviance(point)[0]
        # The restricted likelihood has a flat prior on the trend, which cannot be compared between
        # trends. These terms give each a proper one, of the size that the data suggest.
        level = (
            likelihood.process.observations.data[: len(self._values)].var() + result.hyper.std**2
        )
        deviance += np.log(2 * np.pi * level)
        if (slopes := result.coefficients[1:]).size:
            deviance += len(slopes) * np.log(2 * np.pi * np.e * np.mean(slopes**2) + 1e-300)
        # The optimism is charged in full on a subset too: in doubt, unturned axes are safer.
        return float(deviance + self.prior.occam + self.shape.optimism)
