"""The charts of a field, each ready to be drawn: along its curve, or as maps."""

from functools import cached_property, partial

import numpy as np

from uqflow.arrays import Array, Indices
from uqflow.display.annotations import Annotations
from uqflow.estimators.intervals import Interval
from uqflow.plots import fields as charts
from uqflow.plots.charts import Panel
from uqflow.surrogates.fields.model import FieldModel

_MOST_ALONG, _MOST_IN_PLANE, _MOST_TURNS = 600, 12_000, 4
_RUNS, MOST_INPUTS = 5, 4
_FAINT = 1e-3  # of the largest std: the shares of so little variance are only noise


class FieldPanels:
    """Its arrays have all m entries, and it draws the `shown` ones."""

    def __init__(self, model: FieldModel, annotations: Annotations) -> None:
        self._model, self._annotations = model, annotations
        self._label = annotations.label
        # Of three or more coordinates, the two widest are drawn. One that is constant is none.
        widths = np.ptp(model.coordinates, axis=0)
        widest = np.argsort(-widths, kind="stable")[:2]
        self._axes = np.sort(widest[widths[widest] > 1e-9 * widths.max()] if widths.any() else [0])
        self.is_curve = len(self._axes) == 1
        self.is_projected = bool((widths > 1e-6 * widths.max()).sum() > 2)

    @cached_property
    def shown(self) -> Indices:
        points = self._model.coordinates[:, self._axes]
        if self.is_curve:
            turns = np.count_nonzero(np.diff(np.sign(np.diff(points[:, 0]))))
            order = points[:, 0].argsort() if turns > _MOST_TURNS else np.arange(len(points))
            count = min(len(order), _MOST_ALONG)
            return np.asarray(order[np.linspace(0, len(order) - 1, count).astype(np.intp)])
        if len(points) <= _MOST_IN_PLANE:
            return np.arange(len(points))
        # Every so many lines of a grid, so that it stays one, or else points at random.
        lines = np.array([np.unique(each, return_inverse=True)[1] for each in points.T])
        if np.prod(lines.max(axis=1) + 1.0) <= 2 * len(points):
            step = int(np.ceil(np.sqrt(len(points) / _MOST_IN_PLANE)))
            return np.flatnonzero((lines % step == 0).all(axis=0))
        return np.sort(np.random.default_rng(0).choice(len(points), _MOST_IN_PLANE, replace=False))

    def spread(self, mean: Array, std: Interval, usual: list[Array], runs: Array) -> list[Panel]:
        """`usual` are the 5% and 95% quantiles."""
        name, shown = self._model.output_name, self.shown
        if not self.is_curve:
            return [
                self._map(name, "mean of", mean[shown]),
                self._map(name, "std of", std[0][shown]),
            ]
        labels, x = self._along(self._label(name))
        return [
            partial(
                charts.spread,
                labels=labels,
                x=x,
                mean=mean[shown],
                usual=np.array(usual)[:, shown],
                runs=runs[:_RUNS, shown],
            ),
            self._bands({"std": Interval(*(part[shown] for part in std))}),
        ]

    def shares(self, totals: dict[str, Interval], std: Array) -> list[Panel]:
        """`totals` are each input's share of the variance at the shown entries."""
        veil = np.where(std[self.shown] > _FAINT * np.nanmax(std), 1, np.nan)
        totals = {name: Interval(*np.multiply(each, veil)) for name, each in totals.items()}
        if not self.is_curve:
            return [
                self._map("", f"share of {name}", each[0], (0, 1)) for name, each in totals.items()
            ]
        labels, x = self._along("share of the variance")
        return [partial(charts.bands, labels=labels, x=x, curves=totals, top=1.02)]

    def validation(self, std: Array) -> Panel:
        error, std = self._model.left_out_error[self.shown], std[self.shown]
        if not self.is_curve:
            return self._map(self._model.output_name, "left-out error of", error, (0, None))
        return self._bands(
            {"std": Interval(std, std, std), "left-out error": Interval(*[error] * 3)}
        )

    def _bands(self, curves: dict[str, Interval]) -> Panel:
        labels, x = self._along(f"std of {self._label(self._model.output_name)}")
        return partial(charts.bands, labels=labels, x=x, curves=curves, top=None)

    def _along(self, label: str) -> tuple[tuple[str, str], Array]:
        axis, model = self._axes[0], self._model
        return (self._label(model.coordinate_names[axis]), label), model.coordinates[
            self.shown, axis
        ]

    def _map(
        self,
        name: str,
        lead: str,
        values: Array,
        span: tuple[float | None, float | None] = (None, None),
    ) -> Panel:
        across, down = (self._label(self._model.coordinate_names[axis]) for axis in self._axes)
        return partial(
            charts.plane,
            labels=(across, down),
            title=f"{lead} {self._label(name)}".strip(),
            points=self._model.coordinates[np.ix_(self.shown, self._axes)],
            values=values,
            span=span,
        )
