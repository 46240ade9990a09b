"""From the runs of a field to its `FieldModel`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, as_floats, require
from uqflow.errors import InputError, counted, listing
from uqflow.gp.linalg import threads_for
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fields.basis import Basis
from uqflow.surrogates.fields.gaps import usable_part
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.fields.reduction import reductions
from uqflow.surrogates.fields.regridding import on_grid_of
from uqflow.surrogates.fields.samples import FieldSamples, stacked
from uqflow.surrogates.fields.scores import MOST_SCORES, ScoreFits, fit_scores
from uqflow.surrogates.level_below import FEWEST_TO_LINK
from uqflow.surrogates.model import Model
from uqflow.surrogates.options import Options

# Arguments of `fit` that speak of one number, and would be wrong for a score.
OF_ONE_NUMBER = ("transform", "mean", "variance", "gradient_error")
_PLAIN_BONUS = 0.9  # on its left-out error: plain components assume the least
_HELPFUL = 0.7  # the left-out error with a cheaper level over that without; chance gives less
_FAINTEST = 1e-8  # share of the variance, of a component of a model in detail
_LONGEST = 4  # a curve, in diagonals of its box; a circle has 2.2


def fit_field(
    levels: Mapping[int, FieldSamples],
    fit: Callable[..., Model],
    options: Mapping[str, Any],
    *,
    is_census: bool = False,
    tolerance: float | None = None,
) -> FieldModel:
    """The model of the highest of these `levels` of fidelity, each of which has its own grid.

    `fit` makes the model of one score, with these `options`. Nothing warns: see the model's notes.
    In a census no other points than the runs' can occur, so the model is to give those back.
    A `tolerance` is the RMS error that would not matter. The model then has all the components
    above it, as even faint ones matter where runs lie close together, and no work goes beyond it.
    """
    samples = levels[finest := max(levels)]
    runs, entries, notes = usable_part(samples.fields, samples.name)
    if unused := [name for name in OF_ONE_NUMBER if options.get(name) is not None]:
        notes.append(f"a field makes no use of the surrogate's {listing(unused)}")
    limits = Options.of({"bounds": options.get("bounds")}).output_bounds
    if (samples.fields < limits[0]).any() or (samples.fields > limits[1]).any():
        notes.append(f"the runs of {samples.name} pass the surrogate's bounds, so it has none")
        limits = np.array([-np.inf, np.inf])
    noise = entry_error(options.get("value_error"))
    if options.get("value_error") is not None:  # the noise is then no part of the output
        options = {**options, "scatter": options.get("scatter") or False}
    left_out = {*OF_ONE_NUMBER, "bounds", "value_error"}
    if not options.get("smooth"):
        left_out.add("smooth")
    options = {name: each for name, each in options.items() if name not in left_out}
    usable = {finest: samples.part(runs, entries)}
    if len(levels) > 1 and runs.sum() < FEWEST_TO_LINK:
        notes.append(
            f"the finest level has {counted(runs.sum(), 'sample')}, and it takes {FEWEST_TO_LINK} "
            "to make use of a cheaper one"
        )
    elif not is_census:
        for level in sorted(levels)[:-1]:
            try:
                usable[level] = on_grid_of(samples, levels[level], entries)
            except InputError as error:
                notes.append(f"level {level} is not used, as {error}")
    by_level = dict.fromkeys(levels, options)
    if options.get("method", "auto") != "auto" and any(e.has_gradient for e in levels.values()):
        plain = options | {"method": "kriging"}
        by_level |= {level: plain for level, each in levels.items() if not each.has_gradient}
    job = _Job(
        usable,
        fit,
        by_level,
        entries,
        samples.coordinates,
        notes,
        tuple(limits),
        noise,
        tolerance or 0.0,
    )
    with threads_for(0):
        if is_census and (fits := next(job.candidates())).reduction.scores.shape[1] <= MOST_SCORES:
            return job.whole(fits)
        best = job.best(quick=bool(options.get("quick")), checked=options.get("checked", True))
        return best.model if tolerance is None else job.detailed(best)


def entry_error(given: Any) -> float | None:
    """The std of an entry's error, from `value_error`. It is None if that is to be estimated."""
    if given is None or isinstance(given, Estimate):
        return None
    errors = as_floats("value_error", given)
    require("value_error", errors, np.isfinite(errors) & (errors >= 0), "finite and not negative")
    return float(np.sqrt(np.mean(errors**2)))


class _Trial(NamedTuple):
    fits: ScoreFits
    model: FieldModel

    def error_given_cheaper_runs(self) -> float:
        """Of the finest's left-out runs, where those of cheaper levels at their points are kept.

        It shows what a level is worth even while that has runs at no other points.
        """
        predicted = np.transpose([each.left_out_table()[1] for each in self.model.models])
        observed = self.fits.samples.fields[self.fits.stack.finest]
        gaps = self.fits.reduction.fields(np.nan_to_num(predicted)) - observed
        return float(np.linalg.norm(gaps))


@dataclass(frozen=True)
class _Job:
    """One call of `fit_field`, with all levels on the finest's covered entries."""

    levels: Mapping[int, FieldSamples]
    fit: Callable[..., Model]
    options: Mapping[int, Mapping[str, Any]]  # by level
    covered: NDArray[np.bool_]
    coordinates: Array
    notes: list[str]
    limits: tuple[float, float]
    error: float | None  # the std of each entry's, if the user has given it
    tolerance: float

    def best(self, *, quick: bool, checked: bool) -> _Trial:
        """Each cheaper level must help by itself, before it may shape the components."""
        cheaper, candidates = sorted(self.levels)[:-1], list(self.candidates())
        if not cheaper and len(candidates) == 1:
            return self._trial(candidates[0], quick=quick, checked=checked)
        winner = self._winner(candidates)
        if cheaper:
            bar, helpful = _HELPFUL * winner.error_given_cheaper_runs(), list[int]()
            for level in cheaper:
                trial = self._winner(list(self.candidates(level)))
                if trial.error_given_cheaper_runs() < bar:
                    winner, helpful = trial, [*helpful, level]
            if len(helpful) > 1:
                winner = self._winner(list(self.candidates(*helpful)))
        if quick and not checked:
            return winner
        return self._trial(winner.fits, quick=quick, checked=checked)

    def detailed(self, trial: _Trial) -> FieldModel:
        fits, models, variances = trial.fits, [*trial.model.models], trial.fits.reduction.variances
        count = min(
            int((variances > max(_FAINTEST * variances.sum(), self.tolerance**2)).sum()),
            MOST_SCORES,
        )
        models += [fits(index, like=0) for index in range(len(models), count)]
        return self._model(fits, models, *fits.reduction.basis(len(models)))

    def candidates(self, *cheaper: int) -> Iterator[ScoreFits]:
        """For each reduction that is worth a try, with the finest level and these."""
        samples, stack = stacked({i: self.levels[i] for i in (*cheaper, max(self.levels))})
        along = _along(samples.coordinates)
        for each in reductions(samples.fields, samples.gradients, samples.x, along, stack):
            yield ScoreFits(samples, stack, each, self.fit, self.options, self.error)

    def whole(self, fits: ScoreFits) -> FieldModel:
        """With all the plain components, and no error in their scores."""
        fits, scores = (
            fits.with_options(quick=True, checked=False, value_error=0.0),
            fits.reduction.scores,
        )
        models = [fits(index) for index in range(scores.shape[1])]
        return self._model(fits, models, fits.reduction.whole_basis(), scores)

    def _winner(self, candidates: list[ScoreFits]) -> _Trial:
        trials = []
        for each in candidates:
            trials.append(trial := self._trial(each, quick=True, checked=False))
            if self.tolerance and trial.model.left_out_variances[0].mean() < self.tolerance**2:
                return trial
        errors = [trial.model.relative_error for trial in trials]
        return trials[int(np.argmin([_PLAIN_BONUS * errors[0], *errors[1:]]))]

    def _trial(self, fits: ScoreFits, *, quick: bool, checked: bool) -> _Trial:
        fits = fits.with_options(quick=quick, checked=checked)
        models = fit_scores(fits, self.tolerance, may_search=not quick)
        return _Trial(fits, self._model(fits, models, *fits.reduction.basis(len(models))))

    def _model(
        self, fits: ScoreFits, models: list[Model], basis: Basis, scores: Array
    ) -> FieldModel:
        if self.error and type(basis) is Basis:
            basis = basis.without_noise(len(models), self.error)
        predicted = np.transpose([model.held_out_table()[1] for model in models])
        return FieldModel(
            tuple(models),
            basis,
            scores,
            np.where(np.isfinite(predicted), predicted, scores[:, : len(models)]),
            self.covered,
            self.coordinates,
            fits.samples.coordinate_names,
            tuple(dict.fromkeys([*self.notes, *models[0].provenance.notes])),
            fits.samples.name,
            self.limits,
        )


def _along(coordinates: Array) -> Array:
    """How far along their curve the entries lie. For a mesh, which is no curve, it is empty."""
    along = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(coordinates, axis=0), axis=1)))
    return (
        along if along[-1] <= _LONGEST * np.linalg.norm(np.ptp(coordinates, axis=0)) else along[:0]
    )
