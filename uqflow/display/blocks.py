"""What an answer is made of, as data. The page, the terminal, the notebook and the JSON show it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from uqflow.display.annotations import Annotations
from uqflow.display.rounding import percent, rounded
from uqflow.display.verdict import Verdict
from uqflow.plots.charts import Panel

ENDS = ["estimate", "lower", "upper"]


class Heading(NamedTuple):
    text: str


class Note(NamedTuple):
    """A remark in small print."""

    text: str


class Statement(NamedTuple):
    """The answer in a sentence. Every second of its `parts` is a number to stand out."""

    parts: Sequence[str]


class Row(NamedTuple):
    """A row of a table, as text."""

    label: str
    description: str
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A data frame. If its first columns are `ENDS`, they are an estimate and its 90% interval."""

    frame: pd.DataFrame
    key: str = ""  # in the answer's part of summary.json; without one it is only shown
    id: str = ""  # on the page
    formats: Mapping[str, Callable[[Any], str]] = field(default_factory=dict)  # by column

    @property
    def has_intervals(self) -> bool:
        return [*self.frame.columns[:3]] == ENDS

    @property
    def header(self) -> list[str]:
        names = [str(name) for name in self.frame.columns]
        names = ["estimate", "90% interval", *names[3:]] if self.has_intervals else names
        return [str(self.frame.index.name or ""), *names]

    def rows(self, notes: Annotations) -> Iterable[Row]:
        """With no more digits than mean something."""
        for name, *values in self.frame.itertuples():
            pairs = zip(self.frame.columns, values, strict=True)
            cells = [self._text(column, value) for column, value in pairs]
            if self.has_intervals and np.isnan(values[1]):  # the probability of a category
                cells[:3] = percent(round(values[0], 3)), ""
            elif self.has_intervals:
                estimate, lower, upper = rounded(*values[:3])
                cells[:3] = estimate, f"{lower} to {upper}"
            yield Row(notes.label(str(name)), notes.description(str(name)), cells)

    def _text(self, column: str, value: Any) -> str:
        if pd.isna(value):
            return ""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return value if isinstance(value, str) else self.formats.get(column, "{:.4g}".format)(value)


class Shares(NamedTuple):
    """A bar for each of the strongest inputs."""

    meaning: str
    shares: pd.Series  # by name, the largest first


class Charts(NamedTuple):
    panels: Mapping[str, Panel]  # by what each shows
    caption: str = ""
    size: Literal["KEYED", "MAP", "LARGE"] = "KEYED"  # as `plots.figures` names them


class Data(NamedTuple):
    """An entry of the answer's part of summary.json, which is not shown."""

    key: str
    value: Any


class DataFile(NamedTuple):
    """A table that goes into the output folder, under one of its question's `files`."""

    name: str
    frame: pd.DataFrame


Block = Heading | Note | Statement | Table | Shares | Charts | Data | DataFile


class Card(NamedTuple):
    """An answer in brief, or the part of it that is on one output."""

    title: str
    verdict: Verdict
    blocks: Sequence[Block]
    figures: Callable[[], Iterable[Block]] = tuple  # worked out only where they are drawn

    @property
    def tables(self) -> list[Table]:
        return [block for block in self.blocks if isinstance(block, Table)]


def as_json(table: pd.DataFrame) -> dict[Any, Any]:
    """A table's rows by their names, with null for a number that is not finite."""
    is_known = table.notna() & ~table.isin([np.inf, -np.inf])
    return dict(table.astype(object).where(is_known, None).to_dict("index"))


def summary_of(blocks: Iterable[Block]) -> dict[str, Any]:
    """What summary.json keeps of these blocks."""
    return {
        block.key: block.value if isinstance(block, Data) else as_json(block.frame)
        for block in blocks
        if isinstance(block, Table | Data) and block.key
    }
