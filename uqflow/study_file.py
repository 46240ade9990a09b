"""From a study file to the inputs, questions and solver that it describes."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from uqflow import distributions
from uqflow import study_schema as schema
from uqflow.analysis.result import Questions
from uqflow.errors import InputError, listing, suggestion
from uqflow.files.tables import read_table
from uqflow.inputs import Inputs
from uqflow.solvers.command import Command, Dakota
from uqflow.solvers.interface import Solver, identity
from uqflow.solvers.openfoam import Column, Match, OpenFOAM
from uqflow.solvers.process import as_words
from uqflow.solvers.python import Imported, TimeLimited
from uqflow.solvers.umbridge import UMBridge
from uqflow.surrogates.fitting import check_arguments
from uqflow.surrogates.hyperparameters import Estimate
from uqflow.workflow import Study

# These say how runs are made or read, not what they compute, so they may change between sittings.
_FREE_TO_CHANGE = {
    *schema.AnySolver.model_fields,
    *("patterns", "output_file", "outputs", "url", "keep_fields", "start_from"),
}


class StudyFile:
    """Reading it runs no code. Only `study`, which makes the solver, imports the user's module."""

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
        with self._placed("surrogate"):
            surrogate = {key: _setting(value) for key, value in self._file.surrogate.items()}
            check_arguments(surrogate)
        settings, self.columns = self.settings, self._file.columns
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
    def gradients(self) -> Any:
        return (self._file.solver or {}).get("gradients")

    @property
    def cluster(self) -> schema.Cluster | None:
        with self._placed():
            given = self._file.cluster
            return None if given is None else schema.checked(schema.Cluster, given, "cluster")

    def study(self, budget: float | None, recipe: str) -> Study:
        given = self._required("[solver]", self._file.solver)
        kinds: dict[str, tuple[type[schema.AnySolver], Callable[[Any], Solver]]] = {
            "python": (schema.PythonSolver, self._python),
            "command": (schema.CommandSolver, self._command),
            "umbridge": (schema.UMBridgeSolver, self._umbridge),
            "openfoam": (schema.OpenFOAMSolver, self._openfoam),
        }
        with self._placed():
            if not isinstance(kind := given.get("kind"), str) or kind not in kinds:
                raise InputError(f"solver.kind is {kind!r}; {suggestion(kind, kinds)}")
            section, build = kinds[kind]
            settings = schema.checked(section, given, "solver")
        with self._placed("solver"):
            solver = build(settings)
        decisive = settings.model_dump(mode="json", exclude=_FREE_TO_CHANGE, exclude_defaults=True)
        with self._placed():
            return Study(
                solver,
                self.questions,
                self.budget if budget is None else budget,
                self.settings.outputs,
                settings.gradients,
                settings.check_gradient,
                settings.retries,
                self.settings.design,
                self.settings.target,
                recipe,
                decisive | {"identity": identity(solver)},
            )

    def _marginal(self, name: str, given: dict[str, Any]) -> Any:
        place, kind = f"inputs.{name}", given.get("distribution")
        if kind in ("table", "samples"):
            with self._placed():
                data = schema.checked(
                    schema.Density if kind == "table" else schema.Samples, given, place
                )
            with self._placed(place):
                return self._from_data(name, data)
        with self._placed(place):
            if not isinstance(kind, str):
                raise InputError(
                    f'lacks distribution = "normal" or the like; it has {listing(given)}'
                )
            parameters = {key: value for key, value in given.items() if key != "distribution"}
            for key, value in parameters.items():
                if isinstance(value, bool) or not isinstance(value, int | float):
                    raise InputError(f"{key} is {value!r}, but should be a number")
            return distributions.named(kind, **parameters)

    def _from_data(self, name: str, data: Any) -> Any:
        is_table = isinstance(data, schema.Density)
        columns = [data.values, data.density] if is_table else [data.values]
        if data.file:
            names = ["value", "density"] if is_table else [data.column or name]
            free = is_table or data.column is None
            table = read_table(self._folder / data.file, names, by_position=free)
            columns = list(table.complete(names).T)
        if is_table:
            return distributions.from_density(*columns)
        return distributions.from_samples(*columns)

    def _python(self, settings: schema.PythonSolver) -> Solver:
        arguments = tuple((key, self._expanded(x)) for key, x in settings.arguments.items())
        solver = Imported(settings.object, self._folder, arguments)
        solver.load()
        return TimeLimited(solver, settings.time_limit) if settings.time_limit else solver

    def _command(self, settings: schema.CommandSolver) -> Solver:
        words = [self._expanded(word) for word in as_words(settings.command)]
        if "/" in words[0] and (self._folder / words[0]).exists():
            words[0] = str(self._folder / words[0])
        common: dict[str, Any] = {
            "gradients": settings.gradients is True,
            "files": [self._folder / self._expanded(name) for name in settings.files],
            "time_limit": settings.time_limit,
        }
        for_template = {"template", "input_file", "output_file", "patterns"}
        if settings.format == "template":
            own = settings.model_dump(include=for_template)
            own["template"] = settings.template and self._folder / self._expanded(settings.template)
            return Command(words, self.inputs.names, self.outputs, **common, **own)
        for key in for_template & settings.model_fields_set:
            raise InputError(f"{key} has no use with format {settings.format!r}")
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
        for name in settings.entries.keys() ^ set(self.inputs.names):
            raise InputError(f"{name!r} must be both an input and a key of solver.entries")
        outputs: dict[str, Callable[[Path], float]] = {}
        for name, given in settings.outputs.items():
            where = schema.checked(schema.OpenFOAMOutput, given, f"outputs.{name}")
            if (where.column is None) == (where.pattern is None):
                raise InputError(f"outputs.{name} needs either column or pattern")
            by_pattern = where.column is None
            outputs[name] = (
                Match(where.file, str(where.pattern))
                if by_pattern
                else Column(where.file, where.column or 0)
            )
        return OpenFOAM(
            self._folder / self._expanded(settings.case),
            {name: settings.entries[name] for name in self.inputs.names},
            [list(map(self._expanded, as_words(command))) for command in settings.commands],
            outputs,
            tolerance=settings.tolerance,
            start_from=settings.start_from and self._folder / self._expanded(settings.start_from),
            keep_fields=settings.keep_fields,
            time_limit=settings.time_limit,
        )

    def _expanded(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return value.replace("{python}", sys.executable).replace("{study_dir}", str(self._folder))

    def _required(self, key: str, value: Any) -> Any:
        if not value:
            raise InputError(f"{self.path}: {key} is missing")
        return value

    @contextmanager
    def _placed(self, key: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error).startswith(str(self.path)):
                raise
            raise InputError(": ".join(filter(None, [str(self.path), key, str(error)]))) from None


def _setting(value: Any) -> Any:
    """A study file says "estimate", or gives a table of bounds, where Python has `Estimate`."""
    if value == "estimate":
        return Estimate()
    if isinstance(value, dict) and value.keys() <= {"lower", "upper", "scale"}:
        return Estimate(**value)
    return value
