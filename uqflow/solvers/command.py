"""Any executable as a solver: through a template, or through Dakota's files."""

import re
import shutil
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Literal
from zlib import crc32

import numpy as np

from uqflow.errors import InputError, SolverError, UqflowError, suggestion
from uqflow.files import dakota
from uqflow.files.logs import Log, compile_pattern
from uqflow.files.text import NUMBER, gradient_name, read_text, to_float
from uqflow.files.toml import OneOrMore
from uqflow.solvers.interface import FolderSolver, Solution, Solver, Vector, point_of, run_cost
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.process import PathName, as_words, failure_report, portable, run_program

STDOUT, STDERR = "stdout.log", "stderr.log"
_PLACEHOLDER = re.compile(r"\{\{\s*([^{}:\n]+?)\s*(?::([^{}\n]*?))?\s*\}\}")


class _Executable(FolderSolver):
    """Copies `files` into a run's folder, writes its input, runs the command, reads its output."""

    def __init__(
        self,
        command: str | Sequence[PathName],
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        gradients: bool,
        files: Sequence[PathName],
        time_limit: float | None,
    ) -> None:
        self.command, self.inputs, self.outputs = as_words(command), list(inputs), list(outputs)
        self.has_gradients, self.time_limit = gradients, time_limit
        self.files = [Path(path).resolve() for path in files]
        for path in self.files:
            if not path.exists():
                raise InputError(f"files names {path}, which does not exist")

    @abstractmethod
    def prepare(self, folder: Path, point: Mapping[str, float], gradient: bool) -> list[str]:
        """Write the run's input, and return the command."""

    @property
    def identity(self) -> str:
        return repr(portable(self.command))

    def max_cost(self, gradient: bool) -> float:
        return run_cost(gradient and self.has_gradients)

    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        for path in self.files:
            copy = shutil.copytree if path.is_dir() else shutil.copy
            copy(path, folder / path.name)
        words = self.prepare(folder, point_of(x, self.inputs), gradient and self.has_gradients)
        run_program(words, folder, folder / STDOUT, folder / STDERR, self.time_limit)
        try:
            return self.read(folder, gradient)
        except FileNotFoundError as error:
            problem = f"the command did not write {Path(error.filename).name}"
        except UqflowError as error:
            problem = str(error)
        raise SolverError(failure_report(problem, words, folder, folder / STDERR, folder / STDOUT))


class Dakota(_Executable):
    """A Dakota analysis driver. The paths of the parameters and results files end its command."""

    def __init__(
        self,
        command: str | Sequence[PathName],
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        aprepro: bool = False,
        analysis_components: Sequence[str] = (),
        gradients: bool = False,
        files: Sequence[PathName] = (),
        time_limit: float | None = None,
    ) -> None:
        super().__init__(
            command, inputs, outputs, gradients=gradients, files=files, time_limit=time_limit
        )
        self.aprepro, self.analysis_components = aprepro, list(analysis_components)

    @property
    def identity(self) -> str:
        return repr(portable([*self.command, *self.analysis_components]))

    def prepare(self, folder: Path, point: Mapping[str, float], gradient: bool) -> list[str]:
        number = re.match(r"\d+", folder.name)  # a study names each folder after its run
        request = dakota.VALUE | dakota.GRADIENT if gradient else dakota.VALUE
        parameters = dakota.Parameters(
            variables=point,
            requests=dict.fromkeys(self.outputs, request),
            derivative_variables=self.inputs,
            analysis_components=self.analysis_components,
            evaluation=str(int(number[0])) if number else "1",
        )
        text = dakota.format_parameters(parameters, aprepro=self.aprepro)
        (folder / "params.in").write_text(text, encoding="utf-8")
        return [*self.command, "params.in", "results.out"]

    def read(self, folder: Path, gradient: bool) -> Solution:
        inputs = len(self.inputs) if gradient and self.has_gradients else 0
        values, gradients = dakota.read_results(folder / "results.out", self.outputs, inputs)
        return Solution(values, gradients or None)


class Command(_Executable):
    """A program that takes its inputs from a filled template or its arguments, and prints results.

    In the template, `{{ load }}` or `{{ load:10.3f }}` stands for the input named load; in the
    command, `{load}` does. Results come from `output_file`, or else standard output. Each is found
    by its entry in `patterns`, a regular expression with one group, or else as `name = 1.5`, as
    in JSON, or as the only number there. The last match counts. A derivative is a result named
    `d(output)/d(input)`.
    """

    def __init__(
        self,
        command: str | Sequence[PathName],
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        template: PathName | None = None,
        input_file: str | None = None,
        output_file: str | None = None,
        patterns: Mapping[str, str] | None = None,
        gradients: bool = False,
        files: Sequence[PathName] = (),
        time_limit: float | None = None,
    ) -> None:
        super().__init__(
            command, inputs, outputs, gradients=gradients, files=files, time_limit=time_limit
        )
        self.output_file = output_file or STDOUT
        self.patterns = {
            name: compile_pattern(name, text) for name, text in (patterns or {}).items()
        }
        self.template = self.input_file = ""
        if input_file and template is None:
            raise InputError("input_file is the name of the filled template, but there is none")
        if template is not None:
            self.input_file = input_file or re.sub(r"\.(template|tmpl)$", "", Path(template).name)
            self.template, self.encoding = _read_template(Path(template))
            self._filled(dict.fromkeys(self.inputs, 1.0))  # a wrong placeholder shows at once
        for name in (self.input_file, self.output_file):
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"{name} must lie inside the run's folder, or runs would share it")

    @property
    def identity(self) -> str:
        return f"{super().identity} {crc32(ascii(self.template.split()).encode())}"

    def prepare(self, folder: Path, point: Mapping[str, float], gradient: bool) -> list[str]:
        if self.input_file:
            path = folder / self.input_file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._filled(point).encode(self.encoding, "surrogateescape"))

        def value(match: re.Match[str]) -> str:
            return repr(point[match[1]]) if match[1] in point else match[0]

        return [re.sub(r"\{([^{}]+)\}", value, word) for word in self.command]

    def read(self, folder: Path, gradient: bool) -> Solution:
        text = read_text(folder / self.output_file)
        derivatives = {}
        if gradient and self.has_gradients:
            derivatives = {
                output: [gradient_name(output, name) for name in self.inputs]
                for output in self.outputs
            }
        found = self._find([*self.outputs, *chain(*derivatives.values())], text)
        values = {output: found[output] for output in self.outputs}
        slopes = {
            output: np.array([found[name] for name in names])
            for output, names in derivatives.items()
        }
        return Solution(values, slopes or None)

    def rounding(self, x: Vector) -> Vector:
        """How far the template's number formats move each input at `x`."""
        point, moved = point_of(x, self.inputs), dict.fromkeys(self.inputs, 0.0)
        for name, form in _PLACEHOLDER.findall(self.template):
            with suppress(ValueError):  # a form such as 5% cannot be read back
                moved[name] = max(moved[name], abs(float(format(point[name], form)) - point[name]))
        return np.array(list(moved.values()))

    def _filled(self, point: Mapping[str, float]) -> str:
        def value(match: re.Match[str]) -> str:
            name, form = match.groups()
            line = self.template.count("\n", 0, match.start()) + 1
            if name not in point:
                raise InputError(f"template, line {line}: {name!r}? {suggestion(name, point)}")
            try:
                return format(point[name], form or "")
            except ValueError:
                raise InputError(f"template, line {line}: {form!r} is no number format") from None

        return _PLACEHOLDER.sub(value, self.template)

    def _find(self, names: Sequence[str], text: str) -> dict[str, float]:
        # An echoed input, such as "peak load" or "t", must not pass for the output "load" or "T".
        endings = tuple(output.casefold() for output in self.outputs)
        lookalikes = [name for name in self.inputs if name.casefold().endswith(endings)]
        log = Log(text, [*lookalikes, *names])
        found = {}
        for name in names:
            if name in self.patterns:
                matches = self.patterns[name].findall(text)
                number = matches[-1] if matches else None
            else:
                try:
                    number = log.last(name)
                except InputError as error:
                    raise SolverError(f"{self.output_file} {error}") from None
            if number is None and self.outputs == [name] and re.fullmatch(NUMBER, text.strip()):
                number = text
            if number is None:
                raise SolverError(f"{self.output_file} has no number for {name!r}")
            try:
                found[name] = to_float(number)
            except ValueError:
                raise SolverError(f"{self.output_file} gives {name!r} as {number!r}") from None
        return found


class CommandSettings(SolverSettings):
    command: list[str] | str
    format: Literal["template", "dakota", "aprepro"] = "template"
    files: OneOrMore[str] = []
    template: str | None = None
    input_file: str | None = None
    output_file: str | None = None
    patterns: dict[str, str] = {}
    analysis_components: OneOrMore[str] = []

    free_to_change = ("patterns", "output_file")

    def build(self, study: StudyContext) -> Solver:
        if not study.outputs:
            raise InputError("study.outputs is missing")
        words = study.expanded(as_words(self.command))
        if "/" in words[0] and (study.folder / words[0]).exists():
            words[0] = str(study.folder / words[0])
        common: dict[str, Any] = {
            "gradients": self.gradients is True,
            "files": [study.path(name) for name in self.files],
            "time_limit": self.time_limit,
        }
        for_template = {"template", "input_file", "output_file", "patterns"}
        unused = {"analysis_components"} if self.format == "template" else for_template
        if misplaced := unused & self.model_fields_set:
            raise InputError(f"{min(misplaced)} has no use with format {self.format!r}")
        if self.format == "template":
            own = self.model_dump(include=for_template)
            own["template"] = study.path(self.template) if self.template else None
            return Command(words, study.inputs, study.outputs, **common, **own)
        common["analysis_components"] = study.expanded(self.analysis_components)
        return Dakota(
            words, study.inputs, study.outputs, aprepro=self.format == "aprepro", **common
        )


def _read_template(path: Path) -> tuple[str, str]:
    """Decoded so that encoding gives back each byte, whatever the simulator expects."""
    content = path.read_bytes()
    encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(content[:2], "utf-8")
    return content.decode(encoding, "surrogateescape"), encoding
