"""From the scores of a field to its entries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from uqflow.arrays import Array, Indices, chunks
from uqflow.surrogates.fields.alignment import Alignment
from uqflow.surrogates.fields.transform import FieldTransform

Entries = slice | Indices
_SKETCHED = 256  # entries
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(frozen=True)
class Basis:
    """A field is `centre + scores @ modes`. Fewer scores than modes go with the first ones.

    Statistics need sums and differences of many fields. `lift` gives the smallest arrays in which
    those can be taken, which here are the scores themselves, so the cost hardly grows with m.
    """

    centre: Array  # (m,)
    modes: Array  # (r, m)

    @property
    def size(self) -> int:
        """m."""
        return len(self.centre)

    @property
    def work_of_moments(self) -> int:
        """For each of about a thousand fields, in units of the work of sorting one entry."""
        return len(self.modes) + len(self.modes) ** 2 * self.size // 100_000

    def at(self, entries: Entries) -> Self:
        """The basis of just these entries."""
        return replace(self, centre=self.centre[entries], modes=self.modes[:, entries].copy())

    def without_noise(self, kept: int, noise: float) -> Self:
        """With a `noise` of this std taken out of the modes after the `kept` ones."""
        variances, modes = (self.modes[kept:] ** 2).sum(axis=0), self.modes.copy()
        modes[kept:] *= np.sqrt(1 - noise**2 / np.maximum(variances, noise**2))
        return replace(self, modes=modes)

    def fields(self, scores: Array) -> Array:
        """(..., r) to (..., m)."""
        fields = self.spread(self.lift(scores))
        fields += self.origin
        return fields

    @property
    def origin(self) -> Array:
        """The field, (m,), from which lifted ones are measured."""
        return self.centre

    def lift(self, scores: Array) -> Array:
        return scores

    def spread(self, lifted: Array) -> Array:
        """Over the entries, as (..., m), and without the `origin`."""
        return lifted @ self.modes[: lifted.shape[-1]]

    def by_entry(self, scores: Array) -> Array:
        """`spread(lift(scores))` of (k, r) scores, as (m, k) with each row in one piece."""
        return self.modes[: scores.shape[1]].T @ scores.T

    def mean_product(self, first: Array, second: Array) -> Array:
        """The mean over k of `spread(first) * spread(second)`: from two (k, w) to (m,)."""
        moments, modes = first.T @ second / len(first), self.modes[: first.shape[1]]
        return np.asarray(np.einsum("wm,wm->m", moments @ modes, modes))

    def variance(self, scores: Array, stds: Array) -> Array:
        """Of the fields, (k, m), if the `scores` (k, r) have independent errors with `stds`."""
        return stds**2 @ self.modes**2

    def responses(self, scores: Array, stds: Array) -> Array:
        """(k, r, m): how each field of these `scores` (k, r) moves with each score, by its std."""
        return stds[..., None] * self.modes

    def sketch(self, scores: Array) -> Array:
        """A few numbers for each field, between which distances are as between the fields."""
        return scores @ self._root[: scores.shape[-1]]

    def describe(self) -> dict[str, str]:
        return {}

    def state(self) -> dict[str, Any]:
        return {"centre": self.centre, "modes": self.modes}

    @cached_property
    def _root(self) -> Array:
        sizes, axes = np.linalg.eigh(self.modes @ self.modes.T / self.size)
        return np.asarray(axes * np.sqrt(sizes.clip(0)))


class _NonlinearBasis(Basis):
    """Its fields are not linear in the scores, so they are lifted all the way to their entries."""

    @property
    def work_of_moments(self) -> int:
        return 4 * self.size

    def spread(self, lifted: Array) -> Array:
        return lifted

    def by_entry(self, scores: Array) -> Array:
        return self.lift(scores).T.copy()

    def mean_product(self, first: Array, second: Array) -> Array:
        return np.asarray(np.einsum("km,km->m", first, second) / len(first))

    def sketch(self, scores: Array) -> Array:
        return np.asarray(self._few.lift(scores) / np.sqrt(self._few.size))

    @cached_property
    def _few(self) -> Self:
        """One entry at random from each stretch: every so many could all lie on one grid line."""
        ends = np.linspace(0, self.size, min(self.size, _SKETCHED) + 1).astype(np.intp)
        return self.at(np.random.default_rng(0).integers(ends[:-1], ends[1:]))


@dataclass(frozen=True)
class TransformedBasis(_NonlinearBasis):
    """`centre + scores @ modes` is the `transform` of a field."""

    transform: FieldTransform

    @cached_property
    def origin(self) -> Array:
        return self.transform.inverse(self.centre)

    def lift(self, scores: Array) -> Array:
        return self.transform.inverse(self._transformed(scores)) - self.origin

    def variance(self, scores: Array, stds: Array) -> Array:
        means, std = self._transformed(scores), np.sqrt(super().variance(scores, stds))
        inverse = self.transform.inverse
        squares = ((inverse(means + node * std) - inverse(means)) ** 2 for node in _NODES)
        return np.asarray(sum(map(np.multiply, _WEIGHTS, squares)))

    def responses(self, scores: Array, stds: Array) -> Array:
        means, std = self._transformed(scores), np.sqrt(stds**2 @ self.modes**2) + 1e-150
        above, below = (self.transform.inverse(means + side * std) for side in (1, -1))
        return super().responses(scores, stds) * ((above - below) / (2 * std))[:, None]

    def describe(self) -> dict[str, str]:
        return {"transform": f"the {self.transform.name} of each entry"}

    def state(self) -> dict[str, Any]:
        return super().state() | {"transform": vars(self.transform)}

    def _transformed(self, scores: Array) -> Array:
        return self.centre + scores @ self.modes[: scores.shape[-1]]


@dataclass(frozen=True)
class AlignedBasis(_NonlinearBasis):
    """Of curves whose feature moves. The first score is its place, and the modes give the shape.

    The modes lie on the aligned `grid`, and the first of them is zero.
    """

    alignment: Alignment
    grid: Array  # as long as a mode
    coordinates: Array  # (m,)
    place_unit: float  # a move that changes the curve as much as one unit of another score does

    @property
    def size(self) -> int:
        return len(self.coordinates)

    def at(self, entries: Entries) -> Self:
        return replace(self, coordinates=self.coordinates[entries])

    @cached_property
    def origin(self) -> Array:
        return np.interp(
            self.alignment.forward(self.coordinates, self.alignment.usual), self.grid, self.centre
        )

    def lift(self, scores: Array) -> Array:
        rows = scores.reshape(-1, scores.shape[-1])
        curves = np.empty((len(rows), self.size))
        for part in chunks(len(rows), len(self.grid)):
            shapes = rows[part] @ self.modes[: rows.shape[1]]
            shapes += self.centre
            places = self.alignment.usual + self.place_unit * rows[part, :1]
            for curve, at, shape in zip(
                curves[part], self.alignment.forward(self.coordinates, places), shapes, strict=True
            ):
                curve[:] = np.interp(at, self.grid, shape)
        curves -= self.origin
        return curves.reshape(*scores.shape[:-1], self.size)

    def variance(self, scores: Array, stds: Array) -> Array:
        shapes, middle = stds**2 @ self.modes**2, self.lift(scores)
        variance = np.zeros_like(middle)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            moved = scores.copy()
            moved[:, 0] += node * stds[:, 0]
            places = self.alignment.usual + self.place_unit * moved[:, :1]
            at = self.alignment.forward(self.coordinates, places)
            of_shape = [np.interp(u, self.grid, each) for u, each in zip(at, shapes, strict=True)]
            variance += weight * ((self.lift(moved) - middle) ** 2 + of_shape)
        return variance

    def responses(self, scores: Array, stds: Array) -> Array:
        places = self.alignment.usual + self.place_unit * scores[:, :1]
        steps = np.arange(len(self.grid))
        at = np.interp(self.alignment.forward(self.coordinates, places), self.grid, steps)
        left = np.minimum(at.astype(np.intp), len(steps) - 2)
        modes = self.modes.T[left] + (at - left)[..., None] * np.diff(self.modes).T[left]
        responses = stds[..., None] * modes.mT
        responses[:, 0] = self.lift(scores + stds * (np.arange(len(self.modes)) == 0)) - self.lift(
            scores
        )
        return np.asarray(responses)

    def describe(self) -> dict[str, str]:
        feature, motion = self.alignment.feature, self.alignment.motion
        return {"aligned": f"at the steepest {feature} ({motion})"}

    def state(self) -> dict[str, Any]:
        own = {"grid": self.grid, "along": self.coordinates, "place_unit": self.place_unit}
        return super().state() | own | self.alignment.state()
