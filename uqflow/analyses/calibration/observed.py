"""The user's measurements, in any of their forms, and which of a simulator's outputs each is of."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from uqflow.analyses.calibration.given import Given, require_few_enough
from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.observed_table import Matched, match_table, read_columns
from uqflow.arrays import is_missing
from uqflow.arrays.labels import is_frame, labelled
from uqflow.errors import InputError, listing, suggestion
from uqflow.files.frames import (
    as_frame,
    frame_holds_numbers,
)
from uqflow.files.headers import match_columns
from uqflow.files.sheets import HeldTable
from uqflow.files.tables import text_columns
from uqflow.inputs import Inputs
from uqflow.records.table import RunTable


class Observed:
    """What the user has measured. It is read at once, and checked as far as it can be."""

    def __init__(self, observed: Any, decimal: str | None = None) -> None:
        self._decimal, self.names = decimal, list[str]()  # those of the outputs, if it has them
        self._source: pd.DataFrame | HeldTable | None = None
        self._pairs: list[tuple[str, Any]] = []
        self._named, self._unnamed = dict[str, Given](), None
        if is_frame(observed):
            self._source = as_frame(observed).copy()
        elif isinstance(observed, str | PathLike):
            self._source = HeldTable(Path(observed))
        elif pairs := labelled(observed):
            self._pairs = deepcopy(pairs)
            numeric = (pair for pair in pairs if not _is_text(pair[1]))  # a condition's may be
            self._named = {name: Given.of(each, f"observed[{name!r}]") for name, each in numeric}
            self.names = [name for name, _ in pairs]
            require_few_enough([each.values for each in self._named.values()], "observed")
        elif observed is None or isinstance(observed, Mapping):
            raise InputError("observed has no measurement")
        else:
            self._unnamed = Given.of(observed, "observed")
            require_few_enough([self._unnamed.values], "observed")

    @property
    def may_be_table(self) -> bool:
        """Is it a dict of two or more columns of one length, with no coordinates of their own?"""
        shapes = {
            np.shape(each) if _is_text(each) else self._named[name].values.shape
            for name, each in self._pairs
        }
        is_plain = all(each.places is None for each in self._named.values())
        return len(self._pairs) > 1 and is_plain and [*map(len, shapes)] == [1]

    def tested(self, name: str) -> list[Any]:
        """The values of a condition, in their order of appearance: numbers, or texts."""
        source, texts = self._table([name]), dict[str, float]()

        def code(cell: Any) -> float:
            is_blank = is_missing(cell) or not (text := str(cell).strip())
            return np.nan if is_blank else texts.setdefault(text, len(texts))

        if isinstance(source, HeldTable):
            is_text = bool(text_columns(source, [name]))
        else:
            column = source.iloc[:, match_columns([name], [*map(str, source)]).get(name, [0])[0]]
            is_text = not frame_holds_numbers(column.dropna())
            if is_text and isinstance(column.dtype, pd.CategoricalDtype):
                texts |= {str(each): i for i, each in enumerate(column.cat.categories)}
        table = read_columns(source, [name], self._decimal, {name: code} if is_text else {})
        values = table.complete([name]).ravel()
        return [*texts] if is_text else [*dict.fromkeys(values.tolist())]

    def match(self, table: RunTable, inputs: Inputs) -> Matched:
        """Say which of the runs' outputs each measurement is of, and at what place."""
        conditions = [*compress(inputs.names, inputs.is_chosen)]
        if conditions or self._source is not None:
            texts = {name: inputs.categories.get(name, ()) for name in conditions}
            return match_table(self._table(conditions), self._decimal, table, texts)
        if self._unnamed:
            return _match_unnamed(self._unnamed, table)
        for name in self.names:
            require_output(name, table.names)
            if name not in self._named:
                raise InputError(f"observed[{name!r}] must be numbers, but has text")
        return [given.of_output(name, table) for name, given in self._named.items()], []

    def _table(self, conditions: Sequence[str]) -> pd.DataFrame | HeldTable:
        if self._source is not None:
            return self._source
        if {*conditions} <= {*self.names} and self.may_be_table:
            return as_frame(dict(self._pairs))
        raise InputError(
            f"with a condition, observed must be a table with a column for {listing(conditions)}, "
            "and a row for each measurement"
        )


def _is_text(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(isinstance(each, str) for each in given)


def require_output(name: str, outputs: Collection[str]) -> None:
    if name not in outputs:
        raise InputError(f"observed: there is no output {name!r}; {suggestion(name, outputs)}")


def _match_unnamed(given: Given, table: RunTable) -> Matched:
    names, shape = table.names, given.values.shape
    if len(names) == 1:
        return [given.of_output(names[0], table)], []
    if table.fields or given.places is not None:
        raise InputError(f"observed must be a dict, as the solver's outputs are {listing(names)}")
    if shape[-1:] != (len(names),) or len(shape) > 2:
        raise InputError(
            f"observed has the shape {shape}, but the solver gives {len(names)} values"
        )
    return [Measured.of_numbers("output", names, given.values, None)], []
