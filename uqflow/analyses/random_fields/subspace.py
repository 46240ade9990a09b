"""The few directions of one random field in which models are fitted: its active subspace.

With gradients they are the leading right singular vectors of those (Constantine, 2015), and without
they are the field's leading Karhunen-Loeve modes.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, polar
from scipy.special import gammainc, ndtri

from uqflow.arrays import Array, Indices
from uqflow.inputs.random_field import RandomField
from uqflow.records.fields import ObservedField
from uqflow.records.table import Observed, RunTable

# A further direction must take this share of what the squared gradients have left, while that is
# more than this share of them. Both were set on the benchmark's development problems.
_WORTHWHILE, _NEGLECTED = 0.08, 2e-3
_SEARCHED = 64  # directions, within which those of the other runs are sought
_ENTRIES, _PLACES = 32, 2048  # that stand for a field that is an output, and one that is an input


@dataclass(frozen=True)
class Subspace:
    """A field's k modes become r coordinates along its directions, and one for its roughness.

    The roughness is the normal score of the mean square of what the directions leave out. Fine
    detail acts mostly through that, as when it softens a bar.
    """

    directions: Array  # (k, r), orthonormal
    held_out: Array  # (n, k, r): each run's own; see `of`
    left_out: float  # of the squared gradients
    metric: Array  # (k, k): the quadratic form of the modes that is the field's mean square

    @classmethod
    def of(cls, field: RandomField, runs: RunTable, columns: list[int], most: int) -> "Subspace":
        """With at `most` so many directions, from the runs' modes in these `columns`.

        Directions follow the runs that gave them, so they leave out less of those than of a new
        run. That would bias the mean and hide scatter. So each run is measured along the
        directions of all the others.
        """
        places = np.random.default_rng(0).permutation(len(field))[:_PLACES]
        shapes = field.shapes(np.eye(field.modes), places).T / np.sqrt(len(places))
        rows, owners = map(np.concatenate, zip(*_rows(runs, columns, shapes), strict=True))
        axes = _leading(rows.T @ rows, _SEARCHED)
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(len(axes.T))])
        total, rows, most = (rows**2).sum(), rows @ axes, min(most, field.modes)
        others, squares = np.tile(np.eye(len(axes.T), most), (len(runs.x), 1, 1)), rows.T @ rows
        taken = (rows[owners < 0, :most] ** 2).sum(axis=0)
        for run in np.unique(owners[owners >= 0]):
            own = rows[owners == run]
            others[run] = _leading(squares - own.T @ own, most)
            taken += ((own @ others[run]) ** 2).sum(axis=0)
        left = total - taken.cumsum()
        pays = (taken[1:] > _WORTHWHILE * left[:-1]) & (left[:-1] > _NEGLECTED * total)
        count = 1 + int(pays.cumprod().sum())
        turned = [_turned(each[:, :count], squares.diagonal()[:count]) for each in others]
        return cls(axes[:, :count], axes @ np.array(turned), left[count - 1], shapes.T @ shapes)

    @property
    def is_whole(self) -> bool:
        return len(self.directions.T) == len(self.directions)

    @property
    def labels(self) -> list[str]:
        """Of its coordinates."""
        along = [f"direction {i + 1}" for i in range(len(self.directions.T))]
        return along if self.is_whole else [*along, "roughness"]

    def coordinates(self, modes: Array, *, of_runs: bool) -> Array:
        """Of the `modes` (n, k) of the runs, or of any other points."""
        frames = self.held_out if of_runs else [self.directions] * len(modes)
        found = map(self._coordinates, modes, frames)
        return np.reshape([*found], (len(modes), len(self.labels)))

    def slopes(self, gradients: Array) -> Array:
        """The runs' gradients (n, ..., k) by its coordinates. That by the roughness is unknown."""
        along = np.einsum("n...k,nkr->n...r", gradients, self.held_out) - self._tilts(gradients)
        unknown = np.full((*along.shape[:-1], int(not self.is_whole)), np.nan)
        return np.concatenate([along, unknown], axis=-1)

    def offsets(self, modes: Array, gradients: Array) -> Array:
        """(n, ...): what to take from the runs' values, so that they agree with those slopes."""
        along = np.einsum("nk,nkr->nr", modes, self.held_out)
        return np.asarray(np.einsum("n...r,nr->n...", self._tilts(gradients), along))

    def _tilts(self, gradients: Array) -> Array:
        """What each run's own directions add to the mean slope. It would pass for curvature."""
        mean = np.ma.filled(np.ma.masked_invalid(gradients).mean(axis=0), 0)
        return np.asarray(np.einsum("...k,nkr->n...r", mean, self.held_out - self.directions))

    def modes(self, coordinates: Array, others: Array | float = 0.0) -> Array:
        """(n, k) that have these coordinates along the directions, and are else like `others`."""
        others = np.broadcast_to(others, (len(coordinates), len(self.directions)))
        along = coordinates[:, : len(self.directions.T)]
        return np.asarray(others + (along - others @ self.directions) @ self.directions.T)

    def _coordinates(self, modes: Array, frame: Array) -> Array:
        """The mean square is taken for a gamma variable of its own mean and variance."""
        along = modes @ frame
        if self.is_whole:
            return along
        rest, across = modes - frame @ along, self.metric @ frame
        within = frame.T @ across
        mean = self.metric.trace() - within.trace()
        half_variance = (self.metric**2).sum() - 2 * (across**2).sum() + (within**2).sum()
        rate = max(mean, 1e-12) / max(2 * half_variance, 1e-24)
        share = gammainc(rate * max(mean, 1e-12), rate * abs(rest @ self.metric @ rest))
        return np.append(along, ndtri(share).clip(-6, 6))


def _leading(squares: Array, count: int) -> Array:
    return np.asarray(np.linalg.eigh(squares)[1][:, ::-1][:, :count], dtype=float)


def _turned(frame: Array, strengths: Array) -> Array:
    """Towards the unit vectors. That follows the run too, so only like directions may mix."""
    ends = 1 + np.flatnonzero(strengths[:-1] > 2 * strengths[1:])
    blocks = (frame[np.ix_(each, each)] for each in np.split(np.arange(len(strengths)), ends))
    return np.asarray(frame @ block_diag(*(polar(block.T)[0] for block in blocks)))


def _rows(runs: RunTable, columns: list[int], shapes: Array) -> Iterator[tuple[Array, Indices]]:
    """For each output: rows (..., k) that the directions should span, and the run of each.

    They are its gradients over its std or, if it has none, the field's own `shapes`, of no run.
    """
    outputs: list[Observed | ObservedField] = [*runs.outputs.values(), *runs.fields.values()]
    for observed in outputs:
        values = np.ma.masked_invalid(observed.values.reshape(len(runs.x), -1))
        entries, slopes = slice(None, None, 1 + values.shape[1] // _ENTRIES), np.empty((0, 1, 1))
        if observed.gradients is not None:
            slopes = observed.gradients.reshape(*values.shape, -1)[:, entries][..., columns]
        if (is_known := np.isfinite(slopes).all(axis=2)).any():
            size = float(np.sqrt(np.ma.filled(values[:, entries].var(axis=0), 0).mean())) or 1.0
            yield slopes[is_known] / size / np.sqrt(is_known.sum()), np.nonzero(is_known)[0]
        else:
            yield shapes, np.full(len(shapes), -1)
