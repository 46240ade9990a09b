"""The charts of an output, each ready to be drawn: on the report's page, or in a user's figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from uqflow.analyses.moments.convergence import Convergence
from uqflow.analyses.moments.outline import Outline
from uqflow.arrays import Array
from uqflow.display.annotations import Annotations
from uqflow.estimators.distribution import OutputDistribution
from uqflow.estimators.drivers import effect
from uqflow.estimators.intervals import Interval
from uqflow.inputs import Inputs
from uqflow.plots import charts
from uqflow.plots.charts import Panel
from uqflow.records.table import RunTable
from uqflow.surrogates.validation import LeaveOneOut

MOST_BARS, MOST_EFFECTS, MOST_PAIRS = 15, 6, 6
_CLOUD = 512
Effects = dict[str, tuple[Array, Interval, bool]]  # what `effect` gives, by input


def cumulative_curve(found: OutputDistribution, outline: Outline) -> tuple[Array, Interval]:
    """Values of the output, and the probability of being at or below each."""
    # A point on each side of a mass, so that the step there is upright.
    sides = np.add.outer(outline.places, np.ptp(outline.values) * np.array([-1e-3, 1e-3]))
    values = np.union1d(outline.values[:: 1 if len(outline.places) else 2], sides)
    return values, found.cdf(values)


def effect_curves(found: OutputDistribution, drivers: pd.DataFrame, inputs: Inputs) -> Effects:
    """Of the strongest inputs. A random field has that of its first direction."""
    columns = [inputs.groups[name][0] for name in drivers.index[:MOST_EFFECTS]]
    return {
        inputs.names[column]: effect(
            found.points[:, column],
            found.draws,
            independent=inputs.independent,
            is_categorical=bool(inputs.categorical[column]),
        )
        for column in columns
    }


@dataclass(frozen=True)
class OutputPanels:
    name: str
    runs: Array  # the output's value in each
    usual: Array  # its 5% and 95% quantiles
    thresholds: Sequence[float]
    annotations: Annotations

    @property
    def _label(self) -> str:
        return self.annotations.label(self.name)

    def density(self, outline: Outline, *, is_bare: bool = False) -> Panel:
        return partial(
            charts.density,
            label=self._label,
            values=outline.values,
            heights=outline.density,
            masses=(outline.places, outline.masses),
            usual=self.usual,
            runs=self.runs,
            thresholds=self.thresholds,
            is_bare=is_bare,
            is_logarithmic=outline.is_logarithmic,
        )

    def cumulative(self, values: Array, shares: Interval, *, is_logarithmic: bool) -> Panel:
        return partial(
            charts.cumulative,
            label=self._label,
            values=values,
            shares=shares,
            is_logarithmic=is_logarithmic,
            thresholds=self.thresholds,
        )

    def shares(self, drivers: pd.DataFrame, most: int = MOST_BARS) -> Panel:
        top = drivers.head(most)
        meanings = {"first": "by itself", "total": "with interactions"}
        meanings = {"shapley": "Shapley effect"} if "shapley" in top else meanings
        bars = {meaning: tuple(top[kind].to_numpy().T) for kind, meaning in meanings.items()}
        return partial(charts.shares, label=self.name, names=top.index, bars=bars)

    def effects(self, curves: Effects, inputs: Inputs) -> list[Panel]:
        """Against each of these inputs, all on one scale."""
        span = np.quantile(np.hstack([means for _, means, _ in curves.values()]), [0, 1])
        panels: list[Panel] = []
        for name, (x, means, dots) in curves.items():
            labels = self.annotations.label(name), self._label
            if texts := inputs.categories.get(name):
                chart = partial(charts.categories, names=[texts[int(place)] for place in x])
            else:
                chart = partial(charts.curve, x=x, dots=dots)
            panels.append(partial(chart, labels=labels, y=means, span=span))
        return panels

    def validation(self, check: LeaveOneOut) -> list[Panel]:
        known = np.isfinite(check.std)
        predicted, lower, upper = (part[known] for part in (check.predicted, *check.interval))
        label, observed = self._label, check.observed[known]
        return [
            partial(charts.parity, label=label, observed=observed, predicted=predicted),
            partial(
                charts.residuals,
                label=label,
                observed=observed,
                predicted=(predicted, lower, upper),
            ),
        ]

    def convergence(self, history: Convergence) -> list[Panel]:
        unit = self.annotations.unit(self.name)
        widths = (history.estimates.upper - history.estimates.lower).max(axis=1)
        # With barely enough runs for the trend, the first band can dwarf all the others.
        start = int(len(widths) > 3 and widths[0] > 8 * widths[1])
        return [
            partial(
                charts.curve,
                labels=("runs", f"{statistic} ({unit})" if unit else statistic),
                x=history.runs[start:].astype(float),
                y=Interval(*(part[start:, column] for part in history.estimates)),
                span=None,
                dots=True,
            )
            for column, statistic in enumerate(("mean", "std"))
        ]


@dataclass(frozen=True)
class Pair:
    names: tuple[str, str]
    correlation: float  # Spearman's, under the inputs' distribution and without any scatter
    panel: Panel


def closest_pairs(
    predictions: Mapping[str, Array], table: RunTable, annotations: Annotations
) -> list[Pair]:
    """The pairs of outputs that move together most. `predictions` are all at the same points."""
    names = [name for name, values in predictions.items() if np.ptp(values)]
    if len(names) < 2:
        return []
    correlations = np.corrcoef(rankdata([predictions[name] for name in names], axis=1))
    indices = sorted(combinations(range(len(names)), 2), key=lambda ij: -abs(correlations[ij]))
    pairs = []
    for i, j in indices[:MOST_PAIRS]:
        both = names[i], names[j]
        panel = partial(
            charts.pair,
            labels=(annotations.label(both[0]), annotations.label(both[1])),
            cloud=np.column_stack([predictions[name][:_CLOUD] for name in both]),
            runs=np.column_stack([table.outputs[name].values for name in both]),
        )
        pairs.append(Pair(both, float(correlations[i, j]), panel))
    return pairs
