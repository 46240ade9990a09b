"""The ways in which observations can be wrong that the automatic model tells apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from uqflow.arrays import Array, typical_size
from uqflow.gp.priors import Prior, information_per_input
from uqflow.gp.process import Observations
from uqflow.gp.sites import Sites

# A shift's variance goes as this power of the gradients' singular values, and this share of it has
# any direction. Both were set on the first 60 runs of the transonic airfoil with 32 inputs.
_SHIFT_POWER, _SHIFT_ELSEWHERE = 0.5, 0.1


@dataclass(frozen=True)
class ErrorModel:
    """Errors to estimate beside those that the user has given. By default there are none.

    Each error is a fixed pattern over the observations, times a factor that is a hyperparameter.
    Gradients with an error also have a gain, and biased ones have one for each input.
    Shifted gradients have just an offset, which is alike for inputs that act alike.
    """

    noisy_values: bool = False
    noisy_gradients: bool = False
    biased_gradients: bool = False
    shifted_gradients: bool = False  # never with biased ones

    @property
    def nested(self) -> list["ErrorModel"]:
        """The models to compare: no error, noise alone, and this one."""
        return list(dict.fromkeys([ErrorModel(), replace(self, biased_gradients=False), self]))

    def within(self, sought: "ErrorModel") -> "ErrorModel":
        """Those of its errors that are `sought`. A shift is one kind of bias."""
        return ErrorModel(
            self.noisy_values and sought.noisy_values,
            self.noisy_gradients and sought.noisy_gradients,
            self.biased_gradients and sought.biased_gradients,
            self.shifted_gradients and sought.biased_gradients,
        )

    @property
    def names(self) -> list[str]:
        """The names of its error factors, in the order of `added_to`."""
        noise = ["gradient error, by input", "gradient error, even", "gradient error, relative"]
        return (
            ["value error"] * self.noisy_values
            + noise * self.noisy_gradients
            + ["gradient offset", "gradient drift"] * self.biased_gradients
            + ["gradient shift"] * self.shifted_gradients
        )

    def added_to(self, observations: Observations, all_gradients: Array) -> Observations:
        """Add a pattern for each error. The observations may hold only some of the gradients."""
        if not self.names:
            return observations
        sites, typical = observations.sites, typical_size(all_gradients)
        (n, d), (_, gradients) = sites.points.shape, sites.unstack(observations.data)
        overall = np.sqrt(np.mean(typical[sites.inputs] ** 2)) if sites.has_gradient else 0.0
        local = np.sqrt((gradients**2).sum(axis=1) / np.maximum(sites.known.sum(axis=1), 1))
        by_input = np.broadcast_to(typical, (n, d))
        noise = [by_input, np.full((n, d), overall), by_input * local[:, None] / (overall or 1)]
        of_gradients = noise * self.noisy_gradients + [by_input] * 2 * self.biased_gradients
        if self.shifted_gradients:
            sizes, correlations = _shift_pattern(all_gradients)
            of_gradients.append(np.broadcast_to(overall * sizes, (n, d)))
            observations = replace(observations, shift=correlations)
        rows = [sites.stack(np.ones(n), np.zeros((n, d)))] * self.noisy_values
        rows += [sites.stack(np.zeros(n), pattern) for pattern in of_gradients]
        scales = np.vstack([observations.error_scales, *rows])
        if not self.biased_gradients:
            return replace(observations, error_scales=scales)
        # One bias is the same everywhere, and one drifts over about the distance between samples.
        drift = np.exp(-cdist(sites.points, sites.points, "sqeuclidean") / (0.2 * d))
        return replace(observations, error_scales=scales, biases=np.array([np.ones((n, n)), drift]))

    @staticmethod
    def factor_prior(observations: Observations) -> Prior:
        """The prior of ln(factor / sigma), for every estimated error of these observations."""
        means = np.full(len(observations.error_scales), np.log(0.01))
        return Prior.of(means, np.inf, np.log(1e-8), 4, observations.sites.size / 16)

    def gain_prior(self, sites: Sites) -> Prior:
        """The prior of a level that all ln(gain) share, then of each input's departure from it."""
        d, each = sites.points.shape[1], 40 * information_per_input(sites)
        level, departures = Prior.of(0, 0.1, -1, 1, each), Prior.of(np.zeros(d), 0.15, -1, 1, each)
        has_level = self.noisy_gradients or self.biased_gradients
        return Prior.joined([level] * has_level + [departures] * self.biased_gradients)

    def describe(self, parameters: Array) -> str:
        if self.shifted_gradients:
            return "gradients taken to be shifted"
        if not self.biased_gradients:
            return "noise found" if self.names else "none found"
        least, most = np.sort(1 / gains_at(parameters, 1))[[0, -1]]
        return f"gradients found biased, at {least:.2f} to {most:.2f} times their true size"


def _shift_pattern(gradients: Array) -> tuple[Array, Array]:
    """The relative size (d,) of each derivative's shift, and their correlations (d, d).

    An inexact adjoint gives the gradient of a slightly different problem, in which the inputs act
    through the same few quantities. So its error lies mostly in the span of the gradients, but is
    spread far more evenly over it than they are.
    """
    _, sizes, axes = np.linalg.svd(np.nan_to_num(gradients), full_matrices=False)
    covariance = axes.T * sizes**_SHIFT_POWER @ axes
    d = len(covariance)
    covariance *= (1 - _SHIFT_ELSEWHERE) * d / (covariance.trace() or 1)
    covariance += _SHIFT_ELSEWHERE * np.eye(d)
    stds = np.sqrt(covariance.diagonal())
    return stds, covariance / np.outer(stds, stds)


def gains_at(parameters: Array, inputs: int) -> Array:
    """What corrects each input's derivatives, at a point of `ErrorModel.gain_prior`."""
    departures = parameters[1:] if len(parameters) > 1 else np.zeros(inputs)
    return np.asarray(np.exp(parameters[0] + departures))
