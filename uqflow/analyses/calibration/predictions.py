"""The simulator's outputs over a posterior, with the surrogate's doubt."""

import numpy as np
import pandas as pd

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.arrays import Array, chunks
from uqflow.estimators.intervals import Interval
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model

LEVELS = 0.5, 0.05, 0.95


def predicted(model: Model | FieldModel, x: Array, rng: np.random.Generator) -> Interval:
    """The median and the 90% band over the draws `x`: of a number, or of each entry of a field."""
    if isinstance(model, Model):
        return Interval(*np.quantile(_drawn(model, x, rng), LEVELS))
    scores = np.column_stack([_drawn(each, x, rng) for each in model.models])
    scores, bands = model.with_remainder(scores, rng), np.empty((3, model.basis.size))
    for part in chunks(model.basis.size, len(x), cells=1 << 22):
        bands[:, part] = np.quantile(model.basis.at(part).fields(scores), LEVELS, axis=0)
    return Interval(*model.on_all_entries(bands))


def compared(emulation: Emulation, scores: Array, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each place that was measured, with the prediction over the draws `scores`."""
    likelihood, places, drawn = emulation.likelihood, [], []
    emulator, noise, x = likelihood.emulator, likelihood.noise, likelihood.points(scores)
    for each in emulation.measured:
        axes = () if each.places is None else emulation.runs.fields[each.name].coordinate_names
        own = pd.DataFrame(each.places, range(each.size), list(axes))
        places.append(own.assign(output=each.numbers or each.name))
    for rows in chunks(len(x), emulator.width * len(emulator.layout.units), 1 << 22):
        means, responses = emulator.at(x[rows])
        errors = rng.standard_normal((len(means), 1, emulator.width)) @ emulator.mixing
        drawn.append(means + (errors @ responses)[:, 0])
    band = Interval(*np.quantile(np.vstack(drawn), LEVELS, axis=0)[:, noise.places])
    stds = noise.stds(np.median(scores[:, len(likelihood.inputs) :], axis=0))
    table = pd.concat(places).iloc[noise.places].reset_index(drop=True)
    table.insert(0, "output", table.pop("output"))
    return table.assign(measured=noise.target, noise=stds, **band._asdict())


def _drawn(model: Model, x: Array, rng: np.random.Generator) -> Array:
    return np.asarray(rng.normal(model.predict(x), np.hypot(model.predict_std(x), model.scatter)))
