"""A surrogate of just what was measured, with its doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import chi2

from uqflow.analyses.calibration.measured import Measured
from uqflow.arrays import Array, Indices
from uqflow.errors import InputError, listing
from uqflow.records.fields import ObservedField
from uqflow.records.table import Observed, RunTable
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Piecewise

# A model for each place is the more accurate, and principal components the quicker.
_MOST_APART, _FEWEST_JOINED = 20, 6
_NUMBERS = "the measured numbers"
_FITTED = 3  # parameters of a model, beside a range for each input
_FACTOR_SHARES = np.array([0.6, 0.3, 0.09, 0.01])
_SLIGHT_CHANCE = 0.05  # of lying beyond a jump, which is then over four stds away
_INDEPENDENT_RUNS = 3  # the weight of the prior that the models' errors are uncorrelated


@dataclass(frozen=True)
class Layout:
    """Which of the measured places each of the emulator's outputs stands for."""

    apart: dict[str, int]
    joined: dict[str, Indices]  # each is one field
    units: Array  # (places,): a joined one is divided by its own

    @classmethod
    def of(cls, measured: Sequence[Measured], simulated: Array, runs: RunTable) -> "Layout":
        """`simulated` (n, places) is what the `runs` gave."""
        blocks, start = dict[str, dict[str, int]](), 0
        for each in measured:
            names = each.numbers or _names_of(each, runs.fields[each.name].coordinate_names)
            block = blocks.setdefault(_NUMBERS if each.numbers else each.name, {})
            block |= {name: start + i for i, name in enumerate(names)}
            start += each.size
        apart, joined, units = dict[str, int](), {}, np.ones(start)
        for name, block in blocks.items():
            if start <= _MOST_APART or len(block) < _FEWEST_JOINED:
                apart |= block
            else:
                joined[name] = np.array([*block.values()])
        if _NUMBERS in joined and sum(bool(each.numbers) for each in measured) > 1:
            stds = np.ma.masked_invalid(simulated[:, joined[_NUMBERS]]).std(axis=0).filled(0)
            units[joined[_NUMBERS]] = np.where(stds > 0, stds, 1)  # their units may differ
        return cls(apart, joined, units)

    def table(self, runs: RunTable, measured: Sequence[Measured]) -> RunTable:
        """The `runs`, at each level, with the emulator's outputs in place of their own."""
        values, gradients = simulated_by(runs, measured)
        values, gradients = values / self.units, gradients / self.units[:, None]
        unknown = np.full(runs.x.shape, np.nan)
        outputs = {
            name: runs.outputs.get(name)
            or Observed(values[:, place], gradients[:, place], unknown[:, 0], unknown)
            for name, place in self.apart.items()
        }
        along = {each.name: each.places for each in measured}
        fields = {}
        for name, places in self.joined.items():
            slopes = gradients[:, places] if np.isfinite(gradients[:, places]).any() else None
            if (grid := along.get(name)) is None:
                grid = np.arange(len(places), dtype=float)[:, None]
            axes = runs.fields[name].coordinate_names if name in runs.fields else ("entry",)
            fields[name] = ObservedField(values[:, places], grid, axes, slopes)
        cheaper = [self.table(each, measured) for each in runs.cheaper]
        return replace(runs, outputs=outputs, fields=fields, cheaper=cheaper)


def _names_of(measured: Measured, axes: Sequence[str]) -> list[str]:
    """A distinct name for each place of a field."""
    names = [f"{measured.name} at {place}" for place in measured.place_names(axes)]
    return names if len({*names}) == len(names) else [f"{e} ({i})" for i, e in enumerate(names)]


def simulated_by(runs: RunTable, measured: Sequence[Measured]) -> tuple[Array, Array]:
    """What the runs gave at all places, (n, places), and the gradients, (n, places, d)."""
    values, gradients = zip(*(each.in_runs(runs) for each in measured), strict=True)
    return np.hstack(values), np.hstack(gradients)


@dataclass(frozen=True)
class Emulator:
    """Its error at a point is `responses` times a vector of standard normal variables."""

    layout: Layout
    models: Mapping[str, Model]
    fields: Mapping[str, FieldModel]

    def __post_init__(self) -> None:
        for name, whole in self.fields.items():
            if not whole.covered.all():
                places = (
                    ", ".join(f"{v:g}" for v in at) for at in whole.coordinates[~whole.covered]
                )
                raise InputError(
                    f"{name}: some runs have a gap at {listing(whole.coordinate_names)} = "
                    f"{listing(places, most=20)}, where there are measurements; leave those out"
                )

    @property
    def sources(self) -> list[Model]:
        """The models whose errors make up its own, in the order of its `responses`."""
        scores = (model for whole in self.fields.values() for model in whole.models)
        return [*self.models.values(), *scores]

    @property
    def width(self) -> int:
        """How many variables its error has."""
        return len(self.models) + sum(len(each.basis.modes) for each in self.fields.values())

    def at(self, x: Array) -> tuple[Array, Array]:
        """The prediction (N, places), and its `responses` (N, width, places) to each source.

        After the sources come the parts of each field that its scores miss.
        """
        units, row = self.layout.units, len(self.models)
        means, responses = (
            np.empty((len(x), len(units))),
            np.zeros((len(x), self.width, len(units))),
        )
        for source, (name, model) in enumerate(self.models.items()):
            place = self.layout.apart[name]
            means[:, place], responses[:, source, place] = model.predict(x), _doubt(model, x)
        rest = len(self.sources)
        for name, whole in self.fields.items():
            places, count, size = (
                self.layout.joined[name],
                len(whole.models),
                len(whole.basis.modes),
            )
            scores, stds = np.zeros((len(x), size)), np.ones((len(x), size))
            scores[:, :count] = whole.predict_scores(x)
            stds[:, :count] = np.transpose([_doubt(model, x) for model in whole.models])
            # The rest is as well known as the last score is, compared with a run that is left out.
            stds[:, count:] = (stds[:, [count - 1]] / self._left_out_doubts[name]).clip(max=1)
            means[:, places] = whole.basis.fields(scores)
            rows = np.r_[row : row + count, rest : rest + size - count]
            responses[:, rows[:, None], places] = whole.basis.responses(scores, stds)
            row, rest = row + count, rest + size - count
        return means * units, responses * units

    @cached_property
    def _left_out_doubts(self) -> dict[str, float]:
        """Of each field's last score, as a median over the runs."""
        stds = {name: whole.models[-1].left_out_table()[2] for name, whole in self.fields.items()}
        return {name: max(float(np.median(each)), 1e-300) for name, each in stds.items()}

    @cached_property
    def underestimates(self) -> tuple[Array, Array]:
        """Factors by which its doubt may be too small, and their probabilities.

        Few runs tell the size of its error only roughly, which gives that Student's heavy tails.
        """
        sites = [each.posterior.process.sites for each in self.sources]
        spare = min((each.size - each.points.shape[1] for each in sites), default=0) - _FITTED
        freedom, levels = max(spare, 2), _FACTOR_SHARES.cumsum() - _FACTOR_SHARES / 2
        return np.sqrt(freedom / chi2.isf(levels, freedom)).clip(1), _FACTOR_SHARES

    @cached_property
    def mixing(self) -> Array:
        """(width, width): what gives the `responses` the correlation of the left-out errors.

        Neighbouring places err alike, and such errors do not average out.
        """
        mixing, tables = (
            np.eye(self.width),
            [each.held_out_table() for each in self.models.values()],
        )
        if len({each.shape for each in tables}) == 1:
            values, predicted, stds = np.transpose(tables, (1, 0, 2))[:3]
            scores = np.nan_to_num((values - predicted) / np.maximum(stds, 1e-300)).clip(-5, 5)
            scores /= np.maximum(np.sqrt((scores**2).mean(axis=1, keepdims=True)), 1e-300)
            moments = scores @ scores.T + _INDEPENDENT_RUNS * np.eye(len(scores))
            sizes = np.sqrt(moments.diagonal())
            root = np.linalg.cholesky(moments / np.outer(sizes, sizes))
            mixing[: len(root), : len(root)] = root.T
        return mixing


def _doubt(model: Model, x: Array) -> Array:
    """A measurement is like one run, so it has any scatter of the simulator too."""
    variance = model.predict_std(x) ** 2
    if isinstance(model, Piecewise):
        # With a small chance p of lying beyond a jump, the std is sqrt(p) jumps. That would blur
        # the fit on this side, and yet rule out the other, at 1/sqrt(p) stds. So it fades away.
        counted = (model.boundary_doubt(x) / _SLIGHT_CHANCE).clip(max=1) ** 4
        variance = counted * variance + (1 - counted) * model.predict_std_on_side(x) ** 2
    return np.asarray(np.sqrt(variance + model.scatter**2))
