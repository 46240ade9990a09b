"""A weighted sample of the inputs that is dense wherever an event may happen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtri, softmax
from scipy.stats import rankdata

from uqflow.arrays import Array, Indices, chunks
from uqflow.designs import sobol
from uqflow.estimators.tails.events import Event
from uqflow.estimators.tails.subset_simulation import descend
from uqflow.inputs import Inputs

REPEATS = 8  # independent scramblings, whose scatter is the sampling error
_CAUTION = 1.5  # on the model's std, so that the sample covers what its draws may do
_PILOT, _MOST_CENTRES = 2**12, 24


@dataclass(frozen=True)
class TailSample:
    """The mean of `weights` times a function is its expectation. Repeats take turns in the rows."""

    scores: Array  # (m, d): independent and standard normal; of a joint sample, its normal scores
    x: Array  # (m, d)
    weights: Array  # (m,)

    def __getitem__(self, rows: slice | Indices) -> "TailSample":
        return TailSample(self.scores[rows], self.x[rows], self.weights[rows])


@dataclass(frozen=True)
class Proposal:
    """Unit normals about some centres, and a wide one about the origin that guards against gaps."""

    centres: Array  # (k + 1, d), with the origin last
    stds: Array  # (k + 1,)
    shares: Array  # (k + 1,)

    @classmethod
    def near(cls, points: Array, weights: Array, freedom: float, guard: float) -> "Proposal":
        """By expectation maximisation, on points that are worth `freedom` independent ones."""
        d = points.shape[1]
        # Each centre's error inflates the weights' variance by about exp(d / its points).
        centres = [points[weights.argmax()]]
        for _ in range(1, int(np.clip(freedom / (3 * d), 2, _MOST_CENTRES))):
            gaps = cdist(points, centres, "sqeuclidean").min(axis=1)
            centres.append(points[(np.sqrt(weights) * gaps).argmax()])
        means, shares = np.array(centres), np.ones(len(centres))
        for _ in range(20):
            logs = np.log(shares) - cdist(points, means, "sqeuclidean") / 2
            owned = softmax(logs, axis=1) * weights[:, None]
            shares = owned.sum(axis=0) + 1e-300
            means = owned.T @ points / shares[:, None]
        reach = np.average((means**2).sum(axis=1), weights=shares)
        shares = (1 - guard) * shares**0.7 / (shares**0.7).sum()
        stds = np.append(np.ones(len(means)), np.sqrt(1 + reach / d))
        return cls(np.vstack([means, np.zeros(d)]), stds, np.append(shares, guard))

    def sample(self, inputs: Inputs, size: int, rng: np.random.Generator) -> TailSample:
        scores, weights = self.scores(size, rng)
        return TailSample(scores, inputs.from_normal(scores), weights)

    def scores(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points (size, d), and the weights that make them a standard normal sample."""
        d = self.centres.shape[1]
        unit = _repeats(size, d + 1, rng)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, 0])
        # Reflected, so that the first Sobol coordinate points away from the origin. The weight and
        # the boundary then vary mostly along that one, where the points are most even.
        mirrors = _directions(np.eye(d)[0] - _directions(self.centres))[own]
        normals = ndtri(unit[:, 1:])
        normals -= 2 * mirrors * np.einsum("ij,ij->i", mirrors, normals)[:, None]
        scores = self.centres[own] + self.stds[own, None] * normals
        heights, density = np.log(self.shares) - d * np.log(self.stds), np.empty(size)
        for rows in chunks(size, len(heights)):
            squares = cdist(scores[rows], self.centres, "sqeuclidean") / (2 * self.stds**2)
            density[rows] = (
                np.log(np.exp(heights - squares + squares[:, -1:]).sum(axis=1)) - squares[:, -1]
            )
        return scores, np.exp(-np.einsum("ij,ij->i", scores, scores) / 2 - density)


def sampler(event: Event, inputs: Inputs, rng: np.random.Generator) -> Callable[[int], TailSample]:
    """What gives a sample of any size for the event.

    Subset simulation finds the regions, and a wide pilot sample those that it has passed by.
    Both look for where the event may happen, given the model's doubt. If it is rarer than can be
    resolved, they end where it comes closest.
    """
    if inputs.joint_sample:
        return partial(_rows, inputs, rng=rng)

    def margins_and_stds(x: Array) -> tuple[Array, Array]:
        return event.margins(x), np.hypot(_CAUTION * event.doubts(x), event.randomness)

    def drawn_margin(points: Array) -> Array:
        """The last column is the model's error."""
        margins, stds = margins_and_stds(inputs.from_normal(points[:, :-1]))
        return event.joined(margins + stds * points[:, -1])

    found, closest, _ = descend(drawn_margin, len(inputs) + 1, rng)
    rough = Proposal.near(found[:, :-1], np.ones(len(found)), len(found) / 4, guard=0.5)
    pilot = rough.sample(inputs, _PILOT, rng)
    margins, stds = margins_and_stds(pilot.x)
    chances = log_ndtr(-event.joined((margins - closest) / stds))
    weights = softmax(np.log(pilot.weights + 1e-300) + chances)
    # A heavy weight is a region that the first search missed. Evened out, it gets a centre.
    weights = np.minimum(weights, 0.01)
    freedom = weights.sum() ** 2 / (weights @ weights)
    return partial(
        Proposal.near(pilot.scores, weights, freedom, guard=0.15).sample, inputs, rng=rng
    )


def _rows(inputs: Inputs, size: int, rng: np.random.Generator) -> TailSample:
    x = inputs.from_unit(_repeats(size, 1, rng))
    return TailSample(ndtri((rankdata(x, axis=0) - 0.5) / size), x, np.ones(size))


def _repeats(size: int, dimension: int, rng: np.random.Generator) -> Array:
    parts = [sobol(size // REPEATS, dimension, rng) for _ in range(REPEATS)]
    return np.stack(parts, axis=1).reshape(size, dimension)


def _directions(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))
