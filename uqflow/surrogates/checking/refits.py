"""Fitting a model again without some samples, to check it and to size its intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, Indices, varies
from uqflow.gp.linalg import threads_for
from uqflow.gp.sites import Sites
from uqflow.surrogates.checking.folds import folds_of, twin_groups
from uqflow.surrogates.checking.widening import widened_to
from uqflow.surrogates.conditioning import is_dense
from uqflow.surrogates.estimation.selection import POLISHED_EQUATIONS
from uqflow.surrogates.hindsight import given_only, samples_at
from uqflow.surrogates.job import Job
from uqflow.surrogates.mixture import Mixture, Shortlist
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Piecewise

Mask = NDArray[np.bool_]
# The most numbers that may be fitted for each observation, if leaving some out is to change the
# choices too little to matter. Set on the benchmark's development functions.
_SLIGHT_FREEDOM = 0.2
_FEWEST_TO_REFIT = 3  # samples


def cross_validated(model: Model, job: Job) -> Model:
    """The `model` that the `job` gave, able to check itself.

    An automatic model is checked at once, and widened until its intervals suit the errors that it
    makes. A named method keeps the intervals of its formulas, so its check can wait.
    """
    shortlists, space = list(_shortlists(model)), model.provenance.space
    structures = dict.fromkeys(each for own in shortlists for each in own.structures)
    freedom = sum(each.freedom for each in shortlists) or int((space.lower < space.upper).sum())
    refits = Refits(replace(job, shortlist=tuple(structures)), freedom)
    model = replace(model, refits=refits)
    if not (job.is_automatic and model.posterior.is_exact):  # a matrix-free fit has sized its own
        return model
    rows, table_of = refits.first_rows, lru_cache(1)(refits.held_out_table)

    def misses(model: Model) -> tuple[Array, Array]:
        observed, *_, predicted, std = table_of(model)[:, rows]
        return observed - predicted, std

    x, share = job.samples.plain_x, refits.freedom_share()
    model = widened_to(misses, model, x, share, is_random=bool(job.options.scatter))
    return replace(model, held_out=table_of(model))


@dataclass(frozen=True, eq=False)
class Refits:
    """A model's `job`, narrowed to the structures that came close, and how many numbers it fits."""

    job: Job
    freedom: int

    @property
    def first_rows(self) -> Indices:
        """For each sample, the first of the rows that repeat it."""
        return np.unique(self.job.samples.of_row, return_index=True)[1]

    def held_out_table(self, model: Model) -> Array:
        """Five-fold cross-validation, or the closed form where that is just as honest.

        The std is that of `model` without the fold, since its intervals are the ones in use.
        """
        samples = self.job.samples
        if not self._folds:
            return model.left_out_table()
        rows = self.first_rows
        table, errors = model.left_out_table()[:, rows], model.error_table()[rows, 0]
        for held, predicted in zip(self._folds, self._predictions, strict=True):
            with threads_for(model.posterior.process.sites.size):
                if without := given_only(model, samples.plain_x[~held]):
                    x, y = samples.plain_x[held], samples.y[held]
                    table[1:, held] = _forecast(without, x, y, errors[held])
            if predicted is not None:
                table[1::2, held] = predicted
        return table[:, samples.of_row]

    def as_of(self, model: Model, x: Array) -> Model | None:
        """The model that just the samples at `x` (k, d) would have given, or None if they are few.

        The other samples are its check, and widen it if they lie outside its intervals.
        """
        samples, scaling = self.job.samples, self.job.scaling
        kept = np.zeros(len(samples.y), dtype=bool)
        kept[samples_at(scaling.inputs(samples.x), scaling.of_plain(x))] = True
        if kept.all():
            return model
        earlier = self._refitted(kept) if self._needs_refit(kept) else given_only(model, x)
        if not (earlier and self.job.is_automatic):
            return earlier
        later, y, error = samples.plain_x[~kept], samples.y[~kept], np.median(earlier.value_error)

        def misses(model: Model) -> tuple[Array, Array]:
            *_, predicted, std = _forecast(model, later, y, error)
            return y - predicted, std

        return widened_to(
            misses,
            earlier,
            later,
            self.freedom_share(kept),
            is_random=bool(self.job.options.scatter),
        )

    def freedom_share(self, kept: Mask | slice = slice(None)) -> float:
        """How many numbers are fitted for each observation of these samples."""
        return self.freedom / max(self._observations(kept), 1)

    @cached_property
    def _folds(self) -> list[Mask]:
        """The samples that each holds out. There are none if no choice and no twin calls for it."""
        samples = self.job.samples
        sites = Sites(self.job.scaling.inputs(samples.x), ~np.isnan(samples.gradients))
        if not (varies(samples.y) and len(samples.y) > _FEWEST_TO_REFIT and is_dense(sites)):
            return []
        groups = twin_groups(sites.points)
        if groups.max() + 1 == len(groups) and not self._needs_refit():
            return []
        folds = folds_of(sites.points, groups)
        return [folds == fold for fold in np.unique(folds)] if folds.any() else []

    @cached_property
    def _predictions(self) -> list[Array | None]:
        """Each fold's, by a model that has never seen it; or None where the choices can stay."""
        x, y = self.job.samples.plain_x, self.job.samples.y
        models = (self._refitted(~held) if self._needs_refit() else None for held in self._folds)
        return [
            _forecast(model, x[held], y[held], 0.0)[::2] if model else None
            for model, held in zip(models, self._folds, strict=True)
        ]

    def _needs_refit(self, kept: Mask | slice = slice(None)) -> bool:
        """Could the fit have bent its choices to these samples? A search sees only so many."""
        is_seen = self._observations(kept) <= POLISHED_EQUATIONS
        return is_seen and self.freedom_share(kept) > _SLIGHT_FREEDOM

    def _observations(self, kept: Mask | slice) -> int:
        return int(np.isfinite(self.job.samples.observed[kept]).sum())

    def _refitted(self, kept: Mask) -> Model | None:
        if kept.sum() < _FEWEST_TO_REFIT:
            return None
        job = replace(self.job, options=replace(self.job.options, checked=False))
        with threads_for(self._observations(kept)):
            return job.on(kept).model()


def _forecast(model: Model, x: Array, y: Array, errors: Array | float) -> Array:
    """Rows 1 to 4 of a held-out table, for values `y` at `x` that have these `errors`.

    The second pair is that of the region under which the value is likelier.
    """
    sides = model.models[:2] if isinstance(model, Piecewise) else ()
    whole, *parts = (
        np.array([each.predict(x), np.hypot(each.predict_std(x), errors)])
        for each in (model, *sides)
    )
    if not parts:
        return np.vstack([whole, whole])
    # Not by distance: a side that is sure of itself may pass near a value of the other by chance.
    # These are the inverses of Cauchy densities. A flat side, with no std, has only its own value.
    first, second = (np.hypot(mean - y, std) ** 2 / np.maximum(std, 1e-100) for mean, std in parts)
    is_first = (parts[0][0] == y) | (first < second) & (parts[1][0] != y)
    return np.vstack([whole, np.where(is_first, *parts)])


def _shortlists(model: Mixture) -> Iterator[Shortlist]:
    for part in model.parts:
        yield from _shortlists(part)
    if not model.parts and model.provenance.shortlist:
        yield model.provenance.shortlist
