"""All that the checks may know of one output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.analyses.checks.blind_spots import BlindSpots, find_blind_spots
from uqflow.analyses.failures import failure_probability
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.idle_inputs import IdleInput
from uqflow.arrays import Array
from uqflow.estimators.intervals import Interval
from uqflow.inputs import Inputs
from uqflow.records.table import RunTable
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model

MATTERS = 0.1  # the std of a field's score or entry, over the largest


@dataclass
class Evidence:
    """An output's runs and its model, and where in the inputs the answer lies."""

    table: RunTable
    output: str
    model: Model | FieldModel
    options: AnalysisOptions
    points: Array  # (m, d): a sample of the inputs' distribution, or of a posterior
    idle_inputs: Sequence[IdleInput]  # over all the outputs
    allows_for_blind_spots: bool = False  # do the answer's intervals?
    scatter_share: float = 0.0  # of the variance, which no input explains
    unpredictable_share: float = 0.0  # of the variance, which is not to be held against the model

    @classmethod
    def of(cls, surrogates: Surrogates, output: str, points: Array, **more: Any) -> "Evidence":
        """On one output of the surrogates, for an answer that rests on these `points`."""
        model, table = surrogates.all_models[output], surrogates.table.only([output])
        return cls(table, output, model, surrogates.options, points, surrogates.idle_inputs, **more)

    @property
    def inputs(self) -> Inputs:
        return self.options.inputs

    @property
    def is_random(self) -> bool:
        """Has the user said that the simulator is?"""
        return bool(self.options.surrogate.get("scatter"))

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """Which runs did not give this output."""
        return np.asarray(self.table.lacking[self.output])

    @property
    def x(self) -> Array:
        """The points of the runs that did."""
        return np.asarray(self.table.x[~self.failed])

    @property
    def scalar_models(self) -> list[Model]:
        """The model itself or, for a field, those of its larger scores."""
        if isinstance(model := self.model, Model):
            return [model]
        stds = model.scores[:, : len(model.models)].std(axis=0)
        return [model.models[i] for i in np.flatnonzero(stds >= MATTERS * stds.max())]

    @cached_property
    def has_derivative(self) -> NDArray[np.bool_]:
        """(d,): the inputs whose effect the model has from the derivatives of two or more runs."""
        if isinstance(self.model, Model):
            is_known = np.isfinite(self.table.outputs[self.output].gradients)
        elif (gradients := self.table.fields[self.output].gradients) is not None:
            is_known = np.asarray(np.isfinite(gradients).any(axis=1))
        else:
            return np.zeros(len(self.inputs), dtype=bool)
        is_used = self.scalar_models[0].posterior.process.sites.has_gradient
        return np.asarray(
            (is_known[~self.failed].sum(axis=0) > 1) & ~self.inputs.discrete & is_used
        )

    @cached_property
    def blind_spots(self) -> BlindSpots:
        inputs = self.options.original
        return find_blind_spots(self.x, self.has_derivative | inputs.constant, inputs, self.points)

    @cached_property
    def failure_probability(self) -> Interval:
        """That a run at random inputs does not give this output."""
        return failure_probability(self.table.x, self.failed, self.inputs, self.options.seed)
