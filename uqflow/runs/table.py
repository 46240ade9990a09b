"""Finished runs as arrays, whether they come from a run store or from the user's own table."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.tables import Table, read_table
from uqflow.files.text import gradient_name
from uqflow.runs.store import Run
from uqflow.solvers.interface import Vector
from uqflow.solvers.readings import Reading, position_name

_RESIDUAL = "solver residual"


@dataclass(frozen=True)
class Observed:
    """One output over n runs. NaN marks what a run did not give."""

    values: Vector  # (n,)
    gradients: Vector  # (n, d)
    value_errors: Vector  # (n,)
    gradient_errors: Vector  # (n, d)


@dataclass(frozen=True)
class RunTable:
    inputs: Sequence[str]
    x: Vector  # (n, d)
    outputs: Mapping[str, Observed]
    residuals: Vector  # (n,)
    numbers: Sequence[int]
    failures: Sequence[str]  # the reason, where one is known

    def __post_init__(self) -> None:
        require_distinct([*self.inputs, *self.outputs])

    @property
    def failed(self) -> Any:
        """(n,): the runs that lack some output."""
        return np.isnan([each.values for each in self.outputs.values()]).any(axis=0)

    @property
    def solves(self) -> int:
        """One for each run, and one more for each run with a gradient."""
        sloped = np.isfinite([each.gradients for each in self.outputs.values()]).any(axis=(0, 2))
        return len(self.x) + int(sloped.sum())

    def columns(self) -> dict[str, Any]:
        """As `read_runs` reads them. Columns with no number at all are left out."""
        columns: dict[str, Any] = dict(zip(self.inputs, self.x.T, strict=True))
        columns |= {name: observed.values for name, observed in self.outputs.items()}
        extras = {_RESIDUAL: self.residuals}
        for name, each in self.outputs.items():
            block = np.column_stack([each.gradients, each.value_errors, each.gradient_errors])
            extras |= dict(zip(_extra_names(name, self.inputs), block.T, strict=True))
        columns |= {name: column for name, column in extras.items() if np.isfinite(column).any()}
        notes = {"run": self.numbers, "failure": [text.split("\n")[0] for text in self.failures]}
        return columns | {name: column for name, column in notes.items() if name not in columns}


def require_distinct(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{listing(map(repr, twice))} names two of the inputs and outputs; rename it, or "
            "leave it out of `outputs`"
        )


def output_names(runs: Sequence[Run]) -> list[str]:
    """What to call the outputs when the user has not said."""
    names = list(next(run for run in runs if run.succeeded).attempts[-1].readings)
    if names[0] != position_name(0):
        return names
    return [f"output {i + 1}" for i in range(len(names))] if len(names) > 1 else ["output"]


def reading_of(run: Run, name: str, position: int) -> Reading | None:
    readings = run.attempts[-1].readings
    return readings.get(name) or readings.get(position_name(position))


def tabulate(
    runs: Sequence[Run], inputs: Sequence[str], outputs: Sequence[str], gradients: bool = True
) -> RunTable:
    runs = [run for run in runs if run.attempts]
    none = [np.nan] * len(inputs)
    observed = {}
    for position, name in enumerate(outputs):
        found = [reading_of(run, name, position) for run in runs]
        if not any(found):
            raise InputError(
                f"the solver has no output {name!r}; {suggestion(name, output_names(runs))}"
            )
        readings = [reading or Reading(np.nan) for reading in found]
        observed[name] = Observed(
            np.array([each.value for each in readings]),
            np.array([each.gradient if gradients and each.gradient else none for each in readings]),
            np.array([each.value_error for each in readings], dtype=float),
            np.array([each.gradient_error or none for each in readings]),
        )
    return RunTable(
        inputs,
        np.array([run.x for run in runs]),
        observed,
        np.array([run.attempts[-1].residual for run in runs], dtype=float),
        [run.number for run in runs],
        [run.attempts[-1].failure or "" for run in runs],
    )


def read_runs(
    path: Path,
    inputs: Sequence[str],
    outputs: Sequence[str],
    renamed: Mapping[str, str],
    decimal: str | None = None,
) -> RunTable:
    """`renamed` gives, for any of our names, the name that the file uses."""
    extras = [_RESIDUAL, *(extra for name in outputs for extra in _extra_names(name, inputs))]
    known = [*inputs, *outputs, *extras]
    for name in renamed:
        if name not in known:
            raise InputError(f"columns: {name!r} is not in the study; {suggestion(name, known)}")

    def theirs(names: Sequence[str]) -> list[str]:
        return [renamed.get(name, name) for name in names]

    required = theirs([*inputs, *outputs, *(name for name in extras if name in renamed)])
    optional = [name for name in extras if name not in renamed]
    table = read_table(path, required, optional, decimal=decimal)
    _warn_of_near_misses(table, absent=[name for name in optional if name not in table.columns])

    def block(names: Sequence[str]) -> Vector:
        empty = np.full(len(table.rows), np.nan)
        numbers = np.column_stack([table.columns.get(name, empty) for name in theirs(names)])
        return np.where(np.isfinite(numbers), numbers, np.nan)

    d, observed = len(inputs), {}
    for name in outputs:
        rest = block(_extra_names(name, inputs))
        observed[name] = Observed(
            values=block([name])[:, 0],
            gradients=rest[:, :d],
            value_errors=rest[:, d],
            gradient_errors=rest[:, d + 1 :],
        )
    x, residuals = table.complete(theirs(inputs)), block([_RESIDUAL])[:, 0]
    return RunTable(inputs, x, observed, residuals, table.rows, [""] * len(x))


def _warn_of_near_misses(table: Table, absent: Sequence[str]) -> None:
    if stray := [name for name in table.others if get_close_matches(name, absent, cutoff=0.7)]:
        warnings.warn(
            f"{table.path}: {listing(map(repr, stray))} not used; if these are gradients, name "
            "them d(output)/d(input) or map them in [columns]",
            UqflowWarning,
            stacklevel=3,
        )


def _extra_names(output: str, inputs: Sequence[str]) -> list[str]:
    """The columns of an output's d derivatives, of its error, and of their d errors."""
    gradients = [gradient_name(output, name) for name in inputs]
    return [*gradients, *(f"error({name})" for name in (output, *gradients))]
