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
from uqflow.errors import InputError, SolverError, UqflowWarning, require_choice
from uqflow.files.logs import Found, Log, compile_pattern, last_match, warn_if_unsettled
from uqflow.files.text import NUMBER, gradient_name, to_float
from uqflow.files.toml import OneOrMore
from uqflow.solvers.categories import Point, is_inert, refusal
from uqflow.solvers.checks import warn_of_unused
from uqflow.solvers.dakota import Dakota
from uqflow.solvers.executable import STDOUT, Executable
from uqflow.solvers.field import Field
from uqflow.solvers.field_column import (
    FieldColumn,
    columns_of,
    described,
    field_columns,
    field_of,
    files_of,
)
from uqflow.solvers.field_inputs import GRADIENT, VALUES, gradients_in
from uqflow.solvers.field_span import extents_in
from uqflow.solvers.interface import Solution, Solver, Vector, point_of
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.process import PathName, as_words
from uqflow.solvers.template import Template, value_text

_ARGUMENT = re.compile(r"\{([^{}]+)\}")
_DATA = re.compile(r"[\w.+/=:,@-]*")  # an argument with other signs may be code
_RUNS_NEXT = re.compile(r"-\w{0,3}c|-e|/c|-command|--eval", re.I)  # as in sh -c
_SCRIPT = re.compile(r"(.*\.)?(sh|[bd]ash|[kzc]sh|tcsh|bat|cmd|ps1|py|pl)")  # or what runs one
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
        fields: For outputs that are curves or fields, a `FieldColumn`, by name.
        gradients: Whether it also gives derivatives, as results named `d(output)/d(input)`. Those
            of a field are columns of that name beside it.
        files: Files or folders to copy into each run's folder.
        time_limit: Seconds after which a run is ended, and counts as failed.
        success_codes: The exit codes of a run that has succeeded.
        integers: Inputs to write as `3` and not `3.0`. A study adds its discrete inputs that take
            only whole values.
        constants: Numbers or texts by name, such as a mesh size. They stand in the command and the
            template as inputs do.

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
        fields: Mapping[str, FieldColumn] | None = None,
        gradients: bool = False,
        files: Sequence[PathName] = (),
        time_limit: float | None = None,
        success_codes: Sequence[int] = (0,),
        integers: Sequence[str] = (),
        constants: Mapping[str, float | str] | None = None,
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
        self.fields = dict(fields or {})
        for name, source in self.fields.items():
            require_choice("fields: output", name, self.outputs)
            if not isinstance(source, FieldColumn):
                raise InputError(f"field {name!r} must be a FieldColumn, but is {source!r}")
            if name in self.patterns:
                raise InputError(f"{name!r} is a field, so it can have no pattern")
        self.constants = _checked_constants(constants or {}, self.inputs)
        self.input_file, self._template = "", None
        if input_file and template is None:
            raise InputError("input_file is the name of the filled template, but there is none")
        if template is not None:
            self.input_file = input_file or re.sub(r"\.(template|tmpl)$", "", Path(template).name)
            is_json = self.input_file.casefold().endswith(".json")
            self._template = Template(
                Path(template), [*self.inputs, *self.constants], is_json=is_json
            )
        for name in (self.input_file, self.output_file):
            if Path(name).anchor or ".." in Path(name).parts:
                raise InputError(f"{name} must lie inside the run's folder, or runs would share it")
        used = {name for word in self.command for name in _ARGUMENT.findall(word)}
        used |= {each.name for each in (self._template.placeholders if self._template else ())}
        for name in sorted(self.constants.keys() - used):
            raise InputError(
                f"the simulator never gets the constant {name!r}; it must stand as {{{name}}} in "
                f"the command, or as {{{{ {name} }}}} in the template"
            )
        for each in self._template.placeholders if self._template else ():
            if each.name in self.constants:
                each.check_constant(self.constants[each.name])

    @property
    def template(self) -> str:
        """The template's text, or nothing."""
        return self._template.text if self._template else ""

    @property
    def identity(self) -> str:
        texts = map(str, self.constants.values())  # an absolute path changes when a study moves
        values = [Path(text).name if Path(text).is_absolute() else text for text in texts]
        constants = f" {sorted(zip(self.constants, values, strict=True))}" * bool(values)
        return f"{super().identity} {crc32(ascii(self.template.split()).encode())}{constants}"

    def check(self, names: Sequence[str], points: Array) -> None:
        super().check(names, points)
        used = {name for word in self.command for name in _ARGUMENT.findall(word)}
        used |= self.random_fields.keys()
        if template := self._template:
            for name, values in zip(self.inputs, np.transpose(points), strict=True):
                if name in self.categories:
                    continue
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

    def _check_categories(self) -> None:
        for previous, word in zip(["", *self.command], self.command, strict=False):
            if _DATA.fullmatch(_ARGUMENT.sub("", word)) and not _RUNS_NEXT.fullmatch(previous):
                continue
            for match in _ARGUMENT.finditer(word):
                for text in self.categories.get(match[1], ()):
                    if not is_inert(text, word[: match.start()]):
                        advice = "Rename it, or pass it as an argument of its own"
                        raise refusal(f"the argument {word!r:.60}", match[1], text, advice)
        if template := self._template:
            names = (Path(name).name.casefold() for name in (self.input_file, self.command[0]))
            is_run = self.input_file in map(os.path.normpath, self.command[:2])
            is_script = template.text.startswith("#!") or any(
                _SCRIPT.fullmatch(name)
                for name, counts in zip(names, (True, is_run), strict=True)
                if counts
            )
            for name, texts in self.categories.items():
                template.check_texts(name, texts, is_script=is_script)

    def rounding(self, x: Vector) -> Vector:
        """How far the template's number formats move each input at `x`."""
        point, moved = point_of(x, self.inputs), dict.fromkeys(self.inputs, 0.0)
        for each in self._template.placeholders if self._template else ():
            if each.name in self.categories or each.name in self.constants:
                continue
            number = point[each.name]
            moved[each.name] = max(moved[each.name], abs(each.seen(number) - number))
        return np.array(list(moved.values()))

    def prepare(self, folder: Path, point: Point, gradient: bool) -> list[str]:
        point = {**point, **self.constants}
        if self._template:
            path = folder / self.input_file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._template.filled(point))
            read = [self.output_file, *(source.file for source in self.fields.values())]
            if path in (folder / name for name in read):
                os.utime(path, (_UNTOUCHED, _UNTOUCHED))

        def value(match: re.Match[str]) -> str:
            if match[1] in self.random_fields:
                return VALUES.format(match[1])
            return value_text(point[match[1]]) if match[1] in point else match[0]

        return [_ARGUMENT.sub(value, word) for word in self.command]

    def output_text(self, folder: Path, file: str | None = None) -> str:
        text = super().output_text(folder, file := file or self.output_file)
        if (folder / file).stat().st_mtime == _UNTOUCHED:
            raise SolverError(f"the command did not write {file}, its own input file")
        return text

    def read(self, folder: Path, gradient: bool) -> Solution:
        text, derivatives = self.output_text(folder), self._derivatives(gradient)
        names = [*self._numbers, *chain(*derivatives.values())]
        log = self._log(text, names)
        found = {name: to_float(self._find(name, log).number) for name in names}
        values: dict[str, Any] = {output: found.get(output) for output in self.outputs}
        slopes: dict[str, Any] = {
            output: dict(zip(self._smooth, map(found.get, each), strict=True))
            if self.random_fields
            else self.full_gradient([found[name] for name in each])
            for output, each in derivatives.items()
        }
        for name, places in self.random_fields.items() if slopes else ():
            table = self.output_text(folder, file := GRADIENT.format(name))
            for output, by_place in gradients_in(table, file, [*slopes], places).items():
                slopes[output][name] = by_place
        for name in self.fields:
            values[name], columns = self._field(name, folder, gradient and self.has_gradients)
            if columns.size:
                slopes[name] = self.full_gradient(columns)
        return Solution(values, slopes or None)

    def _field(self, name: str, folder: Path, gradient: bool) -> tuple[Field, Array]:
        """A field and its derivatives. Without their columns, the field still counts."""
        source = self.fields[name]
        text = self.output_text(folder, file := files_of(source, folder)[-1])
        columns = columns_of(source, file, text)
        if gradient and not self.random_fields:
            try:
                more = [gradient_name(name, each) for each in self.continuous]
                columns = columns_of(source, file, text, more)
            except SolverError as error:
                message = f"{name!r} goes without its gradient: {error}"
                warnings.warn(message, UqflowWarning, stacklevel=2)
        return field_of(source, columns)

    @property
    def _numbers(self) -> list[str]:
        """The outputs that are one number each."""
        return [name for name in self.outputs if name not in self.fields]

    @property
    def _smooth(self) -> list[str]:
        """The inputs whose derivative is one number."""
        return [name for name in self.continuous if name not in self.random_fields]

    def sources(self, folder: Path) -> list[str]:
        names = [*self.outputs, *chain(*self._derivatives(gradient=True).values())]
        log = self._log(self.output_text(folder), names)

        def source(name: str) -> str:
            try:
                if name in self.fields:
                    field, _ = self._field(name, folder, gradient=False)
                    return (
                        f"{name} = {described(field)}, in {files_of(self.fields[name], folder)[-1]}"
                    )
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
        outputs = self._numbers if gradient and self.has_gradients else []
        return {
            output: [gradient_name(output, name) for name in self._smooth] for output in outputs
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
        if found is None and self._numbers == [name] and re.fullmatch(NUMBER, log.text.strip()):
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


def _checked_constants(given: Mapping[str, Any], inputs: Sequence[str]) -> dict[str, float | str]:
    constants = {}
    for name, each in given.items():
        constants[name] = value = each.item() if isinstance(each, np.generic) else each
        if name in inputs:
            raise InputError(f"{name!r} is both an input and a constant; rename one of them")
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise InputError(f"the constant {name!r} is {value!r}, but must be a number or a text")
    return constants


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
    constants: dict[str, Any] = {}
    """Numbers or texts by name, such as `{ cells = 64 }`. They stand in the command and the
    template as inputs do. Not for Dakota."""
    input_file: str | None = None
    """The name of the filled template. By default its own, less ".template". Not for Dakota."""
    output_file: str | None = None
    """The file that holds the results. By default, standard output. Not for Dakota."""
    patterns: dict[str, str] = {}
    """By output, a regular expression whose one group is the number. Without one, `name = 1.5` is
    found. Not for Dakota."""
    fields: dict[str, Any] = {}
    """By output, where a curve or field is found: a table with `file`, `column` and `coordinates`.
    For Dakota, its length, or its coordinates or their file."""
    analysis_components: OneOrMore[str] = []
    """For Dakota: texts that the parameters file passes on to the driver."""
    verbatim: bool = False
    """For Dakota: do not add the two files' names to the command."""
    success_codes: OneOrMore[int] = [0]
    """The exit codes of a run that has succeeded."""

    free_to_change = ("patterns", "fields", "output_file", "success_codes")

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
        for_template = {"template", "input_file", "output_file", "patterns", "constants"}
        unused = {"analysis_components", "verbatim"} if self.format == "template" else for_template
        if misplaced := unused & self.model_fields_set:
            raise InputError(f"{min(misplaced)} has no use with format {self.format!r}")
        if self.format == "template":
            own = self.model_dump(include=for_template)
            own["template"] = study.path(self.template) if self.template else None
            own["fields"] = field_columns(self.fields)
            own["constants"] = study.expanded(self.constants)
            return Command(words, study.inputs, study.outputs, **common, **own)
        common["analysis_components"] = study.expanded(self.analysis_components)
        common |= {"aprepro": self.format == "aprepro", "verbatim": self.verbatim}
        common["fields"] = extents_in(study, self.fields)
        return Dakota(words, study.inputs, study.outputs, **common)
