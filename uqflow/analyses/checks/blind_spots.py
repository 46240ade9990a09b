"""What a table of runs cannot see: low polynomials that vanish on its rows but not elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, typical_size
from uqflow.errors import listing
from uqflow.inputs import Inputs

_FEWEST_RUNS, _FEWEST_IN_A_PLANE, _MOST_PAIRED, _COMPARED = 8, 5, 100, 1024
_CHANCE = 1e-4  # that random runs pass for a plane
# The mean square on the runs, over that under the distribution. Eight Sobol points give over 0.05.
_UNSEEN = 0.005
_LEVELS = (np.arange(1024) + 0.5) / 1024


@dataclass(frozen=True)
class BlindSpots:
    causes: list[str]
    shapes: Array  # (k, m): the polynomials at the distribution's points, each with an RMS of one


def find_blind_spots(
    x: Array, has_derivative: NDArray[np.bool_], inputs: Inputs, points: Array
) -> BlindSpots:
    """Of the runs at `x` (n, d), against `points` (m, d) of the inputs' distribution.

    `has_derivative` (d,) marks the inputs whose effects the gradients show in any case.
    """
    quantiles, causes, shapes = inputs.quantiles(_LEVELS), dict[str, list[str]](), list[Array]()
    runs, everywhere = (
        np.column_stack(
            [np.interp(a, q, 2 * _LEVELS - 1) for a, q in zip(each.T, quantiles.T, strict=True)]
        )
        for each in (x, points)
    )
    # The terms of each input, on the runs and everywhere.
    terms = [
        _indicators(x[:, i], points[:, i]) if is_category else (runs[:, [i]], everywhere[:, [i]])
        for i, is_category in enumerate(inputs.categorical)
    ]
    columns, named, entangled = np.flatnonzero(~has_derivative).tolist(), set[int](), set[int]()
    for group in _groups(columns, len(x)):
        on_runs, elsewhere = (np.hstack([terms[i][side] for i in group]) for side in (0, 1))
        # Categories are only checked for being told from other inputs, where the runs are enough.
        is_ordered = not inputs.categorical[group].any()
        if not is_ordered and (len(group) == 1 or len(x) < 2 * on_runs.shape[1] + _FEWEST_RUNS):
            continue
        is_curved = is_ordered and len(group) <= 2
        if (len(group) > 2 and shapes) or (found := _unseen(on_runs, elsewhere, is_curved)) is None:
            continue
        shapes.append(found)
        names = [inputs.names[column] for column in group]
        if len(group) == 1:
            named.add(group[0])
            is_coarse = len(np.unique(x[:, group[0]])) == 2
            cause = (
                "takes only two values, which show no curvature"
                if is_coarse
                else "covers only a small part of its distribution"
            )
            causes.setdefault(cause, []).append(names[0])
        elif not named.intersection(group):
            is_linear = not is_curved or abs(np.corrcoef(runs[:, group].T)[0, 1]) > 0.9
            cause = "move together" if is_linear else "are varied only one at a time"
            causes.setdefault(cause, []).append(" and ".join(names[:6]))
            entangled.update(group if is_linear else ())

    free = [i for i in columns if np.ptp(x[:, i]) and not inputs.categorical[i]]
    for on_runs, elsewhere in _scales(
        x[:, free], points[:, free], runs[:, free], everywhere[:, free]
    ):
        found, is_involved = _off_the_plane(on_runs, elsewhere)
        if involved := {*np.compress(is_involved, free).tolist()} - entangled:
            shapes.append(found)
            names = [inputs.names[column] for column in np.compress(is_involved, free)]
            causes.setdefault("move together", []).append(" and ".join(names[:6]))
            entangled |= involved
    texts = [f"{listing(names, most=4)} {cause}" for cause, names in causes.items()]
    return BlindSpots(texts, np.vstack([np.empty((0, len(points))), *shapes]))


def _groups(columns: list[int], runs: int) -> Iterator[list[int]]:
    """Each input, each pair, and all of them if a random design would tell them apart."""
    if runs >= _FEWEST_RUNS:
        yield from ([column] for column in columns)
        yield from map(list, combinations(columns[:_MOST_PAIRED], 2))
    if runs >= 2 * len(columns) + _FEWEST_RUNS and len(columns) > 2:
        yield columns


def _scales(
    x: Array, points: Array, ranks: Array, ranks_of_points: Array
) -> Iterator[tuple[Array, Array]]:
    """The runs and the points, on each scale on which the runs might lie in a plane."""
    if len(x) >= _FEWEST_IN_A_PLANE and x.shape[1] > 1:
        yield x, points
        yield ranks, ranks_of_points
        is_positive = (x > 0).all(axis=0) & (points > 0).all(axis=0)
        if is_positive.any():
            runs, others = (
                np.log(each, out=each.copy(), where=is_positive) for each in (x, points)
            )
            yield runs, others


def _off_the_plane(runs: Array, everywhere: Array) -> tuple[Array, NDArray[np.bool_]]:
    """The linear functions (k, m) that vanish on the runs, and which inputs (d,) they involve.

    No more runs than inputs always lie in a plane, which the model knows. So the runs must be
    far flatter than as many random ones: their least singular value is compared with its usual
    size (Rudelson and Vershynin, 2009).
    """
    centre, width = runs.mean(axis=0), np.ptp(runs, axis=0)
    runs, everywhere = (
        (each - centre) / np.where(width > 0, width, 1) for each in (runs, everywhere)
    )
    # Within the runs' own range, or a heavy tail would make any runs look flat.
    sample = everywhere[:_COMPARED].clip(runs.min(axis=0), runs.max(axis=0))
    shares, mixes = _shares_seen(np.unique(runs, axis=0), sample)
    (fewer, more), count = sorted([len(np.unique(runs, axis=0)) - 1, len(shares)]), len(runs)
    usual = (more**0.5 - max(fewer - 1, 0) ** 0.5) ** 2 / count
    least = usual * min(_CHANCE ** (2 / (more - fewer + 1)), _UNSEEN)
    is_flat = fewer > 0 and shares[-fewer] < least
    slopes = mixes[:, is_flat & (shares < least)]
    shapes, loadings = (everywhere @ slopes).T, (slopes**2).sum(axis=1)
    return shapes / typical_size(shapes.T)[:, None], loadings > 0.01 * loadings.max()


def _indicators(runs: Array, everywhere: Array) -> tuple[Array, Array]:
    """A column for each category that has a run. One with none counts as the mean of those."""
    seen, counts = np.unique(runs, return_counts=True)
    table = (everywhere[:, None] == seen).astype(float)
    table[~table.any(axis=1)] = counts / len(runs)
    return (runs[:, None] == seen).astype(float), table


def _unseen(runs: Array, everywhere: Array, is_curved: bool) -> Array | None:
    """The polynomials in these inputs that are nearly zero on the runs, as (k, m)."""

    def terms(u: Array) -> Array:
        curved = [u[:, 0] * u[:, -1]] if is_curved else []
        return np.column_stack([np.ones(len(u)), u, *curved])

    shares, mixes = _shares_seen(terms(runs), terms(everywhere[:_COMPARED]))
    if shares[0] > _UNSEEN:
        return None
    return np.asarray((terms(everywhere) @ mixes[:, shares <= _UNSEEN]).T)


def _shares_seen(runs: Array, everywhere: Array) -> tuple[Array, Array]:
    """Combinations of the columns, each with a mean square of one `everywhere`.

    Their mean squares on the runs come first, in ascending order, and then their coefficients.
    """
    variances, axes = np.linalg.eigh(everywhere.T @ everywhere / len(everywhere))
    # What vanishes everywhere hides nothing, as the curvature of an input that has two values.
    basis = axes[:, variances > 1e-10] / np.sqrt(variances[variances > 1e-10])
    shares, mixes = np.linalg.eigh(basis.T @ (runs.T @ runs / len(runs)) @ basis)
    return shares, basis @ mixes
