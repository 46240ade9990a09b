"""The accuracy at which a study may stop."""

from collections.abc import Mapping
from dataclasses import dataclass

from uqflow.analyses.moments.result import Result
from uqflow.analyses.moments.statistics import Statistics, quantile_name
from uqflow.analyses.moments.thresholds import threshold_name
from uqflow.analyses.tolerance import Tolerance
from uqflow.errors import InputError, suggestion
from uqflow.estimators.functionals import MOMENTS


@dataclass(frozen=True)
class Target:
    """A statistic, and how far its 90% interval may reach from its estimate."""

    statistic: str  # a row of the statistics
    tolerance: Tolerance

    def is_met(self, result: Result) -> bool:
        """For every output, does the 90% interval lie within the tolerance of the estimate?

        If none has varied yet, the runs may just have missed where they do.
        """
        numbers = [each for each in result.outputs.values() if not each.is_constant]
        fields = [each for each in result.fields.values() if each.model.left_out_variances[1].any()]
        if "poor" in [each.verdict.grade for each in numbers] + [f.verdict.grade for f in fields]:
            return False
        # One may lack the statistic: it is another output's threshold, or the skewness of a field.
        name = self.statistic
        tables = [each.statistics.loc[[name]] for each in numbers if name in each.statistics.index]
        tables += [each.statistics[name] for each in fields if name in each.statistics]
        are_met = (self.tolerance.is_met(*table.dropna().to_numpy().T) for table in tables)
        return bool(numbers or tables) and all(are_met)


def read_targets(given: Mapping[str, str | float], wanted: Statistics) -> list[Target]:
    """Read {"skewness": "1%", "mean": 0.02}: a percentage is relative, a number absolute."""
    if not isinstance(given, Mapping):
        raise InputError(f'target must look like {{"skewness": "1%"}}, but is {given!r}')
    known = [*MOMENTS, *map(quantile_name, wanted.quantiles)]
    known += map(threshold_name, wanted.all_thresholds)
    targets = []
    for name, accuracy in given.items():
        if name not in known:
            raise InputError(f"target {name!r} is not a statistic; {suggestion(name, known)}")
        targets.append(Target(name, Tolerance.of(accuracy, f"target {name}")))
    return targets
