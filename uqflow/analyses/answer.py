"""What every answer has, whatever its question."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.levels.agreement import LevelUse
from uqflow.analyses.random_fields.view import Curves, FieldView
from uqflow.arrays import Array
from uqflow.console.progress import stage
from uqflow.display.annotations import Annotations, Texts
from uqflow.display.blocks import Block, Card
from uqflow.display.notebook import as_html
from uqflow.display.text import as_text
from uqflow.display.verdict import Verdict
from uqflow.errors import (
    InputError,
    UqflowError,
    UqflowWarning,
    counted,
    listing,
    require_choice,
)
from uqflow.inputs import Inputs
from uqflow.plots import charts
from uqflow.plots.charts import Panel
from uqflow.records.table import RunTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Spending:
    """What the runs of an answer cost, and why there are no more."""

    solves: float
    stopped: str = ""
    # By level of fidelity, in solves of the finest. A bare table does not tell the costs.
    level_names: tuple[str, ...] = ("0",)
    level_costs: tuple[float, ...] | None = None
    level_spending: tuple[float, ...] | None = None
    costs_are_measured: bool = False

    @classmethod
    def on(cls, table: RunTable, stopped: str = "") -> "Spending":
        """As far as a table shows it."""
        return cls(table.solves, stopped, tuple(map(str, range(len(table.levels)))))


class Answer:
    """What a study found. A question's subclass has a `verdict`, and yields blocks to show."""

    name: ClassVar[str] = ""  # of its part of summary.json
    template: ClassVar[str] = "blocks"  # in report/, for a page that is laid out by hand
    where_runs_fail = "The statistics extrapolate there, as if the simulator had gone on smoothly."
    verdict: Verdict

    def __init__(self, surrogates: Surrogates) -> None:
        self.surrogates, self.table = surrogates, surrogates.table
        # With every output, and all the modes of any random field, for a later question.
        self.runs, self.run_inputs = surrogates.whole or self.table, surrogates.options.inputs
        if reduction := surrogates.options.reduction:
            self.runs, self.run_inputs = reduction.runs, reduction.whole
        self.failed = int(self.table.failed.sum())
        self.spending = Spending.on(self.table)
        self.annotations = surrogates.options.annotations.copy()

    @property
    def title(self) -> str:
        return self.name.capitalize()

    def blocks(self) -> Iterable[Block]:
        """The answer in brief, for every display."""
        return ()

    def figures(self) -> Iterable[Block]:
        """The bars and charts that a notebook and the page show beside it."""
        return ()

    def details(self) -> Iterable[Block]:
        """All else that the output folder has."""
        return ()

    def cards(self) -> list[Card]:
        return [Card(self.title, self.verdict, [*self.blocks()], self.figures)]

    def prepared(self) -> Self:
        """The same answer, with what its report needs worked out."""
        return self

    def with_spending(self, spending: Spending) -> Self:
        answer = copy(self)
        answer.spending = spending
        return answer

    def on(self, surrogates: Surrogates) -> Self:
        """The answer to the same question from these surrogates."""
        return type(self)(surrogates)

    def given(self, changes: Mapping[str, Any]) -> Self:
        """Answer again for other inputs, with no solve and no new fit.

        Args:
            changes: By the name of an input, another distribution, a value or a category. Inputs
                that are correlated with a value get their conditional distribution.

        Returns:
            A result of the same kind. Its verdict says whether the runs cover the new inputs.

        Raises:
            InputError: If a name or a category is not known.

        Examples:
            >>> inputs = {"load": stats.uniform(1, 2), "length": stats.norm(2, 0.1)}
            >>> beam = uq.propagate(lambda x: x["load"] * x["length"], inputs, budget=8)
            >>> print(f"{beam.given({'load': 1.5}).statistics.loc['mean', 'estimate']:.1f}")
            3.0
        """
        options = replace(self.surrogates.options.given(changes), annotations=self.annotations)
        with stage("estimating"):
            answer = self.on(replace(self.surrogates, options=options))
        stopped = f"asked again with other values of {listing(options.changed)}"
        return answer.with_spending(replace(self.spending, stopped=stopped))

    @property
    def solves(self) -> float:
        """What the runs cost."""
        return self.spending.solves

    @property
    def stopped(self) -> str:
        """Why the study made no more runs."""
        return self.spending.stopped

    @property
    def samples(self) -> pd.DataFrame:
        """A data frame with a row per run, as in samples.csv."""
        return pd.DataFrame(self.run_inputs.written(self.runs.columns()))

    @property
    def levels(self) -> pd.DataFrame:
        """A data frame with a row per level of fidelity, or per output and level.

        Its columns are `runs`, `failed`, the `cost` of a solve and what was `spent`, both in solves
        of the finest level, whether the level is `used`, and its `correlation` with the finest and
        mean `offset` from that. NaN marks what is not known.
        """
        index = pd.Index(self.spending.level_names, name="level")
        tables = {
            name: pd.DataFrame([use.row(name) for use in self.level_uses], index)
            for name in self.table.names
        }
        return pd.concat(tables) if len(tables) > 1 else tables.popitem()[1]

    def runs_for(
        self, inputs: Inputs, outputs: Sequence[str] | None, levels: Sequence[str] = ()
    ) -> RunTable:
        """Its runs, for another question about the same simulator. Named `levels` go by name."""
        table, own = self.runs, self.run_inputs
        for name, field in own.fields.items():
            if name not in inputs.fields or inputs.fields[name].identity != field.identity:
                raise InputError(f"the earlier result has another random field {name!r}")
        if list(inputs.names) != list(own.names):
            raise InputError(
                f"the earlier result has the inputs {listing(own.names)}, but these are "
                f"{listing(inputs.names)}; give the same, in the same order"
            )
        for name in outputs or ():
            require_choice("the earlier result: output", name, table.names)
        table = table.only(outputs) if outputs else table
        by_name = dict(zip(self.spending.level_names, table.levels, strict=True))
        if any(name in by_name and not name.isdecimal() for name in levels):
            *cheaper, finest = (by_name.get(name, table.without_rows()) for name in levels)
            table = replace(finest, cheaper=cheaper)

        def recoded(part: RunTable) -> RunTable:
            x = part.x.copy()
            for name in own.categories.keys() | inputs.categories.keys():
                column, texts = x[:, own.names.index(name)], inputs.categories.get(name, ())
                tried = [own.categories.get(name, ())[int(each) :][:1] for each in column]
                if not all(text and text[0] in texts for text in tried):
                    raise InputError(
                        f"the earlier result has runs with values of {name} that these inputs "
                        "lack; give a table of just the other runs, from its `samples`"
                    )
                column[:] = [texts.index(text[0]) for text in tried]
            return replace(part, x=x, cheaper=[*map(recoded, part.cheaper)])

        return recoded(table)

    @property
    def level_uses(self) -> list[LevelUse]:
        names, spending = self.spending.level_names, self.spending
        unknown = [np.nan] * len(names)
        facts = names, spending.level_costs or unknown, spending.level_spending or unknown
        rows = enumerate(zip(*facts, strict=True))
        return [LevelUse.of(self.surrogates, level, *row) for level, row in rows]

    def level_lines(self) -> list[str]:
        """A line on each level of fidelity, if there are several."""
        uses = self.level_uses if self.table.cheaper else []
        return [use.line(is_measured=self.spending.costs_are_measured) for use in uses]

    @property
    def tally(self) -> str:
        which = " of the finest level" if self.table.cheaper else ""
        return f"{counted(self.solves, 'solve')}, {counted(self.failed, 'failed run')}{which}"

    def annotate(self, units: Texts = None, descriptions: Texts = None) -> Self:
        """Add units and descriptions to the plots and tables that it shows from now on.

        Args:
            units: By the name of an input or output. They are only shown: no number is converted.
            descriptions: Likewise, a few words on what each is.

        Returns:
            The result itself.

        Examples:
            >>> figure = result.annotate(units={"load": "kN", "moment": "kN m"}).plot()
            >>> figure.axes[0].get_xlabel()
            'moment (kN m)'
        """
        added = Annotations(units, descriptions)
        for note in added.strays(self._names):
            warnings.warn(note, UqflowWarning, stacklevel=2)
        for each in self._annotated():
            each.update(added)
        return self

    @property
    def random_fields(self) -> dict[str, pd.DataFrame]:
        """For each `RandomField` among the inputs, a data frame with a row for each place.

        Its columns are the fields of the first runs, and the correlation of each output with the
        field there. A rare event adds the "most likely failure". A calibration has the posterior's
        `estimate` instead, with its 90% band from `lower` to `upper`.
        """
        return {view.name: view.frame(groups) for view, groups in self._field_curves}

    def plot_random_fields(self) -> "Figure":
        """Plot `random_fields`: as curves along a line, or else as maps.

        Returns:
            A matplotlib figure.

        Raises:
            UqflowError: If no input is a random field.

        Examples:
            >>> if result.random_fields:
            ...     result.plot_random_fields().savefig("fields.png")
        """
        if not (panels := self.random_field_panels()):
            raise UqflowError("no input is a random field, so there is nothing to plot")
        return as_figure([*panels.values()], across=3)

    def random_field_panels(self) -> dict[str, Panel]:
        found = (
            view.panels(e, self.annotations.label(view.name)) for view, e in self._field_curves
        )
        return {meaning: panel for panels in found for meaning, panel in panels.items()}

    def along(self, view: FieldView, points: Array) -> dict[str, Curves]:
        """What it shows along a random field, by meaning. `points` are a sample of the inputs."""
        correlations = view.correlations(self.surrogates.models, points)
        return {"Some realisations": view.realisations(), "Where it matters": correlations}

    @cached_property
    def _field_curves(self) -> list[tuple[FieldView, dict[str, Curves]]]:
        if not (reduction := (options := self.surrogates.options).reduction):
            return []
        views = [FieldView(name, reduction) for name in reduction.subspaces]
        return [(view, self.along(view, options.inputs.sample(4096, 0))) for view in views]

    def plot_failures(self) -> "Figure":
        """Plot where runs failed, against the inputs that best tell them from finished ones.

        Returns:
            A matplotlib figure, with a cross for each failed run.

        Raises:
            UqflowError: If no run failed.

        Examples:
            >>> if result.failed:
            ...     result.plot_failures().savefig("failures.png")
        """
        if not self.failed:
            raise UqflowError("no run failed, so there is nothing to plot")
        return as_figure(self.failure_panels(), across=3)

    def failure_panels(self) -> list[Panel]:
        table, failed = self.table, self.table.failed
        ranks = table.x.argsort(axis=0).argsort(axis=0)
        separation = np.abs(ranks[failed].mean(axis=0) - ranks.mean(axis=0))
        first, *others = np.argsort(-separation)[:4]
        columns = np.column_stack([table.x, table.numbers])
        labels = [*map(self.annotations.label, table.inputs), "run"]
        categories = self.surrogates.options.inputs.categories
        texts = [*(categories.get(name, ()) for name in table.inputs), ()]
        return [
            partial(
                charts.failures,
                labels=(labels[first], labels[other]),
                texts=(texts[first], texts[other]),
                x=columns[:, [first, other]],
                failed=failed,
            )
            for other in others or [-1]
        ]

    def summary(self, output: str) -> dict[str, Any]:
        """What summary.json says of this output, beside its surrogate."""
        return {}

    def stray_annotations(self) -> list[str]:
        return self.annotations.strays(self._names)

    def failure_note(self) -> list[str]:
        note = f"{counted(self.failed, 'run')} failed, and the statistics extrapolate there"
        return [note] if self.failed else []

    def field_tables(self) -> dict[str, Callable[[Path], None]]:
        """By the name of a field, what writes its results for every entry as CSV."""
        return {}

    def _annotated(self) -> list[Annotations]:
        return [self.annotations]

    @property
    def _names(self) -> list[str]:
        """All that may have a unit."""
        fields: list[Any] = [*self.table.fields.values(), *self.run_inputs.fields.values()]
        coordinates = [name for each in fields for name in each.coordinate_names]
        return [*self.run_inputs.as_given.names, *self.runs.names, *coordinates]

    def warn(self, depth: int = 1) -> None:
        """Warn the user of failed runs, of what the fits noticed, and of units for no name."""
        notes = self.failure_note()
        for name, model in self.surrogates.models.items():
            notes += [f"{name}: {note}" for note in model.provenance.notes]
        for name, whole in self.surrogates.fields.items():
            notes += [f"{name}: {note}" for note in (*self.table.fields[name].notes, *whole.notes)]
        for name, cheap in zip(self.spending.level_names, self.table.cheaper, strict=False):
            if len(cheap.x) and all(each.all() for each in cheap.lacking.values()):
                why = cheap.failures[0] or f"it has none of {listing(map(repr, cheap.names))}"
                notes.append(f"no run of level {name} gave a value, so it is not used: {why}")
        notes += self.stray_annotations()
        for note in notes:
            warnings.warn(note, UqflowWarning, stacklevel=2 + depth)

    def __repr__(self) -> str:
        tally = "\n".join([self.tally, *self.level_lines()])
        return "\n\n".join([tally, *map(as_text, self.cards())])

    def _repr_html_(self) -> str:
        footer = [*self.level_lines(), f"{self.tally}; {self.stopped}."]
        return as_html(self.cards(), self.annotations, footer)


def as_figure(panels: list[Panel], across: int = 2) -> "Figure":
    from uqflow.plots.figures import figure  # Matplotlib is slow to import

    return figure(panels, across)
