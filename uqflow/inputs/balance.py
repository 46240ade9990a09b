"""Designs in which every value of a choice gets its share of the runs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from uqflow.arrays import Array
from uqflow.designs import sobol
from uqflow.inputs.joint import Inputs

_MOST_NUMBERS = 20  # a longer list of numbers is as good as continuous
_LEAST_SHARE = 0.75  # of the runs that a value's probability would give it
_WORTH_A_CHANGE = 1.5  # in runs too many. With less, values would cycle in step with Sobol's digits


def design(inputs: Inputs, count: int, seed: int, widening: float = 1.0) -> Array:
    """(count, d) Sobol points, balanced. A larger count with the same seed extends them.

    Their normal scores are `widening` times as large as the inputs' own.
    """
    unit, is_plain = sobol(count, len(inputs), seed), widening == 1 or inputs.joint_sample
    points = inputs.from_unit(unit) if is_plain else inputs.from_normal(widening * ndtri(unit))
    return balanced(inputs, points, points[:0], evenly=inputs.independent)


def balanced(
    inputs: Inputs,
    points: Array,
    known: Array,
    failed: Sequence[bool] = (),
    *,
    evenly: bool = False,
) -> Array:
    """`points`, to follow the `known` runs, with a choice changed where another value lags.

    Each of k values has a run among the first k, two among the first 3 k, and from then on most of
    its share, unless all its runs have `failed`. `evenly` also keeps values, and pairs of them,
    close to their shares.
    """
    choices = {
        column: each
        for column, each in enumerate(inputs.marginals)
        if each.values and (each.categories or len(each.values) <= _MOST_NUMBERS)
    }
    if not choices or inputs.joint_sample:  # a changed row would be no row of the sample
        return points
    runs, columns = np.vstack([known, points]), list(choices)
    values = np.concatenate([each.values for each in choices.values()])
    shares = np.concatenate([each.probabilities for each in choices.values()])
    owners = np.repeat(columns, [len(each.values) for each in choices.values()])
    groups = [np.flatnonzero(owners == column) for column in columns]
    has_value = (known[:, owners] == values).astype(float)
    together = has_value.T @ has_value  # its diagonal counts the runs of each value
    failures = has_value[np.flatnonzero(failed)].sum(axis=0)
    owed = _LEAST_SHARE * shares * (failures < np.maximum(together.diagonal(), 2))
    for n, point in enumerate(runs[len(known) :], len(known) + 1):
        chosen: list[int] = []
        for column, own in zip(columns, groups, strict=True):
            counts, beside = together[own, own], together[own][:, chosen]
            excess = counts - n * shares[own]
            if chosen:
                excess += (beside - shares[own, None] * beside.sum(axis=0)).sum(1) / len(
                    chosen
                ) ** 0.5
            excess -= (values[own] == point[column]) * (_WORTH_A_CHANGE if evenly else 1e9)
            least = 1 + (n > 2 * len(own))
            for lags in (counts < 1, counts < least, counts + 1 <= n * owed[own]):
                if lags.any():
                    excess[~lags] = np.inf
                    break
            chosen.append(own[excess.argmin()])
        point[columns] = values[chosen]
        together[np.ix_(chosen, chosen)] += 1
    return runs[len(known) :]
