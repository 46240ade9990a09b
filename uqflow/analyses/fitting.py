"""A surrogate for each output of a table of runs."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from uqflow.analyses.fit_arguments import for_inputs, is_census
from uqflow.analyses.idle_inputs import IdleInput, find_idle_inputs
from uqflow.analyses.random_fields.reduction import Reduction
from uqflow.analyses.sharing import shared_out
from uqflow.arrays import Array, Mask
from uqflow.console.progress import stage
from uqflow.display.annotations import Annotations
from uqflow.errors import InputError, UqflowWarning, require_count
from uqflow.estimators.acquisition import near_failures
from uqflow.gp.linalg import THREADED_SIZE
from uqflow.inputs import Inputs
from uqflow.inputs.joint import refuse_fields
from uqflow.inputs.what_if import changed
from uqflow.records.grids import index_shape
from uqflow.records.table import RunTable
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fields.fitting import fit_field
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.fields.samples import FieldSamples
from uqflow.surrogates.fitting import check_arguments, fit
from uqflow.surrogates.labelled import aligned
from uqflow.surrogates.levels.choice import fit_levels
from uqflow.surrogates.model import Model


@dataclass(frozen=True)
class AnalysisOptions:
    """What every question shares."""

    inputs: Inputs
    seed: int = 0
    surrogate: Mapping[str, Any] = field(default_factory=dict)  # arguments of `fit`
    jobs: int = 1  # the most processes that share the outputs between them
    annotations: Annotations = field(default_factory=Annotations)
    fitted: Mapping[str, Model | FieldModel] = field(default_factory=dict)  # these need no fit
    planned_for: Inputs | None = None  # the inputs of the runs, if `inputs` are a what-if
    reduction: Reduction | None = None  # if `inputs` have only a few directions of random fields

    def reduced(self, table: RunTable) -> tuple[RunTable, "AnalysisOptions"]:
        """The runs and options for a question. What those leave out of a field is scatter."""
        if not self.inputs.fields:
            return table, self
        found = Reduction.of(self.inputs, table)
        surrogate = dict(self.surrogate)
        if found.left_out:
            surrogate["scatter"] = True
        return found.table, replace(self, inputs=found.inputs, surrogate=surrogate, reduction=found)

    def given(self, changes: Mapping[str, Any]) -> "AnalysisOptions":
        """With other distributions or values for some of the inputs."""
        return replace(self, inputs=changed(self.inputs, changes), planned_for=self.original)

    @property
    def original(self) -> Inputs:
        """The inputs that the runs were made for."""
        return self.planned_for or self.inputs

    @property
    def changed(self) -> list[str]:
        """The inputs whose distributions are not those that the runs were made for."""
        differs = (self.inputs.quantiles() != self.original.quantiles()).any(axis=0)
        return [name for name, is_new in zip(self.inputs.names, differs, strict=True) if is_new]

    def __post_init__(self) -> None:
        require_count("seed", self.seed, least=0)
        if self.method != "auto" or self.surrogate.get("scatter") is False:
            refuse_fields(self.inputs, "a surrogate that has no scatter; use the default")
        if self.surrogate and not (self.planned_for or self.reduction):
            check_arguments(self.arguments, self.inputs.sample(len(self.inputs) + 1, seed=0))

    @property
    def arguments(self) -> dict[str, Any]:
        """`surrogate`, with all that goes by the inputs' names in their order."""
        return aligned(self.surrogate, self.inputs.names)

    @property
    def method(self) -> str:
        return str(self.surrogate.get("method", "auto"))


@dataclass(frozen=True)
class Surrogates:
    """The finished runs, and a model of each output: what a question works from."""

    table: RunTable
    models: Mapping[str, Model]
    options: AnalysisOptions
    fields: Mapping[str, FieldModel] = field(default_factory=dict)  # these are not in `models`
    whole: RunTable | None = None  # the same runs, if they have further outputs with no model

    @classmethod
    def of(
        cls,
        table: RunTable,
        options: AnalysisOptions,
        *,
        quick: bool = False,
        defaults: Mapping[str, Mapping[str, Any]] | None = None,
        tolerances: Mapping[str, float] | None = None,
    ) -> "Surrogates":
        """Fit each output. `quick` fits, which only place runs, try less and are not checked.

        `defaults` are arguments of `fit` by output, which the user's own replace. Fields
        that have `tolerances` keep their components down to those.
        """
        arguments = options.arguments | ({"quick": True, "checked": False} if quick else {})
        numbers = _without_fields(table)  # a worker has no use for those
        fit_one = partial(_fit, numbers, options.inputs, arguments, defaults or {})
        found: dict[str, Any] = dict(options.fitted)
        with stage("fitting the surrogate"):
            due = [name for name in table.outputs if name not in found]
            found |= zip(due, shared_out(fit_one, due, _jobs(table, options)), strict=True)
            for name in (name for name in table.fields if name not in found):
                tolerance = (tolerances or {}).get(name)
                found[name] = _fit_field(table, name, options.inputs, arguments, tolerance)
        models, fields = (
            {key: found[key] for key in each} for each in (table.outputs, table.fields)
        )
        return cls(table, models, options, fields)

    @property
    def jobs(self) -> int:
        return _jobs(self.table, self.options)

    @property
    def all_models(self) -> dict[str, Model | FieldModel]:
        return {**self.models, **self.fields}

    @cached_property
    def idle_inputs(self) -> list[IdleInput]:
        return find_idle_inputs(self.whole or self.table, self.all_models, self.options.original)

    @property
    def guides(self) -> list[tuple[str, Model]]:
        """The models by which to choose further runs, each with the name of its output."""
        scores = [(name, each) for name, whole in self.fields.items() for each in whole.least_known]
        return [*self.models.items(), *scores]

    @property
    def is_settled(self) -> bool:
        """Are the models so good that further runs need not be placed a few at a time?"""
        return False

    def near_failures(self, points: Array) -> Mask:
        """Mark the points whose nearest run has failed."""
        return near_failures(points, self.table.x, self.table.failed, self.options.inputs)

    def seen_from(self, level: int, view: Callable[[int, Model], Model]) -> "Surrogates":
        """With the runs of this level of fidelity, and this `view` of each model."""
        models = {name: view(level, each) for name, each in self.models.items()}
        fields = {
            name: replace(whole, models=tuple(view(level, each) for each in whole.models))
            for name, whole in self.fields.items()
        }
        table = [*self.table.cheaper, self.table][level]
        return replace(self, table=table, models=models, fields=fields)


def _without_fields(table: RunTable) -> RunTable:
    return replace(table, fields={}, cheaper=tuple(map(_without_fields, table.cheaper)))


def _jobs(table: RunTable, options: AnalysisOptions) -> int:
    """Large systems use every core by themselves, and several at once would take much memory."""
    sizes = (
        len(level.x) + int(np.isfinite(each.gradients).sum())
        for level in (*table.cheaper, table)
        for each in level.outputs.values()
    )
    return options.jobs if max(sizes, default=len(table.x)) < THREADED_SIZE else 1


def _no_value(table: RunTable, name: str) -> InputError:
    which = "run of the finest level" if table.cheaper else "run"
    return InputError(f"no {which} has a value for output {name!r}")


def _fit(
    table: RunTable,
    inputs: Inputs,
    options: Mapping[str, Any],
    defaults: Mapping[str, Mapping[str, Any]],
    name: str,
) -> Model:
    """Fit one output to the runs that gave it, at each level of fidelity that has any."""
    if np.isnan(table.outputs[name].values).all():
        raise _no_value(table, name)
    levels = [*table.cheaper, table]
    shared = for_inputs(inputs, np.vstack([each.x for each in levels]), options)
    shared |= defaults.get(name, {})
    fits = {
        level: partial(_fit_level, each, inputs, options, shared, name)
        for level, each in enumerate(levels)
        if np.isfinite(each.outputs[name].values).any()
    }
    if not table.cheaper:
        return fits[0]()
    has_gradients = {i: np.isfinite(levels[i].outputs[name].gradients).any() for i in fits}
    if options.get("method", "auto") != "auto" and any(has_gradients.values()):
        fits |= {i: partial(fits[i], method="kriging") for i in fits if not has_gradients[i]}
    return fit_levels(fits, options)


def _fit_level(
    table: RunTable,
    inputs: Inputs,
    options: Mapping[str, Any],
    defaults: Mapping[str, Any],
    name: str,
    **changes: Any,
) -> Model:
    """With the errors that the solver reported."""
    observed, arguments = table.outputs[name], dict(defaults)
    good = np.isfinite(observed.values)
    if np.isfinite(observed.value_errors[good]).any():
        arguments["value_error"] = np.nan_to_num(observed.value_errors[good])
    elif is_census(inputs, table.x[good], options):
        arguments["value_error"] = 0.0
    # A discrete input has no derivative, whatever a solver puts in its place.
    gradients = np.where(inputs.discrete, np.nan, observed.gradients[good])
    if (has_gradient := np.isfinite(gradients).any(axis=1)).any():
        arguments["gradients"] = gradients
        errors, residuals = observed.gradient_errors[good], table.residuals[good]
        takes_errors = options.get("method") != "gek-ne"
        if takes_errors and np.isfinite(errors).any():
            arguments["gradient_error"] = np.nan_to_num(errors)
        elif takes_errors and (residuals[has_gradient] > 0).all():
            arguments["gradient_error"] = Estimate(scale=residuals[:, None])
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):  # the verdict has them
        model = fit(table.x[good], observed.values[good], **arguments | dict(options) | changes)
    return replace(model, input_names=tuple(table.inputs), output_name=name)


def _fit_field(
    table: RunTable, name: str, inputs: Inputs, options: Mapping[str, Any], tolerance: float | None
) -> FieldModel:
    """Fit one field to the runs that gave it, at each level of fidelity that has any."""
    if (observed := table.fields[name]).failed.all():
        raise _no_value(table, name)
    tables = dict(enumerate([*table.cheaper, table]))
    given = {i: each for i, each in tables.items() if not each.fields[name].failed.all()}
    x = np.vstack([each.x[~each.fields[name].failed] for each in given.values()])
    levels = {level: field_samples(each, name, inputs) for level, each in given.items()}
    arguments = for_inputs(inputs, x, options) | dict(options)
    is_whole = is_census(inputs, table.x[np.isfinite(observed.values).all(axis=1)], options)
    return fit_field(levels, fit, arguments, is_census=is_whole, tolerance=tolerance)


def field_samples(table: RunTable, name: str, inputs: Inputs) -> FieldSamples:
    observed = table.fields[name]
    gradients = observed.gradients
    if gradients is not None and inputs.discrete.any():
        gradients = np.where(inputs.discrete, np.nan, gradients)
    grid = observed.coordinates, observed.coordinate_names
    # One mesh's node numbers say no more of another's than an array's indices do.
    is_indexed = index_shape(*grid) is not None or grid[1] == ("node",)
    labels = tuple(table.inputs), name
    return FieldSamples(table.x, observed.values, gradients, *grid, *labels, is_indexed)
