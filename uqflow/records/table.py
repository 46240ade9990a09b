"""Finished runs as arrays, an entry for each run."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, cast

import numpy as np

from uqflow.errors import InputError, UqflowWarning, listing, suggestion
from uqflow.files.text import gradient_name
from uqflow.limits import MOST_OUTPUTS
from uqflow.records.field_files import field_file_names, write_field
from uqflow.records.fields import LazyFields, ObservedField
from uqflow.records.grids import MismatchError
from uqflow.records.outputs import output_names, reading_of, require_some_output
from uqflow.records.run import Outcome, Run
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.interface import Solution, Vector, run_cost
from uqflow.solvers.readings import Reading, Readings, readings_of

RESIDUAL = "solver residual"
# The column of the levels of fidelity, and its name where an input or output has the first.
LEVEL, LEVEL_IN_FULL = "level", "level of fidelity"


@dataclass(frozen=True)
class Observed:
    """One output over n runs. NaN marks what a run did not give."""

    values: Vector  # (n,)
    gradients: Vector  # (n, d)
    value_errors: Vector  # (n,)
    gradient_errors: Vector  # (n, d)

    def of_run(self, row: int) -> list[Any]:
        """The four entries of one run, with None for one that has no number at all."""
        parts = self.values, self.gradients, self.value_errors, self.gradient_errors
        return [part[row] if np.isfinite(part[row]).any() else None for part in parts]


@dataclass(frozen=True)
class RunTable:
    """The finished runs, failed ones too, from a run store or from the user's own table.

    With levels of fidelity its rows are those of the finest, and the others are in `cheaper`.
    """

    inputs: Sequence[str]
    x: Vector  # (n, d)
    outputs: Mapping[str, Observed]
    residuals: Vector  # (n,)
    numbers: Sequence[int]
    failures: Sequence[str]  # the reason, where one is known
    fields: Mapping[str, ObservedField] = field(default_factory=dict)  # these are not in `outputs`
    cheaper: Sequence["RunTable"] = ()  # by level, from 0; each has its fields on its own grid
    wanted_gradient: Sequence[bool] = ()  # (n,), if it is known which runs should have one

    def __post_init__(self) -> None:
        require_distinct([*self.inputs, *self.names])
        require_few_outputs(self.names)

    @property
    def names(self) -> list[str]:
        """Of the outputs that are one number each, and then of the fields."""
        return [*self.outputs, *self.fields]

    @property
    def levels(self) -> list["RunTable"]:
        """A table for each level alone, cheapest first."""
        return [*self.cheaper, replace(self, cheaper=())] if self.cheaper else [self]

    @property
    def run_count(self) -> int:
        """Over all the levels."""
        return len(self.x) + sum(len(table.x) for table in self.cheaper)

    @property
    def failed(self) -> Any:
        """(n,): the runs that lack some output."""
        return np.any(list(self.lacking.values()), axis=0)

    @property
    def lacking(self) -> dict[str, Any]:
        """For each output, (n,): the runs that have no value for it."""
        numbers = {name: np.isnan(each.values) for name, each in self.outputs.items()}
        return numbers | {name: each.failed for name, each in self.fields.items()}

    @property
    def has_gradient(self) -> Any:
        """(n,): the runs with any derivative."""
        numbers = [np.isfinite(each.gradients).any(axis=1) for each in self.outputs.values()]
        return np.any([*numbers, *(each.has_gradient for each in self.fields.values())], axis=0)

    def lost_gradient(self, name: str) -> Any:
        """(n,): the runs with a value of this output, but without the gradient that was wanted."""
        if name in self.fields:
            has = self.fields[name].has_gradient
        else:
            has = np.isfinite(self.outputs[name].gradients).any(axis=1)
        # A solver may differentiate only some of its outputs.
        if not any(self.wanted_gradient) or (not has.any() and self.has_gradient.any()):
            return np.zeros_like(has)
        return np.array(self.wanted_gradient) & ~has & ~self.lacking[name]

    @property
    def solves(self) -> int:
        """What the runs cost, if their gradients are adjoints."""
        return int(sum(map(run_cost, self.has_gradient.tolist())))

    def without_empty_outputs(self) -> "RunTable":
        """For outputs that nobody named: an entry that never has a value is none of them."""
        for name in self.fields if len(self.names) > 1 else ():
            try:
                self.fields[name]
            except MismatchError as error:
                warnings.warn(f"{name!r} is left out, as {error}", UqflowWarning, stacklevel=2)
                return self.only({*self.names} - {name}).without_empty_outputs()
        kept = {name for name, lacking in self.lacking.items() if not lacking.all()}
        if not kept or len(kept) == len(self.names):
            return self
        empty = listing(repr(name) for name in self.names if name not in kept)
        warnings.warn(
            f"no run so far has a value for {empty}, so it is left out; "
            "say what to analyse with outputs=[...]",
            UqflowWarning,
            stacklevel=2,
        )
        return self.only(kept)

    def without_rows(self) -> "RunTable":
        return _table_of([], self.inputs, self.names, self.fields, gradients=False)

    def of_runs(self, is_kept: Any) -> "RunTable":
        """With just these runs (n,) of a table that has one level and no field."""
        outputs = {
            name: Observed(*(part[is_kept] for part in vars(each).values()))
            for name, each in self.outputs.items()
        }
        lists = self.numbers, self.failures, self.wanted_gradient
        numbers, failures, wanted = ([*compress(cast(Any, each), is_kept)] for each in lists)
        x, residuals = self.x[is_kept], self.residuals[is_kept]
        return RunTable(
            self.inputs, x, outputs, residuals, numbers, failures, wanted_gradient=wanted
        )

    def only(self, names: Collection[str]) -> "RunTable":
        """With just these outputs."""
        outputs = {name: each for name, each in self.outputs.items() if name in names}
        fields = (
            self.fields.only(names)
            if isinstance(self.fields, LazyFields)
            else {name: each for name, each in self.fields.items() if name in names}
        )
        cheaper = [table.only(names) for table in self.cheaper]
        kept = replace(self, outputs=outputs, fields=fields, cheaper=cheaper)
        if any(self.wanted_gradient) and self.has_gradient.any() and not kept.has_gradient.any():
            return replace(kept, wanted_gradient=())  # the solver differentiates only the others
        return kept

    def outcomes(self) -> Iterator[tuple[Vector, Outcome]]:
        """Each row's point and outcome: the inverse of `tabulate`."""
        for row, x in enumerate(self.x):
            entries = zip(*(each.of_run(row) for each in self.outputs.values()), strict=True)
            parts: list[Any] = [dict(zip(self.outputs, each, strict=True)) for each in entries]
            readings: Readings = readings_of(Solution(*parts), len(x)) if parts else {}
            readings |= {name: each.of_run(row) for name, each in self.fields.items()}
            residual = None if np.isnan(self.residuals[row]) else self.residuals[row]
            yield x, Outcome.having(readings, residual)

    def field_files(self) -> dict[str, Callable[[Path], None]]:
        """For each field and level the name of the file with its runs, and what writes that."""
        return {
            file: partial(write_field, each)
            for table, files in zip(self.levels, self._file_names(), strict=True)
            for file, each in zip(files, table.fields.values(), strict=True)
            if not each.failed.all()
        }

    def columns(self, *, files: bool = False) -> dict[str, Any]:
        """The columns of samples.csv, with the runs of all levels. Empty ones are left out.

        With `files`, each field has one, which names the run's row in its one of the `field_files`.
        """
        tables = self.levels
        order = np.argsort([number for table in tables for number in table.numbers], kind="stable")

        def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
            if len(parts) == 1:
                return parts[0]
            cells = {name: [cell for part in parts for cell in part[name]] for name in parts[0]}
            return {name: np.array(column)[order] for name, column in cells.items()}

        names = self._file_names() if files else [[]] * len(tables)
        columns = joined([table._values(each) for table, each in zip(tables, names, strict=True)])
        extras = joined([table._extras() for table in tables])
        columns |= {name: column for name, column in extras.items() if np.isfinite(column).any()}
        level = level_column([*self.inputs, *self.names])
        notes = joined(
            [
                {"run": table.numbers}
                | ({level: [number] * len(table.x)} if self.cheaper else {})
                | {
                    "failure": [text.split("\n")[0] for text in table.failures],
                }
                for number, table in enumerate(tables)
            ]
        )
        return columns | {name: column for name, column in notes.items() if name not in columns}

    def _file_names(self) -> list[list[str]]:
        cheaper = [field_file_names(self.fields, level) for level in range(len(self.cheaper))]
        return [*cheaper, field_file_names(self.fields)]

    def _values(self, files: Sequence[str]) -> dict[str, Any]:
        columns: dict[str, Any] = dict(zip(self.inputs, self.x.T, strict=True))
        columns |= {name: observed.values for name, observed in self.outputs.items()}
        for name, file in zip(self.fields, files, strict=False):
            failed = enumerate(self.fields[name].failed)
            columns[name] = ["" if has_failed else f"{file}[{row}]" for row, has_failed in failed]
        return columns

    def _extras(self) -> dict[str, Any]:
        extras = {RESIDUAL: self.residuals}
        for name, each in self.outputs.items():
            block = np.column_stack([each.gradients, each.value_errors, each.gradient_errors])
            extras |= dict(zip(extra_names(name, self.inputs), block.T, strict=True))
        return extras


def level_column(names: Iterable[str]) -> str:
    """The name of the column of levels, beside inputs and outputs with these names."""
    return LEVEL_IN_FULL if LEVEL in (name.strip().casefold() for name in names) else LEVEL


def require_distinct(names: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{listing(map(repr, twice))} names two of the inputs and outputs; rename it, or "
            "leave it out of `outputs`"
        )


def require_few_outputs(names: Sequence[str]) -> None:
    if len(names) > MOST_OUTPUTS:
        raise InputError(
            f"there are {len(names):,} outputs, and a study takes up to {MOST_OUTPUTS:,}; choose "
            "some with outputs=[...], or make one field of those that belong together"
        )


def tabulate(
    runs: Sequence[Run],
    inputs: Sequence[str],
    outputs: Sequence[str],
    gradients: bool | Sequence[bool] = True,
    levels: int = 1,
) -> RunTable:
    """The table of the runs that were attempted. Without `gradients`, only added ones keep any.

    `gradients` may be one for each of the `levels`.
    """
    by_level = [[run for run in runs if run.attempts and run.level == i] for i in range(levels)]
    finest = by_level[-1]
    own = [run for run in finest if run.succeeded and not run.is_added] or finest
    fields = set()
    for position, name in enumerate(outputs):
        if any(run.succeeded for run in own) and not any(
            reading_of(r, name, position) for r in own
        ):
            raise InputError(
                f"the solver has no output {name!r}; {suggestion(name, output_names(own))}"
            )
        # The finest level that has a value says which kind it is.
        found = [[reading_of(run, name, position) for run in each] for each in by_level[::-1]]
        if _are_fields(next((f for f in found if any(r and r.has_value for r in f)), found[0])):
            fields.add(name)
    for each in by_level[:-1]:
        each[:] = [_failed_if_unusable(run, outputs, fields) for run in each]
    *cheaper, table = (
        _table_of(each, inputs, outputs, fields, bool(keeps))
        for each, keeps in zip(by_level, np.broadcast_to(gradients, levels), strict=True)
    )
    return replace(table, cheaper=cheaper) if cheaper else table


def _failed_if_unusable(run: Run, outputs: Sequence[str], fields: Collection[str]) -> Run:
    """A cheaper level's run may have been stored before the finest showed what the outputs are."""
    if run.succeeded:
        try:
            require_some_output(run.attempts[-1], outputs, "it")
            found = {name: reading_of(run, name, place) for place, name in enumerate(outputs)}
            given = {name: each for name, each in found.items() if each and each.has_value}
            odd = [
                n for n, each in given.items() if isinstance(each, FieldReading) != (n in fields)
            ]
            if odd and len(odd) == len(given):
                raise InputError(f"its {odd[0]!r} is a number at one level, and a field at another")
        except InputError as error:
            return replace(run, attempts=[Outcome.failed("no value", str(error))])
    return run


def _table_of(
    runs: Sequence[Run],
    inputs: Sequence[str],
    outputs: Sequence[str],
    field_names: Collection[str],
    gradients: bool,
) -> RunTable:
    keeps = [gradients or run.is_added for run in runs]
    none, shape = [np.nan] * len(inputs), (len(runs), len(inputs))
    observed, fields = {}, {}
    for position, name in enumerate(outputs):
        found = [reading_of(run, name, position) for run in runs]
        if name in field_names:
            fields[name] = {
                run.number: each if kept or not each else replace(each, gradient=None)
                for run, kept, each in zip(runs, keeps, found, strict=True)
            }
            continue
        readings = [each if isinstance(each, Reading) else Reading(np.nan) for each in found]
        slopes = [(k and each.gradient) or none for k, each in zip(keeps, readings, strict=True)]
        observed[name] = Observed(
            np.array([each.value for each in readings]),
            np.reshape(slopes, shape),
            np.array([each.value_error for each in readings], dtype=float),
            np.reshape([each.gradient_error or none for each in readings], shape),
        )
    return RunTable(
        inputs,
        np.reshape([run.x for run in runs], shape),
        observed,
        np.array([run.attempts[-1].residual for run in runs], dtype=float),
        [run.number for run in runs],
        [run.attempts[-1].failure or "" for run in runs],
        LazyFields(fields),
        wanted_gradient=[gradients and run.wants_gradient and run.succeeded for run in runs],
    )


def _are_fields(readings: Sequence[Reading | FieldReading | None]) -> bool:
    """A run that fails may give one NaN for a field, so those with a value decide."""
    count = sum(isinstance(each, FieldReading) for each in readings)
    return count > 0 and count >= sum(
        isinstance(each, Reading) and each.has_value for each in readings
    )


def extra_names(output: str, inputs: Sequence[str]) -> list[str]:
    """The columns of an output's d derivatives, of its error, and of their d errors."""
    gradients = [gradient_name(output, name) for name in inputs]
    return [*gradients, *(f"error({name})" for name in (output, *gradients))]
