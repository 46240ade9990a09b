"""Finding from the residuals how a noise varies, how it is correlated, and which values are wild.

About a good fit the simulator is nearly linear in its inputs, so each candidate has a restricted
likelihood in closed form. A more elaborate one must beat a plainer one by a stated price.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from uqflow.analyses.calibration.stated_noise import ESTIMATE, Noise
from uqflow.arrays import Array, Indices, Mask, typical_size

_FEWEST_SPARE = 6  # values beyond those that the inputs can fit
# The std at no signal, over that at the typical one. The first is noise in proportion.
PROPORTIONAL = 1e-4
_FLOORS = (PROPORTIONAL, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_OF_GROWTH, _OF_FLOOR, _OF_CORRELATION = 6.0, 3.0, 8.0  # prices, in twice the log-likelihood
_ODDS_OF_OUTLIER = 20  # to one against there being any
_MOST_OUTLIERS, _PATIENCE = 0.1, 4  # a share of the values; steps that may fail to pay


@dataclass(frozen=True)
class Series:
    """M values that lie along curves."""

    curves: Indices  # (M,): which curve each is on, for there may be repeats and experiments
    along: Array  # (M,)

    def correlation(self, length: float) -> Array:
        """(M, M), falling exponentially."""
        distances = np.abs(self.along[:, None] - self.along)
        return np.asarray(np.exp(-distances / length) * (self.curves[:, None] == self.curves))

    def neighbours(self, rows: Indices) -> tuple[Indices, Array]:
        """These `rows` in order, and each one's distance from the last: infinite at a start."""
        rows = rows[np.lexsort([self.along[rows], self.curves[rows]])]
        steps = np.diff(self.along[rows], prepend=np.nan)
        return rows, np.where(np.diff(self.curves[rows], prepend=-1) == 0, steps, np.inf)


@dataclass(frozen=True)
class Shape:
    """Of one output's noise over its M values."""

    pattern: Array  # (M,): each std, up to a factor
    outliers: Mask  # (M,)
    floor: float | None = None  # if it grows with the signal
    length: float = 0.0  # of its correlation

    @property
    def plain(self) -> "Shape":
        """That of constant, independent noise with no outlier."""
        return Shape(np.ones_like(self.pattern), np.zeros_like(self.outliers))

    def is_like(self, other: "Shape") -> bool:
        """Would the same fit be the best under both?"""
        is_same = np.allclose(self.pattern, other.pattern, 0.05, 0, equal_nan=True)
        is_same &= np.array_equal(self.outliers, other.outliers)
        return is_same and self.length == other.length


@dataclass(frozen=True)
class Residuals:
    """One output's misfit at a good fit, in the units in which its noise is normal."""

    misfits: Array  # (M,), with NaN for a missing value
    slopes: Array  # (M, k): by the inputs
    signal: Array  # (M,): the simulator's values
    span: float  # of the measurements, over which an outlier might lie
    stds: Array | None  # (M,), if they are stated
    series: Series | None

    def shape(self, stated: Noise) -> Shape:
        """The likeliest among those that agree with what is `stated`."""
        rows, is_open = np.flatnonzero(np.isfinite(self.misfits)), self.stds is None
        sizes, axes = np.linalg.svd(self.slopes[rows], full_matrices=False)[1:]
        basis = self.slopes @ axes[sizes > 1e-6 * sizes.max(initial=0)].T
        can_tell = len(rows) - basis.shape[1] >= _FEWEST_SPARE
        floors: dict[float | None, float] = {
            PROPORTIONAL if stated.form == "proportional" else None: 0
        }
        if stated.form is None and is_open and can_tell:
            floors |= {each: _OF_GROWTH + _OF_FLOOR * (each > PROPORTIONAL) for each in _FLOORS}
        seeks_outliers = can_tell and (is_open if stated.outliers is None else stated.outliers)
        lengths, found = self._lengths(stated, rows, can_tell), []
        for floor, price in floors.items():
            pattern = self._pattern(floor, rows)
            kept = [
                rows,
                *([self._without_outliers(rows, basis, pattern)] if seeks_outliers else []),
            ]
            for some, (length, more) in product(kept, lengths.items()):
                cost = self._cost(some, len(rows), basis, pattern, length)[0] if can_tell else 0.0
                outliers = np.isfinite(self.misfits) & ~np.isin(range(len(pattern)), some)
                found.append((cost + price + more, Shape(pattern, outliers, floor, length)))
        return min(found, key=lambda each: each[0])[1]

    def _pattern(self, floor: float | None, rows: Indices) -> Array:
        if floor is None:
            return np.ones(len(self.signal))
        return np.hypot(self.signal, floor * (typical_size(self.signal[rows]) or 1))

    def _lengths(self, stated: Noise, rows: Indices, can_tell: bool) -> dict[float, float]:
        """The correlation lengths to try, each with its price."""
        length = stated.correlation_length
        if length not in (None, ESTIMATE):
            return {float(length): 0.0}
        is_sought = length == ESTIMATE or self.stds is None
        if not (is_sought and can_tell and self.series):
            return {0.0: 0.0}
        steps = self.series.neighbours(rows)[1]
        if np.isfinite(steps).sum() < _FEWEST_SPARE:
            return {0.0: 0.0}
        tried = np.geomspace(
            np.median(steps[np.isfinite(steps)]) / 2, np.ptp(self.series.along), 12
        )
        return {0.0: 0.0} | dict.fromkeys(tried.tolist(), 0.0 if length else _OF_CORRELATION)

    def _without_outliers(self, rows: Indices, basis: Array, pattern: Array) -> Indices:
        """Take out the worst value, again and again, and go back to where that paid most."""
        path, costs = [rows], list[float]()
        while True:
            cost, scores = self._cost(path[-1], len(rows), basis, pattern, 0.0)
            costs.append(cost)
            best = int(np.argmin(costs))
            if len(path) > max(_MOST_OUTLIERS * len(rows), 1) or len(path) > best + _PATIENCE:
                return path[best]
            path.append(np.delete(path[-1], scores.argmax()))

    def _cost(
        self, rows: Indices, count: int, basis: Array, pattern: Array, length: float
    ) -> tuple[float, Array]:
        """-2 ln of the restricted likelihood of these `rows` of `count`, and how odd each is."""
        stds, links = pattern * (1 if self.stds is None else self.stds), np.zeros(len(rows))
        if length and self.series:
            rows, steps = self.series.neighbours(rows)
            links = np.exp(-steps / length)
        table = np.column_stack([basis, self.misfits])[rows] / stds[rows, None]
        fresh = np.sqrt(1 - links**2)  # an exponential correlation is Markov's
        table = (table - links[:, None] * np.roll(table, 1, axis=0)) / fresh[:, None]
        axes, sizes = np.linalg.qr(table[:, :-1])
        left = table[:, -1] - axes @ (axes.T @ table[:, -1])
        spare, squares = len(rows) - basis.shape[1], left @ left
        variance = 1.0 if self.stds is not None else max(squares / spare, 1e-300)
        logs = np.log(stds[rows] * fresh).sum() + np.log(np.abs(sizes.diagonal()) + 1e-300).sum()
        of_outliers = (count - len(rows)) * 2 * np.log(_ODDS_OF_OUTLIER * count * self.span)
        cost = squares / variance + spare * np.log(2 * np.pi * variance) + 2 * logs + of_outliers
        return float(cost), left**2 / np.maximum(1 - (axes**2).sum(axis=1), 1e-6)
