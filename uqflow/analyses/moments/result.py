"""What a study found of each output's distribution."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from uqflow.analyses import verdict
from uqflow.analyses.blind_spots import find_blind_spots
from uqflow.analyses.failures import failure_probability
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.intervals import Interval
from uqflow.analyses.moments.distribution import MOMENTS, OutputDistribution, drawn_points
from uqflow.analyses.question import Answer
from uqflow.analyses.sensitivity import sobol_indices
from uqflow.analyses.verdict import Verdict
from uqflow.arrays import Array
from uqflow.compat import released_questions
from uqflow.errors import InputError, listing, suggestion
from uqflow.surrogates.validation import LeaveOneOut

_RARE = 0.2  # so few of as many random runs would be expected past a threshold
Thresholds = Mapping[str, Sequence[float]] | Sequence[float]


@dataclass(frozen=True)
class Statistics:
    """The statistics that are wanted beside the moments."""

    quantiles: Sequence[float] = (0.05, 0.5, 0.95)
    thresholds: Thresholds = ()  # for all outputs, or by output

    def __post_init__(self) -> None:
        if not all(0 < level < 1 for level in self.quantiles):
            raise InputError(f"quantiles must lie between 0 and 1: {self.quantiles}")
        if np.isnan(self.all_thresholds).any():
            raise InputError(f"thresholds must be numbers: {self.thresholds}")

    @property
    def all_thresholds(self) -> list[float]:
        outputs = self.thresholds if isinstance(self.thresholds, Mapping) else [""]
        return [limit for output in outputs for limit in self.thresholds_of(output)]

    def thresholds_of(self, output: str) -> Sequence[float]:
        asked = self.thresholds
        limits = asked.get(output, ()) if isinstance(asked, Mapping) else asked
        return [float(limit) for limit in np.ravel(limits)]


def quantile_name(level: float) -> str:
    return f"q{100 * level:02.12g}"


def threshold_name(limit: float) -> str:
    return f"P(> {limit:.12g})"


class OutputResult:
    """One output. Every table has the columns estimate, lower and upper: a 90% interval."""

    def __init__(self, surrogates: Surrogates, name: str, wanted: Statistics) -> None:
        table, self._options = surrogates.table, surrogates.options
        self.name, self.model = name, surrogates.models[name]
        self._levels, self.thresholds = wanted.quantiles, wanted.thresholds_of(name)
        inputs, seed, observed = self._options.inputs, self._options.seed, table.outputs[name]
        good = np.isfinite(observed.values)
        has_derivative = np.isfinite(observed.gradients[good]).sum(axis=0) > 1
        spots = find_blind_spots(table.x[good], has_derivative, inputs, drawn_points(inputs, seed))
        self.distribution = OutputDistribution(self.model, inputs, seed, spots.shapes)
        self.scatter_share = self.distribution.scatter_share
        self.failure_probability = failure_probability(table.x, ~good, inputs, seed)
        self.validation: LeaveOneOut = self.model.leave_one_out()
        self.verdict = self._judge(
            table.x[good], observed.gradients[good], int((~good).sum()), spots.causes
        )

    def _judge(
        self, x: Array, gradients: Array, failed: int, blind_spots: Sequence[str]
    ) -> Verdict:
        model, is_random = self.model, bool(self._options.surrogate.get("scatter"))
        table = model.left_out_table()  # a wrong side of a jump is judged by its probability
        check = LeaveOneOut(*table[[0, 3, 4]][:, ~np.isnan(table[4])])
        notes = [
            f"{cause}, so the intervals allow for effects that they cannot show"
            for cause in blind_spots
        ]
        notes += [*model.provenance.notes, *self.distribution.caveats(self._levels)]
        chances = self.exceedance(self.thresholds)["estimate"]
        if not self.distribution.is_constant:
            notes += [
                f"{threshold_name(limit)} is decided far out in a tail, where a second way past "
                "the threshold could lie between the runs"
                for limit, chance in chances.items()
                if len(x) * min(chance, 1 - chance) < _RARE
            ]
        has_gradients = np.isfinite(gradients).any() and model.posterior.process.sites.has_gradient
        few = slice(None, None, 1 + len(x) // 200)
        implied = model.predict_gradient(x[few]) if has_gradients else gradients[few]
        return verdict.judge(
            verdict.of_predictions(check, len(x), self.scatter_share * is_random)
            + verdict.of_boundary(float(model.boundary_doubt(self.distribution.points).mean()))
            + verdict.of_scatter(self.scatter_share, is_random, bool(has_gradients))
            + verdict.of_gradients(gradients[few], implied, self._options.inputs)
            + verdict.of_design(x, failed, self.failure_probability, self._options.inputs)
            + verdict.cautions(notes)
        )

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The moments, then quantiles such as "q95", then probabilities such as "P(> 3)"."""
        levels, thresholds = self._levels, self.thresholds
        return pd.concat(
            [
                _frame(self.distribution.moments(), MOMENTS),
                self.quantile(levels).set_axis(list(map(quantile_name, levels))),
                self.exceedance(thresholds).set_axis(list(map(threshold_name, thresholds))),
            ]
        )

    @cached_property
    def sobol(self) -> pd.DataFrame:
        """A row per input; `sobol["first"]` and `sobol["total"]` have the usual three columns."""
        inputs, functions = self._options.inputs, self.distribution.functions
        indices = np.array(sobol_indices(self.model, functions, inputs, self._options.seed))
        # Scatter takes its share of the variance, and a constant has none to share out.
        indices *= 0 if self.distribution.is_constant else max(1 - self.scatter_share, 0)
        frames = [_frame(Interval(*indices[:, order]), inputs.names) for order in (0, 1)]
        return pd.concat(frames, axis=1, keys=["first", "total"])

    def quantile(self, probabilities: ArrayLike) -> pd.DataFrame:
        return _frame(self.distribution.quantile(probabilities), probabilities)

    def cdf(self, values: ArrayLike) -> pd.DataFrame:
        return _frame(self.distribution.cdf(values), values)

    def density(self, values: ArrayLike) -> pd.DataFrame:
        return _frame(self.distribution.density(values), values)

    def exceedance(self, thresholds: ArrayLike) -> pd.DataFrame:
        """The probability that the output is above each threshold."""
        return _frame(self.distribution.exceedance(thresholds), thresholds)


class Result(Answer):
    """What `propagate`, `analyse` and `Study.result` return.

    `result["lift"]` is an `OutputResult`. With one output, its attributes are found here too.
    """

    section = "moments"
    questions = property(released_questions)

    def __init__(self, surrogates: Surrogates, wanted: Statistics) -> None:
        super().__init__(surrogates)
        self.wanted = wanted
        self.outputs = {name: OutputResult(surrogates, name, wanted) for name in surrogates.models}

    def summary(self, output: str) -> dict[str, Any]:
        found, sobol = self.outputs[output], None
        if self.surrogates.options.inputs.independent:
            sobol = {order: found.sobol[order].to_dict("index") for order in ("first", "total")}
        check = found.validation
        return {
            "statistics": {row: values.to_dict() for row, values in found.statistics.iterrows()},
            "sobol": sobol,
            "scatter_share": found.scatter_share,
            "failure_probability": {
                k: float(v) for k, v in found.failure_probability._asdict().items()
            },
            "validation": {
                "verdict": found.verdict.grade,
                "reasons": found.verdict.reasons,
                "q2": check.score if np.isfinite(check.score) else None,
                "coverage": check.coverage,
            },
        }

    @property
    def statistics(self) -> pd.DataFrame:
        """Every output's statistics. With several, rows are indexed by output and statistic."""
        tables = {name: output.statistics for name, output in self.outputs.items()}
        return pd.concat(tables) if len(tables) > 1 else tables.popitem()[1]

    def __getitem__(self, name: str) -> OutputResult:
        if name not in self.outputs:
            raise InputError(f"there is no output {name!r}; {suggestion(name, self.outputs)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __getattr__(self, name: str) -> Any:
        outputs = vars(self).get("outputs", {})
        if len(outputs) == 1:
            return getattr(next(iter(outputs.values())), name)
        raise AttributeError(f"Result has no {name!r}; use result[NAME] with {listing(outputs)}")

    def __repr__(self) -> str:
        parts = (
            f"{name}\n{each.statistics}\n{each.verdict}" for name, each in self.outputs.items()
        )
        return "\n\n".join([self.tally, *parts])


def _frame(interval: Interval, index: Any) -> pd.DataFrame:
    return pd.DataFrame(interval._asdict(), index=np.atleast_1d(index))
