"""What a study found of a curve or a field."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from uqflow.analyses.answer import as_figure
from uqflow.analyses.checks import findings_on
from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.moments.fields import export
from uqflow.analyses.moments.fields.distribution import FieldDistribution, drawn_points
from uqflow.analyses.moments.fields.panels import MOST_INPUTS, FieldPanels
from uqflow.analyses.moments.fields.sensitivity import FieldSensitivity, shapley_of_whole
from uqflow.analyses.moments.fields.verdict import unresolved_entries, unresolved_quantiles
from uqflow.analyses.moments.rankings import groups_summary, strongest
from uqflow.analyses.moments.statistics import Statistics, quantile_name
from uqflow.analyses.moments.thresholds import Floor, read_thresholds, threshold_name
from uqflow.arrays import Array, Indices, as_floats
from uqflow.display.blocks import Block, Card, Charts, Statement, Table
from uqflow.display.notebook import as_html
from uqflow.display.text import as_text
from uqflow.display.verdict import judge
from uqflow.errors import InputError, require_count
from uqflow.estimators.drivers import ranked
from uqflow.estimators.intervals import Interval, as_frame
from uqflow.estimators.sensitivity import require_independent, sobol_table
from uqflow.plots.charts import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL = 0.05, 0.95
_VISIBLE = 0.01  # a share of the variance
_MOST_INDICES = 200_000  # inputs times entries, in a file that nobody has asked for


class FieldResult:
    """A curve or a field. Its tables have a row for each entry, and estimate, lower and upper.

    Those are a 90% interval for that entry. A curve's rows are indexed by its coordinate. Each
    `plot` method returns a matplotlib figure: curves with bands, or maps for points in a plane.

    Attributes:
        name: The output's name.
        model: Its surrogate, a `FieldModel`.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
        coordinates: A data frame that says where each entry lies.
        failure_probability: That a run at random inputs fails: estimate, lower and upper.

    Examples:
        >>> time = np.linspace(0, 1, 3)
        >>> def cooling(x):
        ...     return {"heat": uq.Field(x[0] * np.exp(-x[1] * time), {"time": time})}
        >>> inputs = {"start": stats.uniform(9, 2), "rate": stats.uniform(1, 1)}
        >>> heat = uq.propagate(cooling, inputs, budget=12, design="fixed")["heat"]
        >>> heat.mean["estimate"].round(1).to_dict()
        {0.0: 10.0, 0.5: 4.8, 1.0: 2.3}
    """

    def __init__(self, surrogates: Surrogates, name: str, wanted: Statistics) -> None:
        table, self._options = surrogates.table, surrogates.options
        inputs, seed, observed = self._options.inputs, self._options.seed, table.fields[name]
        self.name, self.model = name, surrogates.fields[name]
        self.coordinates = pd.DataFrame(observed.coordinates, columns=observed.coordinate_names)
        self._levels, self._thresholds = wanted.quantiles, wanted.thresholds_of(name)
        self._quantiles: dict[float, Interval] = {}
        points = drawn_points(inputs, seed)
        evidence = Evidence.of(surrogates, name, points, allows_for_blind_spots=True)
        unseen = evidence.blind_spots.shapes
        self.distribution = found = FieldDistribution(
            self.model, inputs, seed, unseen, evidence.is_random
        )
        self.failure_probability = evidence.failure_probability
        self.annotations, self._groups = self._options.annotations.copy(), wanted.groups
        self.panels = FieldPanels(self.model, self.annotations)
        self._runs = observed.values

        evidence.scatter_share = found.scatter_share
        variance = self.model.left_out_variances[1].sum() or 1.0
        evidence.unpredictable_share = found.random_variance.sum() / variance
        self.verdict = judge(
            [
                *findings_on([evidence]),
                *unresolved_entries(evidence, found),
                *unresolved_quantiles(self._levels, found),
            ]
        )

    @property
    def mean(self) -> pd.DataFrame:
        """The mean of each entry."""
        return self._frame(self._moments[0])

    @property
    def std(self) -> pd.DataFrame:
        """The standard deviation of each entry."""
        return self._frame(self._moments[1])

    def quantile(self, probability: ArrayLike) -> pd.DataFrame:
        """The value that each entry stays below with this probability.

        Args:
            probability: Between 0 and 1. For a list, the tables stand side by side.

        Returns:
            A data frame with a row for each entry, and the columns estimate, lower and upper.

        Examples:
            >>> heat.quantile(0.95)["estimate"].round(1).tolist()
            [10.9, 6.1, 3.5]
        """
        levels = as_floats("probability", probability)
        frames = list(map(self._frame, self._quantiles_at(levels.ravel().tolist())))
        return pd.concat(frames, axis=1, keys=levels.ravel()) if levels.ndim else frames[0]

    def exceedance(self, threshold: float | str) -> pd.DataFrame:
        """The probability that each entry, by itself, is above a value.

        For the probability that any entry is, return the field's maximum as an output of its own.

        Args:
            threshold: A value of the output. For falling below one, write it as "< 78".

        Returns:
            A data frame with a row for each entry, and the columns estimate, lower and upper.

        Examples:
            >>> heat.exceedance(10.5)["estimate"].round(2).tolist()
            [0.25, 0.0, 0.0]
        """
        if len(limits := read_thresholds(threshold, "threshold")) != 1:
            raise InputError(f"threshold must be one value, but is {threshold!r}")
        (found,) = self._rows(
            self.distribution.passing(limits[0], below=isinstance(limits[0], Floor))
        )
        return self._frame(found)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Side by side: "mean", "std", quantiles such as "q95", and any such as "P(> 3)"."""
        self._quantiles_at([*self._levels, *_USUAL])  # one sort serves for all
        tables = {"mean": self.mean, "std": self.std}
        tables |= {quantile_name(level): self.quantile(level) for level in self._levels}
        tables |= {threshold_name(limit): self.exceedance(limit) for limit in self._thresholds}
        return pd.concat(tables, axis=1)

    @cached_property
    def sobol(self) -> pd.DataFrame:
        """Each input's share of the variance of each entry. The inputs must be independent.

        `sobol["first"][name]` is what that input causes alone, and `sobol["total"][name]` includes
        its interactions.
        """
        found = np.array(self._sobol_at(np.arange(len(self.coordinates))))
        labels = ["first", "total"], [*self._options.inputs.groups], Interval._fields
        table = found.transpose(3, 1, 2, 0).reshape(len(self.coordinates), -1)
        return pd.DataFrame(table, self._index, pd.MultiIndex.from_product(labels))

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """For the field as a whole: each input's share of the variance, summed over the entries.

        A row for each input, the strongest first. For independent inputs it has the Sobol indices
        "first" and "total", and for dependent ones "shapley".
        """
        if not (inputs := self._options.inputs).independent:
            return ranked(shapley=self.shapley)
        indices = sobol_table(self._sensitivity.of_whole(), inputs.groups)
        return ranked(first=indices["first"], total=indices["total"])

    def sobol_of(self, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
        """The Sobol indices of groups of inputs, for the field as a whole.

        Args:
            groups: The names of the inputs in each. A group must be independent of all the others.

        Returns:
            A data frame like `drivers`, with a row for each group.

        Examples:
            >>> heat.sobol_of({"all": ["start", "rate"]})["total", "estimate"].round(1).tolist()
            [1.0]
        """
        inputs, seed = self._options.inputs, self._options.seed
        columns = inputs.columns_of(groups)
        found = FieldSensitivity(self.distribution, inputs, seed, columns).of_whole()
        return sobol_table(found, columns)

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        """`sobol_of` the groups that the study file names, if any."""
        return self.sobol_of(self._groups) if self._groups else None

    @cached_property
    def shapley(self) -> pd.DataFrame:
        """The Shapley effects on the field as a whole: a row for each input. They sum to 1."""
        inputs, seed = self._options.inputs, self._options.seed
        return inputs.by_group(
            as_frame(shapley_of_whole(self.distribution, inputs, seed), inputs.names)
        )

    def draw(self, count: int = 1, seed: int = 0) -> Array:
        """Draw whole fields, each at random inputs and with the surrogate's own doubt.

        Args:
            count: How many.
            seed: The same seed gives the same fields.

        Returns:
            The fields, (count, m).

        Examples:
            >>> heat.draw(100).shape
            (100, 3)
        """
        require_count("count", count)
        self.model.require_few_enough(count)
        scores = self.distribution.draw(count, np.random.default_rng(seed))
        return self.model.fields_of(scores)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the coordinates, the `statistics` and the Sobol indices, with a row for each entry.

        Args:
            path: The file. One that is there is replaced.

        Examples:
            >>> heat.to_csv("heat.csv")
            >>> list(pd.read_csv("heat.csv"))[:4]
            ['time', 'mean', 'mean lower', 'mean upper']
        """
        export.write_csv(Path(path), self.coordinates, self._columns())

    def to_xarray(self) -> Any:
        """Hand the `statistics` and the Sobol indices to xarray. It needs `uqflow[xarray]`.

        Returns:
            A `Dataset` with a variable for each, along the field's coordinates and "part": the
            estimate, lower and upper.

        Examples:
            >>> heat.to_xarray()["mean"].dims
            ('time', 'part')
        """
        return export.as_dataset(self._tables(), self.coordinates)

    def to_vtk(self, path: str | PathLike[str], mesh: Any = None) -> None:
        """Write the columns of `to_csv` for ParaView. It needs `uqflow[vtk]`.

        Args:
            path: A file that ends in .vtu or .vtk.
            mesh: A `meshio.Mesh`, or a file of one, whose points or cells are the entries, in their
                order. Without it the file has just the points.

        Examples:
            >>> heat.to_vtk("heat.vtu")
        """
        export.write_vtk(Path(path), self._columns(), self.model.coordinates, mesh)

    def plot(self) -> Figure:
        """Plot the mean and the spread.

        Returns:
            A matplotlib figure. For a curve, the range that holds 9 cases in 10, and the std. For
            points in a plane, maps of the mean and of the std.

        Examples:
            >>> heat.plot().savefig("heat.png")
        """
        return as_figure(self.overview_panels())

    def plot_sensitivities(self) -> Figure:
        """Plot where each of the four strongest inputs acts: its total Sobol index at each entry.

        Returns:
            A matplotlib figure, with a curve or a map for each input.

        Examples:
            >>> heat.plot_sensitivities().savefig("sensitivities.png")
        """
        return as_figure(self.sensitivity_panels())

    def plot_validation(self) -> Figure:
        """Plot each entry's error, where each run is predicted from the others.

        Returns:
            A matplotlib figure with one curve or map.

        Examples:
            >>> heat.plot_validation().savefig("validation.png")
        """
        return as_figure([self.validation_panel()])

    def write_table(self, path: Path) -> None:
        """`to_csv` for a study's folder: a large field goes without its Sobol indices."""
        export.write_csv(path, self.coordinates, self._columns(_MOST_INDICES))

    def overview_panels(self) -> list[Panel]:
        usual = self._quantiles_at(_USUAL) if self.panels.is_curve else []
        mean, std = self._moments
        return self.panels.spread(mean.estimate, std, [each.estimate for each in usual], self._runs)

    def sensitivity_panels(self) -> list[Panel]:
        totals, names = (
            np.array(self._sobol_at(self.panels.shown))[:, 1],
            [*self._options.inputs.groups],
        )
        first, *others = self.drivers.index[:MOST_INPUTS]
        strongest = [
            first,
            *(name for name in others if np.nanmax(totals[0, names.index(name)]) > _VISIBLE),
        ]
        shares = {
            name: Interval(*totals[:, names.index(name)])
            for name in sorted(strongest, key=names.index)
        }
        return self.panels.shares(shares, self._moments[1].estimate)

    def validation_panel(self) -> Panel:
        return self.panels.validation(self._moments[1].estimate)

    @property
    def widest(self) -> tuple[str, Interval, Interval]:
        """Where the std is largest, in words, and the mean and the std there."""
        entry = np.nanargmax(self._moments[1].estimate)
        mean, std = (Interval(*np.array(each)[:, entry]) for each in self._moments)
        place = self.coordinates.iloc[entry]
        return ", ".join(f"{name} = {value:.4g}" for name, value in place.items()), mean, std

    def summary(self) -> dict[str, Any]:
        """What summary.json says of it. The tables by entry have a file of their own."""
        drivers = {kind: self.drivers[kind] for kind in self.drivers.columns.unique(0)}
        return {
            "entries": len(self.coordinates),
            "drivers": {kind: table.to_dict("index") for kind, table in drivers.items()},
            **groups_summary(self.groups),
            "failure_probability": {
                part: float(value) for part, value in self.failure_probability._asdict().items()
            },
            "validation": {
                **self.verdict.summary(),
                "q2": 1 - self.model.relative_error**2,
            },
        }

    def card(self) -> Card:
        """With the estimates at a few entries."""
        estimates = self.statistics.xs("estimate", axis=1, level=1)
        few = estimates.iloc[np.unique(np.linspace(0, len(estimates) - 1, 7).astype(int))]
        few = few.rename(index=lambda place: f"{place:.6g}")
        words = Statement([f"That is at {len(few)} of {len(estimates):,} entries."])
        return Card(self.name, self.verdict, [Table(few), words], self._figures)

    def _figures(self) -> Iterator[Block]:
        meanings = "Its mean", "Its spread"
        yield Charts(dict(zip(meanings, self.overview_panels(), strict=False)), size="MAP")
        yield strongest(self.drivers)

    @cached_property
    def _moments(self) -> list[Interval]:
        return self._rows(self.distribution.moments())

    @cached_property
    def _sensitivity(self) -> FieldSensitivity:
        require_independent(inputs := self._options.inputs)
        return FieldSensitivity(self.distribution, inputs, self._options.seed, inputs.groups)

    @cached_property
    def _index(self) -> pd.Index[Any]:
        if self.coordinates.shape[1] == 1:
            return pd.Index(self.coordinates.iloc[:, 0])
        return pd.RangeIndex(len(self.coordinates), name="entry")

    def _quantiles_at(self, levels: Sequence[float]) -> list[Interval]:
        if not (len(levels) and all(0 < level < 1 for level in levels)):
            raise InputError(f"quantiles must lie between 0 and 1, but are {levels}")
        if new := sorted(set(levels) - self._quantiles.keys()):
            self._quantiles |= zip(new, self._rows(self.distribution.quantiles(new)), strict=True)
        return [self._quantiles[level] for level in levels]

    def _sobol_at(self, entries: Indices) -> Interval:
        """As (2, d, entries), and NaN for one that the model does not cover."""
        is_covered = self.model.covered[entries]
        found = np.full((3, 2, len(self._options.inputs.groups), len(entries)), np.nan)
        places = (np.cumsum(self.model.covered) - 1)[entries[is_covered]]
        found[..., is_covered] = self._sensitivity.of_entries(places)
        return Interval(*found)

    def _rows(self, found: Interval) -> list[Interval]:
        return [Interval(*row) for row in self.model.on_all_entries(np.stack(found, axis=1))]

    def _frame(self, found: Interval) -> pd.DataFrame:
        return pd.DataFrame(found._asdict(), index=self._index)

    def _tables(self, most_indices: float = np.inf) -> dict[str, pd.DataFrame]:
        """All that an export holds."""
        tables = {name: self.statistics[name] for name in self.statistics.columns.unique(0)}
        inputs = self._options.inputs
        if inputs.independent and len(inputs.groups) * len(self.coordinates) <= most_indices:
            for order in ("first", "total"):
                tables |= {f"{order}({name})": self.sobol[order][name] for name in inputs.groups}
        return tables

    def _columns(self, most_indices: float = np.inf) -> dict[str, Array]:
        return {
            name if part == "estimate" else f"{name} {part}": column.to_numpy()
            for name, table in self._tables(most_indices).items()
            for part, column in table.items()
        }

    def __repr__(self) -> str:
        return as_text(self.card())

    def _repr_html_(self) -> str:
        return as_html([self.card()], self.annotations)
