"""Models that are made of other models."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from uqflow.arrays import Array
from uqflow.gp.realisations import Functions
from uqflow.surrogates.mixture import Mixture
from uqflow.surrogates.model import Model

_SURE = 30  # the ln(odds) of a side from which it is free to go anywhere


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Composite(Model):
    """Its hyperparameters, variogram and profiles are those of its first part."""

    kind: ClassVar[str]

    models: tuple[Model, ...]
    left_out: Array  # `left_out_table`, which the parts alone cannot give
    errors: Array  # (rows, 1 + d): of the values and the gradients
    limits: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, models: tuple[Model, ...], **own: Any) -> Self:
        inherited = {field.name: getattr(models[0], field.name) for field in fields(Mixture)}
        return cls(**inherited, models=models, **own)

    @property
    def parts(self) -> tuple[Model, ...]:
        return self.models

    @property
    def below(self) -> Model | None:
        return next((part.below for part in self.models if part.below), None)

    def own_state(self) -> dict[str, Any]:
        tables = {"left_out": self.left_out, "errors": self.errors, "limits": np.array(self.limits)}
        return {"kind": self.kind, **tables}

    def left_out_table(self) -> Array:
        return self.left_out

    def error_table(self) -> Array:
        return self.errors


class Clipped(Composite):
    """One model, held within `limits`. With equal limits it is a constant."""

    kind = "clipped"

    @property
    def is_constant(self) -> bool:
        return self.limits[0] == self.limits[1]

    def predict(self, x: ArrayLike) -> Array:
        if self.is_constant:
            return np.full(len(self.plain(x)), self.limits[0])
        return self.models[0].predict(self.plain(x)).clip(*self.limits)

    def predict_std(self, x: ArrayLike) -> Array:
        latent, points = self.models[0], self.plain(x)
        if self.is_constant:
            return np.zeros(len(points))
        return clipped_std(latent.predict(points), latent.predict_std(points), self.limits)

    def predict_gradient(self, x: ArrayLike) -> Array:
        is_free = ~np.isin(self.predict(x), self.limits)
        return self.models[0].predict_gradient(self.plain(x)) * is_free[:, None]

    def predict_covariance(self, x: ArrayLike) -> Array:
        covariance = self.models[0].predict_covariance(self.plain(x))
        gains = self.predict_std(x) / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        return np.asarray(covariance * gains * gains[:, None])

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        return self.models[0].draw(self.plain(x), count, seed).clip(*self.limits)

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        latent = None if self.is_constant else self.models[0].realisations(anchors, count, rng)

        def evaluate(x: Array, *, rough: bool, scatter: bool = False) -> Array:
            if latent is None:
                return np.full((count, len(x)), self.limits[0])
            return latent(x, rough=rough, scatter=scatter).clip(*self.limits)

        return evaluate

    def sloped(self, level: float, *, is_upper: bool) -> tuple[Mixture, float, bool]:
        lowest, highest = self.limits
        is_within = lowest <= level < highest if is_upper else lowest < level <= highest
        return self.models[0] if is_within else self, level, is_upper

    def describe(self) -> dict[str, str]:
        if self.is_constant:
            return {"regions": f"constant at {self.limits[0]:.6g}"}
        limits = " and ".join(f"{limit:.6g}" for limit in self.limits if np.isfinite(limit))
        return {"regions": f"clipped at {limits}"} | Model.describe(self)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Piecewise(Composite):
    """Three models: the first holds where the last is positive, and the second elsewhere.

    A side that steepens towards the boundary would run away beyond it. So where a point's side is
    in doubt, that side's model is held near the values of its own samples.
    """

    kind = "piecewise"

    # How far a side may go beyond its samples at even odds, in spans of the output. Set on the
    # benchmark's rough functions.
    reach: float = 0.03

    def own_state(self) -> dict[str, Any]:
        return super().own_state() | {"reach": np.array(self.reach)}

    def predict(self, x: ArrayLike) -> Array:
        points = self.plain(x)
        values = self._by_side("predict", points)
        # The boundary's std is costly, and only the few values beyond their side's samples need it.
        rows = np.flatnonzero(
            (values < self._ranges[:, 0].max()) | (values > self._ranges[:, 1].min())
        )
        sides = np.where(self.models[2].predict(points[rows]) > 0, 0, 1)
        rows = rows[values[rows] != values[rows].clip(*self._ranges[sides].T)]
        scores = self._scores(points[rows])
        values[rows] = np.where(scores > 0, *self._held(values[rows], values[rows], scores))
        return values

    def predict_gradient(self, x: ArrayLike) -> Array:
        points = self.plain(x)
        is_free = self.predict(points) == self._by_side("predict", points)
        return np.asarray(self._by_side("predict_gradient", points) * is_free[:, None])

    def predict_std(self, x: ArrayLike) -> Array:
        points, sides = self.plain(x), self.models[:2]
        scores = self._scores(points)
        first, second = (each.predict(points) for each in sides)
        stds = [each.predict_std(points) for each in sides]
        reaches = (np.ptp(each, axis=0) for each in self._limits(scores))
        pairs = zip(self._held(first, second, scores), map(np.minimum, stds, reaches), strict=True)
        return mixed_std(scores, *pairs)

    def predict_std_on_side(self, x: ArrayLike) -> Array:
        """The same, if each point is known to lie on its likelier side."""
        return self._by_side("predict_std", self.plain(x))

    def predict_covariance(self, x: ArrayLike) -> Array:
        """Whether two points lie on one side follows the arcsine law of a normal pair's signs."""
        (first, second, boundary), points = self.models, self.plain(x)
        scores = self._scores(points)
        latent, inside = boundary.predict_covariance(points), ndtr(scores)
        unit = np.maximum(latent.diagonal(), 1e-300) ** -0.5
        sides = np.arcsin((latent * unit * unit[:, None]).clip(-1, 1)) / (np.pi / 2)
        jumps = np.subtract(*self._held(first.predict(points), second.predict(points), scores))
        terms = [(sides, np.sqrt(np.minimum(inside, 1 - inside)) * jumps)]
        for side, share, limits in zip(
            self.models, (inside, 1 - inside), self._limits(scores), strict=False
        ):
            own = side.predict_covariance(points)
            std = np.sqrt(np.maximum(own.diagonal(), 1e-300))
            terms.append((own, np.sqrt(share) * np.minimum(std, np.ptp(limits, axis=0)) / std))
        return np.asarray(sum(matrix * gains * gains[:, None] for matrix, gains in terms))

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        points, rng = self.plain(x), np.random.default_rng(seed)
        first, second, boundary = (each.draw(points, count, rng) for each in self.models)
        return np.where(boundary > 0, *self._held(first, second, self._scores(points)))

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        drawn = [each.realisations(anchors, count, rng) for each in self.models]
        orders = [rng.permutation(count) for _ in drawn]  # or like members would always meet

        def evaluate(x: Array, *, rough: bool, scatter: bool = False) -> Array:
            first, second, boundary = (
                functions(x, rough=rough, scatter=scatter)[order]
                for functions, order in zip(drawn, orders, strict=True)
            )
            return np.where(boundary > 0, *self._held(first, second, self._scores(x)))

        return evaluate

    def sloped(self, level: float, *, is_upper: bool) -> tuple[Mixture, float, bool]:
        """If one side is flat at the level and the other beyond it, the boundary is the event."""
        values, flat = self.left_out_table()[0], self.models[1]
        is_beyond = (values >= level if is_upper else values <= level).all()
        if isinstance(flat, Clipped) and flat.limits == (level, level) and is_beyond:
            return self.models[2], 0.0, True
        return self, level, is_upper

    def boundary_doubt(self, x: ArrayLike) -> Array:
        points = self.plain(x)
        own = ndtr(-np.abs(self._scores(points)))
        return np.asarray(own + (1 - own) * self._by_side("boundary_doubt", points))

    @property
    def scatter(self) -> float:
        return max(each.scatter for each in self.models)

    @property
    def work_per_point(self) -> int:
        return self.models[0].work_per_point + self.models[2].work_per_point

    def describe(self) -> dict[str, str]:
        lines = [each.describe() for each in self.models[:2]]
        sides = (
            f"{each.left_out_table().shape[1]} samples, {own.get('regions', 'smooth')}"
            for each, own in zip(self.models, lines, strict=False)
        )
        whole = Model.describe(self)
        return {"regions": "a jump between ({}) and ({})".format(*sides)} | whole

    @cached_property
    def _ranges(self) -> Array:
        """(2, 2): the lowest and the highest sample of each side."""
        values = (each.left_out_table()[0] for each in self.models[:2])
        return np.array([[each.min(), each.max()] for each in values])

    def _limits(self, scores: Array) -> Array:
        """(2, 2, m): for each side, its range widened in proportion to the odds of that side."""
        logs = log_ndtr(scores) - log_ndtr(-scores)
        reach = self.reach * np.ptp(self._ranges) * np.exp(np.clip([logs, -logs], -_SURE, _SURE))
        return np.asarray(self._ranges[:, :, None] + reach[:, None] * [[-1], [1]])

    def _held(self, first: Array, second: Array, scores: Array) -> tuple[Array, Array]:
        """The values (..., m) of both sides, within their `_limits`."""
        own, other = self._limits(scores)
        return first.clip(*own), second.clip(*other)

    def _scores(self, points: Array) -> Array:
        """How many standard deviations each point lies on the first side."""
        boundary = self.models[2]
        return boundary.predict(points) / np.maximum(boundary.predict_std(points), 1e-100)

    def _by_side(self, method: str, points: Array) -> Array:
        inside = self.models[2].predict(points) > 0
        first = getattr(self.models[0], method)(points[inside])
        result = np.empty((len(points), *first.shape[1:]))
        result[inside], result[~inside] = first, getattr(self.models[1], method)(points[~inside])
        return result


COMPOSITES = {kind.kind: kind for kind in (Clipped, Piecewise)}


def clipped_std(mean: Array, std: Array, limits: tuple[float, float]) -> Array:
    """The RMS distance of a clipped normal value from its clipped mean."""
    is_known = np.isfinite(std)
    std, centre = np.where(is_known, np.maximum(std, 1e-150), 1), mean.clip(*limits)
    low, high = (np.clip((limit - mean) / std, -30, 30) for limit in limits)
    at = np.clip((centre - mean) / std, low, high)
    density = [np.exp(-(end**2) / 2) / np.sqrt(2 * np.pi) for end in (low, high)]
    between = (1 + at**2) * (ndtr(high) - ndtr(low))
    between += (low - 2 * at) * density[0] - (high - 2 * at) * density[1]
    square = between + (low - at) ** 2 * ndtr(low) + (high - at) ** 2 * ndtr(-high)
    return np.where(is_known, std * np.sqrt(np.maximum(square, 0)), np.inf)


def mixed_std(scores: Array, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The RMS distance from the likelier side's prediction. Each side gives a mean and a std."""
    inside, doubt = ndtr(scores).clip(1e-300, 1 - 1e-16), ndtr(-np.abs(scores))
    within = inside * first[1] ** 2 + (1 - inside) * second[1] ** 2
    return np.asarray(np.sqrt(within + doubt * (first[0] - second[0]) ** 2))
