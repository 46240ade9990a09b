"""One candidate model: its parameters, their posterior, and its evidence."""

from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from uqflow.arrays import Array, typical_size
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.kernels.product import Anova
from uqflow.gp.kernels.radial import Kernel
from uqflow.gp.likelihood import Gradient, Likelihood
from uqflow.gp.process import Observations, Process
from uqflow.gp.trends import independent_columns
from uqflow.surrogates.automatic.priors import Prior
from uqflow.surrogates.automatic.recipe import Data, Recipe
from uqflow.surrogates.automatic.rotation import Shape
from uqflow.surrogates.automatic.transforms import Family
from uqflow.surrogates.bends import Bend

Parameters = dict[str, Array]
_STEP = 1e-5


class Candidate:
    """A recipe for these observations, with its ranges or weights centred on `shape`."""

    def __init__(
        self, recipe: Recipe, data: Data, observations: Observations, shape: Shape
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
        # Axes flatter a subset only by its share in them. But unless gradients far outnumber
        # inputs, unturned axes are the safer guess, and the optimism is charged in full.
        n, d = data.gradients.shape
        share = len(sites.points) / n if n >= 10 * d else 1
        self.price = self.prior.occam + share * shape.optimism  # of the freedom in its parameters
        ends = accumulate((len(prior.mean) for prior in self.priors.values()), initial=0)
        self._parts = dict(zip(self.priors, (slice(*part) for part in pairwise(ends)), strict=True))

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
        stds = 0 if self._concentrated else 1
        gains = d if self.recipe.errors == "biased" else 0
        bends = d if self.recipe.bent else 0
        return priors | {
            "std": Prior.of(np.zeros(stds), np.inf, -14, 14, size),
            "errors": Prior.of(np.full(factors, np.log(0.01)), np.inf, np.log(1e-8), 4, size / 16),
            "warp": self.family.prior(3.0 if sloped else 2.0, each),
            "gains": Prior.of(np.zeros(gains), 0.15, -1, 1, 40 * each),
            "bends": Prior.of(np.zeros(bends), 1.0, -4, 4, each),
        }

    def pack(self, parameters: Parameters) -> Array:
        """Whatever is missing or does not fit starts at its prior's mean."""
        parts = (
            parameters[name] if len(parameters.get(name, ())) == len(prior.mean) > 0 else prior.mean
            for name, prior in self.priors.items()
        )
        return np.asarray(np.concatenate(list(parts)).clip(self.prior.lower, self.prior.upper))

    def unpack(self, point: Array) -> Parameters:
        return {name: point[part] for name, part in self._parts.items()}

    def warped(self, parameters: Parameters) -> tuple[Array, Array]:
        """The data after the transforms and the gains, and the factor that each has met."""
        warp, n, sites = self.family.warp(parameters["warp"]), len(self._values), self._sites
        factors = warp.slope(self._values)[sites.owners]
        if parameters["gains"].size:
            factors[n:] *= np.exp(parameters["gains"])[self._input_of]
        if self.recipe.bent:
            factors /= sites.stack(np.ones(n), Bend(parameters["bends"]).slope(sites.points))
        data = self._plain.observations.data * factors
        data[:n] = warp.forward(self._values)
        return data, factors

    def model(self, point: Array) -> tuple[Likelihood, Hyperparameters, float]:
        """The likelihood of the warped data, where to evaluate it, and the Jacobian's deviance."""
        given, plain, sites = self.unpack(point), self._plain.observations, self._sites
        data, factors = self.warped(given)
        if self.recipe.bent:
            sites = replace(sites, points=Bend(given["bends"]).forward(sites.points))
        errors = plain.known_error * factors, plain.error_scales * factors
        observations = Observations(sites, data, *errors, plain.biases)

        kernel: Kernel = self.recipe.kernel
        ranges, steepness = given["range"] + given["ranges"], self.shape.log_steepness
        if self.recipe.geometry == "anova":
            kernel = Anova(self.recipe.kernel, given["weight"] + given["weights"] + steepness)
        else:
            ranges -= steepness / 2
        process = Process(kernel, self.recipe.trend, self._plain.terms, observations)
        std = given["std"].sum()
        logs = np.concatenate([ranges, [std], std + given["errors"]])
        likelihood = Likelihood(process, concentrated=self._concentrated)
        return likelihood, Hyperparameters(logs, self.shape.axes), -2 * np.log(factors).sum()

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
        by_name = {
            "range": [gradient.by_logs[:d].sum()],
            "ranges": gradient.by_logs[:d],
            "weight": [gradient.by_weights.sum()],
            "weights": gradient.by_weights,
            "std": [gradient.by_logs[d:].sum()],
            "errors": gradient.by_logs[d + 1 :],
            "warp": self._by_warp(given["warp"], gradient.by_data[:n], by_factors),
            "gains": np.bincount(self._input_of, by_factors[n:], d),
            "bends": self._by_bends(given["bends"], gradient, by_factors),
        }
        slopes = np.concatenate([by_name[name] for name, part in given.items() if part.size])
        prior, by_prior = self.prior.deviance(point)
        return result.deviance + jacobian + prior, slopes + by_prior

    def _by_warp(self, parameters: Array, by_values: Array, by_factors: Array) -> list[float]:
        by_log_slopes, values = np.bincount(self._sites.owners, by_factors), self._values

        def linearised(moved: Array) -> float:
            warp = self.family.warp(moved)
            through_slopes = by_log_slopes @ np.log(warp.slope(values))
            return float(by_values @ warp.forward(values) + through_slopes)

        steps = _STEP * np.eye(len(parameters))
        return [
            (linearised(parameters + h) - linearised(parameters - h)) / (2 * _STEP) for h in steps
        ]

    def _by_bends(self, rates: Array, gradient: Gradient, by_factors: Array) -> Array:
        if not rates.size:
            return rates
        # The trend is at most linear, so its terms after the first are the bent inputs themselves.
        points, by_bent = self._sites.points, gradient.by_points.copy()
        by_bent[:, self._plain.terms[1:] - 1] += gradient.by_drift[: len(points), 1:]
        return Bend(rates).by_rates(points, by_bent, -self._sites.unstack(by_factors)[1])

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
        return float(deviance + self.price)
