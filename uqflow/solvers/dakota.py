"""A Dakota analysis driver as a solver."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from uqflow.files import dakota
from uqflow.solvers.executable import Executable
from uqflow.solvers.interface import Solution
from uqflow.solvers.process import PathName, portable


class Dakota(Executable):
    """A Dakota analysis driver, which reads a parameters file and writes a results file.

    The two files' names end its command, and replace {PARAMETERS} and {RESULTS} in it. They are in
    its environment too, as DAKOTA_PARAMETERS_FILE and DAKOTA_RESULTS_FILE.

    Args:
        command: The program and its arguments, as a list or as one line. It starts in the run's own
            folder, without a shell.
        inputs: The variables' names. They are written, and gradients are read, in this order.
            Dakota itself sorts them by type: design, normal, lognormal, uniform and so on. So for a
            driver that reads by line and not by label, list them in the order that Dakota gave it.
        outputs: The responses' names.
        aprepro: Write the parameters in the APREPRO form.
        analysis_components: Texts that the parameters file passes on to the driver.
        gradients: Whether the driver gives them when it is asked.
        files: Files or folders to copy into each run's folder.
        time_limit: Seconds after which a run is ended, and counts as failed.
        success_codes: The exit codes of a run that has succeeded.
        verbatim: Do not add the two files' names to the command.
        integers: Inputs to write as `3` and not `3.0`. A study adds its discrete inputs that take
            only whole values.

    Examples:
        >>> import sys
        >>> driver = [sys.executable, "-c", "import sys; open(sys.argv[2], 'w').write('1.5 mass')"]
        >>> uq.solvers.Dakota(driver, ["width"], ["mass"]).solve([2.0]).value
        {'mass': 1.5}
    """

    input_file, output_file = "params.in", "results.out"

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
        success_codes: Sequence[int] = (0,),
        verbatim: bool = False,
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
        self.aprepro, self.analysis_components = aprepro, list(analysis_components)
        self.verbatim = verbatim

    @property
    def identity(self) -> str:
        return repr(portable([*self.command, *self.analysis_components]))

    def prepare(self, folder: Path, point: Mapping[str, float], gradient: bool) -> list[str]:
        number = re.match(r"\d+", folder.name)  # a study names each folder after its run
        request = dakota.VALUE | dakota.GRADIENT if gradient else dakota.VALUE
        parameters = dakota.Parameters(
            variables=point,
            requests=dict.fromkeys(self.outputs, request),
            derivative_variables=self.continuous,
            analysis_components=self.analysis_components,
            evaluation=str(int(number[0])) if number else "1",
        )
        text = dakota.format_parameters(parameters, aprepro=self.aprepro)
        (folder / self.input_file).write_text(text, encoding="utf-8")
        (folder / self.output_file).unlink(missing_ok=True)  # as Dakota does with an old one
        words = [
            word.replace("{PARAMETERS}", self.input_file).replace("{RESULTS}", self.output_file)
            for word in self.command
        ]
        return words if self.verbatim else [*words, self.input_file, self.output_file]

    def environment(self) -> Mapping[str, str]:
        names = {"DAKOTA_PARAMETERS_FILE": self.input_file, "DAKOTA_RESULTS_FILE": self.output_file}
        return os.environ | names

    def read(self, folder: Path, gradient: bool) -> Solution:
        self.output_text(folder)  # raises if there is no such file
        inputs = len(self.continuous) if gradient and self.has_gradients else 0
        values, gradients = dakota.read_results(folder / self.output_file, self.outputs, inputs)
        slopes = {output: self.full_gradient(each).tolist() for output, each in gradients.items()}
        return Solution(values, slopes or None)

    def sources(self, folder: Path) -> list[str]:
        self.output_text(folder)
        values, _ = dakota.read_results(folder / self.output_file, self.outputs)
        return [f"{name} = {value!r}, from {self.output_file}" for name, value in values.items()]
