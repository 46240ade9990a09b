"""Whether the samples are one smooth function, and if not, which kind of composite."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from uqflow.arrays import Array, Indices
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions import assembly
from uqflow.surrogates.regions.boundary import Boundary, Mask, find_boundary
from uqflow.surrogates.regions.labels import Level, find_jump, find_levels
from uqflow.surrogates.regions.models import Composite
from uqflow.surrogates.samples import Samples

_FEWEST_FOR_A_LEVEL, _FEWEST_FOR_A_JUMP, _FEWEST_FOR_A_FIT = 5, 12, 6
_WORTH_A_SEARCH = 0.003  # the share of the variance that a smooth model leaves unexplained
_CONVINCING = 10.0  # a gain in deviance
_MOST_RELABELLINGS = 2
_NEGLIGIBLE = 1e-3  # of the output's std
_CHANCE_TIES = 0.2  # a smooth model with this share of a composite's error explains the ties


class SmoothFit(Protocol):
    def __call__(self, samples: Samples, **options: object) -> Model:
        """The automatic model of these samples, with some of the user's options replaced."""


def fit_regions(samples: Samples, fit: SmoothFit, bounds: Array) -> Model:
    """A smooth model if that will do. `bounds` are the output's stated ones."""
    model = _fit(samples, fit, bounds)
    if not isinstance(model, Composite):
        return model
    return replace(
        model, left_out=model.left_out[:, samples.of_row], errors=model.errors[samples.of_row]
    )


def _fit(samples: Samples, fit: SmoothFit, bounds: Array) -> Model:
    """A composite has a row for each sample here, whatever rows the caller gave."""
    merged = samples.subset(np.ones(len(samples.y), dtype=bool))
    if len(samples.y) >= _FEWEST_FOR_A_LEVEL and (levels := find_levels(merged)):
        model = _with_levels(merged, levels, fit, bounds)
        # Equal values also come from inputs that have no effect, or from symmetry.
        explained = max(_CHANCE_TIES * _mean_error(model), _NEGLIGIBLE * samples.y.std())
        if _mean_error(fit(merged, quick=True)) > explained:
            return model
    smooth = fit(samples)
    if (
        len(samples.y) < _FEWEST_FOR_A_JUMP
        or not 1 - smooth.leave_one_out().score > _WORTH_A_SEARCH
    ):
        return smooth
    return _with_jump(merged, smooth, samples.of_row, fit, bounds) or smooth


def _with_levels(samples: Samples, levels: list[Level], fit: SmoothFit, bounds: Array) -> Model:
    y, (value, rows) = samples.y, levels[0]
    boundary = find_boundary(samples, ~rows)
    at_ends = [each for each in levels if each.rows[y.argmin()] or each.rows[y.argmax()]]
    free = ~np.any([each.rows for each in levels], axis=0)
    if len(at_ends) == len(levels) and free.sum() >= _FEWEST_FOR_A_FIT:
        limits = bounds.tolist()
        for each in levels:
            limits[bool(each.rows[y.argmax()])] = each.value
        latent = fit(samples.subset(free), transform="none", bounds=None)
        # A second limit would need a second classifier, which is taken to be as hard as the first.
        if (
            assembly.censoring_deviance(latent, samples, free, tuple(limits))
            < len(levels) * boundary.deviance
        ):
            return assembly.clipped(latent, samples, free, tuple(limits))
    flat, rest = samples.subset(rows), samples.subset(~rows)
    sides = (
        _side(rest, samples, fit, bounds, divisible=True),
        assembly.constant(fit(flat), flat, value),
    )
    return assembly.piecewise(sides, samples, ~rows, boundary)


def _side(
    side: Samples, whole: Samples, fit: SmoothFit, bounds: Array, *, divisible: bool
) -> Model:
    """The model of one side of a boundary."""
    if len(side.y) > 1 and np.ptp(side.y) <= 1e-9 * np.ptp(whole.y):
        return assembly.constant(fit(side), side, float(np.median(side.y)))
    if len(side.y) >= _FEWEST_FOR_A_FIT:
        return _fit(side, fit, bounds) if divisible else fit(side)
    # So few samples cannot tell how much it varies; take half as much as the whole does.
    guess = {"variance": whole.y.var() / 4, "correlation_range": np.ptp(whole.x, axis=0) + 1e-100}
    model = fit(side, **guess, bounds=None, anisotropy=None, bend_inputs=None, scatter=None)
    return assembly.bounded(model, bounds) if np.isfinite(bounds).any() else model


def _with_jump(
    samples: Samples, smooth: Model, of_row: Indices, fit: SmoothFit, bounds: Array
) -> Model | None:
    if not (found := find_jump(samples)) or found[1] < 2 * _CONVINCING:
        return None
    inside, gain = found
    boundary = find_boundary(samples, inside)
    if gain - boundary.deviance < _CONVINCING:
        return None
    model = _split(samples, inside, boundary, fit, bounds)
    for _ in range(_MOST_RELABELLINGS):
        moved = inside ^ _better_elsewhere(model, samples, inside)
        if (moved == inside).all() or moved.all() or not moved.any():
            break
        inside, boundary = moved, find_boundary(samples, moved)
        model = _split(samples, inside, boundary, fit, bounds)
    if _mean_error(model) > _mean_error(smooth):
        return None
    rival = smooth.left_out_table()[:, np.unique(of_row, return_index=True)[1]]
    own = model.left_out_table()
    deviance = _deviances(own[0], own[3], own[4], samples) - 2 * log_ndtr(boundary.scores)
    return (
        model
        if np.nansum(_deviances(rival[0], rival[1], rival[2], samples) - deviance) > _CONVINCING
        else None
    )


def _split(
    samples: Samples, inside: Mask, boundary: Boundary, fit: SmoothFit, bounds: Array
) -> Composite:
    first, second = (
        _side(samples.subset(rows), samples, fit, bounds, divisible=False)
        for rows in (inside, ~inside)
    )
    return assembly.piecewise((first, second), samples, inside, boundary)


def _better_elsewhere(model: Composite, samples: Samples, inside: Mask) -> Mask:
    """The samples that the other side predicts far better than their own does."""
    x, (y, _, _, predicted, std) = samples.plain_x, model.left_out_table()
    first, second = (
        _deviances(y, each.predict(x), each.predict_std(x), samples) for each in model.models[:2]
    )
    return np.asarray(
        _deviances(y, predicted, std, samples) - np.where(inside, second, first) > _CONVINCING / 2
    )


def _deviances(values: Array, predicted: Array, std: Array, samples: Samples) -> Array:
    """-2 ln of each value's density, under Student's t with 4 degrees of freedom, lest one rule."""
    spread = samples.y.std()
    # Where runs crowd, leaving out the far ones gains further digits, with or without a jump.
    std = std.clip(_NEGLIGIBLE * spread, 10 * spread)
    return np.asarray(
        2 * np.log(std / spread) + 5 * np.log1p(((values - predicted) / std) ** 2 / 4)
    )


def _mean_error(model: Model) -> float:
    return float(np.abs(model.leave_one_out().residuals).mean())
