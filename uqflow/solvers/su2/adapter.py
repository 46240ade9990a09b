"""The solver that runs a user's SU2 config and mesh."""

import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import (
    InputError,
    SolverError,
    SolverUnavailableError,
    UqflowError,
    UqflowWarning,
    listing,
    require_choice,
    require_count,
)
from uqflow.files.text import read_text
from uqflow.files.toml import OneOrMore
from uqflow.solvers.categories import Categories, refusal, with_texts
from uqflow.solvers.checks import require_same_order, section, warn_of_unused
from uqflow.solvers.interface import FolderSolver, Solution, Solver, Vector, point_of
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.process import PathName, StoppedError, as_words, repeated_if_stopped
from uqflow.solvers.su2 import case as cases
from uqflow.solvers.su2 import derivatives, results
from uqflow.solvers.su2.config import Config, Entry, Setting, as_config, is_item, items, read_config
from uqflow.solvers.su2.derivatives import DESIGN, PROGRAMS
from uqflow.solvers.su2.programs import COMMANDS, Steps, log_start

_CONVERGED = "flow.converged"  # a history by itself does not say so
_FIRST_CONFIGS = "deform.cfg", "flow.cfg"


class SU2(FolderSolver):
    """Runs a steady SU2 case with the inputs in its config, and adjoints for the gradient.

    A run fails unless the flow meets the config's own convergence criteria. If only an adjoint
    fails, the run keeps its values, and warns. A gradient costs one solve for each adjoint, and
    comes with the largest of their last residuals. It has the derivatives by design variables, by
    AOA and, in Euler flow, by MACH_NUMBER, and NaN for the inputs of which SU2 has no right one.

    Args:
        config: An SU2 config file. Neither it nor the mesh is ever changed.
        entries: For each input, in order, where it goes: a key such as `"AOA"`, an item of a list
            such as `"MARKER_INLET[1]"`, counted from 0, or several such places. With
            `"DV_VALUE[0]"` and so on, SU2_DEF deforms the mesh first.
        outputs: By name, a coefficient such as `"DRAG"`, `"LIFT"` or `"MOMENT_Z"`, or any column
            of the history file.
        fields: By name, a column of the surface file, such as `"Pressure_Coefficient"`.
        mesh: In place of the config's MESH_FILENAME.
        settings: Config keys to override or add, such as `{"ITER": 5000}`. "" removes a key.
        adjoint: "discrete" or "continuous". Without one there are no gradients.
        adjoint_outputs: The outputs that get an adjoint each. By default all the coefficients.
        adjoint_settings: Keys for the adjoints only. By default an adjoint has converged when its
            residual has fallen by five orders. CONV_FIELD and CONV_RESIDUAL_MINVAL change that.
        processes: MPI ranks for each run.
        launcher: A command to put before each program in place of mpirun, such as `"srun -n 8"`.
        files: Further files that SU2 reads, to be copied into each run's folder.
        keep_fields: Keep each run's mesh, restart files and the config's OUTPUT_FILES.
        time_limit: Seconds for all the programs of a run.

    Examples:
        With the case `transonic` from the folder `studies`:

        >>> solver = uq.solvers.SU2(
        ...     "transonic/naca0012.cfg",
        ...     entries={"angle": "AOA", "bump": "DV_VALUE[0]"},
        ...     outputs={"drag": "DRAG", "lift": "LIFT"},
        ...     adjoint="discrete",
        ... )
        >>> solver.max_cost(gradient=True)
        3
    """

    def __init__(
        self,
        config: PathName,
        entries: Mapping[str, str | Sequence[str]],
        outputs: Mapping[str, str],
        *,
        fields: Mapping[str, str] | None = None,
        mesh: PathName | None = None,
        settings: Mapping[str, Setting] | None = None,
        adjoint: str | None = None,
        adjoint_outputs: Sequence[str] | None = None,
        adjoint_settings: Mapping[str, Setting] | None = None,
        processes: int = 1,
        launcher: str | Sequence[str] | None = None,
        files: Sequence[PathName] = (),
        keep_fields: bool = False,
        time_limit: float | None = None,
    ) -> None:
        require_count("processes", processes)
        self.config = Path(config).absolute()
        self.settings = as_config(settings or {}, "settings")
        self.adjoint_settings = as_config(adjoint_settings or {}, "adjoint_settings")
        self.outputs, self.fields = dict(outputs), dict(fields or {})
        if not (self.outputs or self.fields):
            raise InputError('outputs is empty; give one such as drag = "DRAG"')
        if both := self.outputs.keys() & self.fields.keys():
            raise InputError(f"{min(both)!r} is in both outputs and fields")
        self.processes, self.launcher = processes, as_words(launcher) if launcher else []
        self.keep_fields, self.time_limit = keep_fields, time_limit

        self.case = read_config(self.config) | self.settings
        cases.complete(self.case, has_adjoint=adjoint is not None)
        self.entries = {
            name: [Entry.parse(each, self.case) for each in ([at] if isinstance(at, str) else at)]
            for name, at in entries.items()
        }
        self.inputs = list(self.entries)
        self._varied = list(dict.fromkeys(each.key for at in self.entries.values() for each in at))
        self._deforms = any(key.startswith("DV_") for key in self._varied)
        self.categories: Categories = {}  # a study fills it in
        self.copies = self._find_mesh(self.config.parent, mesh)  # by their names in a run's folder
        self.copies |= cases.find_files(self.case, self.config.parent, files)
        own = cases.own_keys(self.case, self.copies, bool(self.fields), keep_fields)
        cases.check_entries(self.entries, self.case, own.keys() | self.adjoint_settings.keys())
        cases.require_monitoring(self.case, self._coefficients)
        self._dropped = {
            key: self.case[key] for key in cases.SCALINGS if self._deforms and key in self.case
        }
        self.case |= own

        self.adjoint, self.objectives = adjoint, self._objectives(adjoint, adjoint_outputs)

    @property
    def _coefficients(self) -> dict[str, str]:
        """The OBJECTIVE_FUNCTION of each output that is one of SU2's own coefficients."""
        custom = cases.custom_outputs(self.case)
        found = {
            name: results.objective_of(at) for name, at in self.outputs.items() if at not in custom
        }
        return {name: objective for name, objective in found.items() if objective}

    def _find_mesh(self, home: Path, given: PathName | None) -> dict[str, Path]:
        return cases.find_mesh(self.case, home, given)

    def _objectives(self, adjoint: str | None, names: Sequence[str] | None) -> dict[str, str]:
        """The OBJECTIVE_FUNCTION of each output that gets an adjoint."""
        if adjoint is None:
            return {}
        require_choice("adjoint", adjoint, PROGRAMS)
        known = self._coefficients
        for name in names or ():
            require_choice("adjoint_outputs: output", name, self.outputs)
        if not (chosen := list(known if names is None else names)) or set(chosen) - set(known):
            raise InputError(
                f"an adjoint needs an output that is one of {listing(results.COLUMNS, most=10)}"
            )
        return {name: known[name] for name in chosen}

    @property
    def identity(self) -> str:
        meshes = [path.name for name, path in self.copies.items() if name.startswith("mesh.")]
        # Runs that were stored while those keys still scaled the shape are of another solver.
        return repr((self.entries, sorted(self.settings.items()), meshes, *self._dropped))

    @property
    def source_files(self) -> list[Path]:
        """The user's files that decide the results."""
        return [self.config, *self.copies.values()]

    def max_cost(self, gradient: bool) -> float:
        return 1 + len(self._adjoints(gradient))

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse or warn of inputs that would not reach the case, or get no derivative."""
        require_same_order(self.inputs, names)
        warn_of_unused([name for name in self.entries if not self.entries[name]], "it has no entry")
        for name, entries in self.entries.items():
            for entry in entries if name not in self.categories else ():
                cases.require_number(name, entry, self.case)
        for output, objective in self.objectives.items():
            known = self._sources(objective).keys() | self.categories.keys()
            if lacking := [name for name in self.inputs if name not in known]:
                warnings.warn(
                    f"for this case SU2's {self.adjoint} adjoint has no right derivative of "
                    f"{output} by {listing(lacking)}, so the surrogate does without",
                    UqflowWarning,
                    stacklevel=2,
                )

    def _check_categories(self) -> None:
        for name, texts in self.categories.items():
            for text in texts:
                if not is_item(text):
                    raise refusal(str(self.config), name, text, "Use one word, such as ROE")

    def explain(self, folder: Path) -> str:
        """The commands and entries of the run in `folder`, and what is read from where."""
        parts = {}
        if (folder / COMMANDS).is_file():
            parts["Commands"] = read_text(folder / COMMANDS).splitlines()
        if written := next(filter(Path.is_file, map(folder.joinpath, _FIRST_CONFIGS)), None):
            config = read_config(written)
            parts["Entries"] = [f"{key}= {config.get(key)}" for key in self._varied]
        try:
            solution = self.read(folder, gradient=True)
            values: Any = solution.value
            parts["Read"] = [
                *(f"{n}: {values[n]!r}, {at} in flow.csv" for n, at in self.outputs.items()),
                *(f"{n}: {at} in surface.csv" for n, at in self.fields.items()),
            ]
        except UqflowError as error:
            parts["Read"] = [f"nothing: {error}"]
        for note in sorted(folder.glob("*.failed")):
            parts["Read"].append(f"no gradient: {read_text(note)}")
        return "\n".join(section(title, lines) for title, lines in parts.items())

    @repeated_if_stopped
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        config = dict(self.case)
        for name, value in with_texts(point_of(x, self.inputs), self.categories).items():
            for entry in self.entries[name]:
                entry.set(config, value)
        steps = Steps(folder, self.processes, self.launcher, self.time_limit)
        steps.require(PROGRAMS[self.adjoint] if self.adjoint and gradient else ())
        try:
            self._bring_files(folder)
            if self._deforms:
                config = cases.deformed(steps, config)
            steps.converge("SU2_CFD", "flow", config)
            if self._deforms:
                cases.require_untangled(folder)
            (folder / _CONVERGED).touch()
            self.read(folder, gradient=False)  # a missing output shows before any adjoint is run
            for objective in self._adjoints(gradient):
                self._solve_adjoint(steps, config, objective)
        finally:
            if not self.keep_fields:
                cases.tidy(folder, self.copies)
        return self.read(folder, gradient)

    def _bring_files(self, folder: Path) -> None:
        for name, path in self.copies.items():
            shutil.copyfile(path, folder / name)  # through a link, SU2 could write to the original

    def _sources(self, objective: str) -> dict[str, list[tuple[str, int]]]:
        """For each input that has a derivative, where its terms are found: one for each entry."""
        sources = {}
        for name, entries in self.entries.items():
            found = [
                derivatives.source_of(entry, self.case, self._varied, str(self.adjoint), objective)
                for entry in entries
            ]
            if entries and all(found) and name not in self.categories:
                sources[name] = [(str(s), e.position) for s, e in zip(found, entries, strict=True)]
        return sources

    def _adjoints(self, gradient: bool) -> list[str]:
        wanted = dict.fromkeys(self.objectives.values() if gradient else ())
        return [objective for objective in wanted if self._sources(objective)]

    def _projects(self, objective: str) -> bool:
        return any(s == DESIGN for terms in self._sources(objective).values() for s, _ in terms)

    def _solve_adjoint(self, steps: Steps, flow: Config, objective: str) -> None:
        solver, projection = PROGRAMS[str(self.adjoint)]
        step, tag = f"adjoint_{objective.lower()}", objective.lower()
        config = derivatives.adjoint_config(
            flow, str(self.adjoint), objective, self.adjoint_settings
        ) | {"CONV_FILENAME": step}
        try:
            if derivatives.needs_probe(flow, self.adjoint_settings):
                config = derivatives.with_relative_limit(steps, solver, config)
            steps.converge(solver, step, config)
            derivatives.require_fall(steps.folder / f"{step}.csv")
            if self._projects(objective):
                config = derivatives.projection_config(config, f"gradient_{tag}.dat")
                steps.run(projection, f"projection_{tag}", config)
            self._gradient(steps.folder, objective)
            (steps.folder / f"{step}.converged").touch()
        except (StoppedError, SolverUnavailableError):
            raise
        except SolverError as error:
            (steps.folder / f"{step}.failed").write_text(str(error), "utf-8", "replace")
            message = f"a run keeps its values, but has no gradient of {objective}: {error}"
            warnings.warn(message, UqflowWarning, stacklevel=2)

    def _gradient(self, folder: Path, objective: str) -> tuple[Array, float]:
        """The derivatives, (d,), and the adjoint's last residual."""
        tag = objective.lower()
        row = results.last_row(folder / f"adjoint_{tag}.csv")
        terms: dict[str, Any] = {column: [value] for column, value in row.items()}
        if self._projects(objective):
            count = len(items(self.case, DESIGN))
            terms[DESIGN] = results.projected_gradient(folder / f"gradient_{tag}.dat", count)
        if self.adjoint == "discrete" and "Sens_AoA" in terms:
            flow = results.last_row(folder / "flow.csv")
            log = log_start(folder / "flow.log")
            terms["Sens_AoA"][0] += derivatives.turning_of_axes(objective, flow, log)
        sums = {
            name: sum(terms[source][position] for source, position in sources)
            for name, sources in self._sources(objective).items()
        }
        if not np.isfinite(list(sums.values())).any():
            raise SolverError(f"the adjoint gave no derivative that can be used (see {folder})")
        residual = next(value for column, value in row.items() if column.startswith("rms["))
        return np.array([sums.get(name, np.nan) for name in self.inputs]), 10**residual

    def read(self, folder: Path, gradient: bool) -> Solution:
        if not (folder / _CONVERGED).is_file():
            raise SolverError(f"{folder} holds no converged flow")
        columns = self.outputs | {
            name: results.COLUMNS[o] for name, o in self._coefficients.items()
        }
        values: dict[str, Any] = {
            name: results.history_value(folder / "flow.csv", column)
            for name, column in columns.items()
        }
        for name, column in self.fields.items():
            values[name] = results.surface_field(folder / "surface.csv", column, self._deforms)
        tried = self._adjoints(gradient)
        found = {
            objective: self._gradient(folder, objective)
            for objective in tried
            if (folder / f"adjoint_{objective.lower()}.converged").is_file()
        }
        gradients = {
            name: found[each][0] for name, each in self.objectives.items() if each in found
        }
        residual = max((residual for _, residual in found.values()), default=None)
        return Solution(values, gradients or None, residual=residual, cost=1 + len(tried))


class SU2Settings(SolverSettings):
    """A steady SU2 case: a config and a mesh, which are never changed."""

    config: str
    """Its config file."""
    entries: dict[str, OneOrMore[str]]
    """For each input, where it goes: a key such as `"AOA"`, or an item of a list, from 0, such as
    `"DV_VALUE[3]"`."""
    outputs: dict[str, str] = {}  # noqa: RUF012
    """For each output, a coefficient such as `"DRAG"`, or any column of the history file."""
    fields: dict[str, str] = {}  # noqa: RUF012
    """For each field, a column of the surface file, such as `"Pressure_Coefficient"`."""
    mesh: str | None = None
    """In place of the config's MESH_FILENAME."""
    settings: dict[str, Any] = {}  # noqa: RUF012
    """Config keys to override or add, such as `{ ITER = 5000 }`. `""` removes a key."""
    adjoint: Literal["discrete", "continuous"] = "discrete"
    """The adjoint that `gradients = true` runs."""
    adjoint_outputs: list[str] | None = None
    """The outputs that get an adjoint, at one solve each. By default all the coefficients."""
    adjoint_settings: dict[str, Any] = {}  # noqa: RUF012
    """Config keys for the adjoints only."""
    processes: int = 1
    """MPI ranks for each run."""
    launcher: list[str] | str | None = None
    """A command to put before each program in place of mpirun, such as `"srun -n 8"`."""
    files: list[str] = []  # noqa: RUF012
    """Further files that SU2 reads, to be copied into each run's folder."""
    keep_fields: bool = False
    """Keep each run's mesh, restart files and the config's OUTPUT_FILES."""

    free_to_change = (
        *("outputs", "fields", "adjoint_outputs", "adjoint_settings"),
        *("processes", "launcher", "keep_fields"),
    )

    def build(self, study: StudyContext) -> Solver:
        if unmatched := self.entries.keys() ^ set(study.inputs):
            raise InputError(
                f"{min(unmatched)!r} must be both an input and a key of solver.entries"
            )
        if self.gradients is None and "adjoint" in self.model_fields_set:
            raise InputError("solver.adjoint is given, so say gradients = true, or false")
        return SU2(
            study.path(self.config),
            {name: self.entries[name] for name in study.inputs},
            self.outputs,
            fields=self.fields,
            mesh=study.path(self.mesh) if self.mesh else None,
            settings=study.expanded(self.settings),
            adjoint=self.adjoint if self.gradients is True else None,
            adjoint_outputs=self.adjoint_outputs,
            adjoint_settings=self.adjoint_settings,
            processes=self.processes,
            launcher=study.expanded(as_words(self.launcher)) if self.launcher else None,
            files=list(map(study.path, self.files)),
            keep_fields=self.keep_fields,
            time_limit=self.time_limit,
        )
