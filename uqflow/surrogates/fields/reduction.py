"""The ways to turn fields into scores: components of them as they are, transformed, or aligned."""

from collections.abc import Iterator

import numpy as np

from uqflow.arrays import Array
from uqflow.surrogates.fields.alignment import Alignment, alignments
from uqflow.surrogates.fields.basis import AlignedBasis, Basis, TransformedBasis
from uqflow.surrogates.fields.components import Components
from uqflow.surrogates.fields.samples import Stack
from uqflow.surrogates.fields.transform import FieldTransform

FEW_ENTRIES = 15  # these may be different quantities, so each is scaled by itself
_NONLINEAR_ENTRIES = range(FEW_ENTRIES + 1, 10_001)  # the statistics of more would take minutes
_SCREENED_RUNS, _SCREENED_SCORES = 64, 5
_PROMISING = 0.7  # an error of aligned components, over that of as many plain ones
_STEP = 1e-4  # of the inputs' spread


class Reduction:
    """`scores` (n, r) that stand for `fields` (n, m), with their `gradients` (n, r, d) if any."""

    def __init__(
        self,
        fields: Array,
        gradients: Array | None,
        spreads: Array,
        stack: Stack | None = None,
        units: Array | None = None,
    ) -> None:
        """`gradients` are (n, m, d), and `spreads` (d,) typical changes of the inputs.

        An error of its `units` (m,) matters as much in each entry. Of a `stack` of levels, all
        shape the components and have scores, but a basis is the finest's.
        """
        self._stack = stack = stack or Stack.of_one_level(len(fields))
        if (m := fields.shape[1]) <= FEW_ENTRIES:
            finest = fields[stack.finest]
            units = np.where(np.ptp(finest, axis=0), finest.std(axis=0), 1.0)
        self._units, fields = (np.ones(1), fields) if units is None else (units, fields / units)
        slopes, owners = np.empty((0, m)), np.empty(0, dtype=np.intp)
        if gradients is not None:
            owners, inputs = np.nonzero(np.isfinite(gradients).all(axis=1))
            slopes = gradients[owners, :, inputs] * (spreads[inputs, None] / self._units)
        self._components = found = Components(fields, slopes, owners, stack)
        self.scores, self.gradients = found.scores, None
        if gradients is not None:
            self.gradients = (found.modes / (m * self._units)) @ gradients

    @property
    def variances(self) -> Array:
        """The mean square of each score, over the levels."""
        squares = (self._components.weights[:, None] * self.scores) ** 2
        return np.asarray(squares.sum(axis=0) / self._stack.finest.stop / len([*self._stack]))

    def score_errors(self, error: float) -> tuple[float, float]:
        """The std of a score's error if the entries' are independent, and if all are alike."""
        m = len(self._components.centre)
        alike = error * (float(np.sqrt(np.mean(self._units**-2))) if m <= FEW_ENTRIES else 1)
        return alike / np.sqrt(m), alike

    def basis(self, kept: int) -> tuple[Basis, Array]:
        """That of `kept` scores and then of the remainder, with the runs' scores in it."""
        return self._basis(kept, 0.0)

    def whole_basis(self) -> Basis:
        """That of all the plain components, which leave nothing of the runs."""
        return Basis(self._components.centre * self._units, self._components.modes * self._units)

    def fields(self, scores: Array) -> Array:
        """Those that the first so many `scores` stand for."""
        return Basis(self._components.centre, self._components.modes).fields(scores) * self._units

    def _basis(self, kept: int, further: Array | float) -> tuple[Basis, Array]:
        found = self._components
        scores, modes = found.remainder(kept, further)
        modes = np.vstack([found.modes[:kept], modes])
        modes *= self._units
        scores = np.hstack([found.scores[self._stack.finest, :kept], scores])
        return Basis(found.centre * self._units, modes), scores


class TransformedReduction(Reduction):
    def __init__(
        self,
        fields: Array,
        gradients: Array | None,
        spreads: Array,
        transform: FieldTransform,
        stack: Stack,
    ) -> None:
        cheaper = transform.within(fields[stack.finest.stop :])
        fields = np.vstack([fields[stack.finest], cheaper]) if len(cheaper) else fields
        self._transform, slopes = transform, transform.slope(fields)
        gradients = None if gradients is None else gradients * slopes[..., None]
        units = 1 / (1 / slopes[stack.finest]).mean(axis=0)
        super().__init__(transform.forward(fields), gradients, spreads, stack, units)

    def basis(self, kept: int) -> tuple[Basis, Array]:
        plain, scores = super().basis(kept)
        return TransformedBasis(plain.centre, plain.modes, self._transform), scores

    def fields(self, scores: Array) -> Array:
        return self._transform.inverse(super().fields(scores))


class AlignedReduction(Reduction):
    """The first score is the feature's place, and the others are those of the aligned curves."""

    def __init__(
        self,
        curves: Array,
        gradients: Array | None,
        spreads: Array,
        along: Array,
        alignment: Alignment,
        stack: Stack | None = None,
    ) -> None:
        grid = alignment.grid_for(along, alignment.places(along, curves))
        self._curves = curves[stack.finest] if stack else curves
        unit = float(np.mean((np.diff(self._curves) / np.diff(along)) ** 2) ** -0.5)
        self._frame = alignment, grid, along, unit

        def encoded(curves: Array) -> Array:
            place = (alignment.places(along, curves) - alignment.usual) / unit
            return np.column_stack([place, alignment.aligned(along, curves, grid)])

        whole, slopes = encoded(curves), None
        if gradients is not None:  # the chain rule, by central differences
            slopes = np.full((*whole.shape, len(spreads)), np.nan)
            for column, step in enumerate(_STEP * spreads):
                if (known := np.isfinite(gradients[..., column]).all(axis=1)).any():
                    change = step * gradients[known, :, column]
                    rise = encoded(curves[known] + change) - encoded(curves[known] - change)
                    slopes[known, :, column] = rise / (2 * step)
        super().__init__(whole[:, 1:], None if slopes is None else slopes[:, 1:], spreads, stack)
        self._places, self._shapes = np.hsplit(whole[self._stack.finest], [1])
        self.scores = np.hstack([whole[:, :1], self.scores])
        if slopes is not None and self.gradients is not None:
            self.gradients = np.concatenate([slopes[:, :1], self.gradients], axis=1)

    def basis(self, kept: int) -> tuple[Basis, Array]:
        shapes, scores = self._basis(kept - 1, self._lost())
        return self._aligned(shapes), np.hstack([self._places, scores])

    def fields(self, scores: Array) -> Array:
        found = self._components
        return self._aligned(Basis(found.centre, found.modes)).fields(scores)

    def _aligned(self, shapes: Basis) -> AlignedBasis:
        modes = np.vstack([np.zeros(shapes.size), shapes.modes])
        return AlignedBasis(shapes.centre, modes, *self._frame)

    def _lost(self) -> Array:
        """What the way to the aligned grid and back does to each curve, on that grid."""
        alignment, grid, along, unit = self._frame
        warped = alignment.forward(along, alignment.usual + unit * self._places)
        rows = zip(warped, self._curves, self._shapes, strict=True)
        return np.array([np.interp(grid, u, y - np.interp(u, grid, shape)) for u, y, shape in rows])


def reductions(
    fields: Array, gradients: Array | None, x: Array, along: Array, stack: Stack
) -> Iterator[Reduction]:
    """Those worth a try, the plain one first. `along` is empty, unless they are curves."""
    data = fields, gradients, x.std(axis=0)
    yield Reduction(*data, stack)
    if fields.shape[1] in _NONLINEAR_ENTRIES:
        for transform in FieldTransform.suggested_by(fields[stack.finest]):
            yield TransformedReduction(*data, transform, stack)
        most = max((rows for _, rows in stack), key=lambda rows: len(x[rows]))
        few = slice(most.start, most.stop, 1 + (len(x[most]) - 1) // _SCREENED_RUNS)
        for alignment in _promising(along, fields[few], x[few]):
            yield AlignedReduction(*data, along, alignment, stack)


def _promising(along: Array, curves: Array, x: Array) -> list[Alignment]:
    """The one under which a few scores say most of the curves, and the one where they are most
    nearly linear in the inputs. Each must do much better than no alignment."""
    kept, none = min(_SCREENED_SCORES, len(curves) // 3), np.empty(0)
    if kept < 2 or not len(along) or not (np.diff(along) > 0).all():
        return []
    plane = np.linalg.qr(np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])).Q

    def errors(reduction: Reduction) -> list[float]:
        scores = reduction.scores[:, :kept]
        both = scores, plane @ (plane.T @ scores)
        return [float(np.linalg.norm(reduction.fields(each) - curves)) for each in both]

    candidates = list(alignments(along, curves))
    table = [errors(AlignedReduction(curves, None, none, along, each)) for each in candidates]
    bar = np.multiply(_PROMISING, errors(Reduction(curves, None, none)))
    winners = dict.fromkeys(np.vstack([bar, *table]).argmin(axis=0).tolist())
    return [candidates[place - 1] for place in winners if place]
