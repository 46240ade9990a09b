"""What a study needs of a question, and what every answer has."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from uqflow.analyses.annotations import Annotations, Texts
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.levels.agreement import LevelUse
from uqflow.arrays import Array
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
from uqflow.runs.schedule import Schedule
from uqflow.runs.table import RunTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Answer:
    """What a study found. Each question has a subclass."""

    section: ClassVar[str] = ""  # of the report: the name of its template in report/

    def __init__(self, surrogates: Surrogates) -> None:
        self.surrogates, self.table = surrogates, surrogates.table
        self.runs = surrogates.whole or self.table  # with every output, for a later question
        self.failed = int(self.table.failed.sum())
        self.solves: float = self.table.solves  # a study puts in what it has spent
        self.stopped = ""  # and why it makes no more runs
        self.annotations = Annotations()
        # By level of fidelity, in solves of the finest. A bare table does not tell them.
        self.level_costs: tuple[float, ...] | None = None
        self.level_spending: tuple[float, ...] | None = None
        self.costs_are_measured = False
        self.level_names: tuple[str, ...] = tuple(map(str, range(len(self.table.levels))))

    @property
    def samples(self) -> pd.DataFrame:
        """A data frame with a row per run, as in samples.csv."""
        return pd.DataFrame(self.surrogates.options.inputs.written(self.runs.columns()))

    @property
    def levels(self) -> pd.DataFrame:
        """A data frame with a row per level of fidelity, or per output and level.

        Its columns are `runs`, `failed`, the `cost` of a solve and what was `spent`, both in solves
        of the finest level, whether the level is `used`, and its `correlation` with the finest and
        mean `offset` from that. NaN marks what is not known.
        """
        index = pd.Index(self.level_names, name="level")
        tables = {
            name: pd.DataFrame([use.row(name) for use in self.level_uses], index)
            for name in self.table.names
        }
        return pd.concat(tables) if len(tables) > 1 else tables.popitem()[1]

    def runs_for(
        self, inputs: Inputs, outputs: Sequence[str] | None, levels: Sequence[str] = ()
    ) -> RunTable:
        """Its runs, for another question about the same simulator. Named `levels` go by name."""
        table, own = self.runs, self.surrogates.options.inputs
        if list(inputs.names) != list(own.names):
            raise InputError(
                f"the earlier result has the inputs {listing(own.names)}, but these are "
                f"{listing(inputs.names)}; give the same, in the same order"
            )
        for name in outputs or ():
            require_choice("the earlier result: output", name, table.names)
        table = table.only(outputs) if outputs else table
        by_name = dict(zip(self.level_names, table.levels, strict=True))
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

    @cached_property
    def level_uses(self) -> list[LevelUse]:
        unknown = [np.nan] * len(self.level_names)
        facts = self.level_names, self.level_costs or unknown, self.level_spending or unknown
        rows = enumerate(zip(*facts, strict=True))
        return [LevelUse.of(self.surrogates, level, *row) for level, row in rows]

    def level_lines(self) -> list[str]:
        """A line on each level of fidelity, if there are several."""
        uses = self.level_uses if self.table.cheaper else []
        return [use.line(is_measured=self.costs_are_measured) for use in uses]

    @property
    def tally(self) -> str:
        failed = counted(self.failed, "failed run") + " of the finest level" * bool(
            self.table.cheaper
        )
        return f"{counted(self.solves, 'solve')}, {failed}"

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
        for note in added.strays([*self.table.inputs, *self.table.names, *self._coordinates]):
            warnings.warn(note, UqflowWarning, stacklevel=2)
        self.annotations.update(added)
        return self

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

    def overall_summary(self) -> dict[str, Any]:
        """What summary.json says that is of no one output."""
        return {}

    def stray_annotations(self) -> list[str]:
        return self.annotations.strays([*self.table.inputs, *self.table.names, *self._coordinates])

    def failure_note(self) -> list[str]:
        note = f"{counted(self.failed, 'run')} failed, and the statistics extrapolate there"
        return [note] * bool(self.failed)

    def field_tables(self) -> dict[str, Callable[[Path], None]]:
        """By the name of a field, what writes its results for every entry as CSV."""
        return {}

    @property
    def _coordinates(self) -> list[str]:
        return [name for each in self.surrogates.fields.values() for name in each.coordinate_names]

    def warn(self, depth: int = 1) -> None:
        """Warn the user of failed runs, of what the fits noticed, and of units for no name."""
        notes = self.failure_note()
        for name, model in self.surrogates.models.items():
            notes += [f"{name}: {note}" for note in model.provenance.notes]
        for name, whole in self.surrogates.fields.items():
            notes += [f"{name}: {note}" for note in (*self.table.fields[name].notes, *whole.notes)]
        for name, cheap in zip(self.level_names, self.table.cheaper, strict=False):
            if len(cheap.x) and all(each.all() for each in cheap.lacking.values()):
                why = cheap.failures[0] or f"it has none of {listing(map(repr, cheap.names))}"
                notes.append(f"no run of level {name} gave a value, so it is not used: {why}")
        notes += self.stray_annotations()
        for note in notes:
            warnings.warn(note, UqflowWarning, stacklevel=2 + depth)


def as_figure(panels: list[Panel], across: int = 2) -> "Figure":
    from uqflow.plots.figures import figure  # Matplotlib is slow to import

    return figure(panels, across)


def as_json(table: pd.DataFrame) -> dict[Any, Any]:
    """Its rows by their names, with null for a number that is not finite."""
    is_known = table.notna() & ~table.isin([np.inf, -np.inf])
    return dict(table.astype(object).where(is_known, None).to_dict("index"))


A = TypeVar("A", bound=Answer)


class Question(ABC, Generic[A]):
    """Something to find out about a simulator. A `Study` knows it by these methods alone."""

    schedule: ClassVar[type[Schedule]] = Schedule
    has_posterior: ClassVar[bool] = False  # which its report writes as a table

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Surrogates:
        """The models that it works from."""
        return Surrogates.of(table, options, quick=quick)

    @abstractmethod
    def estimate(self, surrogates: Surrogates) -> A:
        """The answer that the runs so far give."""

    @abstractmethod
    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        """The (count, d) points that would add most to the runs under way at `pending` (k, d)."""

    @property
    def has_target(self) -> bool:
        """May a study stop before its budget is spent?"""
        return False

    def is_met(self, answer: A) -> bool:
        """Is this answer as accurate as the target asks?"""
        return False

    def check_outputs(self, outputs: Collection[str]) -> None:
        """Raise InputError if it names an output that is not among these."""
        return

    def check_fields(self, fields: Collection[str], outputs: Collection[str]) -> None:
        """Raise InputError if it needs a number of one of the `outputs` that are `fields`."""
        return

    def check_runs(self, table: RunTable) -> None:
        """Raise InputError if it cannot be answered from such runs, as soon as there is one."""
        self.check_outputs(table.names)
        self.check_fields(table.fields.keys(), table.names)
