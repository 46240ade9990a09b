"""What a calibration works from: the measurements, and models of just what was measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from uqflow.analyses.calibration.emulator import Emulator, Layout, simulated_by
from uqflow.analyses.calibration.endings import Ending
from uqflow.analyses.calibration.experiments import Experiments
from uqflow.analyses.calibration.likelihood import Likelihood
from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.noise import NoiseModel, misfits_of
from uqflow.analyses.calibration.noise_shape import Residuals
from uqflow.analyses.calibration.peaks import Peaks
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.arrays import Array
from uqflow.gp.linalg import threads_for
from uqflow.records.table import RunTable

_ROUNDS = 3  # of fitting the inputs and the form of the noise in turn
_STEP = 1e-3  # in normal scores
_TOLERATED = 0.1  # an error of the emulator, over the noise
_SLIGHT_DOUBT = 0.3  # the emulator's error over the noise, below which a better one gains nothing


@dataclass(frozen=True, kw_only=True)
class Emulation(Surrogates):
    """Its table and its models have the emulator's outputs in place of the simulator's."""

    runs: RunTable  # with the simulator's own
    likelihood: Likelihood
    peaks: Peaks  # of the likelihood's `promise`
    notes: Sequence[str]  # on measurements that were left out

    @property
    def measured(self) -> Sequence[Measured]:
        return self.likelihood.noise.measured

    @property
    def is_settled(self) -> bool:
        return self.doubt < _SLIGHT_DOUBT

    @property
    def doubt(self) -> float:
        """The emulator's error over the noise, about the best fit."""
        if not len(self.peaks.centres):
            return np.inf
        return float(np.quantile(self.likelihood.terms(self.peaks.around_best()).doubt, 0.75))


def emulate(
    runs: RunTable,
    noise: NoiseModel,
    notes: Sequence[str],
    options: AnalysisOptions,
    *,
    quick: bool,
) -> Emulation:
    """Fit the emulator. The search for better models is made only if their error could matter."""
    if quick:
        return _emulation(runs, noise, notes, options, quick=True)
    hasty = replace(options, surrogate={"quick": True, **options.surrogate})
    found = replace(_emulation(runs, noise, notes, hasty), options=options)
    if found.is_settled or hasty.surrogate == options.surrogate:
        return found
    return _emulation(runs, noise, notes, options)


def _emulation(
    runs: RunTable,
    noise: NoiseModel,
    notes: Sequence[str],
    options: AnalysisOptions,
    *,
    quick: bool = False,
) -> Emulation:
    measured, inputs = noise.measured, options.inputs
    layout = Layout.of(measured, simulated_by(runs, measured)[0], runs)
    table, tolerances = layout.table(runs, measured), _tolerances(layout, noise)
    found = Surrogates.of(table, options, quick=quick, tolerances=tolerances)
    endings = [
        (each.name, ending)
        for each in measured
        if each.places is not None
        for ending in Ending.of(runs.fields[each.name], runs.x, inputs)
    ]
    experiments = Experiments(inputs, options.original.is_chosen, noise.given.settings)
    likelihood = Likelihood(
        Emulator(layout, found.models, found.fields), noise, experiments, endings
    )
    with threads_for(0):
        likelihood, peaks = _with_shaped_noise(likelihood, runs.x)
    return Emulation(**vars(found), runs=runs, likelihood=likelihood, peaks=peaks, notes=notes)


def _tolerances(layout: Layout, noise: NoiseModel) -> dict[str, float]:
    """For each of the emulator's fields, an error that all its measurements could not detect."""
    places, stds = noise.places % len(layout.units), noise.stds(np.zeros(len(noise.names)))
    stds = np.where(noise.is_estimated | noise.may_be_correlated, 0, stds) / layout.units[places]
    own = {name: stds[np.isin(places, each)] for name, each in layout.joined.items()}
    return {name: _TOLERATED * each.min() / np.sqrt(len(each)) for name, each in own.items()}


def _with_shaped_noise(likelihood: Likelihood, runs: Array) -> tuple[Likelihood, Peaks]:
    """Find the best fit and the form of the noise in turn, until they agree."""
    peaks, noise = likelihood.peaks(runs, likelihood.promise), likelihood.noise
    estimated = {name for name in noise.given.unknowns if name}
    open_ones = {
        group: replace(form, correlation_length=form.correlation_length or 0)
        if noise.has_discrepancy
        else form
        for group, (each, form) in enumerate(zip(noise.measured, noise.given.forms, strict=True))
        if each.name in estimated
        or (form.form, form.correlation_length, form.outliers) != (None,) * 3
    }
    for _ in range(_ROUNDS if open_ones else 0):
        best = peaks.best if len(peaks.centres) else _best_row(likelihood)
        residuals, before = _residuals_at(likelihood, best), likelihood.noise.shapes
        shapes = {noise.measured[i].name: residuals(i).shape(each) for i, each in open_ones.items()}
        if all(each.is_like(before.get(name) or each.plain) for name, each in shapes.items()):
            break
        likelihood = replace(likelihood, noise=noise.with_shapes(shapes))
        peaks = likelihood.peaks(runs, likelihood.promise)
    return likelihood, peaks


def _best_row(likelihood: Likelihood) -> Array:
    """The best of many draws from the priors, where there is no slope to follow."""
    scores = np.random.default_rng(0).standard_normal((1024, likelihood.dimension))
    return np.asarray(scores[likelihood.promise(scores).argmax()])


def _residuals_at(likelihood: Likelihood, best: Array) -> Callable[[int], Residuals]:
    """What gives the misfit of each of the measured outputs at these scores."""
    noise, given, count = likelihood.noise, likelihood.noise.given, len(likelihood.inputs)
    steps = _STEP * np.eye(count + 1, len(best), -1) * (not likelihood.inputs.joint_sample)
    predicted = likelihood.predicted(best + steps, given.places)[0]

    def residuals(group: int) -> Residuals:
        rows, form = given.groups == group, given.forms[group].form
        values, stds = given.values[rows], given.stds[rows]
        misfits = misfits_of(predicted[:, rows], values, form or "")[0]
        normal = misfits_of(np.full(len(values), np.nanmedian(values)), values, form or "")[0]
        return Residuals(
            misfits[0],
            np.nan_to_num(misfits[1:] - misfits[0]).T,
            predicted[0, rows],
            float(np.nanmax(normal) - np.nanmin(normal)) or 1.0,
            stds if np.isfinite(stds).any() else None,
            noise.series_of(group),
        )

    return residuals
