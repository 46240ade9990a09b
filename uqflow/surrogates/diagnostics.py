"""Faults in the samples that can be seen before any fit."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import fdtrc

from uqflow.arrays import Array, Indices, varies
from uqflow.errors import listing
from uqflow.surrogates.samples import Samples
from uqflow.surrogates.scaling import Scaling

_SAME_POINT = 1e-7  # of the inputs' width
_SAME_RESULT = 1e-4  # of the output's spread
_MOST_COMPARED = 2000


def what_cannot_be_learned(samples: Samples) -> list[str]:
    if len(samples.y) == 1:
        return ["one sample cannot tell the ranges or the variance, so the std is a guess"]
    notes = []
    if is_flat(samples):
        notes.append("the output is constant, so the ranges and the variance cannot be learned")
    return notes


def unvaried(samples: Samples) -> list[str]:
    """A note on the inputs that have the same value in all of two or more samples."""
    if len(samples.y) == 1 or not (idle := idle_inputs(samples)).size:
        return []
    return [
        f"column {listing(idle)} of x never varies, so its effect cannot be learned; "
        "the model takes it to have none"
    ]


def is_flat(samples: Samples) -> bool:
    return not varies(samples.y) and not np.nan_to_num(samples.gradients).any()


def idle_inputs(samples: Samples) -> Indices:
    """The inputs about which neither the design nor a gradient says anything."""
    is_idle = ~varies(samples.x) & np.isnan(samples.gradients).all(axis=0)
    is_idle[samples.categories.columns] = False  # those have a note of their own
    return np.flatnonzero(is_idle)


def contradictions(samples: Samples, scaling: Scaling) -> tuple[Indices, Indices]:
    """The samples whose exact values, and whose exact gradients, differ from a twin's."""
    x = scaling.inputs(samples.x)
    if (np.diff(np.sort(x[:, 0])) > _SAME_POINT).all():  # as nearly always, there are no twins
        return np.empty(0, np.intp), np.empty(0, np.intp)
    distances, neighbours = KDTree(x).query(x, k=[1, 2, 3], distance_upper_bound=_SAME_POINT)
    first, rank = np.nonzero(np.isfinite(distances))
    second = neighbours[first, rank]
    exact = (samples.known_error == 0) & (samples.error_scale == 0)
    gap = np.abs(samples.observed[first] - samples.observed[second]) / scaling.units
    clash = (gap > _SAME_RESULT) & exact[first] & exact[second]
    in_values, in_gradients = clash[:, 0], clash[:, 1:].any(axis=1)
    return (
        np.union1d(first[in_values], second[in_values]),
        np.union1d(first[in_gradients], second[in_gradients]),
    )


def gradient_mismatch(samples: Samples, scaling: Scaling) -> str | None:
    """A note if the values would agree far better with gradients of another sign or size.

    Between neighbours, the rise in value should be the mean gradient times the step. We regress
    one on the other, with a factor for all inputs, for each in turn, and for each at once.
    """
    if np.isnan(samples.gradients).all():
        return None
    rises, shares = _trapezoid_rule(samples, scaling)
    count, d = shares.shape
    as_given = np.sum((rises - shares.sum(axis=1)) ** 2)
    if not as_given > 0.05 * (rises @ rises):
        return None
    groupings = [np.ones((d, 1)), *np.eye(d)[:, :, None], np.eye(d)]
    findings = []
    for groups in groupings:
        freedom = count - groups.shape[1]
        if freedom < 2 * groups.shape[1]:
            continue
        target = rises - shares @ (1 - groups.sum(axis=1))
        factors = np.linalg.lstsq(shares @ groups, target)[0]
        left = np.sum((target - shares @ groups @ factors) ** 2) + 1e-12 * as_given
        chance = fdtrc(len(factors), freedom, (as_given / left - 1) * freedom / len(factors))
        effects = (factors - 1) ** 2 * ((shares @ groups) ** 2).sum(axis=0)
        wrong = ((factors < 0.5) | (factors > 2)) & (effects > left)
        if wrong.any() and chance < 1e-3 and left < 0.25 * min(as_given, rises @ rises):
            findings.append((left / freedom * 2 ** len(factors), groups[:, wrong], factors[wrong]))
    if not findings:
        return None
    _, groups, factors = min(findings, key=lambda finding: finding[0])
    which = "" if groups.all() else f" in column {listing(np.nonzero(groups.T)[1])}"
    return (
        f"gradients and values disagree: the values suggest that the gradients{which} should be "
        f"{listing(f'{factor:.3g}' for factor in factors)} times what they are; "
        "check their sign and units"
    )


def _trapezoid_rule(samples: Samples, scaling: Scaling) -> tuple[Array, Array]:
    """For pairs of neighbours, the rise in value (p,) and each input's share in it (p, d).

    Both are divided by the error to expect, so that declared errors raise no alarm.
    """
    seen = ~np.isnan(samples.gradients)
    usable = np.flatnonzero(seen[:, seen.any(axis=0)].all(axis=1) & seen.any(axis=1))
    usable = usable[:: 1 + len(usable) // _MOST_COMPARED]
    x = scaling.inputs(samples.x[usable])
    if len(x) < 2:
        return np.empty(0), np.empty((0, x.shape[1]))
    x[:, (codes := samples.categories.columns)] *= 1e3  # a neighbour is of the same categories
    _, nearest = KDTree(x).query(x, k=min(3, len(x)))
    pairs = np.column_stack(
        [np.repeat(np.arange(len(x)), nearest.shape[1] - 1), nearest[:, 1:].flat]
    )
    pairs = pairs[(x[pairs[:, 0]] == x[pairs[:, 1]])[:, codes].all(axis=1)]
    first, second = np.unique(np.sort(pairs, axis=1), axis=0).T
    observed = np.nan_to_num(samples.observed[usable]) / scaling.units
    variance = (samples.known_error[usable] / scaling.units) ** 2
    step = x[second] - x[first]
    variance = variance[first] + variance[second]
    error = np.sqrt(0.01 + variance[:, 0] + (variance[:, 1:] * step**2).sum(axis=1) / 4)
    shares = (observed[first, 1:] + observed[second, 1:]) / 2 * step
    return (observed[second, 0] - observed[first, 0]) / error, shares / error[:, None]
