"""The question that `optimise` asks."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.optimisation.acquisition import next_points
from uqflow.analyses.optimisation.criteria import Stated, read_criteria
from uqflow.analyses.optimisation.formulas import UserFunction
from uqflow.analyses.optimisation.landscape import Landscape
from uqflow.analyses.optimisation.problem import fit_outputs, search_on
from uqflow.analyses.optimisation.result import OptimisationResult
from uqflow.analyses.optimisation.schedule import DesignSchedule, StepSchedule
from uqflow.analyses.optimisation.space import DesignSpace
from uqflow.analyses.optimisation.trust_region import FIRST_RADIUS
from uqflow.analyses.question import Question
from uqflow.arrays import Array
from uqflow.budget.schedule import Schedule
from uqflow.designs import sobol
from uqflow.errors import InputError, suggestion
from uqflow.files.toml import OneOrMore, Section
from uqflow.gp.linalg import threads_for
from uqflow.inputs import Correlation, Inputs
from uqflow.inputs.balance import balanced
from uqflow.inputs.design_variable import DesignVariable
from uqflow.records.table import RunTable

_SAMPLE = 2048  # on which designs are judged while runs are placed
_WIDENING = 1.5  # of the random inputs in the first runs, as limits lie in their tails


class OptimisationSettings(Section):
    """The objective and the constraints of a design, whose variables have `kind = "design"`."""

    minimise: str | None = None
    """What should be least, such as `"mean(drag) + 2 * std(drag)"`."""
    maximise: str | None = None
    """In its place, what should be greatest."""
    subject_to: OneOrMore[str] = []
    """The constraints, such as `"P(stress > 250) <= 1e-3"`."""


class Optimisation(Question[OptimisationResult]):
    """The question of `optimise`, for `analyse` or a `Study` whose runs you make yourself.

    Args:
        minimise: As for `optimise`.
        maximise: As for `optimise`.
        subject_to: As for `optimise`.

    Examples:
        >>> question = uq.Optimisation(minimise="output")
        >>> with uq.Study({"speed": uq.DesignVariable(0, 6)}, 10, question=question) as study:
        ...     while not study.done:
        ...         for run in study.ask(2):
        ...             study.tell(run.id, (run.x["speed"] - 2) ** 2)
        >>> study.result().design.round(1).to_dict()
        {'speed': 2.0}
    """

    settings = OptimisationSettings

    def __init__(
        self,
        *,
        minimise: Stated | None = None,
        maximise: Stated | None = None,
        subject_to: Stated | Sequence[Stated] = (),
    ) -> None:
        self.criteria = read_criteria(minimise, maximise, subject_to)

    def inputs_of(self, distributions: Any, correlation: Correlation = None) -> Inputs:
        """Each design variable gets the range over which the simulator may be run."""
        given = distributions.values() if isinstance(distributions, Mapping) else ()
        if not any(isinstance(each, DesignVariable) for each in given):
            raise InputError(
                "a design needs inputs by name, with a uq.DesignVariable for each that is to be "
                "chosen. Give a column of a joint sample by uq.distributions.from_samples"
            )
        marginals = {
            name: each.marginal(name) if isinstance(each, DesignVariable) else each
            for name, each in distributions.items()
        }
        space = DesignSpace(inputs := Inputs(marginals, correlation))
        for criterion in self.criteria:
            for name in inputs.categories.keys() & criterion.names:
                raise InputError(f"{criterion.text!r}: {name!r} is a category, and so no number")
            if isinstance(criterion.shown, UserFunction):  # so that a fault in it costs no solve
                Landscape(space, [criterion], {}, (), 0).terms(space.start[None], {})
        if not self.outputs_in(inputs):
            raise InputError("the objective and the constraints name no output of the simulator")
        return inputs

    def outputs_in(self, inputs: Inputs) -> list[str]:
        """The names in the criteria that are no input's."""
        names = (name for each in self.criteria for name in each.names if name not in inputs.names)
        return [*dict.fromkeys(names)]

    def check_names(self, inputs: Inputs, outputs: Collection[str]) -> None:
        known = [*inputs.names, *outputs]
        for criterion in self.criteria:
            for name in (name for name in criterion.names if name not in known):
                problem = f"{criterion.text!r}: {name!r} is no input or output"
                raise InputError(f"{problem}; {suggestion(name, known)}")

    def check_fields(self, fields: Collection[str], outputs: Collection[str]) -> None:
        for name in {*fields} & {name for each in self.criteria for name in each.names}:
            raise InputError(
                f"{name!r} is a field, and a design is judged by numbers; return its maximum or "
                "its mean as an output of its own"
            )

    def schedule_for(self, inputs: Inputs) -> type[Schedule]:
        space = DesignSpace(inputs)
        return StepSchedule if space.is_large and not space.dimension else DesignSchedule

    def first_points(self, inputs: Inputs, count: int, seed: int) -> Array:
        """Any start, and then designs spread over the box or, if that is large, about the start."""
        space = DesignSpace(inputs)
        shares, levels = np.hsplit(
            sobol(count, len(space.names) + space.dimension, seed), [len(space.names)]
        )
        designs, scores = space.spread(shares), _WIDENING * ndtri(levels)
        if space.is_large:
            nearby = space.start + FIRST_RADIUS * (shares - 0.5) * space.widths
            designs = np.where(space.is_discrete, designs, _reflected(nearby, space))
        if space.is_large or any(each.start is not None for each in space.variables):
            designs[0], scores[0] = space.start, 0
        points = space.paired(designs, space.sample(scores))
        return np.vstack([points[:1], balanced(inputs, points[1:], points[:1], evenly=True)])

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Surrogates:
        return fit_outputs(self.criteria, table, options, quick=quick)

    def estimate(self, surrogates: Surrogates) -> OptimisationResult:
        return OptimisationResult(surrogates, self.criteria)

    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        with threads_for(0):
            search = search_on(self.criteria, surrogates, _SAMPLE)
            return next_points(search, surrogates, count, pending)


def _reflected(designs: Array, space: DesignSpace) -> Array:
    """Back into the box, so that a start at a bound still has runs that differ."""
    return np.asarray(space.upper - np.abs(space.widths - np.abs(designs - space.lower)))
