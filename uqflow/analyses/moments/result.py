"""What a study found."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from uqflow.analyses.intervals import Interval
from uqflow.analyses.moments.distribution import MOMENTS, OutputDistribution
from uqflow.analyses.sensitivity import sobol_indices
from uqflow.analyses.verdict import Verdict, judge
from uqflow.errors import InputError, UqflowWarning, counted, listing, suggestion
from uqflow.inputs import Inputs
from uqflow.runs.table import RunTable
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.model import Model
from uqflow.surrogates.validation import LeaveOneOut

Thresholds = Mapping[str, Sequence[float]] | Sequence[float]


@dataclass(frozen=True)
class Questions:
    """What to work out from the runs, and how."""

    inputs: Inputs
    seed: int = 0
    quantiles: Sequence[float] = (0.05, 0.5, 0.95)
    thresholds: Thresholds = ()
    surrogate: Mapping[str, Any] = field(default_factory=dict)  # arguments of `fit`

    def check_outputs(self, outputs: Collection[str]) -> None:
        for name in self.thresholds if isinstance(self.thresholds, Mapping) else ():
            if name not in outputs:
                raise InputError(f"thresholds names {name!r}; {suggestion(name, outputs)}")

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


def fit_output(table: RunTable, name: str, questions: Questions) -> Model:
    """From the runs that gave this output, with the errors that their solver reported."""
    observed = table.outputs[name]
    good = np.isfinite(observed.values)
    if not good.any():
        raise InputError(f"no run has a value for output {name!r}")
    arguments: dict[str, Any] = {}
    options = questions.surrogate
    if not options.keys() & {"trend", "correlation_range", "input_scale"}:  # these are in plain x
        arguments["log_inputs"] = [
            i for i in questions.inputs.logarithmic if table.x[:, i].min() > 0
        ]
    if np.isfinite(observed.value_errors[good]).any():
        arguments["value_error"] = np.nan_to_num(observed.value_errors[good])
    if (sloped := np.isfinite(observed.gradients[good]).any(axis=1)).any():
        arguments["gradients"] = observed.gradients[good]
        errors, residuals = observed.gradient_errors[good], table.residuals[good]
        takes_errors = options.get("method") != "gek-ne"
        if takes_errors and np.isfinite(errors).any():
            arguments["gradient_error"] = np.nan_to_num(errors)
        elif takes_errors and (residuals[sloped] > 0).all():
            arguments["gradient_error"] = Estimate(scale=residuals[:, None])
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):  # the verdict has them
        model = fit(table.x[good], observed.values[good], **arguments | dict(options))
    return replace(model, input_names=tuple(table.inputs), output_name=name)


class OutputResult:
    """One output. Every table has the columns estimate, lower and upper: a 90% interval."""

    def __init__(self, table: RunTable, name: str, questions: Questions) -> None:
        self.name, self._questions = name, questions
        self.model = fit_output(table, name, questions)
        self.distribution = OutputDistribution(self.model, questions.inputs, questions.seed)
        self.validation: LeaveOneOut = self.model.leave_one_out()
        good = np.isfinite(table.outputs[name].values)
        notes = [*self.model.provenance.notes, *self.distribution.doubts(questions.quantiles)]
        self.verdict: Verdict = judge(
            self.validation, table.x[good], int((~good).sum()), questions.inputs, notes
        )

    @property
    def thresholds(self) -> Sequence[float]:
        return self._questions.thresholds_of(self.name)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The moments, then quantiles such as "q95", then probabilities such as "P(> 3)"."""
        levels, thresholds = self._questions.quantiles, self.thresholds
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
        inputs, functions = self._questions.inputs, self.distribution.functions
        indices = np.array(sobol_indices(self.model, functions, inputs, self._questions.seed))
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


class Result:
    """`result["lift"]` is an OutputResult. With one output, its attributes are found here too."""

    def __init__(self, table: RunTable, questions: Questions, solves: float, stopped: str) -> None:
        questions.check_outputs(table.outputs)
        self.outputs = {name: OutputResult(table, name, questions) for name in table.outputs}
        self.table, self.questions = table, questions
        self.solves = int(solves) if float(solves).is_integer() else solves
        self.failed = int(table.failed.sum())
        self.stopped = stopped  # why no more runs were made

    @property
    def statistics(self) -> pd.DataFrame:
        """With several outputs, the rows are indexed by output and statistic."""
        tables = {name: output.statistics for name, output in self.outputs.items()}
        return pd.concat(tables) if len(tables) > 1 else tables.popitem()[1]

    @property
    def tally(self) -> str:
        return f"{counted(self.solves, 'solve')}, {counted(self.failed, 'failed run')}"

    @property
    def samples(self) -> pd.DataFrame:
        """A row per run, as in samples.csv."""
        return pd.DataFrame(self.table.columns())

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
