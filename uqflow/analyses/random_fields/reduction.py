"""A study's inputs and runs, with each random field reduced to a few standard normal inputs.

Every run has a whole field, so what those leave out still acts, and a fit finds it as scatter.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from uqflow.analyses.random_fields.subspace import Subspace
from uqflow.arrays import Array
from uqflow.inputs import Inputs
from uqflow.inputs.marginal import Marginal
from uqflow.records.fields import ObservedField
from uqflow.records.table import Observed, RunTable

Output = TypeVar("Output", Observed, ObservedField)
_MOST_DIRECTIONS, _RUNS_EACH = 8, 3


@dataclass(frozen=True)
class Reduction:
    whole: Inputs  # with all the modes
    runs: RunTable  # likewise
    subspaces: Mapping[str, Subspace]  # by field

    @classmethod
    def of(cls, inputs: Inputs, runs: RunTable) -> "Reduction":
        most = min(_MOST_DIRECTIONS, int((~runs.failed).sum()) // _RUNS_EACH // len(inputs.fields))
        subspaces = {
            name: Subspace.of(field, runs, inputs.groups[name], max(most, 1))
            for name, field in inputs.fields.items()
        }
        return cls(inputs, runs, subspaces)

    @property
    def left_out(self) -> dict[str, float]:
        """For each field of which anything is left out, its share of all that is."""
        found = self.subspaces.items()
        rests = {name: max(each.left_out, 1e-300) for name, each in found if not each.is_whole}
        return {name: rest / sum(rests.values()) for name, rest in rests.items()}

    @cached_property
    def inputs(self) -> Inputs:
        marginals = dict[str, Marginal]()
        for name, (column, *_) in self.whole.groups.items():
            if subspace := self.subspaces.get(name):
                marginals |= {f"{name} {label}": Marginal.mode(name) for label in subspace.labels}
            else:
                marginals[name] = self.whole.marginals[column]
        correlation, plain = np.eye(len(marginals)), ~self.whole.is_mode
        is_plain = [not each.mode_of for each in marginals.values()]
        correlation[np.ix_(is_plain, is_plain)] = self.whole.correlation[np.ix_(plain, plain)]
        return Inputs(marginals, correlation)

    @property
    def table(self) -> RunTable:
        """The runs in terms of those inputs."""
        unknown = np.full((len(self.runs.x), len(self.inputs)), np.nan)
        outputs = {
            name: replace(self._observed(each), gradient_errors=unknown)
            for name, each in self.runs.outputs.items()
        }
        fields = {name: self._observed(each) for name, each in self.runs.fields.items()}
        x = self.reduced(self.runs.x, of_runs=True)
        return replace(self.runs, inputs=self.inputs.names, x=x, outputs=outputs, fields=fields)

    def reduced(self, points: Array, *, of_runs: bool = False) -> Array:
        """Points (m, d) of the whole inputs, as those of the reduced ones."""
        return self._by_field(self.whole, partial(Subspace.coordinates, of_runs=of_runs), points)

    def lifted(self, points: Array, rng: np.random.Generator) -> Array:
        """The other way, with all but the directions drawn at random."""

        def modes(subspace: Subspace, own: Array) -> Array:
            return subspace.modes(own, rng.standard_normal((len(own), len(subspace.directions))))

        return self._by_field(self.inputs, modes, points)

    def _observed(self, output: Output) -> Output:
        if (gradients := output.gradients) is None:
            return output
        values, x = output.values, self.runs.x
        for name, subspace in self.subspaces.items():
            own = self.whole.groups[name]
            values = values - subspace.offsets(x[:, own], gradients[..., own])
        slopes = self._by_field(self.whole, Subspace.slopes, gradients)
        return replace(output, values=values, gradients=slopes)

    def _by_field(
        self, inputs: Inputs, change: Callable[[Subspace, Array], Array], rows: Array
    ) -> Array:
        """`rows` (..., d) of these `inputs`, with each field's columns changed."""
        parts = [
            change(self.subspaces[name], rows[..., own])
            if name in self.subspaces
            else rows[..., own]
            for name, own in inputs.groups.items()
        ]
        return np.concatenate(parts, axis=-1)
