"""What a study found of all its outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from uqflow.analyses.answer import Answer, as_figure
from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.moments.fields.result import FieldResult
from uqflow.analyses.moments.output import OutputResult
from uqflow.analyses.moments.panels import Pair, closest_pairs
from uqflow.analyses.moments.statistics import Statistics
from uqflow.analyses.sharing import shared_out
from uqflow.display.annotations import Annotations
from uqflow.display.blocks import Card
from uqflow.display.notebook import MOST_SHOWN
from uqflow.display.verdict import HEADLINES
from uqflow.errors import InputError, UqflowError, listing, suggestion
from uqflow.estimators.distribution import drawn_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PLOTTED = 12  # outputs with every plot in the report; the others have their tables
_MOST_HELD = 3  # outputs whose samples stay in memory


class Result(Answer):
    """What `propagate`, `analyse` and `Study.result` return.

    `result["lift"]` is an `OutputResult` or, for a curve or a field, a `FieldResult`. With one
    output, its attributes are found here too.

    Attributes:
        outputs: Each `OutputResult`, by name.
        fields: Each `FieldResult`, by name. These are not among the `outputs`.
        failed: How many runs failed.

    Examples:
        >>> def beam(x):
        ...     return {"moment": x[0] * x[1], "weight": 5 * x[1]}
        >>> inputs = {"load": stats.uniform(1, 2), "length": stats.norm(2, 0.1)}
        >>> result = uq.propagate(beam, inputs, budget=8, design="fixed")
        >>> list(result), result.solves
        (['moment', 'weight'], 8)
        >>> result["moment"].drivers.index[0]
        'load'
    """

    template = "moments"

    def __init__(self, surrogates: Surrogates, wanted: Statistics) -> None:
        super().__init__(surrogates)
        self.wanted, options, names = wanted, surrogates.options, [*surrogates.models]
        points = drawn_points(options.inputs, options.seed)
        due = [Evidence.of(surrogates, name, points, allows_for_blind_spots=True) for name in names]
        examine = partial(OutputResult, wanted=wanted, holds_samples=len(names) <= _MOST_HELD)
        self.outputs = dict(zip(names, shared_out(examine, due, self._jobs), strict=True))
        self.fields = {name: FieldResult(surrogates, name, wanted) for name in surrogates.fields}

    def on(self, surrogates: Surrogates) -> Result:
        return Result(surrogates, self.wanted)

    def cards(self) -> list[Card]:
        return [each.card() for each in self._all.values()]

    def in_order(self) -> list[OutputResult]:
        """As the user gave them or, if not all can have their plots, the least trusted first."""
        outputs = list(self.outputs.values())
        if len(outputs) > MOST_PLOTTED:
            outputs.sort(key=lambda each: -list(HEADLINES).index(each.verdict.grade))
        return outputs

    def prepared(self) -> Result:
        steps = [(each, rank < MOST_PLOTTED) for rank, each in enumerate(self.in_order())]
        found = {each.name: each for each in shared_out(_prepared, steps, self._jobs)}
        result = copy(self)
        result.outputs = {name: found[name] for name in self.outputs}
        return result

    @property
    def _jobs(self) -> int:
        """The samples of a few outputs are worth keeping, and a worker would leave them behind."""
        return self.surrogates.jobs if len(self.surrogates.models) > _MOST_HELD else 1

    def _annotated(self) -> list[Annotations]:
        return [self.annotations, *(each.annotations for each in self._all.values())]

    def summary(self, output: str) -> dict[str, Any]:
        return self._all[output].summary()

    @property
    def statistics(self) -> pd.DataFrame:
        """Every output's statistics. With several, rows are indexed by output and statistic.

        Those of a field are here only if it is the one output: see `FieldResult.statistics`.
        """
        if not self.outputs:
            if len(self.fields) > 1:
                raise UqflowError(f"use result[NAME].statistics with {listing(self.fields)}")
            return next(iter(self.fields.values())).statistics
        tables = {name: output.statistics for name, output in self.outputs.items()}
        return pd.concat(tables) if len(tables) > 1 else tables.popitem()[1]

    def plot(self) -> Figure:
        """Plot each output's density, beside the inputs that drive it.

        Returns:
            A matplotlib figure with a row of two axes for each of the first six outputs. For a
            later one, use `result[name].plot()`.

        Examples:
            >>> result.plot().savefig("result.png")
        """
        shown = list(self._all.values())[:MOST_SHOWN]
        return as_figure([panel for output in shown for panel in output.overview_panels()])

    def plot_pairs(self) -> Figure:
        """Plot output against output, for the six pairs that move together most.

        Returns:
            A matplotlib figure with axes for each pair. Dark dots are runs, and pale ones are
            predictions at random inputs.

        Raises:
            UqflowError: Unless two or more outputs vary.

        Examples:
            >>> result.plot_pairs().savefig("pairs.png")
        """
        if not (pairs := self.closest_pairs()):
            raise UqflowError("a plot of pairs needs two or more outputs that vary")
        return as_figure([pair.panel for pair in pairs], across=3)

    def closest_pairs(self) -> list[Pair]:
        options = self.surrogates.options
        points = drawn_points(options.inputs, options.seed)
        varied = (each for each in self.outputs.values() if not each.is_constant)
        predictions = {each.name: each.model.predict(points) for each in varied}
        return closest_pairs(predictions, self.table, self.annotations)

    def field_tables(self) -> dict[str, Callable[[Path], None]]:
        return {name: field.write_table for name, field in self.fields.items()}

    @property
    def _all(self) -> dict[str, OutputResult | FieldResult]:
        return {**self.outputs, **self.fields}

    def __getitem__(self, name: str) -> Any:
        if name not in self._all:
            raise InputError(f"there is no output {name!r}; {suggestion(name, self._all)}")
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all)

    def __getattr__(self, name: str) -> Any:
        outputs = self._all if "fields" in vars(self) else {}  # as while it is unpickled
        if len(outputs) == 1:
            return getattr(next(iter(outputs.values())), name)
        raise AttributeError(f"Result has no {name!r}; use result[NAME] with {listing(outputs)}")


def _prepared(step: tuple[OutputResult, bool]) -> OutputResult:
    return step[0].prepared(plots=step[1])
