"""The solver that runs copies of a user's OpenFOAM case."""

import re
import shutil
import stat
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverError, UnreadableOutputError, UqflowError
from uqflow.files.text import read_text
from uqflow.files.toml import OneOrMore, Positive, Section, checked
from uqflow.solvers.categories import Categories, Point, with_texts
from uqflow.solvers.checks import is_untouched, require_same_order, section, warn_of_unused
from uqflow.solvers.field import Field
from uqflow.solvers.field_column import FieldColumn, described, field_columns, files_of
from uqflow.solvers.interface import FolderSolver, Solution, Solver, Vector, point_of
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.openfoam.case import Case, case_in
from uqflow.solvers.openfoam.logs import Convergence
from uqflow.solvers.openfoam.outputs import Column, Match, newest, read_field
from uqflow.solvers.process import PathName, as_line, as_words, portable, repeated_if_stopped

_EXPLANATION = "explanation.txt"
Output = FieldColumn | Callable[[Path], float | Field]


class OpenFOAM(FolderSolver):
    """Copies `case` for each run, sets `entries`, runs `commands` and reads `outputs`.

    Args:
        case: The folder of an OpenFOAM case. It is never changed.
        entries: For each input, in order, where it goes: `"constant/transportProperties:nu"`,
            `"0/U:boundaryField/inlet/value[0]"`, or a list of such places. A category's text
            replaces the whole entry.
        commands: Programs, or a script such as "./Allrun", whose logs are then read.
        outputs: By name, a `Column`, a `Match`, a `FieldColumn` or any function of the finished
            case's path, which may return a `Field`.
        tolerance: A run that ends with a larger residual has failed, unless it met the case's own
            residualControl. Use infinity for a transient case.
        start_from: A finished case on the same mesh, whose latest fields start each run.
        keep_fields: Keep each run's mesh and last fields, not only its logs and tables.
        time_limit: Seconds for all the commands of a run.

    Examples:
        With the case `channel` from the folder `studies`:

        >>> from uqflow.solvers.openfoam import Column
        >>> solver = uq.solvers.OpenFOAM(
        ...     "channel",
        ...     entries={"nu": "constant/transportProperties:nu"},
        ...     commands=["blockMesh", "simpleFoam"],
        ...     outputs={"pressure": Column("postProcessing/probes/*/p", 1)},
        ... )
    """

    def __init__(
        self,
        case: PathName,
        entries: Mapping[str, str | Sequence[str]],
        commands: Sequence[str | Sequence[str]],
        outputs: Mapping[str, Output],
        *,
        tolerance: float = 1e-5,
        start_from: PathName | None = None,
        keep_fields: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self.case = Case(Path(case).resolve())
        if not (self.case.path / "system" / "controlDict").is_file():
            raise InputError(f"{case} is not an OpenFOAM case: it has no system/controlDict")
        if isinstance(commands, str) or not commands:
            raise InputError('commands must be a list, such as ["blockMesh", "simpleFoam"]')
        self.entries = {
            name: [at] if isinstance(at, str) else list(at) for name, at in entries.items()
        }
        self.inputs = list(self.entries)
        self.categories: Categories = {}  # a study fills it in
        self._places = [place for places in self.entries.values() for place in places]
        for place in self._places:
            self.case.edited(place, None)  # writes nothing, but a wrong entry shows at once
        self.commands, self.outputs = [as_words(command) for command in commands], dict(outputs)
        self.fields = [name for name, each in outputs.items() if isinstance(each, FieldColumn)]
        self.start = None if start_from is None else Case(Path(start_from).resolve())
        if self.start:
            self.start.latest_fields()  # and so does a case without results
        self.tolerance, self.keep_fields, self.time_limit = tolerance, keep_fields, time_limit

    @property
    def identity(self) -> str:
        return repr((self.entries, list(map(portable, self.commands))))

    def max_cost(self, gradient: bool) -> float:
        return 1

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse or warn of inputs that would not reach the case."""
        require_same_order(self.inputs, names)
        warn_of_unused([name for name in self.entries if not self.entries[name]], "it has no entry")
        owners: dict[str, str] = {}
        for name, places in self.entries.items():
            for place in places:
                if name not in self.categories:
                    self.case.edited(place, 1.0)
                if (other := owners.setdefault(place, name)) != name:
                    raise InputError(f"{name!r} would overwrite {other!r}: both go to {place}")
                if place.startswith("0/") and self._restores_initial_fields():
                    raise InputError(
                        f"{name!r} goes to {place}, but restore0Dir replaces 0 with 0.orig. Give "
                        f"the entry as 0.orig{place[1:]}"
                    )

    def _check_categories(self) -> None:
        for name, texts in self.categories.items():
            for place, text in product(self.entries[name], texts):
                self.case.edited(place, text)

    def explain(self, folder: Path) -> str:
        """The commands and entries of the run in `folder`, and what was read from where."""
        return read_text(path) if (path := folder / _EXPLANATION).is_file() else ""

    @repeated_if_stopped
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        point = with_texts(point_of(x, self.inputs), self.categories)
        with case_in(folder) as case:
            self._copy_to(case.path)
            try:
                for name, value in point.items():
                    for place in self.entries[name]:
                        case.set(place, value)
                if self.start:
                    case.start_from(self.start, self._places)
                files = {place.partition(":")[0] for place in self._places}
                edited = {name: (case.path / name).read_bytes() for name in files}
                end = self._run(case)
                self._require_edits_kept(case.path, edited)
                if end and not end.declared and not end.residual <= self.tolerance:
                    raise SolverError(
                        f"the run did not converge: its residual is {end.residual:.2g} after "
                        f"{end.iterations} iterations, and the tolerance is {self.tolerance:g}. If "
                        "that will do, raise `tolerance`"
                    )
                try:
                    values = self.read(case.path, gradient=False).value
                except SolverError as error:
                    raise UnreadableOutputError(str(error)) from None
                return Solution(values, residual=end.residual if end else None)
            finally:
                # Now, since tidying removes the initial fields and the middle of each log.
                (case.path / _EXPLANATION).write_text(self._explanation(case.path, point), "utf-8")
                case.tidy(keep_fields=self.keep_fields)

    def read(self, folder: Path, gradient: bool) -> Solution:
        values: dict[str, Any] = {}
        for name, output in self.outputs.items():
            if isinstance(output, Column | Match | FieldColumn):
                self._file_of(output, folder)
            value = (
                read_field(output, folder) if isinstance(output, FieldColumn) else output(folder)
            )
            values[name] = value if isinstance(value, Field) or np.size(value) > 1 else float(value)
        return Solution(values)

    def _file_of(self, output: Column | Match | FieldColumn, folder: Path) -> Path:
        """The output's file within a run's folder, provided that the run wrote it."""
        if isinstance(output, FieldColumn):
            name = Path(files_of(output, folder)[-1])
        else:
            name = newest(folder, output.file).relative_to(folder)
        if is_untouched(folder / name, self.case.path / name):
            raise SolverError(f"the run did not write {name}; it came with the case")
        return name

    def _explanation(self, folder: Path, point: Point) -> str:
        def source(output: Output) -> str:
            if not isinstance(output, Column | Match | FieldColumn):
                return "by a function of the case's path"
            try:
                name = self._file_of(output, folder)
                if isinstance(output, FieldColumn):
                    return f"{described(read_field(output, folder))}, in {name}"
                text = read_text(folder / name)
                return output.find(text).quoted(str(name), text)
            except (UqflowError, OSError) as error:
                return str(error)

        entries = [f"{at} = {point[name]!r}" for name in point for at in self.entries[name]]
        parts = {
            "Commands": list(map(as_line, self.commands)),
            "Entries": entries,
            "Read": [f"{name}: {source(output)}" for name, output in self.outputs.items()],
        }
        return "\n".join(section(title, lines) for title, lines in parts.items())

    def _restores_initial_fields(self) -> bool:
        words = {word.removeprefix("./") for words in self.commands for word in words}
        scripts = (path for path in self.case.path.glob("Allrun*") if path.name in words)
        return (self.case.path / "0.orig").is_dir() and any(
            re.search(r"(?m)^\s*restore0Dir\s*$", read_text(script)) for script in scripts
        )

    def _require_edits_kept(self, folder: Path, edited: Mapping[str, bytes]) -> None:
        """Scripts often copy a pristine file over the one in use, and so over an input."""
        for name, content in edited.items():
            if not (folder / name).is_file() or (now := (folder / name).read_bytes()) == content:
                continue
            for source in (name, f"{name}.orig", name.replace("/", ".orig/", 1)):
                original = self.case.path / source
                if original.is_file() and original.read_bytes() == now:
                    raise SolverError(
                        f"the commands replaced {name} with an unedited copy, so its inputs were "
                        "lost. Give the entries in the file that they copy"
                    )

    def _copy_to(self, target: Path) -> None:
        """Copy the case without its old results, which could be mistaken for the run's."""
        source = self.case.path
        stale = {*self.case.times(), *source.glob("log.*"), *source.glob("processor[0-9]*")}
        stale.add(source / "postProcessing")

        def ignored(folder: str, names: list[str]) -> list[str]:
            paths = (Path(folder, name) for name in names)
            # A study's own folder may lie inside the case.
            return [p.name for p in paths if p in stale or (p / "runs.sqlite").exists()]

        shutil.copytree(source, target, ignore=ignored, dirs_exist_ok=True)
        for path in (target, *target.rglob("*")):
            path.chmod(path.stat().st_mode | stat.S_IWUSR)  # the original may be read-only

    def _run(self, case: Case) -> Convergence | None:
        """Run the commands. Returns how the last one that solved equations ended."""
        started = time.monotonic()
        end, left = None, None
        for words in self.commands:
            if self.time_limit:  # never zero, which would mean no limit
                left = max(self.time_limit - (time.monotonic() - started), 1e-3)
            end = case.run(words, left) or end
        return end


class OpenFOAMSettings(SolverSettings):
    """An OpenFOAM case, of which each run gets a copy."""

    case: str
    """Its folder."""
    commands: list[list[str] | str]
    """Programs to run in it, or a script such as `"./Allrun"`."""
    entries: dict[str, OneOrMore[str]]
    """For each input, where it goes: `"constant/transportProperties:nu"` or
    `"0/U:boundaryField/inlet/value[0]"`."""
    outputs: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    """For each output that is one number, where it is found: a table with the keys below."""
    fields: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    """For each curve or field, where it is found: a table of `file`, `column`, `coordinates`."""
    tolerance: Positive = 1e-5
    """A run that ends with a larger residual has failed, unless it met the case's own
    residualControl. Use `inf` for a transient case."""
    start_from: str | None = None
    """A finished case on the same mesh, whose latest fields start each run."""
    keep_fields: bool = False
    """Keep each run's mesh and last fields, not only its logs and tables."""

    free_to_change = ("outputs", "fields", "keep_fields", "start_from")

    def build(self, study: StudyContext) -> Solver:
        if self.gradients is True:
            raise InputError('an OpenFOAM case gives no gradients; use "finite-difference"')
        if unmatched := self.entries.keys() ^ set(study.inputs):
            raise InputError(
                f"{min(unmatched)!r} must be both an input and a key of solver.entries"
            )
        if not (self.outputs or self.fields):
            raise InputError("solver.outputs is missing")
        if both := self.outputs.keys() & self.fields.keys():
            raise InputError(f"{min(both)!r} is in both solver.outputs and solver.fields")
        numbers = {name: _output(name, given) for name, given in self.outputs.items()}
        return OpenFOAM(
            study.path(self.case),
            {name: self.entries[name] for name in study.inputs},
            [study.expanded(as_words(command)) for command in self.commands],
            {**numbers, **field_columns(self.fields)},
            tolerance=self.tolerance,
            start_from=study.path(self.start_from) if self.start_from else None,
            keep_fields=self.keep_fields,
            time_limit=self.time_limit,
        )


class _OutputSettings(Section):
    file: str
    """Its path within the case. With wildcards, the file written last is read."""
    column: str | int | None = None
    """Of the file's last row: a name in the header, or a position from 0 in which a vector counts
    as three."""
    pattern: str | None = None
    """In place of `column`, a regular expression whose one group is the number. The last match
    counts."""


def _output(name: str, given: dict[str, Any]) -> Column | Match:
    where = checked(_OutputSettings, given, f"outputs.{name}")
    if where.column is not None and where.pattern is None:
        return Column(where.file, where.column)
    if where.pattern is not None and where.column is None:
        return Match(where.file, where.pattern)
    raise InputError(f"outputs.{name} needs either column or pattern")
