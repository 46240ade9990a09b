"""How a probability settled as runs were added."""

from dataclasses import replace
from typing import cast

import numpy as np

from uqflow.arrays import Array
from uqflow.estimators.intervals import Interval
from uqflow.estimators.sampled_inputs import probability_from_rows
from uqflow.estimators.tails.estimates import Tail
from uqflow.estimators.tails.events import Event
from uqflow.records.table import RunTable
from uqflow.surrogates.checking.history import as_of
from uqflow.surrogates.model import Model

_SHARES = 0.3, 0.45, 0.6, 0.8  # of the runs
_FEWEST_RUNS, _POINTS = 3, 2**12


def history(tail: Tail, table: RunTable, final: Interval) -> tuple[Array, Interval]:
    """Shares of the solves, and what surrogates of just the runs until then give."""
    costs = np.cumsum(1 + table.has_gradient)
    shares, found, rng = [], [], np.random.default_rng(0)
    # A small sample serves for all the steps, and the whole one shows its error.
    small = tail.happens[:_POINTS].mean()
    correction = tail.happens.mean() / small if small else 1.0
    for count in sorted({round(share * len(table.x)) for share in _SHARES}):
        models = (as_of(cast(Model, limit.model), table.x[:count]) for limit in tail.event.limits)
        pairs = zip(tail.event.limits, models if count >= _FEWEST_RUNS else (), strict=False)
        limits = tuple(replace(limit, model=model) for limit, model in pairs if model)
        if len(limits) == len(tail.event.limits) and count < len(table.x):
            earlier = Tail(
                Event(limits, tail.event.needs_all), tail.inputs, tail.sample[:_POINTS], rng
            )
            shares.append(costs[count - 1] / costs[-1])
            own = correction * np.array(earlier.probability_by_models(with_sampling_error=False))
            found.append(probability_from_rows(Interval(*own).clipped(0, 1), tail.effective_rows))
    return np.array([*shares, 1.0]), Interval(*np.transpose([*found, final]))
