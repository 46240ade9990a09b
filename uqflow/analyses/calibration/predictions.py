"""The simulator's outputs over a posterior, with the surrogate's doubt."""

import numpy as np
import pandas as pd

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.arrays import Array, chunks
from uqflow.designs import sobol
from uqflow.estimators.intervals import Interval
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model

LEVELS = 0.5, 0.05, 0.95
_FEW_DRAWS = 256
_CANDIDATES = 32  # for the next test, at the corners of the conditions' ranges and within them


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
    emulator, noise, experiments = likelihood.emulator, likelihood.noise, likelihood.experiments
    for each in emulation.measured:
        axes = () if each.places is None else emulation.runs.fields[each.name].coordinate_names
        own = pd.DataFrame(each.places, range(each.size), list(axes))
        places.append(own.assign(output=each.numbers or each.name))
    width = len(emulator.layout.units)
    for rows in chunks(len(scores), emulator.width * width * len(experiments), 1 << 22):
        means, responses = likelihood.predicted(scores[rows], noise.places)
        errors = rng.standard_normal((len(means), 1, emulator.width)) @ emulator.mixing
        drawn.append(means + (errors @ responses)[:, 0])
    band = Interval(*np.quantile(np.vstack(drawn), LEVELS, axis=0))
    stds = noise.stds(np.median(scores[:, len(likelihood.inputs) :], axis=0))
    table = pd.concat(places).iloc[noise.places % width].reset_index(drop=True)
    settings = experiments.written(experiments.settings[noise.places // width])
    table = pd.concat([table.pop("output"), pd.DataFrame(settings), table], axis=1)
    return table.assign(measured=noise.target, noise=stds, **band._asdict())


def next_tests(emulation: Emulation, scores: Array) -> pd.DataFrame:
    """Candidates for one more experiment, with what each would leave of the posterior's spread.

    It measures what the fullest one so far did, with its noise. Its outputs are taken as linear
    in the unknowns over the draws `scores`, which gives the next posterior in closed form.
    """
    likelihood, inputs = emulation.likelihood, emulation.options.original
    experiments, noise = likelihood.experiments, likelihood.noise
    owners, places = np.divmod(noise.places, len(likelihood.emulator.layout.units))
    rows = owners == np.bincount(owners).argmax()
    stds = noise.stds(np.median(scores[:, len(likelihood.inputs) :], axis=0))[rows]
    unit = np.vstack([sobol(_CANDIDATES, len(inputs), 0) for _ in range(2)])
    unit[:_CANDIDATES] = unit[:_CANDIDATES].round()  # the corners
    settings = np.unique(inputs.from_unit(unit)[:, experiments.is_condition], axis=0)
    varied = np.flatnonzero(~likelihood.inputs.constant)
    centred = scores[:, varied] - scores[:, varied].mean(axis=0)
    root, left = np.linalg.qr(centred).R / np.sqrt(len(centred)), []
    for x in experiments.runs(likelihood.points(scores[:_FEW_DRAWS]), settings):
        outputs = likelihood.emulator.at(x)[0][:, places[rows]] / stds
        few = centred[:_FEW_DRAWS] - centred[:_FEW_DRAWS].mean(axis=0)
        slopes = root @ np.linalg.lstsq(few, outputs)[0]
        gain = np.linalg.slogdet(np.eye(len(varied)) + slopes @ slopes.T).logabsdet
        left.append(np.exp(-gain / (2 * len(varied))))
    table = pd.DataFrame(experiments.written(settings)).assign(narrowing=left)
    return table.sort_values("narrowing", kind="stable", ignore_index=True)


def _drawn(model: Model, x: Array, rng: np.random.Generator) -> Array:
    return np.asarray(rng.normal(model.predict(x), np.hypot(model.predict_std(x), model.scatter)))
