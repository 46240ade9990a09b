"""Walks from a random point to a given one, on which the inputs become known one by one.

At each step the other inputs are drawn given the known ones. In normal scores, they are those of
a donor, moved by their regression on what the known inputs differ by. For a Gaussian copula that
is exact with any random donor. In a joint sample the donor is the row nearest in the known inputs
(Broto, Bachoc and Depecker, 2020), which keeps a dependence of any shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from math import factorial

import numpy as np
from scipy.special import ndtr, ndtri

from uqflow.arrays import Array, Indices
from uqflow.designs import Seed, sobol
from uqflow.inputs.joint import Inputs
from uqflow.inputs.joint_sample import JointSample

_REPEATS = 8
_POINTS = 30_000  # on the walks of one repeat
_REACH, _PER_SCORE = 6, 512  # of the table of quantiles, which is faster than SciPy
_CANDIDATES, _THINNING = 1024, 4
_MOST_MATCHED = 10  # inputs; in more, no row is near another


class Copula:
    """The inputs in normal scores."""

    def __init__(self, inputs: Inputs) -> None:
        sample, d = inputs.joint_sample, len(inputs)
        # A sample's columns may follow from each other.
        self.covariance = sample.correlation + 1e-6 * np.eye(d) if sample else inputs.correlation
        self.unmoved = inputs.discrete & bool(sample)  # these keep the donor's own value
        scores = np.linspace(-_REACH, _REACH, 2 * _REACH * _PER_SCORE + 1)
        self._table = inputs.quantiles(ndtr(scores)).T.ravel()
        self._starts = len(scores) * np.arange(d)

    def values(self, scores: Array) -> Array:
        """(..., d) scores as (m, d) points."""
        places = (scores.clip(-_REACH, _REACH) * _PER_SCORE + (_REACH * _PER_SCORE + 0.5)).astype(
            int
        )
        return np.asarray(self._table[(places + self._starts).reshape(-1, len(self._starts))])

    def factors(self, orders: Indices) -> Array:
        """(p, d, d): row s is how the scores move with what is new in the input at step s."""
        lower = np.linalg.cholesky(self.covariance[orders[:, :, None], orders[:, None]])
        return np.asarray(np.take_along_axis(lower.mT, orders.argsort()[:, None], axis=2), float)


@dataclass(frozen=True)
class Walks:
    """m walks for each of p orders of the inputs."""

    copula: Copula
    orders: Indices  # (p, d)
    scores: Array  # (n, d) of the points that the rest refer to
    ends: Indices  # (p, m)
    donors: Indices  # (d, p, m): with 0, 1... inputs known
    far_donors: Indices | None = None  # of a joint sample: the nearest among far fewer rows

    def steps(self) -> Iterator[Array]:
        """The scores (p, m, d) with 0 to d - 1 inputs known."""
        ends, factors = self.scores[self.ends], self.copula.factors(self.orders)
        inverses, places = np.linalg.inv(factors), self.orders.argsort()[:, None]
        for known, donors in enumerate(self.donors):
            if not known or not np.array_equal(donors, self.donors[known - 1]):
                given = self.scores[donors]
                gaps = (ends - given) @ inverses
                moved = given + gaps[..., :known] @ factors[:, :known]
            else:
                moved = moved + gaps[..., known - 1, None] * factors[:, None, known - 1]
            if self.copula.unmoved.any():
                yield np.where(places < known, ends, np.where(self.copula.unmoved, given, moved))
            else:
                yield moved

    def some(self, count: int) -> "Walks":
        """About so many, at random: Sobol points at a fixed stride would fill only a slice."""
        orders, rng = self.orders[:count], np.random.default_rng(0)
        each = rng.random(self.ends[:count].shape).argsort()[:, : count // len(orders)]
        rows = np.arange(len(orders))[:, None]
        return Walks(
            self.copula, orders, self.scores, self.ends[rows, each], self.donors[:, rows, each]
        )


def orders_of(dimension: int, most: int, seed: Seed) -> Indices:
    """All orders of the inputs or, if those are too many, evenly spread ones and their reverses."""
    if factorial(dimension) <= most:
        return np.array(list(permutations(range(dimension))))
    count = 2 ** int(np.log2(np.clip(most * (40 / dimension) ** 2 / 16, 4, most / 2)))
    orders = sobol(count, dimension, seed).argsort()
    return np.stack([orders, orders[:, ::-1]], axis=1).reshape(-1, dimension)


@lru_cache(maxsize=1)  # all the outputs of a study share them
def walks_of(inputs: Inputs, seed: int) -> list[Walks]:
    """Independent repeats. Those of a joint sample end at different rows."""
    copula, d, repeats = Copula(inputs), len(inputs), []
    neighbours = inputs.joint_sample and _Neighbours(inputs.joint_sample, inputs, seed)
    for repeat in range(_REPEATS):
        orders = orders_of(d, 128 if neighbours else 512, [seed, 5, repeat])
        count = np.clip(_POINTS / (d + 1), 128, 8192)
        shape = len(orders), 2 ** max(round(np.log2(count / len(orders))), 0)
        if neighbours:
            repeats.append(neighbours.walks(copula, orders, shape, repeat))
            continue
        ends = np.arange(np.prod(shape)).reshape(shape)
        normals = np.vstack(np.hsplit(ndtri(sobol(ends.size, 2 * d, [seed, 6, repeat])), 2))
        scores = normals @ np.linalg.cholesky(copula.covariance).T
        donors = np.broadcast_to(ends + ends.size, (d, *shape))
        repeats.append(Walks(copula, orders, scores, ends, donors))
    return repeats


@lru_cache(maxsize=1)
def matching(inputs: Inputs, sample: JointSample) -> tuple[Indices, Array]:
    """The inputs that donors are matched in, and (d, d) the dependence that this leaves out.

    That is about the share of one input's variance that another explains, beyond a correlation.
    """
    z = sample.standard_scores
    squares, count, linear = z**2 - 1, len(z), sample.correlation**2
    bent = (squares.T @ z / count) ** 2 / 2
    shares = bent + bent.T + (squares.T @ squares / count / 2 - linear) ** 2
    shares = np.maximum(shares - 30 * (1 + 5 * linear) / count, 0)  # less what chance may give
    shares += np.maximum(linear - 15 / count, 0) * (inputs.discrete | inputs.discrete[:, None])
    shares = np.minimum(shares, 1) * (1 - np.eye(len(inputs)))
    matched = np.argsort(-shares.sum(axis=1), kind="stable")[:_MOST_MATCHED]
    if len(inputs) > _MOST_MATCHED:
        matched = matched[shares[matched].any(axis=1)]
    shares[np.ix_(matched, matched)] = 0
    return matched, shares


class _Neighbours:
    def __init__(self, sample: JointSample, inputs: Inputs, seed: int) -> None:
        self._scores, self._rng = sample.scores, np.random.default_rng([seed, 6])
        self._matched = set(matching(inputs, sample)[0].tolist())
        # Another category is farther than anything, and another discrete value is far.
        scaled = sample.scores * np.where(inputs.discrete, 3, 1)
        self._places = np.where(inputs.categorical, 10 * sample.rows, scaled).T.astype(np.float32)
        # A Markov chain repeats its rows, and a copy is no second draw. Where values are so coarse
        # that different rows share them, it is.
        distinct, kinds = np.unique(sample.rows, axis=0, return_inverse=True)
        finest = max((len(np.unique(each)) for each in distinct.T[~inputs.discrete]), default=0)
        self._kinds = kinds if finest > 0.9 * len(distinct) else np.arange(len(kinds))
        groups = self._rng.permutation(len(kinds))[self._kinds].argsort()
        self._parts = np.array_split(groups, _REPEATS)

    def walks(self, copula: Copula, orders: Indices, shape: tuple[int, int], repeat: int) -> Walks:
        rng, count = self._rng, len(self._scores)
        ends = np.resize(rng.permutation(self._parts[repeat]), shape)
        size = min(count // 2, _CANDIDATES)  # a half, so that a row meets several neighbours
        ties = 1e-4 * rng.random((shape[1], size), dtype=np.float32)
        donors = np.empty((2, len(orders.T), *shape), dtype=np.intp)
        for number, (order, own) in enumerate(zip(orders, ends, strict=True)):
            others = rng.choice(count, size, replace=False)
            distances = ties + np.float32(1e6) * (self._kinds[own, None] == self._kinds[others])
            for known in range(len(order)):
                if known and order[known - 1] not in self._matched:
                    donors[:, known, number] = donors[:, known - 1, number]
                    continue
                if known:
                    places = self._places[order[known - 1]]
                    gaps = places[own, None] - places[others]
                    distances += np.square(gaps, out=gaps)
                few = distances[:, : max(size // _THINNING, 3)]
                donors[:, known, number] = others[[distances.argmin(axis=1), few.argmin(axis=1)]]
        return Walks(copula, orders, self._scores, ends, *donors)
