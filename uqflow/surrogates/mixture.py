"""Predictions in the user's units, from a weighted average of Gaussian processes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.arrays import Array, Indices, as_points, varies
from uqflow.errors import InputError, require_count
from uqflow.gp.linalg import threads_for
from uqflow.gp.posterior import Posterior
from uqflow.gp.realisations import Functions
from uqflow.surrogates import validation
from uqflow.surrogates.bounds import SearchSpace
from uqflow.surrogates.members import Member
from uqflow.surrogates.scaling import Scaling

MOST_JOINT_POINTS = 10_000


class Refits(Protocol):
    """What can choose and fit a `Model` again, on some of its samples."""

    def held_out_table(self, model: Any) -> Array:
        """The model's `held_out_table`."""

    def as_of(self, model: Any, x: Array) -> Any:
        """The model that just its samples at the points `x` would have given, or None."""


@dataclass(frozen=True)
class Shortlist:
    """What a search for a model leaves for one on fewer samples to choose from."""

    structures: tuple[Any, ...]  # the best `ModelStructure`, then those that came close
    freedom: int  # how many numbers the search was free to fit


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
    level: int = 0  # of fidelity
    shortlist: Shortlist | None = None  # that of "auto", which a model file does not keep


@dataclass(frozen=True, repr=False, eq=False)
class Mixture:
    """All that a fit finds, and the predictions that follow from it."""

    scaling: Scaling
    points: Array  # (n, d): the samples' scaled inputs
    members: tuple[Member, ...]
    sample_of_row: Indices  # for each row that `fit` was given; it sorts and merges them
    provenance: Provenance
    input_names: tuple[str, ...] = ()  # from a study, or the labels of x
    output_name: str = "output"
    held_out: Array | None = None  # `held_out_table`, if it has been made
    refits: Refits | None = None  # a model file does not keep them

    def predict(self, x: ArrayLike) -> Array:
        """Predict the output. Outside the samples it is a guess, as `predict_std` shows.

        Args:
            x: The points, (m, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            The posterior mean, (m,). For a transformed output, the median.

        Examples:
            >>> model.predict([[1.0], [2.0]]).round(3)
            array([0.841, 0.909])
        """
        with threads_for(0):
            mean = self._averaged(Member.predict, self.scaled(x))
        mean *= self.scaling.spread
        mean += self.scaling.offset
        return mean

    def extrapolates(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Say which inputs lie far outside the samples: by over half their span.

        So does a category that no sample has.

        Args:
            x: The points, (m, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            A truth value for each point and input, (m, d).

        Examples:
            >>> model.extrapolates([[1.0], [30.0]]).tolist()
            [[False], [True]]
        """
        if self.parts:  # each knows only the samples of its own region
            return np.asarray(np.all([part.extrapolates(self.plain(x)) for part in self.parts], 0))
        lowest, highest = self.points.min(axis=0), self.points.max(axis=0)
        points = self.scaled(x)
        is_far = np.abs(points - (lowest + highest) / 2) > highest - lowest
        for column in self.scaling.categories.columns:
            is_far[:, column] = ~np.isin(points[:, column], self.points[:, column])
        return np.asarray(is_far)

    def predict_std(self, x: ArrayLike) -> Array:
        """Say how far each prediction may be off.

        Args:
            x: The points, (m, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            The posterior standard deviation, (m,): of the output itself, without its errors.

        Examples:
            >>> between_samples, far_outside = model.predict_std([[1.0], [9.0]])
            >>> print(between_samples < 0.001 < far_outside)
            True
        """
        points = self.scaled(x)
        with threads_for(self.posterior.process.sites.size):
            _, variance = self._mixed([member.spread(points) for member in self.members])
        return self.scaling.spread * np.sqrt(variance)

    def predict_gradient(self, x: ArrayLike) -> Array:
        """Predict the output's derivatives.

        Args:
            x: The points, (m, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            The gradient of `predict`, (m, d). It is NaN for a categorical input.

        Raises:
            InputError: If the kernel is "exponential", which is too rough.

        Examples:
            >>> model.predict_gradient([[1.0]]).round(2)
            array([[0.54]])
        """
        if not (kernel := self.posterior.process.kernel).differentiable:
            raise InputError(f"the {kernel.name} kernel is too rough to have gradients")
        points = self.scaled(x)
        with threads_for(0):
            gradient = self._averaged(Member.gradient, points)
        return np.asarray(gradient * self.scaling.gradient_units(points))

    def predict_covariance(self, x: ArrayLike) -> Array:
        """Say how the errors of the predictions go together.

        Args:
            x: The points, (m, d), up to 10,000.

        Returns:
            The posterior covariance, (m, m).

        Examples:
            >>> model.predict_covariance([[4.0], [5.0], [6.0]]).shape
            (3, 3)
        """
        points = self._joint(x)
        with threads_for(self.posterior.process.sites.size + len(points)):
            _, covariance = self._mixed([member.covariance(points) for member in self.members])
        return self.scaling.spread**2 * covariance

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Draw random functions that agree with the samples.

        Args:
            x: The points at which to evaluate them, (m, d), up to 10,000.
            count: How many functions.
            seed: A number, or a NumPy generator.

        Returns:
            Draws from the posterior, (count, m).

        Examples:
            >>> model.draw(np.linspace(0, 6, 50), count=10).shape
            (10, 50)
        """
        require_count("count", count)
        points, rng = self._joint(x), np.random.default_rng(seed)
        counts = rng.multinomial(count, [member.share for member in self.members])
        draws = [
            each.draw(points, own, rng) for each, own in zip(self.members, counts, strict=True)
        ]
        shuffled: Array = rng.permutation(np.vstack(draws))
        return self.scaling.offset + self.scaling.spread * shuffled

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        """Functions drawn from the posterior. `anchors` (about 500, d) say where to draw them."""
        ends = np.round(count * np.cumsum([0, *(member.share for member in self.members)]))
        drawn = [
            member.realisations(self.scaled(anchors), int(own), rng)
            for member, own in zip(self.members, np.diff(ends), strict=True)
            if own
        ]

        def evaluate(x: Array, *, rough: bool, scatter: bool = False) -> Array:
            points = self.scaled(x)
            draws = [functions(points, rough=rough, scatter=scatter) for functions in drawn]
            values = np.vstack(draws)
            values *= self.scaling.spread
            values += self.scaling.offset
            return values

        return evaluate

    def leave_one_out(self) -> validation.LeaveOneOut:
        """Predict each value without its sample, gradient included. No refit is needed.

        Returns:
            A `LeaveOneOut`. A matrix-free model has it for the up to 100 samples that its fit held
            out.

        Examples:
            >>> model.leave_one_out().score > 0.99
            True
        """
        return validation.LeaveOneOut.of(self.left_out_table()[:3])

    def left_out_table(self) -> Array:
        """(5, rows): the values, then their left-out predictions and stds, twice.

        The second pair is told on which side of a boundary the sample lies, if there is one. The
        std is NaN for a sample that was not left out.
        """
        with threads_for(self.posterior.process.sites.size):
            predicted, variance = self._mixed([member.leave_one_out() for member in self.members])
        offset, spread = self.scaling.offset, self.scaling.spread
        pair = [offset + spread * predicted, spread * np.sqrt(variance)]
        table = np.array([offset + spread * self.members[0].values, *pair, *pair])
        return table[:, self.sample_of_row]

    def cross_validate(self) -> validation.LeaveOneOut:
        """Predict each value by a model that was chosen and fitted without its sample.

        This is the check that a verdict rests on, and it shows the error to expect at new points.
        `leave_one_out` keeps what was fitted to all the samples, and so flatters a model of few.
        Samples that are near twins, such as repeats or a Saltelli design's rows, leave together.

        Returns:
            A `LeaveOneOut`. Its `std` is what the model's own intervals allow for each residual.

        Examples:
            >>> model.cross_validate().score > 0.9
            True
        """
        return validation.LeaveOneOut.of(self.held_out_table()[:3])

    def held_out_table(self) -> Array:
        """The table of `cross_validate`, in the form of `left_out_table`."""
        if self.held_out is not None:
            return self.held_out
        return self.refits.held_out_table(self) if self.refits else self.left_out_table()

    def boundary_doubt(self, x: ArrayLike) -> Array:
        """The probability, as (m,), that each point is predicted on the wrong side of a jump."""
        return np.zeros(len(self.scaled(x)))

    @property
    def scatter(self) -> float:
        """The RMS of the part of the output that the inputs do not explain, and `predict` omits."""
        points = self.points[:: 1 + len(self.points) // 200]
        variance = sum(member.share * member.scatter_variance(points) for member in self.members)
        return self.scaling.spread * float(np.sqrt(variance))

    @property
    def spread(self) -> float:
        """The usual size of the output's changes."""
        return self.scaling.spread

    @property
    def is_constant(self) -> bool:
        """Did all its samples have the same value, with no slope?"""
        observed = self.posterior.process.observations
        slopes = observed.sites.unstack(observed.data, 0.0)[1]
        values = self.scaling.offset + self.scaling.spread * self.members[0].values
        return not (self.parts or varies(values) or slopes.any())

    @property
    def approximation(self) -> Callable[[Array], Array] | None:
        """The prediction of its weightiest member, if it averages several."""
        if self.parts or sum(bool(each.weight) for each in self.members) < 2:
            return None
        return replace(self, members=(replace(self.members[0], weight=1.0, share=1.0),)).predict

    def sloped(self, level: float, *, is_upper: bool) -> tuple[Mixture, float, bool]:
        """State the passing of a level by a model that is not flat there, its level and side."""
        return self, level, is_upper

    @property
    def parts(self) -> tuple[Mixture, ...]:
        """The models that it is made of, if it is not one smooth function."""
        return ()

    def own_state(self) -> dict[str, Any]:
        """What a model file keeps of a model with `parts`, beside those."""
        return {}

    @property
    def posterior(self) -> Posterior:
        """The posterior of the first member, which has the most weight."""
        return self.members[0].posterior

    @property
    def work_per_point(self) -> int:
        """About how many exponentials one prediction takes."""
        n, d = self.points.shape
        kernels = [member.posterior.process.kernel for member in self.members if member.weight]
        return sum(n * kernel.work_per_pair(d) + d for kernel in kernels)

    def scaled(self, x: ArrayLike) -> Array:
        """Points in the user's units, as the members take them."""
        return self.scaling.of_plain(self.plain(x))

    def plain(self, x: ArrayLike) -> Array:
        """Points as numbers, (m, d), with the position of each text among its categories."""
        categories, names, d = self.scaling.categories, self.input_names, len(self.scaling.width)
        points = as_points(categories.numbers(x, names, d), d, names)
        categories.require_known(points, names)
        return points

    def _joint(self, x: ArrayLike) -> Array:
        points = self.scaled(x)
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
