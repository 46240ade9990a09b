"""The question that `reliability` asks."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.question import Question
from uqflow.analyses.reliability.acquisition import next_points
from uqflow.analyses.reliability.criteria import Criteria, Levels
from uqflow.analyses.reliability.result import ReliabilityResult
from uqflow.analyses.tolerance import Tolerance
from uqflow.arrays import Array
from uqflow.budget.schedule import TailSchedule, fewest_runs
from uqflow.errors import InputError
from uqflow.files.toml import Section
from uqflow.records.table import RunTable

_EXPLORED = 12  # runs beyond the fewest that a model needs, before a study may stop


class ReliabilitySettings(Section):
    """Limits whose probability of being passed is wanted, in place of the outputs' statistics."""

    below: float | dict[str, float] | None = None
    """Failure is an output below this: a number, or by output as `{ frequency = 78 }`."""
    above: float | dict[str, float] | None = None
    """Likewise, above."""
    system: Literal["any", "all"] = "any"
    """With several limits, whether passing any is a failure, or only passing all."""
    count_failed_runs: bool = False
    """Count a run that gives no value as a failure too."""
    probability: float | None = None
    """In place of limits, find the level that is passed with this probability."""
    tail: Literal["upper", "lower"] = "upper"
    """On which side that level lies."""
    target: str | float | None = None
    """Stop once the 90% interval reaches no further from the estimate, such as `"10%"`."""


class Reliability(Question[ReliabilityResult]):
    """The question of `reliability`, for a `Study` whose runs you make yourself.

    Args:
        below: Failure is an output below this: a number, or a dict by output.
        above: Likewise, above.
        system: With several limits, whether passing "any" is a failure, or only passing "all".
        count_failed_runs: Count a run that gives no value as a failure too.
        probability: In place of limits, find the level that is passed with this probability.
        tail: On which side that level lies: "upper" or "lower".
        target: Stop once the 90% interval reaches no further from the estimate, such as "10%". It
            is of the probability, or of the level if that is wanted.

    Examples:
        >>> question = uq.Reliability(above=9)
        >>> with uq.Study({"speed": stats.norm(0, 1)}, budget=10, question=question) as study:
        ...     while not study.done:
        ...         for run in study.ask(2):
        ...             study.tell(run.id, 3 * run.x[0])
        >>> print(f"{study.result().index.estimate:.1f}")
        3.0
    """

    schedule, settings = TailSchedule, ReliabilitySettings

    def __init__(
        self,
        *,
        below: Levels = None,
        above: Levels = None,
        system: Literal["any", "all"] = "any",
        count_failed_runs: bool = False,
        probability: float | None = None,
        tail: Literal["upper", "lower"] = "upper",
        target: str | float | None = None,
    ) -> None:
        self.criteria = Criteria(below, above, system, count_failed_runs, probability, tail)
        self._tolerance = None if target is None else Tolerance.of(target, "target")

    @classmethod
    def from_file(
        cls, settings: dict[str, Any], target: Mapping[str, str], path: Callable[[str], Path]
    ) -> Self:
        statistic = "level" if settings["probability"] else "probability"
        for name in target.keys() - {statistic}:
            raise InputError(f"--target should be like {statistic}=10%, but names {name!r}")
        settings["target"] = target.get(statistic, settings["target"])
        return cls(**settings)

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Surrogates:
        """Only the outputs that have a limit."""
        names = self.criteria.outputs or table.names
        whole = table
        table = replace(table, outputs={name: table.outputs[name] for name in names}, fields={})
        # A transform may have a bound just beyond the runs, and would rule out all that lies there.
        plain = {} if "bounds" in options.surrogate else {"transform": "none"}
        defaults = dict.fromkeys(names if self.criteria.probability else (), plain)
        for name, level, _ in self.criteria.levels(names):
            values = table.outputs[name].values
            if not (np.any(values < level) and np.any(values > level)):
                defaults[name] = plain
        return replace(Surrogates.of(table, options, quick=quick, defaults=defaults), whole=whole)

    def estimate(self, surrogates: Surrogates) -> ReliabilityResult:
        return ReliabilityResult(surrogates, self.criteria)

    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        event = self.criteria.event(self.criteria.limits(surrogates), surrogates)
        return next_points(event, surrogates, count, pending)

    @property
    def has_target(self) -> bool:
        return self._tolerance is not None

    def is_met(self, answer: ReliabilityResult) -> bool:
        """An interval is tight too early if no run has been to a second region yet."""
        table = answer.table
        fewest = fewest_runs(
            answer.surrogates.options.inputs.uncertain, gradients=table.has_gradient.any()
        )
        if len(table.x) < fewest + _EXPLORED or answer.verdict.grade == "poor":
            return False
        found = answer.statistics.iloc[0].to_numpy()
        return bool(answer.has_passed and self._tolerance and self._tolerance.is_met(*found))

    def check_outputs(self, outputs: Collection[str]) -> None:
        self.criteria.check_outputs(outputs)

    def check_fields(self, fields: Collection[str], outputs: Collection[str]) -> None:
        for name in {*fields} & {*(self.criteria.outputs or outputs)}:
            raise InputError(
                f"{name!r} is a field, and a limit is for one number; return its maximum or "
                "minimum as an output of its own"
            )
