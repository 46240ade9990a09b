"""A Gaussian process with its observations: all of the model but its hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqflow.surrogates.arrays import Array, Indices
from uqflow.surrogates.hyperparameters import Hyperparameters
from uqflow.surrogates.kernels import Kernel, Pullback
from uqflow.surrogates.linalg import Factorisation, safe_nugget
from uqflow.surrogates.sites import Sites
from uqflow.surrogates.trends import Trend


@dataclass(frozen=True)
class Observations:
    """The compiled vector y_c and its errors, in scaled units.

    The diagonal of R_c (Eq. 12) is known_error^2 + sum over k of (factor_k * error_scales[k])^2,
    where the factors are hyperparameters.
    """

    sites: Sites
    data: Array  # (N_c,)
    known_error: Array  # (N_c,)
    error_scales: Array  # (k, N_c)

    def error_variance(self, hyper: Hyperparameters) -> Array:
        return self.known_error**2 + hyper.error_factors**2 @ self.error_scales**2


@dataclass(frozen=True)
class Process:
    kernel: Kernel
    trend: Trend
    terms: Indices  # the terms of the trend that the observations can tell apart
    observations: Observations

    @property
    def sites(self) -> Sites:
        return self.observations.sites

    @cached_property
    def drift(self) -> Array:
        return np.asfortranarray(self.trend.observed(self.sites)[:, self.terms])

    @property
    def freedom(self) -> int:
        """N_c - q."""
        return self.sites.size - len(self.terms)

    def factorise(
        self, hyper: Hyperparameters, nugget: float | None
    ) -> tuple[Factorisation, Pullback]:
        """A_c / sigma^2 (Eq. 20), and the pullback of its correlations."""
        correlation, pullback = self.kernel.gram(hyper.stretch, self.sites)
        noise = self.observations.error_variance(hyper) / hyper.std**2
        nugget = safe_nugget(correlation) if nugget is None else nugget
        return Factorisation.of(correlation, noise, nugget, self.drift), pullback
