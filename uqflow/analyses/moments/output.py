"""What a study found of an output that is one number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from uqflow.analyses.answer import as_figure
from uqflow.analyses.checks import findings_on
from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.checks.of_runs import beyond_the_sample
from uqflow.analyses.moments.convergence import Convergence, Limit, trace
from uqflow.analyses.moments.outline import Outline, outline_of
from uqflow.analyses.moments.panels import Effects, OutputPanels, cumulative_curve, effect_curves
from uqflow.analyses.moments.rankings import groups_summary, strongest
from uqflow.analyses.moments.statistics import Statistics, quantile_name
from uqflow.analyses.moments.thresholds import Floor, threshold_name
from uqflow.arrays import Array
from uqflow.console.progress import stage
from uqflow.display.blocks import Block, Card, Charts, Table
from uqflow.display.notebook import as_html
from uqflow.display.text import as_text
from uqflow.display.verdict import Finding, caution, judge
from uqflow.errors import listing
from uqflow.estimators.distribution import OutputDistribution, drawn_functions
from uqflow.estimators.drivers import ranked, shares_alone
from uqflow.estimators.extremes import Extremes, is_extreme
from uqflow.estimators.functionals import MOMENTS, statistic_named
from uqflow.estimators.intervals import Interval, as_frame
from uqflow.estimators.sampled_inputs import FEWEST_ROWS
from uqflow.estimators.sensitivity import (
    Groups,
    pair_indices,
    require_independent,
    sobol_indices,
    sobol_table,
)
from uqflow.estimators.shapley import shapley_effects
from uqflow.gp.linalg import threads_for
from uqflow.gp.realisations import Functions
from uqflow.plots.charts import Panel
from uqflow.surrogates.model import Model
from uqflow.surrogates.validation import LeaveOneOut

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RARE = 0.2  # so few of as many random runs would be expected past a threshold
_MOST_PAIRED = 15  # inputs
_FEW_ROWS = 60  # of a joint sample, which then gives no density to speak of
_HEAVY_TAIL = 20  # a kurtosis; that of a lognormal whose std is 0.77 of its mean
_STRONG = 0.05  # a share of the variance


class OutputResult:
    """One output. Every table has the columns estimate, lower and upper: a 90% interval.

    Each `plot` method returns a matplotlib figure. A notebook shows it, and a script can call its
    `savefig` or `show`.

    Attributes:
        name: The output's name.
        model: Its surrogate, a `Model`.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
        validation: Each run's value and its held-out prediction, from `Model.cross_validate`.
        scatter_share: The share of the variance that no input explains.
        failure_probability: That a run at random inputs fails: estimate, lower and upper.

    Examples:
        >>> runs = pd.DataFrame({"speed": [0, 1, 2, 3, 4, 5, 6], "drag": [0, 1, 4, 9, 16, 25, 36]})
        >>> drag = uq.analyse(runs, {"speed": stats.uniform(0, 6)})["drag"]
        >>> list(drag.statistics.index)
        ['mean', 'std', 'skewness', 'kurtosis', 'q05', 'q50', 'q95']
        >>> drag.verdict.grade
        'good'
    """

    def __init__(self, evidence: Evidence, wanted: Statistics, *, holds_samples: bool) -> None:
        """Its samples take 30 MB or more, so one of many outputs lets go of them."""
        self._evidence, self._options, self._holds_samples = (
            evidence,
            evidence.options,
            holds_samples,
        )
        self.name, self.model = evidence.output, cast(Model, evidence.model)
        self.annotations = self._options.annotations.copy()
        self._levels, self.thresholds = wanted.quantiles, wanted.thresholds_of(self.name)
        self._groups, self._observed = wanted.groups, evidence.table.outputs[self.name]
        self._held: OutputDistribution | None = None
        with self._holding_samples() as found:
            self.scatter_share, self.is_constant = found.scatter_share, found.is_constant
            self.failure_probability = evidence.failure_probability
            self.validation: LeaveOneOut = self.model.cross_validate()
            self.rare_thresholds = self._too_rare_for(len(evidence.x))
            evidence.scatter_share = self.scatter_share
            evidence.unpredictable_share = self.scatter_share if evidence.is_random else 0.0
            self.verdict = judge([*findings_on([evidence]), *self._findings_on_tails()])
            if not holds_samples:
                _ = (
                    self.statistics,
                    self.usual,
                    self.outline,
                    evidence.inputs.independent or self._alone,
                )

    def prepared(self, *, plots: bool) -> OutputResult:
        """Work out all that the report shows of it."""
        if plots:
            with self._holding_samples():
                _ = self.convergence, self._cumulative, self._effects, self.strong_pairs
        _ = self.drivers, self.groups
        return self

    @property
    def distribution(self) -> OutputDistribution:
        """The samples behind its statistics. The seed gives the same ones again."""
        with self._holding_samples() as found:
            return found

    @contextmanager
    def _holding_samples(self) -> Iterator[OutputDistribution]:
        before, inputs, seed = self._held, self._options.inputs, self._options.seed
        with threads_for(
            self.model.posterior.process.sites.size
        ):  # as in a worker: it rounds alike
            unseen = self._evidence.blind_spots.shapes
            self._held = before or OutputDistribution(self.model, inputs, seed, unseen)
            try:
                yield self._held
            finally:
                self._held = self._held if self._holds_samples else before

    @property
    def _functions(self) -> Functions:
        if found := self._held:
            return found.functions
        return drawn_functions(self.model, self._options.inputs, self._options.seed)

    @property
    def panels(self) -> OutputPanels:
        values, usual = self._observed.values, self.usual.estimate
        return OutputPanels(self.name, values, usual, self.thresholds, self.annotations)

    @cached_property
    def usual(self) -> Interval:
        """The 5% and 95% quantiles."""
        return self.distribution.quantile([0.05, 0.95])

    @cached_property
    def _alone(self) -> Interval:
        found = self.distribution
        return shares_alone(found.points, found.draws, self._options.inputs)

    @cached_property
    def _cumulative(self) -> tuple[Array, Interval]:
        return cumulative_curve(self.distribution, self.outline)

    @cached_property
    def _effects(self) -> Effects:
        return effect_curves(self.distribution, self.drivers, self._options.inputs)

    @cached_property
    def _chances(self) -> pd.DataFrame:
        """That each threshold is passed, from its own side."""
        chances = [
            self._passing([limit], above=not isinstance(limit, Floor), strictly=True)
            for limit in self.thresholds
        ]
        table = np.reshape(chances, (-1, 3)).T
        return as_frame(Interval(*table), list(map(threshold_name, self.thresholds)))

    def _passing(self, values: ArrayLike, *, above: bool, strictly: bool = False) -> Interval:
        if above:
            found = self.distribution.exceedance(values)
        else:
            found = self.distribution.cdf(np.nextafter(values, -np.inf) if strictly else values)
        return self._extremes.probabilities(found, values, above=above)

    @property
    def _extremes(self) -> Extremes:
        return Extremes(self.model, self._options.inputs, self._options.seed, self.is_constant)

    def _too_rare_for(self, runs: int) -> list[str]:
        chances = self._chances["estimate"]
        is_rare = runs * np.minimum(chances, 1 - chances) < _RARE
        far = [
            f"the quantile {quantile_name(level)}"
            for level in self._levels
            if min(level, 1 - level) * runs < _RARE and is_extreme(level)
        ]
        return [] if self.is_constant else [*chances.index[is_rare], *far]

    def _findings_on_tails(self) -> Iterator[Finding]:
        """Find the statistics that rest on values too rare for the runs, or for a sample."""
        if (kurtosis := self.distribution.kurtosis) > _HEAVY_TAIL:
            note = (
                f"the tail is heavy (kurtosis {kurtosis:.0f}), so the moments rest on rare values "
                "and may lie beyond their intervals; the quantiles are safer"
            )
            yield caution("heavy-tail", note)
        if rare := self.rare_thresholds:
            note = (
                f"{listing(rare, most=4)} {'is' if len(rare) == 1 else 'are'} decided far out in a "
                "tail, where the runs are too few to rule out a surprise"
            )
            yield caution("far-tail", note)
        if self._options.inputs.sample_sizes.any() and not self.is_constant:
            table = self.statistics.drop(list(MOMENTS))
            values = [*table["estimate"][: len(self._levels)], *self.thresholds]
            rows = self.distribution.rows_beyond(values)
            yield from beyond_the_sample(table.index[rows < FEWEST_ROWS].tolist())

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A data frame with a row for each statistic, and the columns estimate, lower and upper.

        The rows are "mean", "std", "skewness" and "kurtosis" (3 for a normal distribution), then
        quantiles such as "q95", then probabilities such as "P(> 3)" or "P(< 1)".
        """
        levels = self._levels
        return pd.concat(
            [
                as_frame(self.distribution.moments(), MOMENTS),
                self.quantile(levels).set_axis(list(map(quantile_name, levels))),
                self._chances,
            ]
        )

    @cached_property
    def sobol(self) -> pd.DataFrame:
        """The Sobol indices: each input's share of the variance. The inputs must be independent.

        A data frame with a row per input. `sobol["first"]` is what the input causes alone, and
        `sobol["total"]` includes its interactions. Each has the columns estimate, lower and upper.
        """
        require_independent(self._options.inputs)
        return self._sobol_indices(self._options.inputs.groups)

    def sobol_of(self, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        """The Sobol indices of groups of inputs. Those within a group may be correlated.

        Args:
            groups: The names of the inputs in each. A group must be independent of all the others.

        Returns:
            A data frame like `sobol`, with a row for each group.

        Examples:
            >>> drag.sobol_of({"flow": ["speed"]})["total", "estimate"].round(1).to_dict()
            {'flow': 1.0}
        """
        return self._sobol_indices(self._options.inputs.columns_of(groups))

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        """`sobol_of` the groups that the study file names, if any."""
        return self.sobol_of(self._groups) if self._groups else None

    def _sobol_indices(self, groups: Groups) -> pd.DataFrame:
        inputs, seed = self._options.inputs, self._options.seed
        with stage("ranking the inputs"):
            found = sobol_indices(self.model, self._functions, inputs, seed, groups)
        varies = [not inputs.constant[[*columns]].all() for columns in groups.values()]
        table = sobol_table(found, groups).mul(np.multiply(varies, self._explained), axis=0)
        return table.add(self._unresolved(groups), axis=0).clip(upper=1)

    def _unresolved(self, groups: Groups) -> list[float]:
        """Each group's share of the variance that is scatter from its random fields' detail."""
        own, reduction = self._options.inputs.groups, self._options.reduction
        left_out = reduction.left_out.items() if reduction else ()
        return [
            min(self.scatter_share, 1) * sum(share for e, share in left_out if own[e][0] in columns)
            for columns in groups.values()
        ]

    @property
    def _explained(self) -> float:
        """Scatter takes its share of the variance, and a constant has none to share out."""
        return 0 if self.is_constant else max(1 - self.scatter_share, 0)

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """The second-order Sobol indices. The inputs must be independent.

        Each is the share of the variance that two inputs cause together, beyond what each causes
        alone. A data frame with a row per pair, such as `.loc["load", "depth"]` in the order of the
        inputs, and the columns estimate, lower and upper. Of more than 15 inputs, it pairs the 15
        whose total index most exceeds their first-order one.
        """
        require_independent(self._options.inputs)
        names = [*self._options.inputs.groups]
        paired = self._joint_shares().index[:_MOST_PAIRED] if len(names) > _MOST_PAIRED else names
        return self._pair_indices(paired, 1_000_000)

    @cached_property
    def strong_pairs(self) -> pd.DataFrame:
        """The strongest rows of `interactions`, if any matter, from a small part of the work."""
        names = []
        if self._options.inputs.independent:
            names = [name for name, share in self._joint_shares().items() if share > _STRONG][:4]
        found = self._pair_indices(names, 30_000).sort_values("estimate", ascending=False)
        return found[(found["estimate"] > _STRONG) & (found["lower"] > 0)]

    def _joint_shares(self) -> pd.Series:
        """What each input causes only together with others, the most first."""
        shares = self.sobol["total", "estimate"] - self.sobol["first", "estimate"]
        return shares.sort_values(ascending=False, kind="stable")

    def _pair_indices(self, paired: Sequence[str], points: int) -> pd.DataFrame:
        inputs, seed = self._options.inputs, self._options.seed
        names = [*inputs.groups]
        pairs = list(combinations(sorted(map(names.index, paired)), 2))
        found = np.empty((3, 0))
        if pairs:
            predict, functions = self.model.predict, self._functions
            found = np.array(pair_indices(predict, functions, inputs, seed, pairs, points))
        labels = [[names[pair[side]] for pair in pairs] for side in (0, 1)]
        index = pd.MultiIndex.from_arrays(labels, names=["input", "with"])
        return pd.DataFrame(self._explained * found.T, index, Interval._fields)

    @cached_property
    def shapley(self) -> pd.DataFrame:
        """The Shapley effects: a split of the variance among the inputs, even dependent ones.

        A data frame with a row per input, and the columns estimate, lower and upper. What inputs
        cause together, by interacting or by moving together, is shared evenly between them. The
        estimates sum to 1, as they leave out any scatter. For a constant output they are all 0.
        """
        inputs, functions = self._options.inputs, self._functions
        if self.is_constant:
            return as_frame(Interval(*np.zeros((3, len(inputs.groups)))), [*inputs.groups])
        with stage("ranking the inputs"):
            found = shapley_effects(
                lambda x: self.model.predict(x)[None],
                lambda x: functions(x, rough=False)[:, None],
                inputs,
                self._options.seed,
            )
        table = inputs.by_group(as_frame(found, inputs.names))
        unresolved = self._unresolved(inputs.groups)
        return (table * (1 - sum(unresolved))).add(unresolved, axis=0)

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """Like `sobol`, with the strongest input first, and for dependent inputs too.

        Those are ranked by a further part, "shapley": their Shapley effects, as shares of the whole
        variance with any scatter. "total" is then NaN, and "first" is the share that knowing the
        input would explain. Such shares overlap, so they may add up to more than one.
        """
        inputs = self._options.inputs
        if inputs.independent:
            return ranked(first=self.sobol["first"], total=self.sobol["total"])
        alone = inputs.by_group(as_frame(self._alone, inputs.names))
        explained = 1 if self._options.reduction else self._explained
        return ranked(first=alone, total=alone * np.nan, shapley=self.shapley * explained)

    @cached_property
    def outline(self) -> Outline:
        """The density as it is plotted, and the single values that have a probability."""
        inputs = self._options.inputs
        has_few_rows = (
            inputs.joint_sample is not None and len(inputs.joint_sample.rows) <= _FEW_ROWS
        )
        return outline_of(
            self.distribution, is_discrete=bool(inputs.discrete.all()) or has_few_rows
        )

    @cached_property
    def convergence(self) -> Convergence:
        """How the mean and the std settled as runs were added, and how fast they would go on."""
        limit: Limit | None = None
        if self.is_constant:
            limit = "constant"
        elif any(finding.code == "blind-spot" for finding in self.verdict.findings):
            limit = "design"
        elif self.verdict.grade == "poor":
            limit = "unknown"
        x, used = self._evidence.table.x, np.flatnonzero(~self._evidence.failed)
        return trace(self.model, self.distribution, x, used, self._options.seed, limit)

    def quantile(self, probabilities: ArrayLike) -> pd.DataFrame:
        """The values that the output stays below with these probabilities.

        Args:
            probabilities: One or several, each between 0 and 1.

        Returns:
            A data frame with a row for each, and the columns estimate, lower and upper.

        Examples:
            >>> drag.quantile([0.25, 0.5])["estimate"].round().tolist()
            [2.0, 9.0]
        """
        return as_frame(
            self._extremes.quantiles(self.distribution.quantile(probabilities), probabilities),
            probabilities,
        )

    def statistic(self, name: str, *numbers: float) -> pd.DataFrame:
        """Any statistic that a design's objective may use, such as the mean of the worst cases.

        Args:
            name: "mean", "std", "skewness", "kurtosis", "median", "quantile" or "worst_mean".
            *numbers: The probability of a quantile, or the share of the highest values to average.

        Returns:
            A data frame with one row, and the columns estimate, lower and upper.

        Examples:
            >>> drag.statistic("worst_mean", 0.5)["estimate"].round().tolist()
            [21.0]
        """
        found = self.distribution.statistic(statistic_named(name, *numbers))
        return as_frame(Interval(*np.reshape(found, (3, 1))), name)

    def cdf(self, values: ArrayLike) -> pd.DataFrame:
        """The probability that the output is at or below each value.

        Args:
            values: One or several values of the output.

        Returns:
            A data frame with a row for each, and the columns estimate, lower and upper.

        Examples:
            >>> drag.cdf([9, 16])["estimate"].round(1).tolist()
            [0.5, 0.7]
        """
        return as_frame(self._passing(values, above=False), values)

    def density(self, values: ArrayLike) -> pd.DataFrame:
        """The probability density, averaged over a fiftieth of the output's range.

        Args:
            values: One or several values of the output.

        Returns:
            A data frame with a row for each, and the columns estimate, lower and upper.

        Examples:
            >>> drag.density(np.linspace(5, 30, 8)).shape
            (8, 3)
        """
        return as_frame(self.distribution.density(values), values)

    def exceedance(self, thresholds: ArrayLike) -> pd.DataFrame:
        """The probability that the output is above each threshold.

        Args:
            thresholds: One or several values of the output.

        Returns:
            A data frame with a row for each, and the columns estimate, lower and upper.

        Examples:
            >>> drag.exceedance(16)["estimate"].round(1).tolist()
            [0.3]
        """
        return as_frame(self._passing(thresholds, above=True), thresholds)

    def plot(self) -> Figure:
        """Plot the output's density, beside the inputs that drive it.

        Returns:
            A matplotlib figure with two axes.

        Examples:
            >>> drag.plot().savefig("drag.png")
        """
        return as_figure(self.overview_panels())

    def plot_distribution(self) -> Figure:
        """Plot the density and the cumulative probability, each with its 90% band.

        Returns:
            A matplotlib figure with two axes. A stem marks a value with a probability of its own.

        Examples:
            >>> drag.plot_distribution().savefig("distribution.png")
        """
        return as_figure([self.panels.density(self.outline), self.cumulative_panel()])

    def plot_sensitivities(self) -> Figure:
        """Plot the share of the variance that each of the 15 strongest inputs causes.

        Returns:
            A matplotlib figure with one axes: the bars of `drivers`.

        Examples:
            >>> drag.plot_sensitivities().savefig("sensitivities.png")
        """
        return as_figure([self.panels.shares(self.drivers)])

    def plot_effects(self) -> Figure:
        """Plot the mean output against each of the six strongest inputs.

        Returns:
            A matplotlib figure with axes for each input, all on one scale.

        Examples:
            >>> drag.plot_effects().savefig("effects.png")
        """
        return as_figure(self.effect_panels(), across=3)

    def plot_validation(self) -> Figure:
        """Plot how well each run is predicted from the others.

        Returns:
            A matplotlib figure with two axes: the predictions, and their errors.

        Examples:
            >>> drag.plot_validation().savefig("validation.png")
        """
        return as_figure(self.panels.validation(self.validation))

    def plot_convergence(self) -> Figure:
        """Plot how the mean and the std settled as runs were added.

        Each step fits the surrogate again to the first runs, and checks it on the later ones.

        Returns:
            A matplotlib figure with two axes: the mean, and the std.

        Examples:
            >>> drag.plot_convergence().savefig("convergence.png")
        """
        return as_figure(self.panels.convergence(self.convergence))

    def summary(self) -> dict[str, Any]:
        """What summary.json says of it, beside its surrogate."""
        sobol = shapley = None
        if self._options.inputs.independent:
            sobol = {order: self.sobol[order].to_dict("index") for order in ("first", "total")}
        else:
            shapley = self.shapley.to_dict("index")
        check = self.validation
        return {
            "statistics": {row: values.to_dict() for row, values in self.statistics.iterrows()},
            "sobol": sobol,
            "shapley": shapley,
            **groups_summary(self.groups),
            "scatter_share": self.scatter_share,
            "failure_probability": {
                k: float(v) for k, v in self.failure_probability._asdict().items()
            },
            "validation": {
                **self.verdict.summary(),
                "q2": check.score if np.isfinite(check.score) else None,
                "coverage": check.coverage,
            },
        }

    def effect_panels(self) -> list[Panel]:
        return self.panels.effects(self._effects, self._options.inputs)

    def cumulative_panel(self) -> Panel:
        return self.panels.cumulative(*self._cumulative, is_logarithmic=self.outline.is_logarithmic)

    def overview_panels(self) -> list[Panel]:
        return [self.panels.density(self.outline), self.panels.shares(self.drivers, most=6)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": None}  # drawn functions cannot be pickled

    def card(self) -> Card:
        return Card(self.name, self.verdict, [Table(self.statistics)], self._figures)

    def _figures(self) -> Iterator[Block]:
        yield Charts({"Its distribution": self.panels.density(self.outline)}, size="LARGE")
        yield strongest(self.drivers)

    def __repr__(self) -> str:
        return as_text(self.card())

    def _repr_html_(self) -> str:
        return as_html([self.card()], self.annotations)
