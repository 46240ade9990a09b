"""Any executable as a solver, through a template or its arguments."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, Literal
from zlib import crc32

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverError, UqflowWarning
from uqflow.files.logs import Found, Log, compile_pattern, last_match, warn_if_unsettled
from uqflow.files.text import NUMBER, gradient_name, to_float
from uqflow.files.toml import OneOrMore
from uqflow.solvers.checks import warn_of_unused
from uqflow.solvers.dakota import Dakota
from uqflow.solvers.executable import STDOUT, Executable
from uqflow.solvers.interface import Solution, Solver, Vector, point_of
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.process import PathName, as_words
from uqflow.solvers.template import Template, number_text

_ARGUMENT = re.compile(r"\{([^{}]+)\}")
_UNTOUCHED = 10**9  # a time of modification, in 2001, that no program would leave


class Command(Executable):
    """A program that takes its inputs from a filled template or its arguments, and prints results.

    Args:
        command: The program and its arguments, as a list or as one line. `{load}` stands for the
            input named load. It starts in the run's own folder, without a shell.
        inputs: The inputs' names, in the study's order.
        outputs: The names of the results. Each is found as `name = 1.5`, as in JSON, or as the only
            number there. The last match counts.
        template: A file in which `{{ load }}` or `{{ load:10.3f }}` stands for an input.
        input_file: The name of the filled template. By default its own, less ".template".
        output_file: The file that holds the results. By default, standard output.
        patterns: For results in another form, a regular expression with one group, by name.
        gradients: Whether it also gives derivatives, as results named `d(output)/d(input)`.
        files: Files or folders to copy into each run's folder.
        time_limit: Seconds after which a run is ended, and counts as failed.
        success_codes: The exit codes of a run that has succeeded.
        integers: Inputs to write as `3` and not `3.0`. A study adds its discrete inputs that take
            only whole values.

    Examples:
        >>> import sys
        >>> program = [sys.executable, "-c", "print('area =', {width} * {height})"]
        >>> solver = uq.solvers.Command(program, ["width", "height"], ["area"])
        >>> solver.solve([2.0, 3.0]).value
        {'area': 6.0}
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
        success_codes: Sequence[int] = (0,),
        integers: Sequence[str] = (),
    ) -> None:
        super().__init__(
            command,
            inputs,
            outputs,
            gradients=gradients,
            files=files,
            time_limit=time_limit,
            success_codes=success_codes,
            integers=integers,
        )
        self.output_file = output_file or STDOUT
        self.patterns = {
            name: compile_pattern(name, text) for name, text in (patterns or {}).items()
        }
        self.input_file, self._template = "", None
        if input_file and template is None:
            raise InputError("input_file is the name of the filled template, but there is none")
        if template is not None:
            self.input_file = input_file or re.sub(r"\.(template|tmpl)$", "", Path(template).name)
            self._template = Template(Path(template), self.inputs)
        for name in (self.input_file, self.output_file):
            if Path(name).anchor or ".." in Path(name).parts:
                raise InputError(f"{name} must lie inside the run's folder, or runs would share it")

    @property
    def template(self) -> str:
        """The template's text, or nothing."""
        return self._template.text if self._template else ""

    @property
    def identity(self) -> str:
        return f"{super().identity} {crc32(ascii(self.template.split()).encode())}"

    def check(self, names: Sequence[str], points: Array) -> None:
        super().check(names, points)
        used = {name for word in self.command for name in _ARGUMENT.findall(word)}
        if template := self._template:
            for name, values in zip(self.inputs, np.transpose(points), strict=True):
                is_integer = name in self.integers and (values == values.round()).all()
                written = values.astype(int) if is_integer else values
                template.check(name, written, is_only_route=name not in used)
            used |= {each.name for each in template.placeholders}
            if str(template.path) in map(os.path.normpath, self.command):
                warnings.warn(
                    f"the command names the unfilled template {template.path}. The filled one is "
                    f"{self.input_file}, in the folder where the command starts",
                    UqflowWarning,
                    stacklevel=2,
                )
        warn_of_unused(
            [name for name in self.inputs if name not in used],
            "an input must stand as {NAME} in the command, or as {{ NAME }} in the template",
        )

    def rounding(self, x: Vector) -> Vector:
        """How far the template's number formats move each input at `x`."""
        point, moved = point_of(x, self.inputs), dict.fromkeys(self.inputs, 0.0)
        for each in self._template.placeholders if self._template else ():
            number = point[each.name]
            moved[each.name] = max(moved[each.name], abs(each.seen(number) - number))
        return np.array(list(moved.values()))

    def prepare(self, folder: Path, point: Mapping[str, float], gradient: bool) -> list[str]:
        if self._template:
            path = folder / self.input_file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._template.filled(point))
            if path == folder / self.output_file:
                os.utime(path, (_UNTOUCHED, _UNTOUCHED))

        def value(match: re.Match[str]) -> str:
            return number_text(point[match[1]]) if match[1] in point else match[0]

        return [_ARGUMENT.sub(value, word) for word in self.command]

    def output_text(self, folder: Path) -> str:
        text = super().output_text(folder)
        if (folder / self.output_file).stat().st_mtime == _UNTOUCHED:
            raise SolverError(f"the command did not write {self.output_file}, its own input file")
        return text

    def read(self, folder: Path, gradient: bool) -> Solution:
        text, derivatives = self.output_text(folder), self._derivatives(gradient)
        names = [*self.outputs, *chain(*derivatives.values())]
        log = self._log(text, names)
        found = {name: to_float(self._find(name, log).number) for name in names}
        values = {output: found[output] for output in self.outputs}
        slopes = {
            output: self.full_gradient([found[name] for name in each])
            for output, each in derivatives.items()
        }
        return Solution(values, slopes or None)

    def sources(self, folder: Path) -> list[str]:
        names = [*self.outputs, *chain(*self._derivatives(gradient=True).values())]
        log = self._log(self.output_text(folder), names)

        def source(name: str) -> str:
            try:
                return f"{name} = {self._find(name, log).quoted(self.output_file, log.text)}"
            except SolverError as error:
                return f"{name}: {error}"

        return list(map(source, names))

    def input_lines(self, folder: Path) -> list[str]:
        """The numbered lines; of a long file, only those that hold an input."""
        lines = dict(enumerate(super().input_lines(folder), start=1))
        if self._template and len(lines) > 25:
            filled = {each.line for each in self._template.placeholders}
            lines = {number: line for number, line in lines.items() if number in filled}
        return [f"{number:4d}  {line}" for number, line in lines.items()]

    def _derivatives(self, gradient: bool) -> dict[str, list[str]]:
        outputs = self.outputs if gradient and self.has_gradients else []
        return {
            output: [gradient_name(output, name) for name in self.continuous] for output in outputs
        }

    def _log(self, text: str, names: Sequence[str]) -> Log:
        # An echoed input, such as "peak load" or "t", must not pass for the output "load" or "T".
        endings = tuple(output.casefold() for output in self.outputs)
        lookalikes = [name for name in self.inputs if name.casefold().endswith(endings)]
        return Log(text, [*lookalikes, *names])

    def _find(self, name: str, log: Log) -> Found:
        try:
            pattern = self.patterns.get(name)
            found = last_match(pattern, log.text) if pattern else log.last(name)
        except InputError as error:
            raise SolverError(f"{self.output_file} {error}") from None
        if found is None and self.outputs == [name] and re.fullmatch(NUMBER, log.text.strip()):
            found = Found(log.text.strip(), len(log.text) - len(log.text.lstrip()))
        if found is None:
            raise SolverError(
                f"{self.output_file} has no number for {name!r}; {self._advice(name)}"
            )
        try:
            to_float(found.number)
        except ValueError:
            raise SolverError(f"{self.output_file} gives {name!r} as {found.number!r}") from None
        warn_if_unsettled(name, found)
        return found

    def _advice(self, name: str) -> str:
        if name in self.patterns:
            return "its pattern matches nothing"
        elsewhere = ", or name another file as output_file" * (self.output_file == STDOUT)
        return f"unless it stands as `{name} = 1.5`, give it a pattern{elsewhere}"


class CommandSettings(SolverSettings):
    """Any program, or a Dakota analysis driver. Each run starts in a folder of its own."""

    command: list[str] | str
    """The program and its arguments. No shell is used. `{load}` stands for the input named load,
    except for a Dakota driver."""
    format: Literal["template", "dakota", "aprepro"] = "template"
    """"dakota" and "aprepro" are for a Dakota driver, and name the form of its parameters file."""
    files: OneOrMore[str] = []
    """Files or folders to copy into each run's folder."""
    template: str | None = None
    """An input file in which `{{ load }}` or `{{ load:10.3f }}` stands for an input. Not for
    Dakota."""
    input_file: str | None = None
    """The name of the filled template. By default its own, less ".template". Not for Dakota."""
    output_file: str | None = None
    """The file that holds the results. By default, standard output. Not for Dakota."""
    patterns: dict[str, str] = {}
    """By output, a regular expression whose one group is the number. Without one, `name = 1.5` is
    found. Not for Dakota."""
    analysis_components: OneOrMore[str] = []
    """For Dakota: texts that the parameters file passes on to the driver."""
    verbatim: bool = False
    """For Dakota: do not add the two files' names to the command."""
    success_codes: OneOrMore[int] = [0]
    """The exit codes of a run that has succeeded."""

    free_to_change = ("patterns", "output_file", "success_codes")

    def build(self, study: StudyContext) -> Solver:
        if not study.outputs:
            raise InputError("study.outputs is missing")
        words = study.expanded(as_words(self.command))
        if {"/", os.sep} & set(words[0]) and (study.folder / words[0]).exists():
            words[0] = str(study.folder / words[0])
        common: dict[str, Any] = {
            "gradients": self.gradients is True,
            "files": [study.path(name) for name in self.files],
            "time_limit": self.time_limit,
            "success_codes": self.success_codes,
        }
        for_template = {"template", "input_file", "output_file", "patterns"}
        unused = {"analysis_components", "verbatim"} if self.format == "template" else for_template
        if misplaced := unused & self.model_fields_set:
            raise InputError(f"{min(misplaced)} has no use with format {self.format!r}")
        if self.format == "template":
            own = self.model_dump(include=for_template)
            own["template"] = study.path(self.template) if self.template else None
            return Command(words, study.inputs, study.outputs, **common, **own)
        common["analysis_components"] = study.expanded(self.analysis_components)
        common |= {"aprepro": self.format == "aprepro", "verbatim": self.verbatim}
        return Dakota(words, study.inputs, study.outputs, **common)
