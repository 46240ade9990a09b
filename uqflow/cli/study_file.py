"""From a study file to the inputs, the question and the solver that it describes."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from uqflow.analyses.fitting import AnalysisOptions
from uqflow.analyses.moments.question import Moments
from uqflow.analyses.moments.statistics import Statistics
from uqflow.analyses.question import Question, question_named
from uqflow.analyses.questions import QUESTIONS
from uqflow.cli import schema
from uqflow.cli.study_inputs import read_marginal, read_marginals
from uqflow.display.annotations import Annotations
from uqflow.errors import InputError, UqflowWarning, require_choice, suggestion
from uqflow.files.shell import filled_in
from uqflow.files.text import tables_in, to_float
from uqflow.files.toml import checked, parse_toml
from uqflow.records.reading import read_runs
from uqflow.records.table import RunTable
from uqflow.runs.batch.cluster import BatchCluster
from uqflow.runs.executors import cluster_extra
from uqflow.runs.simulator import Simulator
from uqflow.solvers.interface import Solver, identity, run_cost
from uqflow.solvers.kinds import GradientSetting, SolverSettings, StudyContext, solver_settings
from uqflow.solvers.levels import (
    GradientChoice,
    Levels,
    level_names,
    relative_costs,
    require_level_count,
)
from uqflow.study import Study
from uqflow.surrogates.bounds import Estimate


class StudyFile:
    """Reading it runs no code. The user's module is imported only when the solver is made."""

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, path.resolve().parent
        with self._placed():
            self.text, self._file = schema.read_study(path)
            self.settings = checked(schema.Settings, self._file.study, "study")
            pairs = [
                checked(schema.CorrelatedPair, pair, "correlations")
                for pair in self._file.correlations
            ]
            self.annotations = self._annotations()
        self._read_levels()
        self._context = StudyContext(self._folder, tuple(self._file.inputs), self.settings.outputs)
        settings, file = self.settings, self._file
        with self._placed("study"), tables_in(settings.encoding):
            self.wanted = Statistics(settings.quantiles, settings.thresholds, file.groups)
            Moments(self.wanted).check_outputs(settings.outputs or settings.thresholds)
            marginals = read_marginals(path, file, settings.joint_sample, self._context)
        question = self.question()
        with self._placed():
            correlation = {(pair.inputs[0], pair.inputs[1]): pair.value for pair in pairs}
            self.inputs = question.inputs_of(marginals, correlation or None)
            surrogate = {key: _setting(key, value) for key, value in file.surrogate.items()}
            if file.groups:
                self.inputs.columns_of(file.groups)
        with self._placed("surrogate"):
            self.options = AnalysisOptions(
                self.inputs, settings.seed, surrogate, annotations=self.annotations
            )
        if settings.outputs:
            with self._placed(self._asks):
                question.check_names(self.inputs, settings.outputs)

    def question(self, target: Mapping[str, str] | None = None) -> Question[Any]:
        """What the file asks. A `target` by statistic replaces its own."""
        with self._placed():
            if not (name := self._asks):
                return Moments(self.wanted, target or self.settings.target)
            for key in self._file.study.keys() & {"quantiles", "thresholds", "target"}:
                raise InputError(f"study.{key} does not go with [{name}]; remove one of them")
            if self._file.groups:
                raise InputError(f"[groups] does not go with [{name}]; remove one of them")
            kind = question_named(name)
            settings = checked(kind.settings, getattr(self._file, name), name).model_dump()
        with self._placed(name), tables_in(self.settings.encoding):
            return kind.from_file(settings, target or {}, self._context.path)

    @property
    def _asks(self) -> str:
        """The table that holds the question, if it is not that of the moments."""
        names = [name for name in QUESTIONS if getattr(self._file, name) is not None]
        if len(names) > 1:
            raise InputError(f"[{names[0]}] does not go with [{names[1]}]; use a file for each")
        return names[0] if names else ""

    def change(self, name: str, text: str) -> Any:
        """Read what `uqflow given` is told of an input: a value, or a table as in [inputs]."""
        require_choice("input", name, self._file.inputs)
        if text in self.inputs.categories.get(name, ()) or not text.startswith("{"):
            with suppress(ValueError):
                return text if name in self.inputs.categories else to_float(text)
            raise InputError(f"{name}={text} needs a number, or a table as in [inputs]")
        return read_marginal(self.path, name, parse_toml(f"x = {text}")["x"], self._context)

    @property
    def outputs(self) -> list[str]:
        outputs: list[str] = self._required("study.outputs", self.settings.outputs)
        return outputs

    @property
    def budget(self) -> float:
        return float(self._required("study.budget", self.settings.budget))

    @property
    def gradients(self) -> list[GradientChoice]:
        """What the file says of them, for each level."""
        found = []
        for place, given in self._solver_tables():
            with self._placed(place):
                own = {"gradients": given.get("gradients")}
                found.append(checked(GradientSetting, own, "solver").gradients)
        return found

    @property
    def run_costs(self) -> list[float]:
        """For each level, the solves that one run takes."""
        stepped = int((~self.inputs.discrete).sum())  # the others get no step
        return [run_cost(gradients, stepped) for gradients in self.gradients]

    def batch_cluster(self, out: Path) -> BatchCluster | None:
        """What [cluster] describes, if the file has one. Its jobs leave their logs under `out`."""
        if self._file.cluster is None:
            return None
        with self._placed():
            given = checked(schema.Cluster, self._file.cluster, "cluster")
        options = given.model_dump(exclude={"kind", "workers"}, exclude_unset=True)
        options = {key: self._cluster_option(key, value) for key, value in options.items()}
        runs = [
            (solver.time_limit, cost if solver.gradients == "finite-difference" else 1)
            for solver, cost in zip(self._solver_settings(), self.run_costs, strict=True)
        ]
        # A job must have time for the longest run that is known.
        limit, solves = max(runs, key=lambda each: ((each[0] or 0) * each[1], each[1]))
        with self._placed("cluster"), cluster_extra():
            return BatchCluster(given.kind, given.workers, options, out / "jobs", limit, solves)

    def solver(self) -> Solver:
        solvers = []
        lacks = [level.lacks for level in self._levels] or [[]]
        parts = zip(self._solver_tables(), self._solver_settings(), lacks, strict=True)
        for (place, _), each, lacking in parts:
            outputs = [name for name in self.settings.outputs or () if name not in lacking]
            with self._placed(place or "solver"):
                solvers.append(each.build(replace(self._context, outputs=outputs or None)))
        if not self.levels:
            return solvers[0]
        return Levels(solvers, self.costs, gradients=self.gradients, names=self.levels)

    def simulator(self) -> Simulator:
        settings, solver = self._solver_settings(), self.solver()
        solvers = solver.solvers if isinstance(solver, Levels) else [solver]
        decisive = [
            each.decisive | {"identity": identity(own)}
            for each, own in zip(settings, solvers, strict=True)
        ]
        for level, (each, finer) in enumerate(pairwise(decisive)):
            if each == finer:
                names = " and ".join(self.levels[level : level + 2])
                message = f"{self.path}: levels {names} have the same settings of the solver"
                warnings.warn(f"{message}; give each its own", UqflowWarning, stacklevel=2)
        gradients = None if self.levels else settings[0].gradients
        checks = [each.check_gradient for each in settings]
        with self._placed():
            return Simulator(solver, self.inputs, gradients, checks, decisive)

    def runs(
        self,
        path: Path,
        decimal: str | None,
        fields: Mapping[str, Path],
        levels: Sequence[str] = (),
    ) -> RunTable:
        """A table of this study's runs, and the array files of any `fields`.

        `levels` are the names of those that the solver has, if they are not in the file.
        """
        inputs, outputs, columns = self.inputs, self.outputs, self._file.columns
        for name in fields.keys() - outputs:
            raise InputError(
                f"--field: {name!r} is not in study.outputs; {suggestion(name, outputs)}"
            )
        more: dict[str, Any] = {"joint": inputs, "fields": fields, "levels": levels or self.levels}
        with tables_in(self.settings.encoding):
            return read_runs(path, inputs.names, outputs, columns, decimal, **more)

    def earlier_runs(
        self,
        path: Path | None,
        decimal: str | None,
        fields: Mapping[str, Path],
        levels: Sequence[str] = (),
    ) -> RunTable | None:
        """The runs in `path` or, without one, in the table that the study file names."""
        if path is None and self.settings.after:
            path = self._context.path(self.settings.after)
        if path is None and fields:
            raise InputError("--field needs the table of those runs too; give it with --after")
        return None if path is None else self.runs(path, decimal, fields, levels)

    def study(self, budget: float, **arguments: Any) -> Study[Any]:
        """Open the study that the file describes. `arguments` of `Study` override the file."""
        settings = self.settings
        own = settings.model_dump(
            exclude={
                "budget",
                "after",
                "encoding",
                "joint_sample",
                "quantiles",
                "thresholds",
                "target",
            }
        )
        own["question"] = self.question(arguments.pop("target", None))
        own |= {"units": self.annotations.units, "descriptions": self.annotations.descriptions}
        if arguments.get("simulator"):
            own["retries"], *others = {each.retries for each in self._solver_settings()}
            if others:
                raise InputError(f"{self.path}: retries must be the same for all the levels")
        elif self.levels:
            own["costs"] = self.costs
        with self._placed():
            return Study(self.inputs, budget, surrogate=self.options.surrogate, **own | arguments)

    def _read_levels(self) -> None:
        """Set the names of any `levels`, and their `costs` in solves of the finest, if given."""
        self._levels: list[schema.Level] = []
        for number, given in enumerate(self._file.levels or ()):
            with self._placed(f"level {number}"):
                self._levels.append(checked(schema.Level, given, "levels"))
        costs = [each.cost for each in self._levels if each.cost]
        with self._placed("[[levels]]"):
            if self._file.levels is not None:
                require_level_count(len(self._levels))
            self.levels = level_names([each.name for each in self._levels])
            if 0 < len(costs) < len(self._levels):
                lacking = self.levels[[each.cost for each in self._levels].index(None)]
                raise InputError(f"level {lacking} has no cost; give one for all levels or none")
            self.costs = relative_costs(costs) if costs else None
        for name, level in zip(self.levels, self._levels, strict=True):
            with self._placed(f"level {name}"):
                outputs = self.settings.outputs or ()
                for output in level.lacks if outputs else ():
                    require_choice("lacks: output", output, outputs)
                if level.lacks and (level is self._levels[-1] or {*level.lacks} == {*outputs}):
                    raise InputError("only a cheaper level may lack outputs, and not all of them")

    def _annotations(self) -> Annotations:
        found = {}
        for name, given in self._file.inputs.items():
            own = {key: given[key] for key in schema.Annotation.model_fields if key in given}
            found[name] = checked(schema.Annotation, own, f"inputs.{name}")
        for name, given in self._file.outputs.items():
            found[name] = checked(schema.Annotation, given, f"outputs.{name}")
        return Annotations(
            {name: each.unit for name, each in found.items() if each.unit},
            {name: each.description for name, each in found.items() if each.description},
        )

    def _solver_tables(self) -> list[tuple[str, dict[str, Any]]]:
        """For each level its place, for messages, and [solver] with the level's own keys."""
        shared, tables = self._file.solver or {}, []
        for name, level in zip(self.levels, self._levels, strict=True):
            own, base = level.model_extra or {}, shared
            if "kind" in shared and own.get("kind", shared["kind"]) != shared["kind"]:
                base = {key: shared[key] for key in shared if key in SolverSettings.model_fields}
            tables.append((f"level {name}", _without(level.lacks, _merged(base, own))))
        return tables or [("", shared)]

    def _solver_settings(self) -> list[SolverSettings]:
        """For each level."""
        found = []
        for place, given in self._solver_tables():
            self._required("[solver]", given)
            with self._placed(place):
                found.append(solver_settings(given))
        return found

    def _cluster_option(self, key: str, value: Any) -> Any:
        """With {study_dir} filled in. Most options become a part of the job's shell script."""
        if isinstance(value, list):
            return [self._cluster_option(key, each) for each in value]
        if isinstance(value, str) and key not in ("log_directory", "shared_temp_directory"):
            places = {name: self._context.expanded(name) for name in ("{python}", "{study_dir}")}
            return filled_in(value, places)
        return self._context.expanded(value)

    def _required(self, key: str, value: Any) -> Any:
        if not value:
            raise InputError(f"{self.path}: {key} is missing")
        return value

    def _placed(self, key: str = "") -> AbstractContextManager[None]:
        return schema.placed(self.path, key)


def _without(outputs: Sequence[str], solver: dict[str, Any]) -> dict[str, Any]:
    """A [solver] table that no longer says where these outputs are found."""
    solver = dict(solver)
    for key in solver.keys() & {"outputs", "fields", "patterns", "adjoint_outputs"}:
        if isinstance(given := solver[key], dict):
            solver[key] = {name: each for name, each in given.items() if name not in outputs}
        elif isinstance(given, list):
            solver[key] = [name for name in given if name not in outputs]
    return solver


def _merged(base: Any, own: Any) -> Any:
    """`own` in the place of `base`; but tables keep the keys that `own` lacks, at any depth."""
    if not (isinstance(base, dict) and isinstance(own, dict)):
        return own
    return base | {key: _merged(base.get(key), each) for key, each in own.items()}


def _setting(key: str, value: Any) -> Any:
    """A study file says "estimate", or gives a table of bounds, where Python has `Estimate`."""
    if value == "estimate":
        return Estimate()
    if isinstance(value, dict):
        bounds = checked(schema.Bounds, value, f"surrogate.{key}")
        return Estimate(bounds.lower, bounds.upper, bounds.scale)
    return value
