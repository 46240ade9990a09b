"""An input that varies from place to place."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from uqflow.arrays import Array, Indices, as_floats, chunks, require
from uqflow.arrays.labels import is_frame
from uqflow.errors import InputError, require_choice, require_count
from uqflow.inputs.marginal import PROBE, Marginal, inverse_cdf
from uqflow.limits import MOST_PLACES

_MOST_MODES, _WAVES = 512, 256
_NUGGET, _STEP = 1e-8, 1e-4
_CELLS = 1 << 20  # of a block of correlations


class Kernel(NamedTuple):
    correlation: Callable[[Array], Array]  # of a distance in correlation lengths
    freedom: float  # its spectrum is a Student's t with so many degrees of freedom


KERNELS = {
    "exponential": Kernel(lambda r: np.exp(-r), 1),
    "matern32": Kernel(lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r), 3),
    "matern52": Kernel(lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r), 5),
    "gaussian": Kernel(lambda r: np.exp(-(r**2) / 2), 1e9),
}


class RandomField:
    """An input with a value at each of m places, of which neighbours are alike.

    The solver gets the whole field as `x["name"]`, and may return its gradient by place. The
    field's normal scores are a Gaussian process, and the `marginal` turns those into its values.

    Args:
        coordinates: The places: (m,) on a line, or (m, 2) or (m, 3).
        marginal: The distribution at each place. Its parameters may be arrays, (m,). Or a list
            with a distribution for each place.
        correlation_length: One number, or one for each direction. At a distance of r lengths the
            "exponential" correlation is exp(-r), and the "gaussian" one exp(-r^2 / 2). With 0 the
            places are independent.
        kernel: From rough to smooth: "exponential", "matern32", "matern52" or "gaussian".

    Examples:
        >>> stiffness = uq.RandomField(np.linspace(0, 1, 50), stats.lognorm(0.5), 0.15)
        >>> stiffness.sample(3).shape
        (3, 50)
    """

    def __init__(
        self,
        coordinates: ArrayLike,
        marginal: Any,
        correlation_length: ArrayLike,
        kernel: str = "exponential",
    ) -> None:
        self.coordinates = places = read_places(coordinates)
        count = places.shape[1]
        labels = getattr(coordinates, "columns", ()) if is_frame(coordinates) else "xyz"[:count]
        self.coordinate_names = tuple(map(str, labels))
        lengths = as_floats("correlation_length", correlation_length)
        if lengths.shape not in ((), (1,), (count,)):
            raise InputError(f"correlation_length must be one number, or {count} for these places")
        require("correlation_length", lengths, np.isfinite(lengths) & (lengths >= 0), "at least 0")
        require_choice("kernel", kernel, KERNELS)
        self.correlation_length, self.kernel = np.broadcast_to(lengths, count), kernel
        self._quantiles, self._is_discrete = _by_place(marginal, len(places))
        shortest = 1e-9 * (np.ptp(places, axis=0).max() or 1)
        self._scaled = (places - places[0]) / np.maximum(lengths, shortest)

    def __len__(self) -> int:
        return len(self.coordinates)

    def sample(self, count: int = 1, seed: int = 0) -> Array:
        """Draw whole fields.

        Args:
            count: How many.
            seed: The same seed gives the same fields.

        Returns:
            Their values, (count, m).

        Examples:
            >>> bool(stiffness.sample(100).min() > 0)
            True
        """
        require_count("count", count)
        return self.values(np.random.default_rng(seed).standard_normal((count, self.modes)))

    @property
    def modes(self) -> int:
        """How many independent standard normal numbers fix it at its knots, the coarsest first."""
        return len(self._knots)

    def values(self, modes: Array) -> Array:
        """The fields (n, m) that have these `modes` (n, k)."""
        return self.at_scores(self._scores(modes))

    def at_scores(self, scores: Array) -> Array:
        return self._quantiles(ndtr(scores.clip(-8, 8)))

    def shapes(self, modes: Array, places: slice | Indices = slice(None)) -> Array:
        """What `modes` (n, k) add to the normal scores at the `places`, as (n, places)."""
        weights, points = solve_triangular(self._root.T, modes.T).T, self._scaled[places]
        parts = chunks(len(points), self.modes, _CELLS)
        return np.hstack([weights @ self._correlations(points[each]) for each in parts])

    def pulled_back(self, modes: Array, gradients: Array) -> Array:
        """The chain rule at `modes` (k,): from derivatives by place (n, m) to those by mode."""
        scores = self._scores(modes[None])
        slopes = (self.at_scores(scores + _STEP) - self.at_scores(scores - _STEP)) / (2 * _STEP)
        by_score = gradients * (np.nan if self._is_discrete else slopes)
        parts = chunks(len(self), self.modes, _CELLS)
        by_knot = sum(self._correlations(self._scaled[e]) @ by_score[:, e].T for e in parts)
        return np.asarray(solve_triangular(self._root, by_knot, lower=True, check_finite=False).T)

    def typical_quantiles(self, probabilities: Array) -> Array:
        """The quantiles at its middle place."""
        levels = np.broadcast_to(probabilities.reshape(-1, 1), (probabilities.size, len(self)))
        parts = (self._quantiles(levels[e]) for e in chunks(len(levels), len(self), _CELLS))
        return np.concatenate([e[:, len(self) // 2] for e in parts]).reshape(probabilities.shape)

    @property
    def identity(self) -> str:
        """What must stay the same for stored runs to count."""
        quantiles = self._quantiles(np.tile(PROBE[:, None], len(self)))
        numbers = self._scaled, quantiles
        return f"{self.kernel} {[crc32(each.astype(np.float32).tobytes()) for each in numbers]}"

    def _scores(self, modes: Array) -> Array:
        """With more places than knots, random detail between those is added (Matheron's rule)."""
        if not self._has_detail:
            return self.shapes(modes)
        drawn = np.array([*map(self._any_field, modes)])
        own = solve_triangular(self._root, drawn[:, self._knots].T, lower=True).T
        return np.asarray(drawn + self.shapes(modes - own))

    def _any_field(self, modes: Array) -> Array:
        """Normal scores (m,) as a sum of random waves. The same `modes` give the same ones."""
        rng, freedom = np.random.default_rng(np.packbits(modes > 0)), KERNELS[self.kernel].freedom
        rates = rng.standard_normal((self._scaled.shape[1], _WAVES))
        rates /= np.sqrt(rng.chisquare(freedom, _WAVES) / freedom)
        phases, sizes = rng.uniform(0, 2 * np.pi, _WAVES), rng.rayleigh(_WAVES**-0.5, _WAVES)
        parts = chunks(len(self), _WAVES, _CELLS)
        return np.concatenate([np.cos(self._scaled[e] @ rates + phases) @ sizes for e in parts])

    def _correlations(self, points: Array) -> Array:
        return KERNELS[self.kernel].correlation(cdist(self._scaled[self._knots], points))

    @property
    def _has_detail(self) -> bool:
        return self.modes == _MOST_MODES < len(self)

    @cached_property
    def _knots(self) -> Indices:
        """Places that each lie farthest from those before."""
        knots, gaps = [len(self) // 2], np.full(len(self), np.inf)
        while len(knots) < _MOST_MODES:
            gaps = np.minimum(gaps, ((self._scaled - self._scaled[knots[-1]]) ** 2).sum(axis=1))
            if not gaps.any():
                break
            knots.append(int(gaps.argmax()))
        return np.array(knots)

    @cached_property
    def _root(self) -> Array:
        """Cholesky's factor, as eigenvectors could differ on the machine that resumes a study."""
        matrix = self._correlations(self._scaled[self._knots]) + _NUGGET * np.eye(self.modes)
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)


def read_places(coordinates: ArrayLike) -> Array:
    """As (m, 1 to 3)."""
    places = as_floats("coordinates", coordinates)
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or places.shape[1] not in (1, 2, 3) or len(places) < 2:
        raise InputError(
            f"coordinates must have a row for each of two or more places, and up to three columns, "
            f"but have the shape {places.shape}"
        )
    if len(places) > MOST_PLACES:
        raise InputError(f"the field has {len(places):,} places; the limit is {MOST_PLACES:,}")
    require("coordinates", places, np.isfinite(places), "finite")
    return places


def _by_place(distribution: Any, count: int) -> tuple[Callable[[Array], Array], bool]:
    """What takes probabilities (n, count) to quantiles, and whether those are discrete."""
    if isinstance(distribution, list | tuple):
        if len(distribution) != count:
            raise InputError(f"marginal lists {len(distribution)} distributions for {count} places")
        each, are_discrete = zip(*(_by_place(own, 1) for own in distribution), strict=True)
        return partial(_in_turn, each), any(are_discrete)
    inverse = inverse_cdf(distribution, "marginal")
    if (shape := np.shape(inverse(0.5))) == ():
        if (marginal := Marginal.of(distribution, "marginal")).categories:
            raise InputError("marginal must be a distribution of numbers, and not of categories")
        return partial(_flat, marginal), marginal.is_discrete
    if shape != (count,) or not np.isfinite(inverse(0.5)).all():
        raise InputError(
            f"marginal needs valid parameters: single ones, or one for each of {count} places"
        )
    return inverse, hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")


def _flat(marginal: Marginal, probabilities: Array) -> Array:
    return marginal.ppf(probabilities.ravel()).reshape(probabilities.shape)


def _in_turn(quantiles: Sequence[Callable[[Array], Array]], probabilities: Array) -> Array:
    pairs = zip(quantiles, probabilities.T, strict=True)
    return np.column_stack([own(column) for own, column in pairs])
