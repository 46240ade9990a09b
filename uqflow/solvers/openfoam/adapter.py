"""The solver that runs copies of a user's OpenFOAM case."""

import shutil
import stat
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverError, UnreadableOutputError, UqflowError
from uqflow.files.toml import OneOrMore, Positive, Section, checked
from uqflow.solvers.checks import require_same_order, section, warn_of_unused
from uqflow.solvers.interface import FolderSolver, Solution, Solver, Vector, point_of
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.openfoam.case import Case, Convergence, case_in
from uqflow.solvers.openfoam.outputs import Column, Match
from uqflow.solvers.process import PathName, as_line, as_words, portable, repeated_if_stopped


class OpenFOAM(FolderSolver):
    """Copies `case` for each run, sets `entries`, runs `commands` and reads `outputs`.

    Args:
        entries: for each input, in order, where it goes: "constant/transportProperties:nu",
            "0/U:boundaryField/inlet/value[0]", or a list of such places.
        outputs: by name, a `Column`, a `Match` or any function of the finished case's path.
        tolerance: a run that ends with a larger residual has failed, unless it met the case's own
            residualControl. Use infinity for a transient case.
        start_from: a finished case on the same mesh, whose latest fields start each run.
        keep_fields: keep each run's mesh and last fields, not only its logs and tables.
        time_limit: seconds for all the commands of a run.
    """

    def __init__(
        self,
        case: PathName,
        entries: Mapping[str, str | Sequence[str]],
        commands: Sequence[str | Sequence[str]],
        outputs: Mapping[str, Callable[[Path], float]],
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
        self._places = [place for places in self.entries.values() for place in places]
        for place in self._places:
            self.case.edited(place, 1.0)  # writes nothing, but a wrong entry shows at once
        self.commands, self.outputs = [as_words(command) for command in commands], dict(outputs)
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
        require_same_order(list(self.entries), names)
        warn_of_unused([name for name in self.entries if not self.entries[name]], "it has no entry")

    def explain(self, folder: Path) -> str:
        """The commands and entries of the run in `folder`, and what is read from where."""
        sources = []
        for name, read in self.outputs.items():
            try:
                sources.append(f"{name} = {read(folder)}")
            except UqflowError as error:
                sources.append(f"{name}: {error}")
        commands = section("Commands", list(map(as_line, self.commands)))
        return "\n".join([commands, section("Read", sources)])

    @repeated_if_stopped
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        with case_in(folder) as case:
            self._copy_to(case.path)
            try:
                for name, value in point_of(x, list(self.entries)).items():
                    for place in self.entries[name]:
                        case.set(place, value)
                if self.start:
                    case.start_from(self.start, self._places)
                end = self._run(case)
                if end and not end.declared and not end.residual <= self.tolerance:
                    raise SolverError(
                        f"the run did not converge: its residual is {end.residual:.2g} after "
                        f"{end.iterations} iterations, and the tolerance is {self.tolerance:g}"
                    )
                try:
                    values = self.read(case.path, gradient=False).value
                except SolverError as error:
                    raise UnreadableOutputError(str(error)) from None
                return Solution(values, residual=end.residual if end else None)
            finally:
                case.tidy(keep_fields=self.keep_fields)

    def read(self, folder: Path, gradient: bool) -> Solution:
        return Solution({name: float(read(folder)) for name, read in self.outputs.items()})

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
    case: str
    commands: list[list[str] | str]
    entries: dict[str, OneOrMore[str]]
    outputs: dict[str, dict[str, Any]]
    tolerance: Positive = 1e-5
    start_from: str | None = None
    keep_fields: bool = False

    free_to_change = ("outputs", "keep_fields", "start_from")

    def build(self, study: StudyContext) -> Solver:
        if self.gradients is True:
            raise InputError('an OpenFOAM case gives no gradients; use "finite-difference"')
        if unmatched := self.entries.keys() ^ set(study.inputs):
            raise InputError(
                f"{min(unmatched)!r} must be both an input and a key of solver.entries"
            )
        return OpenFOAM(
            study.path(self.case),
            {name: self.entries[name] for name in study.inputs},
            [study.expanded(as_words(command)) for command in self.commands],
            {name: _output(name, given) for name, given in self.outputs.items()},
            tolerance=self.tolerance,
            start_from=study.path(self.start_from) if self.start_from else None,
            keep_fields=self.keep_fields,
            time_limit=self.time_limit,
        )


class _OutputSettings(Section):
    file: str
    column: str | int | None = None
    pattern: str | None = None


def _output(name: str, given: dict[str, Any]) -> Column | Match:
    where = checked(_OutputSettings, given, f"outputs.{name}")
    if where.column is not None and where.pattern is None:
        return Column(where.file, where.column)
    if where.pattern is not None and where.column is None:
        return Match(where.file, where.pattern)
    raise InputError(f"outputs.{name} needs either column or pattern")
