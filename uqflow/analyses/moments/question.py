"""The question that `propagate` asks."""

from collections.abc import Collection, Mapping

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.moments.result import Result
from uqflow.analyses.moments.statistics import Statistics, quantile_name
from uqflow.analyses.moments.targets import read_targets
from uqflow.analyses.moments.thresholds import threshold_name
from uqflow.analyses.question import Question
from uqflow.errors import InputError, suggestion
from uqflow.estimators.functionals import MOMENTS, Below, Functional, Quantile, statistic_named


class Moments(Question[Result]):
    """The moments and the `wanted` statistics of each output, to the accuracy of any `target`."""

    def __init__(self, wanted: Statistics, target: Mapping[str, str | float] | None = None) -> None:
        self.wanted, self.targets = wanted, read_targets(target or {}, wanted)

    def estimate(self, surrogates: Surrogates) -> Result:
        return Result(surrogates, self.wanted)

    @property
    def has_target(self) -> bool:
        return bool(self.targets)

    def is_met(self, answer: Result) -> bool:
        return all(target.is_met(answer) for target in self.targets)

    def check_outputs(self, outputs: Collection[str]) -> None:
        thresholds = self.wanted.thresholds
        for name in thresholds if isinstance(thresholds, Mapping) else ():
            if name not in outputs:
                raise InputError(f"thresholds names {name!r}; {suggestion(name, outputs)}")

    def aims(self, output: str) -> list[Functional]:
        """The targets or, without any, the first three moments and the thresholds."""
        chances = {threshold_name(each): Below(each) for each in self.wanted.thresholds_of(output)}
        known: dict[str, Functional] = {name: statistic_named(name) for name in MOMENTS}
        known |= {quantile_name(level): Quantile(level) for level in self.wanted.quantiles}
        targets = {target.statistic for target in self.targets}
        aimed = [each for name, each in (known | chances).items() if name in targets]
        return aimed or [*super().aims(output), *chances.values()]
