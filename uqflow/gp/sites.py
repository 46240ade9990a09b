"""Which values and derivatives were observed, and their order in the compiled vector."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, Indices


@dataclass(frozen=True)
class Sites:
    """The observation matrix H of Eq. (4), held as a pattern.

    The compiled vector has the n values, then the derivatives input by input (Eq. 18). Kernels
    work on the smallest full block around the known derivatives: the first `gradient_samples`
    along `inputs`. Samples with derivatives therefore belong at the front.
    """

    points: Array  # (n, d)
    known: NDArray[np.bool_]  # (n, d): is this derivative observed?

    @classmethod
    def of_values(cls, points: Array) -> "Sites":
        return cls(points, np.zeros(points.shape, dtype=bool))

    @cached_property
    def inputs(self) -> Indices:
        """The inputs along which some derivative is observed."""
        return np.flatnonzero(self.known.any(axis=0))

    @cached_property
    def has_gradient(self) -> bool:
        return bool(self.inputs.size)

    @cached_property
    def gradient_samples(self) -> int:
        """How many samples, from the front, it takes to hold every known derivative."""
        return int(np.flatnonzero(self.known.any(axis=1)).max(initial=-1)) + 1

    @cached_property
    def size(self) -> int:
        """The number of observations, N_c."""
        return len(self.points) + int(self.known.sum())

    @cached_property
    def block_size(self) -> int:
        return len(self.points) + self.gradient_samples * len(self.inputs)

    @cached_property
    def rows(self) -> Indices | slice:
        """Where the observations lie in the full block."""
        if self.size == self.block_size:
            return slice(None)
        derivatives = self.known[: self.gradient_samples, self.inputs].T.ravel()
        return np.flatnonzero(np.concatenate([np.ones(len(self.points), dtype=bool), derivatives]))

    @cached_property
    def owners(self) -> Indices:
        """The sample that each observation belongs to."""
        return np.concatenate([np.arange(len(self.points)), np.nonzero(self.known.T)[1]])

    @cached_property
    def directions(self) -> Indices:
        """The input that each observed derivative is taken along."""
        return np.nonzero(self.known.T)[0]

    @cached_property
    def lags(self) -> Array:
        """x_i - x_j from each of the s `gradient_samples` i to every sample j, as (d, s, n)."""
        columns = np.ascontiguousarray(self.points.T)
        return columns[:, : self.gradient_samples, None] - columns[:, None, :]

    def projected_lags(self, directions: Array) -> Array:
        """`lags` times each of `directions` (p, d), as (p, s, n)."""
        (p, d), n = directions.shape, len(self.points)
        if p == d:
            return (directions @ self.lags.reshape(d, -1)).reshape(p, self.gradient_samples, n)
        along = directions @ self.points.T  # all d lags would take far more memory than the result
        return along[:, : self.gradient_samples, None] - along[:, None, :]

    @property
    def same_input(self) -> tuple[Indices, Indices]:
        """The rows and columns of every pair of derivatives along one input."""
        return _pairs_within(len(self.points), *self.known.sum(axis=0).tolist())

    def stack(self, values: Array, derivatives: Array) -> Array:
        """Compile values (n, ...) and derivatives (n, d, ...) into (N_c, ...)."""
        return np.concatenate([values, derivatives.swapaxes(0, 1)[self.known.T]])

    def unstack(self, compiled: Array, missing: float = 0.0) -> tuple[Array, Array]:
        """Split a compiled vector into values (n,) and derivatives (n, d)."""
        derivatives = np.full(self.points.shape, missing)
        derivatives.T[self.known.T] = compiled[len(self.points) :]
        return compiled[: len(self.points)], derivatives

    def blocks(self, matrix: Array) -> tuple[Array, Array, Array]:
        """Views of a full-block matrix, with p inputs and s `gradient_samples`.

        They are value by value (n, n), derivative by value (p, s, n), and derivative by
        derivative (p, s, p, s).
        """
        n, p, s = len(self.points), len(self.inputs), self.gradient_samples
        return matrix[:n, :n], matrix[n:, :n].reshape(p, s, n), matrix[n:, n:].reshape(p, s, p, s)

    def observed(self, matrix: Array) -> Array:
        """H P H^T from the full-block P, whose value-by-derivative block is filled in here."""
        n = len(self.points)
        matrix[:n, n:] = matrix[n:, :n].T
        return matrix if isinstance(self.rows, slice) else matrix[np.ix_(self.rows, self.rows)]

    def padded(self, matrix: Array) -> Array:
        """H^T W H: a matrix over the observations, spread over the full block."""
        if isinstance(self.rows, slice):
            return matrix
        full = np.zeros((self.block_size, self.block_size))
        full[np.ix_(self.rows, self.rows)] = matrix
        return full


@lru_cache(maxsize=2)  # a search asks again at every step
def _pairs_within(first: int, *sizes: int) -> tuple[Indices, Indices]:
    ends = np.cumsum([first, *sizes])
    blocks = [np.mgrid[start:end, start:end].reshape(2, -1) for start, end in pairwise(ends)]
    rows, columns = np.hstack(blocks)
    return rows, columns
