"""What an answer shows of a random field, along its places."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from uqflow.analyses.random_fields.reduction import Reduction
from uqflow.arrays import Array, Mask, chunks
from uqflow.estimators.surrogate import Surrogate
from uqflow.inputs.random_field import RandomField
from uqflow.plots import fields as charts
from uqflow.plots.charts import Panel

_REALISATIONS, _MOST_OUTPUTS = 3, 5
Curves = dict[str, Array]  # each (m,), by what it is


@dataclass(frozen=True)
class FieldView:
    name: str
    reduction: Reduction

    @property
    def field(self) -> RandomField:
        return self.reduction.whole.fields[self.name]

    def realisations(self) -> Curves:
        """The fields of the first runs."""
        runs, own = self.reduction.runs, self.reduction.whole.groups[self.name]
        values = self.field.values(runs.x[:_REALISATIONS, own])
        return {f"run {number}": each for number, each in zip(runs.numbers, values, strict=False)}

    def correlations(self, models: Mapping[str, Surrogate], points: Array) -> Curves:
        """Of each output with the field's normal score at each place, over a sample of `points`."""
        scores, found = points[:, self.reduction.inputs.groups[self.name]], {}
        for name, model in [*models.items()][:_MOST_OUTPUTS]:
            values = model.predict(points)
            std = np.hypot(values.std(), model.scatter) or 1
            slopes = (values - values.mean()) @ scores / len(points) / std
            found[f"correlation with {name}"] = self._shapes(slopes[None])[0]
        return found

    def at(self, point: Array) -> Array:
        """The likeliest field that has the directions of this point."""
        scores = point[None, self.reduction.inputs.groups[self.name]]
        return np.asarray(self.field.at_scores(self._shapes(scores))[0])

    def band(self, draws: Array) -> Curves:
        """The median and the 90% interval over `draws`. The other directions keep their prior."""
        subspace = self.reduction.subspaces[self.name]
        shapes = self.field.shapes(subspace.directions.T)
        along = draws[:, self.reduction.inputs.groups[self.name][: len(shapes)]]
        stds = np.sqrt(np.maximum(1 - (shapes**2).sum(axis=0), 0))
        others = ndtri((np.arange(len(draws)) + 0.5) / len(draws))[:, None]
        parts = (
            along @ shapes[:, e] + others * stds[e] for e in chunks(len(stds), len(draws), 1 << 20)
        )
        scores = np.hstack([np.quantile(each, [0.5, 0.05, 0.95], axis=0) for each in parts])
        found = self.field.at_scores(scores)
        return dict(zip(("estimate", "lower", "upper"), found, strict=True))

    def frame(self, groups: Mapping[str, Curves]) -> pd.DataFrame:
        places = pd.DataFrame(self.field.coordinates, columns=self.field.coordinate_names)
        columns = {name: each for curves in groups.values() for name, each in curves.items()}
        return places.assign(**columns).set_index([*self.field.coordinate_names])

    def panels(self, groups: Mapping[str, Curves], label: str) -> dict[str, Panel]:
        """On a line, a chart for each group of curves; else a map of each curve."""
        names, places, found = (
            self.field.coordinate_names,
            self.field.coordinates,
            dict[str, Panel](),
        )
        for meaning, curves in groups.items():
            if len(names) == 1 and curves:
                labels = names[0], "correlation" if "correlation" in next(iter(curves)) else label
                found[f"{meaning}: {self.name}"] = partial(
                    charts.curves, labels=labels, x=places[:, 0], curves=curves
                )
            for name, values in curves.items() if len(names) > 1 else ():
                found[f"{meaning}: {self.name}, {name}"] = partial(
                    charts.plane,
                    labels=(names[0], names[1]),
                    title=f"{self.name}: {name}",
                    points=places[self._section, :2],
                    values=values[self._section],
                )
        return found

    @property
    def _section(self) -> Mask:
        """The places of a map: in a volume, the tenth that lies nearest to its middle height."""
        heights = self.field.coordinates[:, 2:].sum(axis=1)
        gaps = np.abs(heights - np.median(heights))
        return np.asarray(gaps <= np.quantile(gaps, 0.1))

    def _shapes(self, scores: Array) -> Array:
        return self.field.shapes(self.reduction.subspaces[self.name].modes(scores))
