"""What all programs share that are run in a folder and leave their results in a file."""

import shutil
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.errors import (
    InputError,
    SolverError,
    UnreadableOutputError,
    UqflowError,
    require_choice,
)
from uqflow.files.text import decode, read_bytes, read_text
from uqflow.solvers.categories import Categories, Point, with_texts
from uqflow.solvers.checks import is_untouched, require_same_order, section
from uqflow.solvers.field_inputs import VALUES
from uqflow.solvers.interface import FolderSolver, Solution, Vector, point_of, run_cost
from uqflow.solvers.process import (
    PathName,
    as_line,
    as_words,
    failure_report,
    portable,
    repeated_if_stopped,
    run_program,
)
from uqflow.solvers.template import number_text

COMMAND, STDOUT, STDERR = "command.log", "stdout.log", "stderr.log"


class Executable(FolderSolver):
    """Copies `files` into a run's folder, writes its input, runs the command, reads its output."""

    input_file: str  # empty if there is none
    output_file: str

    def __init__(
        self,
        command: str | Sequence[PathName],
        inputs: Sequence[str],
        outputs: Sequence[str],
        *,
        gradients: bool,
        files: Sequence[PathName],
        time_limit: float | None,
        success_codes: Sequence[int],
        integers: Sequence[str] = (),
    ) -> None:
        self.command, self.inputs, self.outputs = as_words(command), list(inputs), list(outputs)
        self.has_gradients, self.time_limit = gradients, time_limit
        self.success_codes, self.integers = tuple(success_codes), tuple(integers)
        self.continuous = self.inputs  # those with a derivative; a study leaves out discrete ones
        self.categories: Categories = {}  # a study fills it in
        self.random_fields: dict[str, int] = {}  # likewise: how many places each has
        for name in self.integers:
            require_choice("integers: input", name, self.inputs)
        if not self.success_codes:
            raise InputError("success_codes is empty, so no run could succeed; the default is [0]")
        self.files = [Path(path).resolve() for path in files]
        for path in self.files:
            if not path.exists():
                raise InputError(f"files names {path}, which does not exist")

    @abstractmethod
    def prepare(self, folder: Path, point: Point, gradient: bool) -> list[str]:
        """Write the run's input, and return the command."""

    @abstractmethod
    def _check_categories(self) -> None:
        """Refuse a category whose text would be more than text where it is written."""

    @abstractmethod
    def sources(self, folder: Path) -> list[str]:
        """A line for each result of the run in `folder`: its value, and where it stands."""

    @property
    def identity(self) -> str:
        return repr(portable(self.command))

    def max_cost(self, gradient: bool) -> float:
        return run_cost(gradient and self.has_gradients)

    def check(self, names: Sequence[str], points: Array) -> None:
        """Refuse or warn of inputs that would not arrive as they are, at typical points (n, d)."""
        require_same_order(self.inputs, names)

    @repeated_if_stopped
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        for path in self.files:
            copy = shutil.copytree if path.is_dir() else shutil.copy2  # both keep the file's time
            copy(path, folder / path.name)
        point = self._point_of(x)
        for name in self.random_fields:
            lines = "".join(f"{number_text(each)}\n" for each in point[name])
            (folder / VALUES.format(name)).write_text(lines)
        point |= {name: int(point[name]) for name in self.integers if point[name].is_integer()}
        words = self.prepare(
            folder, with_texts(point, self.categories), gradient and self.has_gradients
        )
        (folder / COMMAND).write_text(as_line(words) + "\n", "utf-8", "backslashreplace")
        stdout, stderr = folder / STDOUT, folder / STDERR
        run_program(
            words,
            folder,
            stdout,
            stderr,
            self.time_limit,
            self.environment(),
            success_codes=self.success_codes,
        )
        try:
            return self.read(folder, gradient)
        except UqflowError as error:
            logs = stderr, folder / self.output_file, stdout
            report = failure_report(str(error), words, folder, *logs)
            raise UnreadableOutputError(report) from None

    def _point_of(self, x: Vector) -> dict[str, Any]:
        """With a random field as a list."""
        if not self.random_fields:
            return point_of(x, self.inputs)
        ends = np.cumsum([self.random_fields.get(name, 1) for name in self.inputs])
        parts = zip(self.inputs, np.split(np.asarray(x), ends[:-1]), strict=True)
        return {name: each.squeeze().tolist() for name, each in parts}

    def full_gradient(self, derivatives: ArrayLike) -> Vector:
        """The derivatives by the continuous inputs, with NaN in the place of each other input.

        The inputs lie along the last axis.
        """
        gradient = np.full((*np.shape(derivatives)[:-1], len(self.inputs)), np.nan)
        gradient[..., np.isin(self.inputs, self.continuous)] = derivatives
        return gradient

    def environment(self) -> Mapping[str, str] | None:
        """The program's environment variables, or None for this process's own."""
        return None

    def output_text(self, folder: Path, file: str | None = None) -> str:
        """What the run itself wrote into a `file`, by default its output file.

        If that file came with `files`, the old lines are blank, and so keep their numbers.
        """
        path = folder / (file := file or self.output_file)
        if not path.is_file():
            raise SolverError(f"the command did not write {file}")
        content = read_bytes(path)
        if original := self._original(file):
            if is_untouched(path, original):
                raise SolverError(
                    f"the command did not write {file}; it is still the copy that came with `files`"
                )
            if content != (old := read_bytes(original)) and content.startswith(old):
                text, before = decode(content), decode(old)
                # A number that goes on where the old text stops was written anew, not appended.
                if not (before[-1:] + text[len(before) :][:1]).isdigit():
                    return "\n" * before.count("\n") + text[len(before) :]
        return decode(content)

    def explain(self, folder: Path) -> str:
        """The command and input of the run in `folder`, and what is read from where."""
        parts = []
        if (folder / COMMAND).is_file():
            parts.append(section("Command", read_text(folder / COMMAND).splitlines()))
        if self.input_file and (folder / self.input_file).is_file():
            parts.append(section(f"Input file {self.input_file}", self.input_lines(folder)))
        try:
            sources = self.sources(folder)
        except UqflowError as error:
            sources = [f"nothing: {error}"]
        return "\n".join([*parts, section("Read", sources)])

    def input_lines(self, folder: Path) -> list[str]:
        return read_text(folder / self.input_file).splitlines()

    def _original(self, name: str) -> Path | None:
        """The file of which a run's folder starts with a copy under this name, if any."""
        top, *below = Path(name).parts
        copied = (path.joinpath(*below) for path in self.files if path.name == top)
        return next(filter(Path.is_file, copied), None)
