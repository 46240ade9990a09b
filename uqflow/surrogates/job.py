"""One call of `fit`: from checked samples and options to a model, by any method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import varies
from uqflow.console.progress import Advance
from uqflow.errors import listing
from uqflow.surrogates.assembly import fit_automatically, fit_named
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.estimation.error_model import ErrorModel
from uqflow.surrogates.estimation.problem import Problem, pose
from uqflow.surrogates.estimation.structure import ModelStructure
from uqflow.surrogates.level_below import can_link
from uqflow.surrogates.members import Member
from uqflow.surrogates.mixture import Provenance
from uqflow.surrogates.model import Model
from uqflow.surrogates.options import Options
from uqflow.surrogates.regions.choice import fit_regions
from uqflow.surrogates.samples import ErrorSetting, Samples
from uqflow.surrogates.scaling import Scaling


@dataclass(frozen=True)
class Job:
    """The arguments of one call of `fit`, checked."""

    samples: Samples
    scaling: Scaling
    method: str
    value_error: ErrorSetting
    gradient_error: ErrorSetting
    options: Options
    is_suspect: bool = False  # do the gradients seem to disagree with the values?
    shortlist: tuple[ModelStructure, ...] = ()  # if any, all that "auto" is to try

    def model(self, advance: Advance = lambda _: None) -> Model:
        """Fit the model, and report the shares of that work to `advance`."""
        if self.method == "auto":
            return self._with_regions(advance)
        return self._named(self.method, advance)

    @property
    def is_automatic(self) -> bool:
        """Is the model left to "auto", or do the method or the options describe it?"""
        errors = self.value_error, self.gradient_error
        is_bounded = any(isinstance(error, Estimate) and error.is_bounded for error in errors)
        return self.method == "auto" and not (self.options.fixes_model or is_bounded)

    def on(self, kept: NDArray[np.bool_]) -> "Job":
        """The same job for some of the samples, as if the others had never been run."""
        samples, options = self.samples.subset(kept), self.options
        scaling = Scaling.of(samples, options.input_scale, options.mean)
        return replace(self, samples=samples, scaling=scaling)

    def _named(self, method: str, advance: Advance) -> Model:
        """Maximum likelihood for the one model that the options describe."""
        self.options.require_plain()
        problem = self._pose(self._linkable(self.options))
        return self._model(*fit_named(problem, method, self.options.starts, advance))

    def _with_regions(self, advance: Advance) -> Model:
        """An automatic model for each region in which the output is smooth."""
        options = self.options
        is_one_function = options.smooth or options.transform not in (None, "none")
        if is_one_function or options.fixes_model or not varies(self.samples.y):
            return self._automatic(advance)

        def fit_smooth(samples: Samples, **changes: Any) -> Model:
            job = replace(self, samples=samples, options=replace(options, **changes))
            if len(samples.y) < len(self.samples.y):
                scaling = Scaling.of(samples, options.input_scale, None)
                job = replace(job, scaling=scaling, is_suspect=False)
            return job._automatic(advance)

        return fit_regions(self.samples, fit_smooth, options.output_bounds)

    def _automatic(self, advance: Advance) -> Model:
        """Choose and average smooth models."""
        samples, options = self.samples, self.options
        has_gradient = not np.isnan(samples.gradients).all()
        if not self.is_automatic:
            return self._named(self._plain_method(has_gradient), advance)
        if _too_few(samples) or not varies(samples.y):
            return self._without_choices(has_gradient, advance)
        problem = self._pose(replace(options, anisotropy=None, cheaper=()))
        unknown = has_gradient and self.gradient_error is None
        unproven = unknown or (has_gradient and isinstance(self.gradient_error, Estimate))
        sought = ErrorModel(self.value_error is None, unknown, biased_gradients=unproven)
        linkable = self._linkable(options)
        model = self._model(
            *fit_automatically(problem, self.scaling, linkable, sought, self.shortlist, advance)
        )
        return self._or_values_alone(model, advance) if unproven else model

    def _without_choices(self, has_gradient: bool, advance: Advance) -> Model:
        options = self.options
        plain = replace(
            options, transform=None, bounds=None, anisotropy=None, bend_inputs=None, scatter=None
        )
        model = replace(self, options=plain)._named(self._plain_method(has_gradient), advance)
        if not options.automatic_only:
            return model
        note = f"the samples are too few or too alike to use {listing(options.automatic_only)}"
        notes = (*model.provenance.notes, note)
        return replace(model, provenance=replace(model.provenance, notes=notes))

    def _or_values_alone(self, model: Model, advance: Advance) -> Model:
        """`model`, or one without the gradients if that predicts clearly better.

        Gradients outnumber values, so by likelihood alone wrong ones could outvote them.
        """
        unexplained = 1 - model.leave_one_out().score
        suspect = self.is_suspect and not reconciles(model)
        (n, d), values = self.samples.x.shape, self.samples.without_gradients()
        # Values that are too few to fix a plane can pass any test by chance.
        if (unexplained < 0.02 and not suspect) or n <= d + 1 or _too_few(values):
            return model
        options = replace(self.options, anisotropy=None)
        job = replace(self, samples=values, options=options)
        plain = job._automatic(advance)
        # Leave-one-out overrates a model of few values, the more so the fewer there are for each
        # input, so that one must win clearly.
        margin = 1 if suspect else 0.5 if n >= 2 * d + 8 else 0.05
        if not 1 - plain.leave_one_out().score < margin * unexplained:
            return model
        choices = {
            **plain.provenance.choices,
            "gradients": "left out: the values predict better alone",
        }
        return replace(plain, provenance=replace(plain.provenance, choices=choices))

    def _plain_method(self, has_gradient: bool) -> str:
        return (
            "kriging" if not has_gradient else "gek-ne" if self.gradient_error is None else "gek-le"
        )

    def _model(self, members: tuple[Member, ...], provenance: Provenance) -> Model:
        points = self.scaling.inputs(self.samples.x)
        return Model(self.scaling, points, members, self.samples.of_row, provenance)

    def _linkable(self, options: Options) -> Options:
        x = self.samples.plain_x
        return replace(options, cheaper=tuple(m for m in options.cheaper if can_link(m, x)))

    def _pose(self, options: Options) -> Problem:
        return pose(self.samples, self.scaling, self.value_error, self.gradient_error, options)


def reconciles(model: Model) -> bool:
    """Does it predict well while trusting the gradients? Then a mismatch was only curvature."""
    observations = model.posterior.process.observations
    slopes = slice(len(observations.sites.points), None)
    errors = observations.error_variance(model.posterior.hyper)[slopes].sum()
    trusted = errors < 0.1 * np.sum(observations.data[slopes] ** 2)
    return bool(trusted and model.leave_one_out().score > 0.98)


def _too_few(samples: Samples) -> bool:
    """Are they too few to choose between models?"""
    return len(samples.y) < 4 or np.isfinite(samples.observed).sum() < 6
