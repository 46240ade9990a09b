"""The joint distribution of the uncertain inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats

from uqflow.errors import InputError, suggestion
from uqflow.inputs.designs import Seed, sobol
from uqflow.limits import MOST_INPUTS

Correlation = Mapping[tuple[str, str], float] | ArrayLike | None

_PROBE = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])


class Inputs:
    """Named distributions, joined by a Gaussian copula.

    `correlation` is that of their normal scores: a matrix, or values by pair of names.
    """

    def __init__(self, distributions: Mapping[str, Any], correlation: Correlation = None) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise InputError("inputs must map each input's name to its distribution")
        if len(distributions) > MOST_INPUTS:
            raise InputError(f"there are {len(distributions)} inputs; the limit is {MOST_INPUTS}")
        self.names = tuple(map(str, distributions))
        self._inverses = [_inverse_cdf(*item) for item in distributions.items()]
        self.correlation = _correlation_matrix(self.names, correlation)
        try:
            self._mixing = np.linalg.cholesky(self.correlation)
        except np.linalg.LinAlgError:
            raise InputError(
                "the correlations contradict each other: their matrix is not positive definite"
            ) from None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def independent(self) -> bool:
        return np.array_equal(self.correlation, np.eye(len(self)))

    @property
    def widths(self) -> NDArray[np.float64]:
        """The width of each input's central 80%."""
        return np.asarray(np.ptp(self.quantiles([0.1, 0.9]), axis=0))

    @property
    def logarithmic(self) -> list[int]:
        """The positive inputs that span decades or so, and are symmetric on a log scale."""
        lowest, *quantiles = self.quantiles([1e-12, 0.01, 0.5, 0.99])
        low, middle, high = np.log(np.where(lowest > 0, quantiles, 1))
        wide, even = high - low > np.log(5), np.abs(high + low - 2 * middle) < 0.15 * (high - low)
        return np.flatnonzero(wide & even).tolist()

    def from_unit(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Turn (m, d) points spread evenly in the unit cube into points of this distribution."""
        if not self.independent:
            points = special.ndtr(special.ndtri(points) @ self._mixing.T).clip(1e-15, 1 - 1e-15)
        return np.array([f(column) for f, column in zip(self._inverses, points.T, strict=True)]).T

    def sample(self, count: int, seed: Seed) -> NDArray[np.float64]:
        """(count, d) Sobol points. A larger count with the same seed extends them."""
        return self.from_unit(sobol(count, len(self), seed))

    def quantiles(self, probabilities: ArrayLike = _PROBE) -> NDArray[np.float64]:
        """The quantiles of each input by itself, as (p, d)."""
        return np.column_stack([inverse(np.asarray(probabilities)) for inverse in self._inverses])


def _inverse_cdf(name: str, distribution: Any) -> Any:
    if isinstance(distribution, stats.rv_continuous):
        raise InputError(f"input {name!r} lacks its parameters: write {distribution.name}(...)")
    inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if inverse is None or isinstance(getattr(distribution, "dist", None), stats.rv_discrete):
        raise InputError(f"input {name!r} must be a continuous distribution: {distribution!r}")
    with np.errstate(all="ignore"):
        quantiles = np.asarray(inverse(_PROBE), dtype=float)
    if not (quantiles.shape == _PROBE.shape and 0 < np.ptp(quantiles) < np.inf):
        raise InputError(f"input {name!r} has no finite spread; check its parameters")
    return inverse


def _correlation_matrix(names: tuple[str, ...], correlation: Correlation) -> NDArray[np.float64]:
    matrix = np.eye(len(names))
    if isinstance(correlation, Mapping):
        for pair, value in correlation.items():
            for name in pair:
                if name not in names:
                    raise InputError(f"correlation names {name!r}; {suggestion(name, names)}")
            if len(set(pair)) != 2 or not -1 < value < 1:
                raise InputError(f"correlation of {pair} needs two inputs and a value in (-1, 1)")
            i, j = map(names.index, pair)
            matrix[i, j] = matrix[j, i] = value
    elif correlation is not None:
        given = np.array(correlation, dtype=float)
        if given.shape != matrix.shape or not (
            np.allclose(given, given.T) and np.allclose(given.diagonal(), 1)
        ):
            raise InputError(f"correlation must be {matrix.shape}, symmetric, with a unit diagonal")
        matrix = given
    return matrix
