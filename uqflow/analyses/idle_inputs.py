"""Inputs of which no run shows any effect, as when they never reach the simulator."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from uqflow.arrays import Array, Indices, varies
from uqflow.inputs import Inputs
from uqflow.records.table import RunTable
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model

_POINTS = 256
_UNSEEN = 0.1  # an effect, over the model's error
_VAGUE = 0.1  # a model's error, over the std, that could hide an effect that matters
_ROUNDING = 1e-9  # an effect, over the std


class IdleInput(NamedTuple):
    name: str
    effect: float  # the most that the models give it, over an output's std


def find_idle_inputs(
    table: RunTable, models: Mapping[str, Model | FieldModel], inputs: Inputs
) -> list[IdleInput]:
    """Those that move no output: each derivative is zero, or an accurate model finds no effect.

    An input may well leave some outputs alone. So an output of `table` that lacks a model leaves
    only the derivatives to go by.
    """
    effects, points = (
        np.where(varies(table.x) & ~inputs.constant, 0.0, np.inf),
        inputs.sample(_POINTS, 0),
    )
    varied = [name for name in table.names if not is_constant(table, name)]
    for name in varied:
        is_flat = _has_zero_slopes(table, name) & ~inputs.discrete
        if (columns := np.flatnonzero(np.isfinite(effects) & ~is_flat)).size:
            found = _faint_effects(models[name], points, columns) if name in models else np.inf
            effects[columns] = np.maximum(effects[columns], found)
    most = {name: float(effects[columns].max()) for name, columns in inputs.groups.items()}
    return [IdleInput(*each) for each in most.items() if varied and np.isfinite(each[1])]


def is_constant(table: RunTable, name: str) -> bool:
    """Did runs at two or more points give this output, and all exactly the same?"""
    good = ~table.lacking[name]
    values = (table.outputs[name] if name in table.outputs else table.fields[name]).values[good]
    is_same = np.fmax.reduce(values) == np.fmin.reduce(values) if good.any() else False
    return bool(
        np.any(is_same) and np.all(is_same | np.isnan(values[0])) and varies(table.x[good]).any()
    )


def _has_zero_slopes(table: RunTable, name: str) -> Array:
    """(d,): the inputs by which two or more runs have a derivative, and each is zero."""
    slopes = (table.outputs[name] if name in table.outputs else table.fields[name]).gradients
    if slopes is None:
        return np.zeros(len(table.inputs), dtype=bool)
    slopes = slopes.reshape(len(slopes), -1, len(table.inputs))
    is_known, is_sloped = np.isfinite(slopes).any(axis=1), (np.abs(slopes) > 0).any(axis=1)
    return np.asarray((is_known.sum(axis=0) > 1) & ~is_sloped.any(axis=0))


def _faint_effects(model: Model | FieldModel, points: Array, columns: Indices) -> Array:
    """For these inputs, the root of the total Sobol index; or infinity if the runs can show it."""
    if isinstance(model, Model):
        error, predict = np.sqrt(1 - model.cross_validate().score), model.predict
    else:
        error, predict = model.relative_error, model.predict_scores
    effects = np.full(len(columns), np.inf)
    if error < _VAGUE:
        base, shuffled = predict(points), np.random.default_rng(0).permutation(points)
        for place, column in enumerate(columns):
            moved = np.where(np.arange(points.shape[1]) == column, shuffled, points)
            square = np.mean((predict(moved) - base) ** 2) / 2
            effects[place] = np.sqrt(square / (base.var(axis=0).mean() or 1))
    return np.where(effects < max(_UNSEEN * error, _ROUNDING), effects, np.inf)
