"""What a study found of the best design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqflow.analyses.answer import Answer, as_figure
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.optimisation import sensitivity
from uqflow.analyses.optimisation import verdict as checks
from uqflow.analyses.optimisation.appraisal import appraise, rank, safest_near
from uqflow.analyses.optimisation.criteria import Criterion
from uqflow.analyses.optimisation.history import history
from uqflow.analyses.optimisation.problem import search_on
from uqflow.analyses.optimisation.prospects import Prospects
from uqflow.analyses.optimisation.trust_region import terms_of_runs
from uqflow.analyses.random_fields.view import Curves, FieldView
from uqflow.arrays import Array
from uqflow.display.blocks import (
    ENDS,
    Block,
    Charts,
    Data,
    Heading,
    Note,
    Statement,
    Table,
    as_json,
)
from uqflow.display.rounding import rounded
from uqflow.display.verdict import judge
from uqflow.errors import InputError
from uqflow.estimators.intervals import Bounded
from uqflow.gp.linalg import threads_for
from uqflow.plots.charts import Panel
from uqflow.plots.designs import objective_along

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLE = 2**13
_AS_GOOD = 0.01  # of the objective's size
_OTHER_BASIN = 0.1  # of a variable's range


class OptimisationResult(Answer):
    """What `optimise` returns, and `Study.result` for an `Optimisation` question.

    It also has `given`, `annotate`, `plot_failures` and `samples`, as a `Result` does.

    Attributes:
        design: A series of the chosen values, in the order of the design variables. If no design
            is feasible, it is the nearest, and the verdict is poor.
        objective: At that design: a named tuple of estimate, lower and upper, a 90% interval.
        is_safe: Whether each constraint's whole interval keeps to its limit.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
        models: The `Model` of each output that is named. They are best near the design.
        failed: How many runs gave no value.

    Examples:
        >>> inputs = {"area": uq.DesignVariable(2, 8), "load": stats.norm(100, 10)}
        >>> rod = lambda x: {"stress": x["load"] / x["area"]}
        >>> best = uq.optimise(rod, inputs, 12, minimise="area", subject_to=["q95(stress) <= 25"])
        >>> best.design.round(1).to_dict()
        {'area': 4.7}
    """

    name = "optimisation"
    where_runs_fail = "The search keeps out of any region in which they do."

    def __init__(self, surrogates: Surrogates, criteria: Sequence[Criterion]) -> None:
        super().__init__(surrogates)
        if not surrogates.options.inputs.is_chosen.any():
            raise InputError("no design variable is left to choose")
        self.models = dict(surrogates.models)
        self.table = (surrogates.whole or self.table).only(self.models)
        self._criteria = criteria
        with threads_for(0):
            self._search = search = search_on(criteria, surrogates, _SAMPLE)
            best, self._space = search.optima[0], search.landscape.space
            self._size = _size_of(search.landscape.criteria[0], best.terms[0], search.scales[0])
            tried = [safest_near(search, best, surrogates), *self._best_run()]
            # Another basin may be better once the models' error is allowed for.
            bar = min(rank(search, each) for each in tried)
            for each in search.optima[1:]:
                if search.is_feasible(each.terms) and (
                    bar[0] or each.terms[0] < bar[1] + _AS_GOOD * self._size
                ):
                    tried.append(safest_near(search, each, surrogates))
            self._chosen, *self._others = sorted(tried, key=partial(rank, search))
            chosen, promise = self._chosen, Prospects.of(search, best).improvements(search).max()
        self.design, self.is_safe = self._series(chosen.design), chosen.is_safe
        self.objective = Bounded(*(float(end[0]) for end in chosen.shown))
        _, lower, upper = (end[0] for end in chosen.searched)
        loss = max(
            (upper - lower) / 2,
            chosen.searched.estimate[0] - best.terms[0],
            promise * search.scales[0],
        )
        self.verdict = judge(
            [
                *checks.of_safety(search, chosen),
                *(checks.of_optimality(search, loss, self._size) if chosen.is_safe else ()),
                *checks.of_support(search, chosen, surrogates),
                *checks.of_sample(search, chosen),
                *checks.shared(search, chosen, surrogates),
            ]
        )

    @cached_property
    def constraints(self) -> pd.DataFrame:
        """A data frame with a row for each constraint, at the design.

        It has the `estimate` with its 90% interval from `lower` to `upper`, the `limit`, whether
        that is `met` and `active`, and the `gain` of the objective for each unit by which the limit
        is relaxed. Where both sides vary, the estimate is of the lesser less the greater.
        """
        stated, found, chosen = self._criteria[1:], self._multipliers, self._chosen
        count = len(stated)
        columns: dict[str, Any] = {
            end: values[1:][:count] for end, values in zip(ENDS, chosen.shown, strict=True)
        }
        columns |= {"limit": [each.limit for each in stated], "met": chosen.is_met[:count]}
        columns |= {"active": found.is_active[:count], "gain": found.of_limits[:count]}
        return pd.DataFrame(columns, pd.Index([each.text for each in stated], name="constraint"))

    @cached_property
    def variables(self) -> pd.DataFrame:
        """A data frame with a row for each design variable.

        It has the chosen `value`, the range from `lower` to `upper` in which the true optimum may
        still lie, the `bound` that it is at, if any, and the `gain` of the objective for each unit
        by which that is moved out.
        """
        with threads_for(0):
            optima = sensitivity.other_optima(self._search, self._chosen)
        lower, upper = np.quantile(optima, [0.05, 0.95], axis=0, method="nearest")
        is_ordered, found = (
            [not each.categories for each in self._space.variables],
            self._multipliers,
        )
        columns = {
            "value": self.design,
            "lower": np.where(is_ordered, np.minimum(lower, self._chosen.design), np.nan),
            "upper": np.where(is_ordered, np.maximum(upper, self._chosen.design), np.nan),
            "bound": np.array(["", "upper", "lower"])[found.sides.astype(int)],
            "gain": found.of_bounds,
        }
        return pd.DataFrame(columns, pd.Index(self._space.names, name="variable"))

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        """Other safe designs, far from this one, that are as good within 1% or their intervals.

        A data frame with a row for each: its variables, and its `objective`. It is often empty.
        """
        kept, bar = [self._chosen], self._chosen.searched.upper[0] + _AS_GOOD * self._size
        for each in self._others:
            gaps = self._space.distances(each.design[None], np.array([e.design for e in kept]))
            if each.is_safe and each.searched.lower[0] <= bar and gaps.min() > _OTHER_BASIN:
                kept.append(each)
        table = pd.DataFrame(self._space.written(np.array([each.design for each in kept])))
        table.insert(len(table.columns), "objective", [e.shown.estimate[0] for e in kept], True)
        return table[1:]

    def plot(self) -> Figure:
        """Plot the objective against the limit of the main constraint, and against the solves.

        Returns:
            A matplotlib figure. Without an active constraint it has just the second chart.

        Examples:
            >>> best.plot().savefig("design.png")
        """
        return as_figure([*self._panels().values()])

    @property
    def title(self) -> str:
        objective = self._criteria[0]
        return (
            f"The design with the {'least' if objective.sign > 0 else 'greatest'} {objective.text}"
        )

    def on(self, surrogates: Surrogates) -> OptimisationResult:
        return OptimisationResult(surrogates, self._criteria)

    def blocks(self) -> Iterator[Block]:
        values = (each if isinstance(each, str) else f"{each:.5g}" for each in self.design)
        choices = ", ".join(
            f"{name} = {value}" for name, value in zip(self.design.index, values, strict=True)
        )
        estimate, lower, upper = rounded(*self.objective)
        interval = "" if lower == upper else f" ({lower} to {upper})"
        estimate = estimate if interval else f"{self.objective.estimate:.5g}"
        lead = "Choose " if self.is_safe else "The nearest design is "
        yield Statement(
            [lead, choices, f". Its {self._criteria[0].text} is ", estimate, f"{interval}."]
        )
        if len(self.constraints):
            yield Table(self.constraints.drop(columns="gain"), id="constraints")

    def details(self) -> Iterator[Block]:
        caption = "The star is this design, with its 90% interval."
        yield Charts(self._panels(), caption, "MAP")
        yield Heading("The design")
        labels = {
            "lower": "optimum from",
            "upper": "to",
            "bound": "at its bound",
            "gain": "gain per unit",
        }
        table = self.variables.assign(
            gain=self.variables["gain"].where(self.variables["bound"] != "")
        )
        yield Table(table.rename(columns=labels), id="design", formats={"value": "{:.5g}".format})
        yield Note(
            "The range is where the true optimum may still lie. A gain is that of the objective, "
            "for each unit by which a bound or a limit is relaxed."
        )
        if len(active := self.constraints.loc[self.constraints["active"], ["limit", "gain"]]):
            yield Heading("What relaxing a limit would gain")
            yield Table(active.rename(columns=labels), id="gains")
        if len(self.alternatives):
            yield Heading("Other designs that are as good")
            yield Table(self.alternatives.rename_axis("design"), id="alternatives")
        rows = pd.DataFrame([self.objective], [self._criteria[0].text], ENDS)
        numbers = pd.concat([rows, self.constraints[ENDS]]) if len(self.constraints) else rows
        yield Data("statistics", as_json(numbers[~numbers.index.duplicated()]))
        yield Data(
            "design",
            {name: e for name, (e,) in self._space.written(self._chosen.design[None]).items()},
        )
        yield Data("objective", self.objective._asdict())
        yield Data("is_safe", self.is_safe)
        yield Data("constraints", [*as_json(self.constraints.reset_index()).values()])
        yield Data("variables", as_json(self.variables))
        yield Data("alternatives", self.alternatives.to_dict("records"))

    def along(self, view: FieldView, points: Array) -> dict[str, Curves]:
        sample = self._space.even_sample(len(points), 0)
        return super().along(view, self._space.points(self._chosen.design[None], sample)[0])

    def failure_note(self) -> list[str]:
        return []  # the verdict says whether they matter

    def _panels(self) -> dict[str, Panel]:
        search, objective, found = self._search, self._criteria[0], dict[str, Panel]()
        chart = partial(objective_along, chosen=(self.solves, np.array(self.objective)))
        with threads_for(0):
            if (weights := self._multipliers.weights[: len(self._criteria) - 1]).any():
                main = self._criteria[(row := int(weights.argmax())) + 1]
                limits, values = sensitivity.trade_off(search, self._chosen, row)
                found["The best objective for other limits of the main constraint"] = partial(
                    chart,
                    labels=(f"limit in {main.text}", objective.text),
                    x=limits,
                    objectives=values,
                    chosen=(main.limit or 0.0, np.array(self.objective)),
                    is_logarithmic=main.is_probability and (main.limit or 0) < 0.5,
                )
            shares, values = history(search, self.surrogates, self.table)
        found["The best objective against the solves"] = partial(
            chart,
            labels=("solves", objective.text),
            x=shares * self.solves,
            objectives=objective.shown_for(values),
        )
        return found

    def _best_run(self) -> list[Any]:
        """With nothing random, a feasible run is a design that is known for certain."""
        search = self._search
        if self._space.dimension or self.surrogates.options.planned_for:
            return []
        terms = terms_of_runs(search.landscape, self.table)
        is_allowed = (search.tried == self.table.x[:, self._space.columns]).all(axis=1)
        values = np.where((terms[1:] <= 0).all(axis=0) & is_allowed, terms[0], np.nan)
        if np.isnan(values).all():
            return []
        row = np.nanargmin(values)
        appraisal = appraise(search, search.judged(search.tried[row]), self.surrogates)
        return [appraisal.as_run(search, terms[:, row])]

    @cached_property
    def _multipliers(self) -> sensitivity.Multipliers:
        return sensitivity.multipliers(self._search, self._chosen)

    def _series(self, design: Array) -> pd.Series:
        values = {name: each for name, (each,) in self._space.written(design[None]).items()}
        return pd.Series(values, name="design")


def _size_of(objective: Criterion, value: float, scale: float) -> float:
    """What a searched objective's errors are held against: its own size, unless that is near 0."""
    if objective.is_probability:
        return max(abs(value), 3.0)
    return float(max(abs(np.nan_to_num(value)), 0.1 * scale))
