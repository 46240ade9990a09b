"""The charts of a calibration, ready to be drawn."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from uqflow.analyses.calibration.experiments import Experiments
from uqflow.analyses.calibration.measured import Measured
from uqflow.arrays import Array
from uqflow.display.annotations import Annotations
from uqflow.inputs import Inputs
from uqflow.plots import calibration as charts
from uqflow.plots.charts import Panel
from uqflow.records.table import RunTable

_MOST_MARGINALS, _MOST_PAIRS, _MOST_FITS = 24, 6, 12
_QUANTILES, _REACH = 4000, 1.645
_MISFIT = "misfit, in stds of the noise"


@dataclass(frozen=True)
class CalibrationPanels:
    """Each method gives its charts by what they show. The fields are those of the result."""

    experiments: Experiments
    table: RunTable
    measured: Sequence[Measured]
    draws: Array
    best_point: Array
    narrowing: Array
    comparison: pd.DataFrame
    prediction: Callable[[str], pd.DataFrame]
    annotations: Annotations

    @property
    def inputs(self) -> Inputs:
        return self.experiments.priors

    @property
    def runs(self) -> Array:
        """The unknowns of each run."""
        return np.asarray(self.table.x[:, ~self.experiments.is_condition])

    def marginals(self) -> dict[str, Panel]:
        """Prior against posterior, by input. Of very many, those that were narrowed most."""
        inputs, found = self.inputs, dict[str, Panel]()
        priors = inputs.quantiles((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        for i in np.sort(np.argsort(self.narrowing, kind="stable")[:_MOST_MARGINALS]):
            name = inputs.names[i]
            chart: Any = partial(charts.marginal, runs=self.runs[:, i], best=self.best_point[i])
            if inputs.discrete[i]:
                chart = partial(charts.discrete_marginal, texts=inputs.categories.get(name, ()))
            label = self.annotations.label(name)
            found[name] = partial(
                chart, label=label, prior=priors[:, i], posterior=self.draws[:, i]
            )
        return found

    def pairs(self) -> dict[str, Panel]:
        """Two continuous inputs against each other. Of many pairs, the most correlated."""
        inputs, draws = self.inputs, self.draws
        varied = np.flatnonzero(~inputs.discrete & (np.ptp(draws, axis=0) > 0))
        ranks = rankdata(draws, axis=0) - (len(draws) + 1) / 2
        ties = np.abs(ranks.T @ ranks)
        tightest = sorted(combinations(varied, 2), key=lambda pair: -ties[pair])[:_MOST_PAIRS]
        return {
            f"{inputs.names[j]} against {inputs.names[i]}": partial(
                charts.pair,
                labels=(
                    self.annotations.label(inputs.names[i]),
                    self.annotations.label(inputs.names[j]),
                ),
                draws=draws[:, [i, j]],
                runs=self.runs[:, [i, j]],
                best=self.best_point[[i, j]],
            )
            for i, j in sorted(tightest)
        }

    def fits(self) -> dict[str, Panel]:
        """The measurements beside the predictions: of each field or list, and of the rest."""
        rows, notes, found, singles = self.comparison, self.annotations, dict[str, Panel](), []
        for each in self.measured:
            own = rows[rows["output"].isin(each.numbers or [each.name])]
            if each.size == 1 and (names := self.experiments.names):
                found[each.name] = self._against(names[0], each.name, own)
                continue
            if each.size == 1:
                singles.append(own)
                continue
            if each.places is not None and each.places.shape[1] == 1:
                (axis,) = self.table.fields[each.name].coordinate_names
                along, x = notes.label(axis), own[axis].to_numpy()
                found[each.name] = self._curve(each.name, own)
            else:
                along, x = "measurement", np.arange(1.0, len(own) + 1)
                found[each.name] = _pointwise(own, (along, notes.label(each.name)), x)
            found[f"{each.name}, as misfits"] = _pointwise(_misfits(own), (along, _MISFIT), x)
        if singles:  # their units differ
            own = pd.concat(singles)
            x, names = np.arange(float(len(own))), [*own["output"]]
            found["the single numbers"] = _pointwise(_misfits(own), ("", _MISFIT), x, names)
        return dict([*found.items()][:_MOST_FITS])

    def unmeasured_curves(self) -> dict[str, Panel]:
        measured, none = {each.name for each in self.measured}, self.comparison[:0]
        names = [
            name
            for name, field in self.table.fields.items()
            if name not in measured and len(field.coordinate_names) == 1
        ]
        return {name: self._curve(name, none) for name in names[:_MOST_FITS]}

    def _against(self, condition: str, name: str, rows: pd.DataFrame) -> Panel:
        """A number in each experiment, against one of the conditions."""
        texts, x = self.experiments.inputs.categories.get(condition, ()), rows[condition]
        places = x.map(texts.index) if texts else x
        labels = self.annotations.label(condition), self.annotations.label(name)
        return _pointwise(rows, labels, places.to_numpy(float), texts)

    def _curve(self, name: str, rows: pd.DataFrame) -> Panel:
        """The band of a field with one coordinate, and these `rows` of the comparison."""
        band, notes = self.prediction(name).sort_index(), self.annotations
        along, axis = band.index.get_level_values(-1).to_numpy(), str(band.index.names[-1])
        starts = np.flatnonzero(np.diff(along) < 0) + 1  # a gap parts the experiments' curves
        return partial(
            charts.fit,
            labels=(notes.label(axis), notes.label(name)),
            x=np.insert(along, starts, np.nan),
            predicted=tuple(np.insert(band.to_numpy(), starts, np.nan, axis=0).T),
            places=rows.reindex(columns=[axis])[axis].to_numpy(),
            measured=rows["measured"].to_numpy(),
            reach=_REACH * rows["noise"].to_numpy(),
            is_curve=True,
        )


def _misfits(rows: pd.DataFrame) -> pd.DataFrame:
    """Each measurement and its band less the prediction, in stds of the noise."""
    gaps = rows[["measured", "estimate", "lower", "upper"]].sub(rows["estimate"], axis=0)
    return gaps.div(rows["noise"], axis=0).assign(noise=1.0)


def _pointwise(
    rows: pd.DataFrame, labels: tuple[str, str], x: Array, texts: Sequence[str] = ()
) -> Panel:
    return partial(
        charts.fit,
        labels=labels,
        x=x,
        predicted=tuple(rows[["estimate", "lower", "upper"]].to_numpy().T),
        places=x,
        measured=rows["measured"].to_numpy(),
        reach=_REACH * rows["noise"].to_numpy(),
        texts=texts,
        is_curve=False,
    )
