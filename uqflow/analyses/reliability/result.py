"""What a study found of a rare event."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from uqflow.analyses.answer import Answer, as_figure
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.random_fields.view import Curves, FieldView
from uqflow.analyses.reliability import verdict as checks
from uqflow.analyses.reliability.criteria import Criteria, require_small
from uqflow.analyses.reliability.design_points import DesignPoints, design_points, importance
from uqflow.analyses.reliability.history import history
from uqflow.analyses.reliability.panels import boundary_panel
from uqflow.arrays import Array
from uqflow.display.blocks import (
    Block,
    Charts,
    Data,
    Heading,
    Note,
    Shares,
    Statement,
    Table,
    as_json,
)
from uqflow.display.rounding import percent, rounded
from uqflow.display.verdict import judge
from uqflow.errors import InputError, listing
from uqflow.estimators.intervals import Bounded, Interval
from uqflow.estimators.tails.estimates import Tail, tail_at
from uqflow.estimators.tails.events import Event
from uqflow.plots import reliability as charts
from uqflow.plots.charts import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_LISTED = 15  # inputs, of a design point


class ReliabilityResult(Answer):
    """What `reliability` returns, and `Study.result` for a `Reliability` question.

    A failure is a passed limit. That is not the same as a failed run, which gave no value.
    It also has `given`, `annotate` and `plot_failures`, as a `Result` does.

    Attributes:
        probability: Of failure: a named tuple of estimate, lower and upper, a 90% interval.
        is_bound: Whether the probability is only an upper bound. The estimate is then that bound.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
        models: The `Model` of each output that has a limit.
        failed: How many runs gave no value.

    Examples:
        >>> inputs = {"strength": stats.norm(10, 0.6), "load": stats.norm(5, 0.8)}
        >>> rare = uq.reliability(lambda x: x[0] - x[1], inputs, budget=10, below=0)
        >>> print(f"{rare.probability.estimate:.0e}")
        3e-07
    """

    name = "reliability"

    def __init__(self, surrogates: Surrogates, criteria: Criteria) -> None:
        super().__init__(surrogates)
        self.criteria, self.models, table = criteria, dict(surrogates.models), self.table
        self._inputs, self._seed = surrogates.options.inputs, surrogates.options.seed
        inputs = self._inputs
        self._limits = criteria.limits(surrogates)
        self._tail = self._tail_of(criteria.event(self._limits, surrogates))
        if criteria.probability:  # so far its level is only rough
            level = float(self._tail.level(criteria.probability).estimate)
            self._limits = [replace(self._limits[0], level=float(f"{level:.9g}"))]
            self._tail = self._tail_of(Event(tuple(self._limits)))
        self.event = event = self._tail.event
        margins = [limit.margin_of(table.outputs[limit.output].values) for limit in self._limits]
        self.passed = event.joined(np.nan_to_num(margins)) < 0
        self.passed |= table.failed & criteria.count_failed_runs

        # Each output has its own model, so the limits need not have been passed in one run.
        by_limit = np.nan_to_num(margins).min(axis=1)
        self.has_passed = has_passed = bool(self.passed.any() or event.joined(by_limit) < 0)
        found = self._tail.probability()
        can_tell = has_passed or all(map(checks.is_predictive, self._limits))
        estimate, lower, upper = map(float, found)
        if not can_tell:
            upper = max(upper, checks.bound_from_reach(table.x[~table.failed], inputs))
        rows = len(inputs.joint_sample.rows) if inputs.joint_sample else 0
        if is_beyond_rows := bool(rows) and estimate * rows < 0.5:
            estimate = 0.0
        self.is_bound = not (can_tell and estimate)
        lower = lower if has_passed and estimate else 0.0
        self.probability = Bounded(upper if self.is_bound else estimate, lower, upper)

        findings = [*checks.of_probability(self._tail, has_passed=has_passed, can_tell=can_tell)]
        if is_beyond_rows and can_tell:
            findings = [checks.of_no_row()]
        findings += checks.of_sample(self._tail, upper)
        findings += checks.shared(surrogates, self._limits, criteria)
        self.verdict = judge(findings)

    @property
    def index(self) -> Bounded:
        """The reliability index: how many standard deviations of a normal variable are as rare."""
        estimate, lower, upper = -ndtri(self.probability)
        return Bounded(float(estimate), float(upper), float(lower))

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The probability that each limit is passed, and then that "any" is and that "all" are.

        A data frame with the columns estimate, lower and upper, and "share": the part of the
        failures in which that limit is passed. With one limit it has just that row.
        """
        limits, weights = self.event.limits, self._tail.happens
        if len(limits) == 1:
            rows = {limits[0].name: [*self.probability, 1.0]}
        else:
            events = {each.name: Event((each,)) for each in limits}
            events |= {"any": Event(limits), "all": Event(limits, needs_all=True)}
            margins = dict(zip(limits, self._tail.margins, strict=True))
            rows = {}
            for name, event in events.items():
                found = (
                    self.probability if event == self.event else self._tail_of(event).probability()
                )
                happens = event.joined(np.array([margins[each] for each in event.limits])) < 0
                rows[name] = [
                    *map(float, found),
                    float(weights @ happens / (weights.sum() or np.nan)),
                ]
        return pd.DataFrame.from_dict(rows, "index", columns=[*Bounded._fields, "share"])

    @cached_property
    def design_points(self) -> pd.DataFrame:
        """The most likely failure point of each region, in the inputs' own units.

        A data frame with a row for each of up to six regions, the likeliest first, and a column for
        each input. Its index has each region's share of the probability. It is empty if the
        surrogate never fails.
        """
        columns = dict(zip(self._inputs.names, self._points.x.T, strict=True))
        index = pd.Index(self._points.shares, name="share")
        return pd.DataFrame(self._inputs.written(columns), index)

    @cached_property
    def importance(self) -> pd.Series:
        """Each input's share in how far out the design points lie, the largest first.

        These are FORM's importance factors, averaged over the regions. They sum to 1.
        """
        shares = self._inputs.by_group(self._importance[[*self._inputs.names]])
        return shares.sort_values(ascending=False, kind="stable")

    @cached_property
    def _importance(self) -> pd.Series:
        """Likewise, with a row for each direction of a random field."""
        shares = pd.Series(importance(self._points, self._inputs), self._inputs.names)
        return shares.sort_values(ascending=False, kind="stable")

    def level(self, probability: float | None = None, output: str | None = None) -> Bounded:
        """The inverse: the level that an output passes with this probability, on its limit's side.

        The runs lie near the limit, so the interval widens for a level far from it. To have the
        runs placed for a level, give `reliability` the `probability` in place of a limit.

        Args:
            probability: From 1e-12 to 0.5. By default the one that the study was given.
            output: Its name, if there are several limits.

        Returns:
            A named tuple of estimate, lower and upper.

        Examples:
            >>> print(f"{rare.level(1e-6).estimate:.2f}")
            0.25
        """
        limits = self._limits
        matches = [each for each in limits if output in (None, each.output, each.name)]
        if len(matches) != 1:
            names = listing(repr(each.name) for each in limits)
            raise InputError(f"output must pick one of the limits {names}, but is {output!r}")
        chance = require_small(self.criteria.probability if probability is None else probability)
        if chance == self.criteria.probability:
            return Bounded.of(self._tail.level(chance))
        return Bounded.of(tail_at(matches[0], self._inputs, chance, self._seed).level(chance))

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The probability, the index and any level that was asked for, as rows of a data frame."""
        rows = {"probability": self.probability, "index": self.index}
        if self.criteria.probability:
            rows = {"level": self.level(), **rows}
        return pd.DataFrame.from_dict(rows, "index", columns=list(Bounded._fields))

    def plot(self) -> Figure:
        """Plot how the probability settled, and the failure boundary with the runs.

        Returns:
            A matplotlib figure with two axes. The boundary is in the two most important inputs,
            with the others at the most likely failure point. Grey marks where it is in doubt.

        Examples:
            >>> rare.plot().savefig("rare.png")
        """
        return as_figure(self.panels())

    def panels(self) -> list[Panel]:
        shares, found = history(self._tail, self.table, Interval(*np.array(self.probability)))
        columns = sorted(map(self._inputs.names.index, self._importance.index[:2]))
        runs = self.table.x, self.passed
        return [
            partial(charts.history, solves=shares * self.solves, probability=found),
            boundary_panel(self.event, self._inputs, runs, self._points, columns, self.annotations),
        ]

    @property
    def title(self) -> str:
        is_short = len(self.event.limits) < 3
        return f"Probability that {self.event_name}" if is_short else "Probability of failure"

    @property
    def event_name(self) -> str:
        return (" and " if self.event.needs_all else " or ").join(
            each.name for each in self.event.limits
        )

    @property
    def where_runs_fail(self) -> str:  # type: ignore[override]
        counts = self.criteria.count_failed_runs
        return "They count as failures." if counts else Answer.where_runs_fail

    def on(self, surrogates: Surrogates) -> ReliabilityResult:
        return ReliabilityResult(surrogates, self.criteria)

    def blocks(self) -> Iterator[Block]:
        limit, chance = self.event.limits[0], self.probability.estimate
        if self.criteria.probability:
            side, unit = "above" if limit.is_upper else "below", self.annotations.unit(limit.output)
            lead = f"With a probability of {self.criteria.probability:g}, {limit.output} is {side} "
            yield Statement([lead, f"{rounded(*self.level())[0]} {unit}".strip(), "."])
        else:
            lead = f"The probability of failure is {'at most ' if self.is_bound else ''}"
            odds = f"one in {float(f'{1 / chance:.2g}'):,.0f}" if chance < 0.1 else percent(chance)
            yield Statement([lead, f"{chance:.2g}", f": {odds}."])
        yield Table(self.statistics, "statistics")

    def figures(self) -> Iterator[Block]:
        if len(self.design_points):
            yield Shares("importance factors", self.importance)

    def details(self) -> Iterator[Block]:
        points, inputs = self.design_points, self._inputs
        caption = "Left: the estimate from just the first runs, with its 90% interval. Right: "
        caption += (
            "red is failure, and grey in doubt." if len(inputs) > 1 else "failure is below 0."
        )
        if len(inputs) > 2:
            caption += " The other inputs are at the likeliest failure, and the runs are projected."
        meanings = "The probability against the solves", "The failure boundary and the runs"
        yield Charts(dict(zip(meanings, self.panels(), strict=True)), caption, "MAP")
        if len(self.limits) > 1:
            yield Heading("Each limit")
            table = self.limits.rename(columns={"share": (shares := "share of the failures")})
            yield Table(table, id="limits", formats={shares: lambda each: percent(round(each, 3))})
        if len(points):
            yield Heading(f"The most likely failure point{'s' if len(points) > 1 else ''}")
            table = points[self._importance.index[:_MOST_LISTED]].T.rename_axis("input")
            labels = [f"{percent(round(share, 3))} of failures" for share in points.index]
            yield Table(table.set_axis(labels, axis=1), id="design-points")
            if len(inputs) > _MOST_LISTED:
                yield Note(f"These are the {_MOST_LISTED} most important of {len(inputs)} inputs.")
        pairs = zip(points.index, points.to_dict("records"), strict=True)
        yield Data("design_points", [{"share": share, "point": point} for share, point in pairs])
        yield Data("event", self.event_name)
        yield Data("is_bound", self.is_bound)
        yield Data("limits", as_json(self.limits))
        yield Data("importance", self.importance.to_dict())

    def along(self, view: FieldView, points: Array) -> dict[str, Curves]:
        failure = {"most likely failure": view.at(self._points.x[0])} if len(self._points.x) else {}
        return super().along(view, points) | {"The most likely failing field": failure}

    def stray_annotations(self) -> list[str]:
        return []  # they may be of outputs that have no limit

    def failure_note(self) -> list[str]:
        if not self.failed or self.criteria.count_failed_runs:
            return []
        return [f"{super().failure_note()[0]}; count_failed_runs would count them as failures"]

    @cached_property
    def _points(self) -> DesignPoints:
        return design_points(self._tail, self._inputs)

    def _tail_of(self, event: Event) -> Tail:
        return Tail.of(event, self._inputs, np.random.default_rng([self._seed, 10]))
