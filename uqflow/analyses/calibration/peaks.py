"""Peaks of a posterior, by Newton's method. Walkers from the prior may never find a narrow one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from uqflow.arrays import Array

LogLikelihood = Callable[[Array], Array]
_CLIMBERS, _MOST_CLIMBERS, _ITERATIONS = 4, 16, 8
_MOST_DIMENSIONS = 60  # the work grows as their cube
_WIDTHS, _STRIDES = np.geomspace(1e-6, 1, 13), np.append(0, np.geomspace(1 / 256, 2, 10))


@dataclass(frozen=True)
class Peaks:
    """In standard normal scores. The highest comes first, and several may be the same."""

    centres: Array  # (k, d)
    curvatures: Array  # (k, d): of the log-posterior, where the prior alone gives 1
    axes: Array  # (k, d, d), as columns

    @classmethod
    def near(
        cls, starts: Array, target: LogLikelihood, categories: Mapping[int, Array] | None = None
    ) -> "Peaks":
        """Climb from the best of the `starts` (n, d), and from the best in each category.

        `categories` has, by the column of a categorical input, that of each start. It keeps that.
        """
        categories = categories or {}
        if not len(starts) or starts.shape[1] > _MOST_DIMENSIONS:
            return cls(starts[:0], starts[:0], np.empty((0, *starts.shape[1:] * 2)))

        def depth(scores: Array) -> Array:
            flat = scores.reshape(-1, scores.shape[-1])
            return np.reshape((flat**2).sum(axis=1) / 2 - target(flat), scores.shape[:-1])

        order = np.argsort(depth(starts))
        firsts = (np.unique(each[order], return_index=True)[1] for each in categories.values())
        ranks = np.unique(np.hstack([np.arange(len(order))[:_CLIMBERS], *firsts]))
        centres = starts[order[ranks[:_MOST_CLIMBERS]]]
        for _ in range(_ITERATIONS):
            slopes, hessians = _derivatives(depth, centres)
            curvatures, axes = np.linalg.eigh(hessians)
            curvatures = np.abs(curvatures).clip(1)
            steps = (axes / curvatures[:, None]) @ axes.mT @ slopes[..., None]
            steps[:, [*categories]] = 0
            depths = depth(tried := centres[:, None] - _STRIDES[:, None] * steps.mT)
            centres = tried[np.arange(len(tried)), depths.argmin(axis=1)]
            if (depths[:, 0] - depths.min(axis=1)).max() < 0.5:
                break
        order = depths.min(axis=1).argsort()
        return cls(centres[order], curvatures[order], axes[order])

    @property
    def best(self) -> Array:
        return np.asarray(self.centres[0])

    def around_best(self) -> Array:
        """Points (2 d, d) at one std from the highest peak, along each of its axes."""
        steps = (self.axes[0] / np.sqrt(self.curvatures[0])).T
        return np.asarray(self.best + np.vstack([steps, -steps]))

    def roots(self, power: float) -> Array:
        """The Cholesky factors of their covariances, for this power of the likelihood."""
        halves = self.axes / np.sqrt(1 + power * (self.curvatures[:, None] - 1))
        upper = np.linalg.qr(halves.mT).R
        return np.asarray(upper.mT * np.sign(upper.diagonal(0, 1, 2))[:, None])


def _derivatives(depth: LogLikelihood, centres: Array) -> tuple[Array, Array]:
    """By central differences over the peak's own widths, where rounding does no harm."""
    d, middle = centres.shape[1], depth(centres)[:, None, None]

    def rises(steps: Array) -> tuple[Array, Array]:
        above, below = depth(centres[:, None, None] + np.array([steps, -steps]))
        return (above - below) / 2, above + below - 2 * middle

    _, bends = rises(_WIDTHS[None, :, None, None] * np.eye(d))
    widths = _WIDTHS[((np.abs(bends) < 1).cumprod(axis=1).sum(axis=1) - 1).clip(0)]
    steps = widths[..., None] * np.eye(d)
    slopes, bends = rises((steps[:, None] + steps[:, :, None]) / 2)
    own = bends.diagonal(0, 1, 2)
    hessians = 2 * bends - (own[:, None] + own[..., None]) / 2
    return slopes.diagonal(0, 1, 2) / widths, hessians / (widths[:, None] * widths[..., None])
