"""The fitted model: the posterior, in the user's units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, Indices, as_floats, as_points, by_name, require, typical_size
from uqflow.errors import InputError, require_choice, require_count
from uqflow.gp.kernels.radial import RadialKernel
from uqflow.gp.likelihood import Likelihood
from uqflow.gp.linalg import threads_for
from uqflow.gp.posterior import Posterior
from uqflow.gp.realisations import Functions
from uqflow.surrogates import validation
from uqflow.surrogates.conditioning import is_dense
from uqflow.surrogates.hyperparameters import SearchSpace
from uqflow.surrogates.members import Member
from uqflow.surrogates.samples import with_logarithms
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.subsets import searchable

MOST_JOINT_POINTS = 10_000


@dataclass(frozen=True)
class Provenance:
    """How the hyperparameters came about."""

    method: str
    space: SearchSpace
    restricted: bool
    error_names: tuple[str, ...]
    on_bound: Indices
    notes: tuple[str, ...]
    choices: Mapping[str, str] = field(default_factory=dict)  # those of "auto", in words


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """What `fit` and `load` return. Print it for a summary.

    "auto" may average several members. The hyperparameters, the variogram and the profiles are
    then those of the first and weightiest, in terms of its transformed inputs and output.
    """

    scaling: Scaling
    points: Array  # (n, d): the samples' scaled inputs
    members: tuple[Member, ...]
    sample_of_row: Indices
    provenance: Provenance
    input_names: tuple[str, ...] = ()  # a study's model knows them
    output_name: str = "output"

    def predict(self, x: ArrayLike) -> Array:
        """The posterior mean at `x` (m, d), as (m,); for a transformed output, the median."""
        with threads_for(0):
            mean = self._averaged(Member.predict, self._scaled(x))
        mean *= self.scaling.spread
        mean += self.scaling.offset
        return mean

    def predict_std(self, x: ArrayLike) -> Array:
        """The posterior standard deviation, as (m,): of the output itself, without its errors."""
        points = self._scaled(x)
        with threads_for(self.posterior.process.sites.size):
            _, variance = self._mixed([member.spread(points) for member in self.members])
        return self.scaling.spread * np.sqrt(variance)

    def predict_gradient(self, x: ArrayLike) -> Array:
        """The gradient of `predict`, as (m, d)."""
        if not (kernel := self.posterior.process.kernel).differentiable:
            raise InputError(f"the {kernel.name} kernel is too rough to have gradients")
        points = self._scaled(x)
        with threads_for(0):
            gradient = self._averaged(Member.gradient, points)
        return np.asarray(gradient * self.scaling.gradient_units(points))

    def predict_covariance(self, x: ArrayLike) -> Array:
        """The posterior covariance, as (m, m)."""
        points = self._few(x)
        with threads_for(self.posterior.process.sites.size + len(points)):
            _, covariance = self._mixed([member.covariance(points) for member in self.members])
        return self.scaling.spread**2 * covariance

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Functions drawn from the posterior, at `x`, as (count, m)."""
        require_count("count", count)
        points, rng = self._few(x), np.random.default_rng(seed)
        counts = rng.multinomial(count, [member.share for member in self.members])
        draws = [
            each.draw(points, own, rng) for each, own in zip(self.members, counts, strict=True)
        ]
        shuffled: Array = rng.permutation(np.vstack(draws))
        return self.scaling.offset + self.scaling.spread * shuffled

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        """Like `draw`, for any number of points. `anchors` (about 500, d) say where they lie."""
        ends = np.round(count * np.cumsum([0, *(member.share for member in self.members)]))
        drawn = [
            member.realisations(self._scaled(anchors), int(own), rng)
            for member, own in zip(self.members, np.diff(ends), strict=True)
            if own
        ]

        def evaluate(x: Array, rough: bool) -> Array:
            points = self._scaled(x)
            draws = [functions(points, rough=rough) for functions in drawn]
            return self.scaling.offset + self.scaling.spread * np.vstack(draws)

        return evaluate

    def leave_one_out(self) -> validation.LeaveOneOut:
        """Each value predicted without its sample, gradient included. Closed form: no refit.

        A matrix-free model has this for the up to 100 samples that its fit held out.
        """
        with threads_for(self.posterior.process.sites.size):
            predicted, variance = self._mixed([member.leave_one_out() for member in self.members])
        rows = self.sample_of_row[~np.isnan(variance[self.sample_of_row])]
        offset, spread = self.scaling.offset, self.scaling.spread
        return validation.LeaveOneOut(
            offset + spread * self.members[0].values[rows],
            offset + spread * predicted[rows],
            spread * np.sqrt(variance[rows]),
        )

    def variogram(self, bins: int = 12) -> validation.Variogram:
        """The empirical variogram of the detrended values, beside the fitted one."""
        return validation.variogram(self.posterior, bins, self.scaling.spread)

    def likelihood_profile(self, name: str, values: ArrayLike | None = None) -> validation.Profile:
        """The likelihood along one of `hyperparameters`; by default from a tenth to ten times."""
        fitted = self.hyperparameters
        require_choice("hyperparameter", name, fitted)
        grid = (
            fitted[name] * np.logspace(-1, 1, 21) if values is None else as_floats("values", values)
        )
        require("values", grid, np.isfinite(grid) & (grid > 0), "positive and finite")
        process = self.posterior.process
        searched = process if is_dense(process.sites) else searchable(process)
        likelihood = Likelihood(searched, self.provenance.restricted)
        with threads_for(likelihood.process.sites.size):
            heights = validation.profile(
                likelihood,
                self.provenance.space,
                self.posterior.hyper,
                list(fitted).index(name),
                np.log(grid.ravel() / fitted[name]),
            )
        return validation.Profile(name, grid.ravel(), heights, fitted[name])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned file of arrays and JSON, which `uq.load` reads."""
        from uqflow.surrogates.model_file import save  # which imports this module

        save(self, path)

    @property
    def posterior(self) -> Posterior:
        return self.members[0].posterior

    @property
    def work_per_point(self) -> int:
        """About how many exponentials one prediction takes."""
        n, d = self.points.shape
        kernels = [member.posterior.process.kernel for member in self.members if member.weight]
        return sum(n * (1 if isinstance(kernel, RadialKernel) else d) + d for kernel in kernels)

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
        signal, noise = self._in_user_units(observations.data)[:, 1:], self.gradient_error
        snr, seen = np.full(signal.shape[1], np.nan), observations.sites.inputs
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spread = typical_size(signal[:, seen] - np.nanmean(signal[:, seen], axis=0))
            snr[seen] = (spread / typical_size(noise[:, seen])) ** 2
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
        from uqflow.surrogates.summary import summarise  # which describes this class

        return summarise(self)

    def _scaled(self, x: ArrayLike) -> Array:
        points = as_points(by_name(x, self.input_names), len(self.scaling.width))
        return self.scaling.inputs(with_logarithms(points, self.scaling.logarithmic))

    def _few(self, x: ArrayLike) -> Array:
        points = self._scaled(x)
        if len(points) > MOST_JOINT_POINTS:
            raise InputError(
                f"x has {len(points):,} points, and their covariance would take "
                f"{8e-9 * len(points) ** 2:.1f} GB; the limit is {MOST_JOINT_POINTS:,} points"
            )
        return points

    def _averaged(self, quantity: Callable[[Member, Array], Array], points: Array) -> Array:
        if len(self.members) == 1:
            return quantity(self.members[0], points)
        return np.asarray(sum(m.weight * quantity(m, points) for m in self.members if m.weight))

    def _mixed(self, parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """From each member's prediction and variance or covariance to those of the mixture."""
        pairs = list(zip(self.members, parts, strict=True))
        centre = np.sum([member.weight * own for member, (own, _) in pairs], axis=0)
        total = np.zeros_like(parts[0][1])
        for member, (own, spread) in pairs:
            gap = own - centre
            total += member.share * (spread + (np.outer(gap, gap) if spread.ndim == 2 else gap**2))
        return centre, total

    def _errors(self) -> Array:
        variances = self.posterior.process.observations.error_variance(self.posterior.hyper)
        return self._in_user_units(np.sqrt(variances))

    def _in_user_units(self, compiled: Array) -> Array:
        """Errors or derivatives as a table (rows, 1 + d)."""
        leader, observations = self.members[0], self.posterior.process.observations
        table = np.column_stack(observations.sites.unstack(compiled, np.nan))
        table /= leader.warp.slope(leader.values)[:, None]
        table[:, 0] *= self.scaling.spread
        table[:, 1:] *= leader.bend.slope(self.points) * self.scaling.gradient_units(self.points)
        return table[self.sample_of_row]
