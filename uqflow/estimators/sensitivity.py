"""Which inputs matter: Sobol indices and main effects, with intervals."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from uqflow.arrays import Array, Mask
from uqflow.designs import sobol
from uqflow.errors import InputError
from uqflow.estimators.intervals import Interval, as_frame, interval
from uqflow.estimators.surrogate import Surrogate
from uqflow.gp.realisations import Functions
from uqflow.inputs import Inputs
from uqflow.inputs.reuse import reused

Groups = Mapping[str, Sequence[int]]  # the columns of each
_REPEATS = 8
_MOST_WORK = 4e8  # exponentials, for further points
_MOST_DRAWN_POINTS = 512
_POINTS_AT_ONCE = 2**13  # with far fewer, a prediction is mostly overhead


def sobol_indices(
    model: Surrogate, functions: Functions, inputs: Inputs, seed: int, groups: Groups
) -> Interval:
    """First-order indices in row 0 and total ones in row 1 of (2, groups)."""
    size = 2 ** int(np.clip(np.log2(30_000 / (len(groups) + 2)), 7, 12))
    # Sobol points gain less on steps than on a smooth function.
    if (inputs.discrete & ~inputs.constant).any():
        work = _REPEATS * size * (len(groups) + 2) * model.work_per_point
        size *= 2 ** int(np.clip(np.log2(_MOST_WORK / work), 0, 3))
    control = model.approximation if size >= 1024 else None
    estimator = partial(_pick_and_freeze, swaps_of(groups, inputs))
    return _indices(estimator, model.predict, functions, inputs, seed, size, control)


def swaps_of(groups: Groups, inputs: Inputs) -> Mask:
    """(groups, d): the columns that each group takes from the second of two samples."""
    return np.array([np.isin(range(len(inputs)), columns) for columns in groups.values()])


def require_independent(inputs: Inputs) -> None:
    if not inputs.independent:
        raise InputError(
            "Sobol indices are not given, because they split the variance among independent "
            "inputs; with dependent ones no such split is unique. Use `shapley`, which splits it "
            "among any inputs, or `sobol_of` with the dependent inputs in one group."
        )


def sobol_table(indices: Interval, groups: Groups) -> pd.DataFrame:
    """A row for each group, with the parts "first" and "total"."""
    orders = (Interval(*np.array(indices)[:, order]) for order in (0, 1))
    return pd.concat(
        [as_frame(each, [*groups]) for each in orders], axis=1, keys=["first", "total"]
    )


def pair_indices(
    surrogate: Callable[[Array], Array],
    functions: Functions,
    inputs: Inputs,
    seed: int,
    pairs: Sequence[tuple[int, int]],
    points: int,
) -> Interval:
    """The second-order indices of these `pairs` of `inputs.groups`, from so many predictions."""
    each = points / _REPEATS / (len(pairs) + len(np.unique(pairs)) + 2)
    size = 2 ** int(np.clip(np.log2(each), 7, 12))
    estimator = partial(_swap_pairs, swaps_of(inputs.groups, inputs), pairs)
    return _indices(estimator, surrogate, functions, inputs, seed, size)


def _indices(
    estimator: Callable[[Callable[[Array], Array], Array, Array], Array],
    surrogate: Callable[[Array], Array],
    functions: Functions,
    inputs: Inputs,
    seed: int,
    size: int,
    control: Callable[[Array], Array] | None = None,
) -> Interval:
    """What `estimator` makes of the surrogate and of two independent samples of `size` points.

    A `control` is a cheaper function close to the surrogate. Their difference needs fewer points.
    """
    pairs = [_two_samples(inputs, size, seed, repeat) for repeat in range(_REPEATS)]

    def of(function: Callable[[Array], Array], pairs: Sequence[Sequence[Array]]) -> Array:
        return np.concatenate([estimator(lambda x: function(x)[None], *pair) for pair in pairs])

    few = [[half[: max(size // 8, 128)] for half in pair] for pair in pairs]
    repeats = of(control or surrogate, pairs)
    if control:
        repeats += of(surrogate, few) - of(control, few)
    fewer = [half[:_MOST_DRAWN_POINTS] for half in few[0]]
    deviations = estimator(lambda x: functions(x, rough=False), *fewer) - of(surrogate, [fewer])
    return interval(repeats.mean(axis=0), repeats, deviations).clipped(0, 1)


@reused
def _two_samples(inputs: Inputs, size: int, seed: int, repeat: int) -> tuple[Array, Array]:
    first, second = np.hsplit(sobol(size, 2 * len(inputs), [seed, 2, repeat]), 2)
    return inputs.from_unit(first), inputs.from_unit(second)


def _pick_and_freeze(swaps: Mask, functions: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """The estimators of Saltelli (2010) and Jansen (1999), for k functions, as (k, 2, groups)."""
    both = functions(np.vstack([a, b]))
    (m, d), (at_a, at_b) = a.shape, np.hsplit(both, 2)
    size = np.ptp(both, axis=1, keepdims=True)
    size[size == 0] = np.inf
    centre, indices = both.mean(axis=1, keepdims=True), []
    weights, count = (at_b - centre) / size, len(swaps)
    for some in np.array_split(swaps[:, None], min(-(-count * m // _POINTS_AT_ONCE), count)):
        for values in np.hsplit(functions(np.where(some, b, a).reshape(-1, d)), len(some)):
            change = (values - at_a) / size
            indices.append([(weights * change).mean(axis=1), (change**2).mean(axis=1) / 2])
    variance = np.maximum(((both - centre) / size).var(axis=1), 1e-300)
    return np.asarray(np.transpose(indices) / variance[:, None, None])


def _swap_pairs(
    swaps: Mask,
    pairs: Sequence[tuple[int, int]],
    functions: Callable[[Array], Array],
    a: Array,
    b: Array,
) -> Array:
    """Saltelli's estimator on a mixed difference, which is zero without interaction: (k, pairs)."""
    at_a, at_b = functions(a), functions(b)
    both = np.hstack([at_a, at_b])
    size = np.ptp(both, axis=1, keepdims=True)
    size[size == 0] = np.inf
    centre = both.mean(axis=1, keepdims=True)

    def change(*swapped: int) -> Array:
        return np.asarray((functions(np.where(swaps[[*swapped]].any(axis=0), b, a)) - at_a) / size)

    alone, weights = {i: change(i) for i in np.unique(pairs).tolist()}, (at_b - centre) / size
    indices = [(weights * (change(i, j) - alone[i] - alone[j])).mean(axis=1) for i, j in pairs]
    variance = np.maximum(((both - centre) / size).var(axis=1), 1e-300)
    return np.asarray(np.reshape(indices, (len(pairs), len(variance))).T / variance[:, None])


def main_effect(x: Array, draws: Array, bins: int) -> tuple[Array, Interval]:
    """The mean output given one input, over equally likely slices of that input.

    `x` (m,) is that input at some points, and `draws` (k, m) the drawn functions there.
    """
    slices = np.argsort(x).reshape(bins, -1)
    weights = np.zeros((bins, len(x)))
    np.put_along_axis(weights, slices, bins / len(x), axis=1)
    lower, middle, upper = np.quantile(draws @ weights.T, [0.05, 0.5, 0.95], 0)
    return x[slices].mean(axis=1), Interval(middle, lower, upper)
