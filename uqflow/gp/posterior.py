"""The posterior of Eqs. (9) to (11), in scaled units."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from uqflow.arrays import Array, chunks
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.linalg import Factorisation
from uqflow.gp.process import Process
from uqflow.gp.sites import Sites


def variance_inflation(freedom: int) -> float:
    """Eq. (23) for N_c - q = `freedom`. Where it does not exist, its largest value, 3."""
    return freedom / (freedom - 2) if freedom > 2 else 3.0


def variance_left(prior: Array, explained: Array, of_trend: Array) -> Array:
    """The posterior variance over sigma^2, from the prior's and `Posterior.projections`."""
    left = prior - np.einsum("ij,ij->j", explained, explained) + (of_trend**2).sum(axis=0)
    return np.asarray(np.maximum(left, 0.0))


@dataclass(frozen=True)
class Posterior:
    """A process given its observations, at fixed hyperparameters."""

    is_exact: ClassVar[bool] = True  # or are its variance and its left-out errors estimates?

    process: Process
    hyper: Hyperparameters
    nugget: float
    inflation: float  # of the variance: Eq. (23) and any calibration; just 1 if sigma is known
    weights: Array  # A^-1 (y - F b), times sigma^2
    coefficients: Array  # b
    kept_factors: Factorisation | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, process: Process, hyper: Hyperparameters, nugget: float | None, inflation: float
    ) -> "Posterior":
        factors, _ = process.factorise(hyper, nugget)
        weights, coefficients, _ = factors.solve(process.observations.data)
        return cls(
            process, hyper, factors.nugget, inflation, weights, coefficients, kept_factors=factors
        )

    def state(self) -> dict[str, Any]:
        """What a model file keeps of it: all but the sites and a trend's functions."""
        process = self.process
        return {
            **process.kernel.state(),
            **process.observations.state(),
            **process.trend.state(),
            "terms": process.terms,
            "drift": process.drift,
            "logs": self.hyper.logs,
            "axes": self.hyper.axes,
            "nugget": self.nugget,
            "inflation": self.inflation,
            "weights": self.weights,
            "coefficients": self.coefficients,
        }

    @cached_property
    def factors(self) -> Factorisation:
        """The Cholesky factors. A model file omits them, so they are remade when first needed."""
        return self.kept_factors or self.process.factorise(self.hyper, self.nugget)[0]

    @property
    def prior_variance(self) -> float:
        return self.inflation * self.hyper.std**2

    def inflated(self, factor: float) -> "Posterior":
        """With its variance times `factor`."""
        return replace(self, inflation=self.inflation * factor)

    def mean(self, x: Array) -> Array:
        """Eq. (9)."""
        process = self.process
        mean = process.kernel.combine(self.hyper.stretch, process.sites, self.weights, x)
        for part in chunks(len(x), len(self.coefficients)) if self.coefficients.size else ():
            mean[part] += process.trend.terms(x[part])[:, process.terms] @ self.coefficients
        return mean

    def gradient(self, x: Array) -> Array:
        process = self.process
        result = process.kernel.combine_gradient(self.hyper.stretch, process.sites, self.weights, x)
        for part in chunks(len(x), x.shape[1] * len(process.terms)):
            result[part] += process.trend.slopes(x[part])[..., process.terms] @ self.coefficients
        return result

    def variance(self, x: Array) -> Array:
        """The diagonal of Eq. (10), with the uncertainty of the trend."""
        left = self.process.kernel.variances(x)
        for part in chunks(len(x), self.process.sites.block_size, cells=1 << 20):
            left[part] = variance_left(left[part], *self.projections(x[part]))
        return self.prior_variance * left

    def covariance(self, x: Array) -> Array:
        """Eq. (10), with the uncertainty of the trend."""
        prior = self.process.kernel.cross(self.hyper.stretch, Sites.of_values(x), x)
        explained, of_trend = self.projections(x)
        left = prior - explained.T @ explained + of_trend.T @ of_trend
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0.0))
        return self.prior_variance * left

    def projections(self, x: Array) -> tuple[Array, Array]:
        """E (N_c, m) and T (q, m): the posterior correlation is the prior's - E^T E + T^T T."""
        process, factors = self.process, self.factors
        explained = factors.whiten(process.kernel.cross(self.hyper.stretch, process.sites, x))
        terms = factors.whiten_terms(process.trend.terms(x)[:, process.terms])
        return explained, terms - factors.basis.T @ explained

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value minus its prediction from the other samples, and the variance of that.

        A sample's value and gradient leave together. With Q the restricted precision, their
        residuals are Q_ii^-1 w_i and have the covariance Q_ii^-1 (Dubrule, 1983).
        """
        precision = self.factors.precision(restricted=True)
        owners = self.process.sites.owners
        sizes, by_sample = np.bincount(owners), np.argsort(owners, kind="stable")
        residuals, variances = np.zeros(len(sizes)), np.full(len(sizes), np.inf)
        trend_space = np.linalg.qr(self.process.drift).Q
        for size in np.unique(sizes):  # samples with as many observations go together
            samples = np.flatnonzero(sizes == size)
            rows = by_sample[(np.cumsum(sizes) - sizes)[samples, None] + np.arange(size)]
            # Where the trend is undetermined without a sample, there is no prediction.
            predictable = precision.diagonal()[rows].all(axis=1)
            if trend_space.size:
                predictable &= np.linalg.norm(trend_space[rows], 2, axis=(1, 2)) <= 1 - 1e-9
            samples, rows = samples[predictable], rows[predictable]
            unit = np.abs(precision.diagonal()[rows]) ** -0.5
            blocks = precision[rows[:, :, None], rows[:, None]] * (unit[:, :, None] * unit[:, None])
            first = np.linalg.pinv(blocks, hermitian=True)[:, 0] * unit[:, :1] * unit
            residuals[samples] = np.einsum("ij,ij->i", first, self.weights[rows])
            variances[samples] = np.abs(first[:, 0])
        return residuals, self.prior_variance * variances
