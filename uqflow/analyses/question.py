"""What a study needs of a question."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar, Generic, Self, TypeVar

from uqflow.analyses.aims import next_points
from uqflow.analyses.answer import Answer
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.questions import QUESTIONS
from uqflow.arrays import Array
from uqflow.budget.schedule import Schedule
from uqflow.errors import InputError
from uqflow.estimators.functionals import MOMENTS, Functional, statistic_named
from uqflow.files.toml import Section
from uqflow.inputs import Correlation, Inputs
from uqflow.inputs.balance import design
from uqflow.records.table import RunTable

A = TypeVar("A", bound=Answer)


class Question(ABC, Generic[A]):
    """Something to find out about a simulator. A `Study` knows it by these methods alone."""

    schedule: ClassVar[type[Schedule]] = Schedule
    settings: ClassVar[type[Section]] = Section  # its table in a study file, with its arguments
    files: ClassVar[tuple[str, ...]] = ()  # the names of its answer's `DataFile` blocks

    @classmethod
    def from_file(
        cls, settings: dict[str, Any], target: Mapping[str, str], path: Callable[[str], Path]
    ) -> Self:
        """From its `settings`, and any `--target`. `path` finds a file that they name."""
        if target:
            raise InputError("--target does not go with this question, which spends its budget")
        return cls(**settings)

    def inputs_of(self, distributions: Any, correlation: Correlation = None) -> Inputs:
        """Read the user's inputs, and refuse those that do not suit this question."""
        inputs = Inputs(distributions, correlation)
        if not inputs.uncertain:
            raise InputError("every input is a constant, so nothing is uncertain")
        return inputs

    def schedule_for(self, inputs: Inputs) -> type[Schedule]:
        return self.schedule

    def first_points(self, inputs: Inputs, count: int, seed: int) -> Array:
        """The (count, d) points to run before any surrogate. A larger count extends them."""
        return design(inputs, count, seed, self.schedule.widening(inputs.uncertain))

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Surrogates:
        """The models that it works from."""
        return Surrogates.of(table, options, quick=quick)

    @abstractmethod
    def estimate(self, surrogates: Surrogates) -> A:
        """The answer that the runs so far give."""

    def aims(self, output: str) -> Sequence[Functional]:
        """The statistics of this output that further runs should improve."""
        return [*map(statistic_named, MOMENTS[:3])]

    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        """The (count, d) points that would add most to the runs under way at `pending` (k, d)."""
        aims = {name: self.aims(name) for name, _ in surrogates.guides}
        return next_points(surrogates, aims, count, pending)

    @property
    def has_target(self) -> bool:
        """May a study stop before its budget is spent?"""
        return False

    def is_met(self, answer: A) -> bool:
        """Is this answer as accurate as the target asks?"""
        return False

    def check_outputs(self, outputs: Collection[str]) -> None:
        """Raise InputError if it names an output that is not among these."""
        return

    def check_names(self, inputs: Inputs, outputs: Collection[str]) -> None:
        """Likewise, for a question that may name inputs too."""
        self.check_outputs(outputs)

    def check_fields(self, fields: Collection[str], outputs: Collection[str]) -> None:
        """Raise InputError if it needs a number of one of the `outputs` that are `fields`."""
        return

    def check_runs(self, table: RunTable, inputs: Inputs) -> None:
        """Raise InputError if it cannot be answered from such runs, as soon as there is one."""
        self.check_names(inputs, table.names)
        self.check_fields(table.fields.keys(), table.names)


def question_named(name: str) -> type[Question[Any]]:
    """The class of one of the `QUESTIONS`."""
    kind: type[Question[Any]] = resolve_name(f"{__package__}.{QUESTIONS[name]}")
    return kind
