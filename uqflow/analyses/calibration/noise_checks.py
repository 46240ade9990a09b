"""What the misfit at the best fit says of the noise, and of the simulator."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.noise import misfits_of
from uqflow.analyses.calibration.noise_shape import PROPORTIONAL, Series, Shape
from uqflow.analyses.calibration.verdict import ADVICE, UNLIKELY
from uqflow.arrays import Array, Indices
from uqflow.display.verdict import Finding
from uqflow.errors import counted, listing

_FEWEST_IN_A_ROW = 8
_SHORT = 0.1  # a correlation length, over the curve's: longer errors may be the simulator's
_FEW_OUTLIERS = 0.05  # of the values


def of_noise(emulation: Emulation, best: Array, *, is_blurred: bool) -> Iterator[Finding]:
    """Say what was found of each output's noise, and name a misfit that is no noise.

    While the emulator's own error matters, it `is_blurred`, and the misfit may be that error.
    """
    likelihood, noise, given = (
        emulation.likelihood,
        emulation.likelihood.noise,
        emulation.likelihood.noise.given,
    )
    predicted = likelihood.predicted(best[None], given.places)[0][0]
    for group, each in enumerate(noise.measured):
        rows, stated, series = given.groups == group, given.forms[group], noise.series_of(group)
        shape = noise.shapes.get(each.name) or Shape(
            np.ones(rows.sum()), np.zeros(rows.sum(), bool)
        )
        if shape.floor and not stated.form:
            how = "in proportion to" if shape.floor == PROPORTIONAL else "from a floor with"
            yield Finding("noise-form", "good", f"The noise of {each.name} grows {how} the signal.")
        if shape.outliers.any():
            yield _outliers(emulation, group, shape)
        is_systematic: Any = False
        if shape.length and series and stated.correlation_length in (None, "estimate"):
            text = f"The noise of {each.name} is correlated over about {shape.length:.2g}"
            yield Finding("noise-form", "good", f"{text}, which the posterior allows for.")
            is_systematic = not stated.correlation_length and shape.length > _SHORT * np.ptp(
                series.along
            )
        elif not (shape.length or noise.has_discrepancy or given.correlation is not None):
            misfits = misfits_of(predicted[rows], each.values, stated.form or "")[0] / shape.pattern
            misfits[shape.outliers], stds = np.nan, given.stds[rows]
            is_stated = bool(np.isfinite(stds).any())
            scores = misfits / stds if is_stated else misfits
            chance = _chance_of(scores, given.places[rows], series, is_stated=is_stated)
            is_systematic = chance < UNLIKELY and not (is_stated and is_blurred)
        if is_systematic:
            text = f"The misfit of {each.name} is systematic, and so no noise"
            yield Finding(
                "systematic-misfit", "caution", f"{text}: the posterior is too narrow. {ADVICE}"
            )


def _outliers(emulation: Emulation, group: int, shape: Shape) -> Finding:
    each, experiments = emulation.measured[group], emulation.likelihood.experiments
    axes = () if each.places is None else emulation.runs.fields[each.name].coordinate_names
    places, named = each.place_names(axes), []
    for row in np.flatnonzero(shape.outliers):
        where = [] if each.numbers == (each.name,) else [places[each.index[row]]]
        if each.settings is not None:
            settings = experiments.written(each.settings[[row]])
            where += [f"{name} = {value}" for name, (value,) in settings.items()]
        named.append(f"{each.values[row]:.6g}" + (f" ({', '.join(where)})" if where else ""))
    text = f"{each.name} has {counted(len(named), 'outlier')}, left out: {listing(named, most=20)}."
    is_few = len(named) <= max(_FEW_OUTLIERS * len(shape.outliers), 1)
    return Finding("outliers", "good" if is_few else "caution", text)


def _chance_of(scores: Array, places: Indices, series: Series | None, *, is_stated: bool) -> float:
    """The lesser p-value of a test for lack of fit, and of one for runs along the places.

    Where the noise `is_stated`, the `scores` are in its stds, and a misfit far below it is none.
    """
    kept = np.flatnonzero(np.isfinite(scores))
    index, chances = np.unique(places[kept], return_inverse=True)[1], [1.0]
    counts = np.bincount(index)
    means = np.bincount(index, scores[kept]) / counts
    if not is_stated and (scatter := ((scores[kept] - means[index]) ** 2).sum()):
        repeats = len(kept) - len(means)
        ratio = (counts @ means**2 / len(means)) / (scatter / repeats)
        chances.append(stats.f.sf(ratio, len(means), repeats))
    ordered, is_next = means * np.sqrt(counts), np.ones(len(means), dtype=bool)
    if series:
        rows, steps = series.neighbours(kept)
        ordered, is_next = scores[rows], np.isfinite(steps)
    if len(ordered) >= _FEWEST_IN_A_ROW and (variance := max(np.mean(ordered**2), is_stated)):
        products = (ordered[1:] * ordered[:-1])[is_next[1:]]
        chances.append(ndtr(-products.sum() / variance / np.sqrt(max(len(products), 1))))
    return float(min(chances))
