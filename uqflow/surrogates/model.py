"""The fitted model: the posterior, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError
from uqflow.surrogates import validation
from uqflow.surrogates.arrays import Array, Indices, as_floats, as_points, choose, require
from uqflow.surrogates.hyperparameters import SearchSpace
from uqflow.surrogates.likelihood import Likelihood
from uqflow.surrogates.linalg import square_root, threads_for
from uqflow.surrogates.posterior import Posterior
from uqflow.surrogates.realisations import Realisations
from uqflow.surrogates.scaling import Scaling

MOST_JOINT_POINTS = 10_000
Functions = Callable[[Array, bool], Array]


@dataclass(frozen=True)
class Provenance:
    """How the hyperparameters came about."""

    method: str
    space: SearchSpace
    restricted: bool
    error_names: tuple[str, ...]
    on_bound: Indices
    notes: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """What `fit` and `load` return. Print it for a summary."""

    scaling: Scaling
    posterior: Posterior
    sample_of_row: Indices
    provenance: Provenance
    input_names: tuple[str, ...] = ()  # a study's model knows them
    output_name: str = "output"

    def predict(self, x: ArrayLike) -> Array:
        """The posterior mean at `x` (m, d), as (m,)."""
        with threads_for(0):
            return self.scaling.offset + self.scaling.spread * self.posterior.mean(self._scaled(x))

    def predict_std(self, x: ArrayLike) -> Array:
        """The posterior standard deviation, as (m,): of the output itself, without its errors."""
        with threads_for(self.posterior.process.sites.size):
            return self.scaling.spread * np.sqrt(self.posterior.variance(self._scaled(x)))

    def predict_gradient(self, x: ArrayLike) -> Array:
        """The gradient of the posterior mean, as (m, d)."""
        if not (kernel := self.posterior.process.kernel).differentiable:
            raise InputError(f"the {kernel.name} kernel is too rough to have gradients")
        with threads_for(0):
            return self.scaling.units[1:] * self.posterior.gradient(self._scaled(x))

    def predict_covariance(self, x: ArrayLike) -> Array:
        """The posterior covariance, as (m, m)."""
        return self.scaling.spread**2 * self._covariance(x)

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Functions drawn from the posterior, at `x`, as (count, m)."""
        root = self.scaling.spread * square_root(self._covariance(x))
        normal = np.random.default_rng(seed).standard_normal((count, root.shape[1]))
        return self.predict(x) + normal @ root.T

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        """Like `draw`, for any number of points. `anchors` (about 500, d) say where they lie."""
        functions = Realisations(self.posterior, self._scaled(anchors), count, rng)

        def evaluate(x: Array, rough: bool) -> Array:
            return self.scaling.offset + self.scaling.spread * functions(
                self._scaled(x), rough=rough
            )

        return evaluate

    def leave_one_out(self) -> validation.LeaveOneOut:
        """Each value predicted without its sample, gradient included. Closed form: no refit."""
        scaling, rows = self.scaling, self.sample_of_row
        with threads_for(self.posterior.process.sites.size):
            residuals, variances = self.posterior.leave_one_out()
        observed = scaling.offset + scaling.spread * self.posterior.process.observations.data[rows]
        return validation.LeaveOneOut(
            observed,
            observed - scaling.spread * residuals[rows],
            scaling.spread * np.sqrt(variances[rows]),
        )

    def variogram(self, bins: int = 12) -> validation.Variogram:
        """The empirical variogram of the detrended values, beside the fitted one."""
        return validation.variogram(self.posterior, bins, self.scaling.spread)

    def likelihood_profile(self, name: str, values: ArrayLike | None = None) -> validation.Profile:
        """The likelihood along one of `hyperparameters`; by default from a tenth to ten times."""
        fitted = self.hyperparameters
        index = choose("hyperparameter", name, {key: i for i, key in enumerate(fitted)})
        grid = (
            fitted[name] * np.logspace(-1, 1, 21) if values is None else as_floats("values", values)
        )
        require("values", grid, np.isfinite(grid) & (grid > 0), "positive and finite")
        likelihood = Likelihood(self.posterior.process, self.provenance.restricted)
        with threads_for(likelihood.process.sites.size):
            heights = validation.profile(
                likelihood,
                self.provenance.space,
                self.posterior.hyper,
                index,
                np.log(grid.ravel() / fitted[name]),
            )
        return validation.Profile(name, grid.ravel(), heights, fitted[name])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned file of arrays and JSON, which `uq.load` reads."""
        from uqflow.surrogates.model_file import save

        save(self, path)

    @property
    def method(self) -> str:
        return self.provenance.method

    @property
    def correlation_range(self) -> Array:
        """(d,), in each input's units. Along rotated `axes`, in multiples of the input scale."""
        ranges = self.posterior.hyper.ranges
        return ranges if self.is_rotated else ranges * self.scaling.width

    @property
    def axes(self) -> Array:
        """(d, d): row a is the direction of range a, in inputs divided by their scale."""
        return self.posterior.hyper.axes.copy()

    @property
    def is_rotated(self) -> bool:
        return not np.array_equal(self.axes, np.eye(len(self.axes)))

    @property
    def variance(self) -> float:
        """The prior variance sigma^2."""
        return float(np.square(self.scaling.spread * self.posterior.hyper.std))

    @property
    def value_error(self) -> Array:
        """(n,): the standard deviation of each value's error, given or estimated."""
        return self._errors()[:, 0]

    @property
    def gradient_error(self) -> Array:
        """(n, d): likewise for the gradients, and NaN where there is none."""
        return self._errors()[:, 1:]

    @property
    def gradient_snr(self) -> Array:
        """(d,): each derivative's variance over its mean squared error, Eq. (40)."""
        observations = self.posterior.process.observations
        _, signal = observations.sites.unstack(observations.data, np.nan)
        _, noise = observations.sites.unstack(
            observations.error_variance(self.posterior.hyper), np.nan
        )
        snr, seen = np.full(signal.shape[1], np.nan), observations.sites.inputs
        with np.errstate(divide="ignore", invalid="ignore"):
            snr[seen] = np.nanvar(signal[:, seen], axis=0) / np.nanmean(noise[:, seen], axis=0)
        return snr

    @property
    def nugget(self) -> float:
        """What was added to the unit diagonal of the correlations to keep them definite."""
        return self.posterior.nugget

    @property
    def hyperparameters(self) -> dict[str, float]:
        """By name: "range 0" and so on, "std" (sigma), and the RMS of each estimated error.

        A gradient's error counts here as the change in output across the input's scale.
        """
        hyper, spread = self.posterior.hyper, self.scaling.spread
        names = [f"range {i}" for i in range(len(hyper.axes))]
        values = [*self.correlation_range, spread * hyper.std, *(spread * hyper.error_factors)]
        return dict(
            zip([*names, "std", *self.provenance.error_names], map(float, values), strict=True)
        )

    def __repr__(self) -> str:
        from uqflow.surrogates.summary import summarise

        return summarise(self)

    def _scaled(self, x: ArrayLike) -> Array:
        return self.scaling.inputs(as_points(x, len(self.scaling.width)))

    def _covariance(self, x: ArrayLike) -> Array:
        points = self._scaled(x)
        if len(points) > MOST_JOINT_POINTS:
            raise InputError(
                f"x has {len(points):,} points, and their covariance would take "
                f"{8e-9 * len(points) ** 2:.1f} GB; the limit is {MOST_JOINT_POINTS:,} points"
            )
        with threads_for(self.posterior.process.sites.size + len(points)):
            return self.posterior.covariance(points)

    def _errors(self) -> Array:
        observations = self.posterior.process.observations
        errors = np.sqrt(observations.error_variance(self.posterior.hyper))
        table = np.column_stack(observations.sites.unstack(errors, np.nan))
        return np.asarray(table[self.sample_of_row] * self.scaling.units)
