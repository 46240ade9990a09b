"""What a study needs of a question, and what every answer has."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Generic, TypeVar

import pandas as pd

from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.errors import UqflowWarning, counted


class Answer:
    """What a study found. Each question has a subclass."""

    section: ClassVar[str] = ""  # of the report: the name of its template in report/

    def __init__(self, surrogates: Surrogates) -> None:
        self.surrogates, self.table = surrogates, surrogates.table
        self.failed = int(self.table.failed.sum())
        self.solves: float = self.table.solves  # a study puts in what it has spent
        self.stopped = ""  # and why it makes no more runs

    @property
    def samples(self) -> pd.DataFrame:
        """A row per run, as in samples.csv."""
        return pd.DataFrame(self.table.columns())

    @property
    def tally(self) -> str:
        return f"{counted(self.solves, 'solve')}, {counted(self.failed, 'failed run')}"

    def summary(self, output: str) -> dict[str, Any]:
        """What summary.json says of this output, beside its surrogate."""
        return {}

    def warn(self) -> None:
        """Warn the user of failed runs, and of what the fits noticed."""
        notes = [f"{counted(self.failed, 'run')} failed, and the statistics extrapolate there"]
        notes *= bool(self.failed)
        for name, model in self.surrogates.models.items():
            notes += [f"{name}: {note}" for note in model.provenance.notes]
        for note in notes:
            warnings.warn(note, UqflowWarning, stacklevel=3)


A = TypeVar("A", bound=Answer)


class Question(ABC, Generic[A]):
    """Something to find out about a simulator. A `Study` knows it by these methods alone."""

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
