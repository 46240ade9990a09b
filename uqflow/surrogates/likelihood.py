"""The likelihood of the hyperparameters, Eq. (22), and its analytic gradient."""

from dataclasses import dataclass

import numpy as np

from uqflow.surrogates.arrays import Array
from uqflow.surrogates.hyperparameters import Hyperparameters
from uqflow.surrogates.linalg import Factorisation, largest_nugget
from uqflow.surrogates.process import Process

# Data that the trend explains in full would otherwise send sigma to zero.
_SMALLEST_VARIANCE = 1e-24


@dataclass(frozen=True)
class Evaluation:
    deviance: float  # -2 ln p: Eq. (22), plus its constant
    hyper: Hyperparameters  # with the best sigma put in, if the likelihood is concentrated


@dataclass(frozen=True)
class Gradient:
    by_logs: Array
    by_axes: Array


@dataclass(frozen=True)
class Likelihood:
    """The trend's coefficients are always at their optimum, which has a closed form.

    `restricted` integrates them out instead, and so counts the freedom that they use up.
    `concentrated` puts in the closed-form optimum of sigma too. It scales the estimated errors
    with sigma, so it cannot be used with known ones.
    """

    process: Process
    restricted: bool = True
    concentrated: bool = False
    nugget: float | None = None

    def evaluate(self, hyper: Hyperparameters) -> Evaluation:
        factors, _ = self.process.factorise(hyper, self._nugget)
        _, _, misfit = factors.solve(self.process.observations.data)
        return self._evaluation(hyper, factors, misfit)

    def differentiate(self, hyper: Hyperparameters) -> tuple[Evaluation, Gradient]:
        observations = self.process.observations
        factors, pullback = self.process.factorise(hyper, self._nugget)
        weights, _, misfit = factors.solve(observations.data)
        result = self._evaluation(hyper, factors, misfit)
        std = result.hyper.std

        # The deviance changes by sum(W * dA), with W = A^-1 - w w^T.
        by_matrix = factors.precision(restricted=self.restricted, less=weights / std)
        by_noise = by_matrix.diagonal() / hyper.std**2
        np.fill_diagonal(by_matrix, by_matrix.diagonal() * (1 + factors.nugget))
        by_stretch = pullback(by_matrix)

        by_ranges = -np.einsum("ab,ab->a", by_stretch, hyper.stretch)
        by_std = self._freedom - misfit / std**2 - by_noise @ observations.error_variance(hyper)
        by_factors = hyper.error_factors**2 * (observations.error_scales**2 @ by_noise)
        by_logs = np.concatenate([by_ranges, [2 * by_std], 2 * by_factors])
        return result, Gradient(by_logs, by_stretch / hyper.ranges[:, None])

    @property
    def _freedom(self) -> int:
        return self.process.freedom if self.restricted else self.process.sites.size

    @property
    def _nugget(self) -> float:
        return largest_nugget(self.process.sites.size) if self.nugget is None else self.nugget

    def _evaluation(
        self, hyper: Hyperparameters, factors: Factorisation, misfit: float
    ) -> Evaluation:
        if self.concentrated:
            best = np.sqrt(max(misfit / self._freedom, _SMALLEST_VARIANCE))
            hyper = hyper.amplified(best / hyper.std)
        variance = hyper.std**2
        deviance = factors.log_determinant(restricted=self.restricted) + misfit / variance
        return Evaluation(deviance + self._freedom * np.log(2 * np.pi * variance), hyper)
