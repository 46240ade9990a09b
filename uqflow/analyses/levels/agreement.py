"""What each level of fidelity gave to an answer, and how well it agrees with the finest."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite, nan
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from uqflow.analyses.fitting import Surrogates, field_samples
from uqflow.arrays import Array
from uqflow.errors import InputError, UqflowError, counted, listing
from uqflow.plots import charts
from uqflow.records.added import SAME_POINT
from uqflow.records.table import RunTable
from uqflow.solvers.curves import is_curve, resampled
from uqflow.surrogates.fields.regridding import common_places, interpolation
from uqflow.surrogates.fields.samples import FieldSamples

_FEWEST_SHARED = 5  # points; at fewer, a correlation says little
_FEWEST_PAIRS = 3  # two always lie on a line
_MOST_ENTRIES = 2000  # of a field, that are compared


@dataclass(frozen=True)
class Agreement:
    """One output of a cheaper level and of the finest, at k of the finest's runs."""

    cheaper: Array  # (k, m), with m = 1 for a number
    finest: Array
    is_predicted: bool  # by a model of the cheaper level, which has too few runs at those points

    @property
    def correlation(self) -> float:
        """Of a field, each entry counts from its own mean: a common shape is no agreement."""
        one, other = self._deviations
        size = np.linalg.norm(one) * np.linalg.norm(other)
        return float(np.vdot(one, other) / size) if size and len(one) >= _FEWEST_PAIRS else nan

    @property
    def offset(self) -> float:
        """The mean of the cheaper level less the finest."""
        return float(np.mean(self.cheaper - self.finest))

    def panel(self, label: str, level: str) -> charts.Panel:
        is_field = self.finest.shape[1] > 1
        cheaper, finest = self._deviations if is_field else (self.cheaper, self.finest)
        labels = f"{label}, finest level", f"level {level}"
        return partial(charts.agreement, labels=labels, x=finest.ravel(), y=cheaper.ravel())

    @property
    def _deviations(self) -> tuple[Array, Array]:
        one, other = (each - each[0] for each in (self.cheaper, self.finest))  # exact, if constant
        return one - one.mean(axis=0), other - other.mean(axis=0)


@dataclass(frozen=True)
class LevelUse:
    """One level's part in an answer. Its cost and what was spent are in solves of the finest."""

    name: str
    runs: int
    failed: int
    first_failure: str
    cost: float  # NaN if it is not known
    spent: float
    gives: Sequence[str]  # the outputs of which it has any value
    lacks: Sequence[str]
    used_for: Sequence[str]
    agreements: dict[str, Agreement]  # by output; none for the finest
    is_finest: bool

    @classmethod
    def of(
        cls, surrogates: Surrogates, level: int, name: str, cost: float, spent: float
    ) -> "LevelUse":
        table, is_finest = surrogates.table.levels[level], level == len(surrogates.table.cheaper)
        lacking = {output: each for output, each in table.lacking.items() if not each.all()}
        # An output that a cheaper level never gives is no failure of its runs.
        failed = np.any([*lacking.values()], axis=0) if lacking else table.failed
        reasons = (table.failures[row].split("\n")[0] for row in np.flatnonzero(failed).tolist())
        models = surrogates.all_models
        used = [output for output in models if is_finest or level in models[output].levels_used]
        found = {} if is_finest else {each: agreement(surrogates, level, each) for each in lacking}
        agreements = {output: each for output, each in found.items() if each}
        counts = len(table.x), int(failed.sum()), next(reasons, "")
        absent = [output for output in table.names if output not in lacking]
        return cls(name, *counts, cost, spent, [*lacking], absent, used, agreements, is_finest)

    @property
    def status(self) -> str:
        """In plain words, whether the answer rests on it."""
        if self.is_finest:
            return "the answer is for this level"
        if not self.gives:
            return "dropped: no run gave a value" if self.runs else "not used: it has no runs"
        if not self.used_for:
            return "dropped: it did not help to predict the finest level"
        dropped = [name for name in self.gives if name not in self.used_for]
        parts = {"used for": self.used_for, "dropped for": dropped, "it lacks": self.lacks}
        said = [f"{words} {listing(names, 4)}" for words, names in parts.items() if names]
        return "; ".join(said) if len(said) > 1 else "used"

    def row(self, output: str) -> dict[str, Any]:
        found = self.agreements.get(output)
        return self._counts | {
            "used": output in self.used_for,
            "correlation": found.correlation if found else nan,
            "offset": found.offset if found else nan,
        }

    def summary(self) -> dict[str, Any]:
        """For summary.json, with None for a number that is not known."""
        agreements = {
            name: _known({"correlation": each.correlation, "offset": each.offset})
            | {"points": len(each.finest), "predicted": each.is_predicted}
            for name, each in self.agreements.items()
        }
        rest = {"status": self.status, "used_for": self.used_for, "agreement": agreements}
        return {"name": self.name} | _known(self._counts) | rest

    def line(self, *, is_measured: bool) -> str:
        parts = [counted(self.runs, "run") + f" ({self.failed} failed)" * bool(self.failed)]
        if isfinite(self.cost) and not self.is_finest:
            parts.append(
                f"a solve costs {self.cost:.3g} ({'measured' if is_measured else 'given'})"
            )
        if isfinite(self.spent):
            parts.append(f"{counted(round(self.spent, 2), 'solve')} spent")
        found = sorted(filter(isfinite, (each.correlation for each in self.agreements.values())))
        if ends := dict.fromkeys(f"{each:.4f}" for each in found[:1] + found[-1:]):
            parts.append(f"correlation with the finest {' to '.join(ends)}")
        return f"level {self.name}: {', '.join(parts)}; {self.status}"

    @property
    def _counts(self) -> dict[str, Any]:
        return {"runs": self.runs, "failed": self.failed, "cost": self.cost, "spent": self.spent}


def agreement(surrogates: Surrogates, level: int, output: str) -> Agreement | None:
    """How a cheaper level compares with the finest, if the two can be compared."""
    fine, cheap = surrogates.table, surrogates.table.cheaper[level]
    rows, own = (np.flatnonzero(~table.lacking[output]) for table in (fine, cheap))
    widths = surrogates.options.inputs.widths
    gaps, nearest = KDTree(cheap.x[own] / widths).query(fine.x[rows] / widths, p=np.inf)
    is_shared = gaps <= SAME_POINT
    predicted = None
    if is_shared.sum() < min(_FEWEST_SHARED, len(rows)):
        with suppress(UqflowError):  # too few runs for a model
            predicted = _model_of(surrogates, level, output).predict(fine.x[rows])
    if predicted is None:
        rows = rows[is_shared]
    values = _values(cheap, output)[own[nearest[is_shared]]] if predicted is None else predicted
    if not len(rows):
        return None
    values, truth = values.reshape(len(rows), -1), _values(fine, output)[rows]
    if output in fine.fields:
        grids = [field_samples(each, output, surrogates.options.inputs) for each in (cheap, fine)]
        values, truth = _at_same_places(values, grids[0], truth, grids[1])
    if not (known := np.isfinite(values + truth).all(axis=0)).any():
        return None
    return Agreement(values[:, known], truth[:, known], predicted is not None)


def _values(table: RunTable, output: str) -> Array:
    """(n, m), also of a number."""
    if output in table.fields:
        return table.fields[output].values
    return table.outputs[output].values[:, None]


def _model_of(surrogates: Surrogates, level: int, output: str) -> Any:
    """The level's model within the finest's or, if it has none there, a quick one."""
    model = surrogates.models.get(output)
    while model is not None and model.levels_used[-1] > level:
        model = model.below
    if model is not None and model.levels_used[-1] == level:
        return model
    alone = surrogates.table.cheaper[level].only([output])
    # The user's settings may suit only the finest level's runs, such as those for its gradients.
    options = replace(surrogates.options, surrogate={}, jobs=1)
    return Surrogates.of(alone, options, quick=True).all_models[output]


def _at_same_places(
    values: Array, cheap: FieldSamples, truth: Array, fine: FieldSamples
) -> tuple[Array, Array]:
    """The two fields (k, m) at some of the places of the cheaper one, which has fewer."""
    kept = np.arange(0, values.shape[1], 1 + values.shape[1] // _MOST_ENTRIES)
    try:
        own, finer = common_places(cheap, fine)
    except InputError:  # nothing says which entries belong together
        return values[:, :0], truth[:, :0]
    kept, is_placed = kept[np.isfinite(own[kept]).all(axis=1)], np.isfinite(finer).all(axis=1)
    values, truth, own, finer = values[:, kept], truth[:, is_placed], own[kept], finer[is_placed]
    if is_curve(finer):
        return values, np.array([resampled(finer[:, 0], run, own[:, 0]) for run in truth])
    return values, (interpolation(finer, own) @ truth.T).T


def _known(numbers: dict[str, Any]) -> dict[str, Any]:
    return {name: each if isfinite(each) else None for name, each in numbers.items()}
