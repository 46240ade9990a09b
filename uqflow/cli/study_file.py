"""From a study file to the inputs, questions and solver that it describes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uqflow.analyses.moments.result import Questions
from uqflow.cli import schema
from uqflow.errors import InputError, listing, suggestion
from uqflow.files.tables import read_table
from uqflow.inputs import Inputs, distributions
from uqflow.solvers.command import Command, Dakota
from uqflow.solvers.interface import FolderSolver, Solver, identity
from uqflow.solvers.openfoam import Column, Match, OpenFOAM
from uqflow.solvers.process import as_words
from uqflow.solvers.python import Imported, ImportedWithFolders, TimeLimited
from uqflow.solvers.umbridge import UMBridge
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fitting import check_arguments
from uqflow.workflow import Study

# These say how runs are made or read, not what they compute, so they may change between sittings.
_FREE_TO_CHANGE = {
    *schema.AnySolver.model_fields,
    *("patterns", "output_file", "outputs", "url", "keep_fields", "start_from"),
}


class StudyFile:
    """Reading it runs no code. The user's module is imported only when the solver is made."""

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, path.resolve().parent
        with self._placed():
            self.text, self._file = schema.read_toml(path)
            self.settings = schema.checked(schema.Settings, self._file.study, "study")
            pairs = [
                schema.checked(schema.CorrelatedPair, pair, "correlations")
                for pair in self._file.correlations
            ]
        marginals = {name: self._marginal(name, given) for name, given in self._file.inputs.items()}
        with self._placed():
            self.inputs = Inputs(marginals, {(p.inputs[0], p.inputs[1]): p.value for p in pairs})
            surrogate = {key: _setting(key, value) for key, value in self._file.surrogate.items()}
        with self._placed("surrogate"):
            check_arguments(surrogate)
        self.columns = self._file.columns
        settings = self.settings
        self.questions = Questions(
            self.inputs, settings.seed, settings.quantiles, settings.thresholds, surrogate
        )
        with self._placed("study"):
            self.questions.check_outputs(settings.outputs or settings.thresholds)

    @property
    def outputs(self) -> list[str]:
        outputs: list[str] = self._required("study.outputs", self.settings.outputs)
        return outputs

    @property
    def budget(self) -> float:
        return float(self._required("study.budget", self.settings.budget))

    @property
    def run_cost(self) -> int:
        """The solves that one run takes, by what [solver] says of gradients."""
        given = {"gradients": (self._file.solver or {}).get("gradients")}
        with self._placed():
            gradients = schema.checked(schema.Gradients, given, "solver").gradients
        if gradients == "finite-difference":
            return 1 + len(self.inputs)
        return 2 if gradients else 1

    @property
    def cluster(self) -> schema.Cluster | None:
        with self._placed():
            given = self._file.cluster
            return None if given is None else schema.checked(schema.Cluster, given, "cluster")

    def solver(self) -> Solver:
        settings = self._solver_settings()
        builders: dict[str, Callable[[Any], Solver]] = {
            "python": self._python,
            "command": self._command,
            "umbridge": self._umbridge,
            "openfoam": self._openfoam,
        }
        with self._placed("solver"):
            return builders[settings.kind](settings)

    def study(self, budget: float | None, recipe: str) -> Study:
        settings, solver = self._solver_settings(), self.solver()
        decisive = settings.model_dump(mode="json", exclude=_FREE_TO_CHANGE, exclude_defaults=True)
        with self._placed():
            return Study(
                solver,
                self.questions,
                budget=self.budget if budget is None else budget,
                outputs=self.settings.outputs,
                gradients=settings.gradients,
                check_gradient=settings.check_gradient,
                retries=settings.retries,
                design=self.settings.design,
                target=self.settings.target,
                recipe=recipe,
                solver_identity=decisive | {"identity": identity(solver)},
            )

    def _solver_settings(self) -> schema.AnySolver:
        given = self._required("[solver]", self._file.solver)
        kind = given.get("kind")
        with self._placed():
            if not isinstance(kind, str) or kind not in schema.SOLVERS:
                found = "missing" if kind is None else repr(kind)
                raise InputError(f"solver.kind is {found}; {suggestion(kind, schema.SOLVERS)}")
            return schema.checked(schema.SOLVERS[kind], given, "solver")

    def _marginal(self, name: str, given: dict[str, Any]) -> distributions.Distribution:
        place = f"inputs.{name}"
        section = schema.FROM_DATA.get(str(given.get("distribution")).strip().casefold())
        with self._placed():
            data = None if section is None else schema.checked(section, given, place)
        with self._placed(place):
            if isinstance(data, schema.Density):
                return self._density(data)
            if isinstance(data, schema.Samples):
                return self._samples(name, data)
            return _named_distribution(given)

    def _density(self, data: schema.Density) -> distributions.Distribution:
        if not data.file:
            return distributions.from_density(data.values, data.density)
        names = ["value", "density"]
        table = read_table(self._folder / data.file, names, by_position=True)
        return distributions.from_density(*table.complete(names).T)

    def _samples(self, name: str, data: schema.Samples) -> distributions.Distribution:
        if not data.file:
            return distributions.from_samples(data.values)
        names = [data.column or name]
        table = read_table(self._folder / data.file, names, by_position=data.column is None)
        return distributions.from_samples(table.complete(names))

    def _python(self, settings: schema.PythonSolver) -> Solver:
        arguments = tuple((key, self._expanded(x)) for key, x in settings.arguments.items())
        reference = self._expanded(settings.object)
        solver = Imported(reference, self._folder, arguments)
        if isinstance(solver.load(), FolderSolver):
            solver = ImportedWithFolders(reference, self._folder, arguments)
        return TimeLimited(solver, settings.time_limit) if settings.time_limit else solver

    def _command(self, settings: schema.CommandSolver) -> Solver:
        words = [self._expanded(word) for word in as_words(settings.command)]
        if "/" in words[0] and (self._folder / words[0]).exists():
            words[0] = str(self._folder / words[0])
        common: dict[str, Any] = {
            "gradients": settings.gradients is True,
            "files": [self._path(name) for name in settings.files],
            "time_limit": settings.time_limit,
        }
        for_template = {"template", "input_file", "output_file", "patterns"}
        unused = {"analysis_components"} if settings.format == "template" else for_template
        if misplaced := unused & settings.model_fields_set:
            raise InputError(f"{min(misplaced)} has no use with format {settings.format!r}")
        if settings.format == "template":
            own = settings.model_dump(include=for_template)
            own["template"] = self._path(settings.template) if settings.template else None
            return Command(words, self.inputs.names, self.outputs, **common, **own)
        common["analysis_components"] = list(map(self._expanded, settings.analysis_components))
        aprepro = settings.format == "aprepro"
        return Dakota(words, self.inputs.names, self.outputs, aprepro=aprepro, **common)

    def _umbridge(self, settings: schema.UMBridgeSolver) -> Solver:
        return UMBridge(
            settings.url,
            settings.model,
            outputs=self.settings.outputs,
            config=settings.config,
            time_limit=settings.time_limit,
        )

    def _openfoam(self, settings: schema.OpenFOAMSolver) -> Solver:
        if settings.gradients is True:
            raise InputError('an OpenFOAM case gives no gradients; use "finite-difference"')
        if unmatched := settings.entries.keys() ^ set(self.inputs.names):
            raise InputError(
                f"{min(unmatched)!r} must be both an input and a key of solver.entries"
            )
        outputs = {name: _openfoam_output(name, given) for name, given in settings.outputs.items()}
        return OpenFOAM(
            self._path(settings.case),
            {name: settings.entries[name] for name in self.inputs.names},
            [list(map(self._expanded, as_words(command))) for command in settings.commands],
            outputs,
            tolerance=settings.tolerance,
            start_from=self._path(settings.start_from) if settings.start_from else None,
            keep_fields=settings.keep_fields,
            time_limit=settings.time_limit,
        )

    def _path(self, text: str) -> Path:
        return Path(self._folder, self._expanded(text))

    def _expanded(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self._expanded, value))
        if isinstance(value, dict):
            return {key: self._expanded(each) for key, each in value.items()}
        if not isinstance(value, str):
            return value
        return value.replace("{python}", sys.executable).replace("{study_dir}", str(self._folder))

    def _required(self, key: str, value: Any) -> Any:
        if not value:
            raise InputError(f"{self.path}: {key} is missing")
        return value

    @contextmanager
    def _placed(self, key: str = "") -> Iterator[None]:
        """Puts the file's name, and the key, before a message that lacks them."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(str(self.path)):
                raise
            raise InputError(": ".join(filter(None, [str(self.path), key, str(error)]))) from None


def _named_distribution(given: dict[str, Any]) -> distributions.Distribution:
    parameters = dict(given)
    kind = parameters.pop("distribution", None)
    if not isinstance(kind, str):
        raise InputError(f'lacks distribution = "normal" or the like; it has {listing(given)}')
    if parameters.keys() & {"values", "density", "file"}:
        raise InputError(
            f"distribution {kind!r} takes no data; {suggestion(kind, schema.FROM_DATA)}"
        )
    for key, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} is {value!r}, but should be a number")
    return distributions.named(kind, **parameters)


def _openfoam_output(name: str, given: dict[str, Any]) -> Column | Match:
    where = schema.checked(schema.OpenFOAMOutput, given, f"outputs.{name}")
    if where.column is not None and where.pattern is None:
        return Column(where.file, where.column)
    if where.pattern is not None and where.column is None:
        return Match(where.file, where.pattern)
    raise InputError(f"outputs.{name} needs either column or pattern")


def _setting(key: str, value: Any) -> Any:
    """A study file says "estimate", or gives a table of bounds, where Python has `Estimate`."""
    if value == "estimate":
        return Estimate()
    if isinstance(value, dict):
        bounds = schema.checked(schema.Bounds, value, f"surrogate.{key}")
        return Estimate(bounds.lower, bounds.upper, bounds.scale)
    return value
