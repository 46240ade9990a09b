"""The question that `calibrate` asks."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from uqflow.analyses.calibration.acquisition import next_points
from uqflow.analyses.calibration.emulation import Emulation, emulate
from uqflow.analyses.calibration.emulator import simulated_by
from uqflow.analyses.calibration.measured import Measured, ShortRunsError
from uqflow.analyses.calibration.noise import NoiseModel
from uqflow.analyses.calibration.observed import Observed, require_output
from uqflow.analyses.calibration.posterior import Posterior
from uqflow.analyses.calibration.result import POSTERIOR, CalibrationResult
from uqflow.analyses.calibration.stated_noise import read_noise
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.question import Question
from uqflow.arrays import Array
from uqflow.arrays.labels import as_names
from uqflow.budget.schedule import ZoomSchedule
from uqflow.errors import InputError
from uqflow.files.toml import Section
from uqflow.inputs import Correlation, Inputs
from uqflow.inputs.condition import Condition
from uqflow.records.table import RunTable


class CalibrationSettings(Section):
    """Measurements from which to learn the inputs, whose distributions are then the priors."""

    observed: str | float | list[Any] | dict[str, Any]
    """The path of a table with a column for each measured output. A row is a repeat or, beside a
    field's coordinates, a place. Or the numbers themselves, as `{ frequency = [78.1, 77.6] }`."""
    noise: float | str | list[Any] | dict[str, Any] | None = None
    """The measurements' std: one, one for each, a covariance matrix, a percentage such as `"2%"`,
    or these by output. Without it, the table's columns `error(name)` give it, or else it is
    estimated for each output, with its form. `"shared"` estimates one for all. An output's entry
    may be a table of the arguments of `uq.Noise`, as `{ y = { form = "counts" } }`."""
    discrepancy: bool | list[str] = False
    """Allow the simulator to be wrong by an amount that is estimated too: for all measured outputs,
    or for those that are listed."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a table in which 1,234 could mean either."""


class Calibration(Question[CalibrationResult]):
    """The question of `calibrate`, for `analyse` or a `Study` whose runs you make yourself.

    Args:
        observed: As for `calibrate`.
        noise: As for `calibrate`.
        discrepancy: As for `calibrate`.
        decimal: As for `calibrate`.

    Examples:
        >>> question = uq.Calibration(observed=9.0, noise=0.1)
        >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=10, question=question) as study:
        ...     while not study.done:
        ...         for run in study.ask(2):
        ...             study.tell(run.id, run.x[0] ** 2)
        >>> print(f"{study.result().posterior['speed'].mean():.1f}")
        3.0
    """

    schedule, settings, files = ZoomSchedule, CalibrationSettings, (POSTERIOR,)

    def __init__(
        self,
        observed: Any,
        noise: Any,
        *,
        discrepancy: bool | Sequence[str] = False,
        decimal: Literal[".", ","] | None = None,
    ) -> None:
        self._observed, self._noise = Observed(observed, decimal), read_noise(noise)
        if not isinstance(discrepancy, bool | str | list | tuple):
            raise InputError(
                f"discrepancy must be True, False or the names of outputs, but is {discrepancy!r}"
            )
        self._discrepant = None if discrepancy is True else as_names(discrepancy or ())

    @classmethod
    def from_file(
        cls, settings: dict[str, Any], target: Mapping[str, str], path: Callable[[str], Path]
    ) -> Self:
        if isinstance(observed := settings["observed"], str):
            settings = settings | {"observed": path(observed)}
        return super().from_file(settings, target, path)

    def inputs_of(self, distributions: Any, correlation: Correlation = None) -> Inputs:
        """Each condition gets its range, from the measurements if it has none."""
        if isinstance(distributions, Mapping):
            distributions = {
                name: each.marginal(name, self._observed.tested(name))
                if isinstance(each, Condition)
                else each
                for name, each in distributions.items()
            }
        inputs = Inputs(distributions, correlation)
        if (inputs.is_chosen | inputs.constant).all():
            raise InputError(
                "every input is a condition or a constant, so nothing is to be learned"
            )
        return inputs

    def check_outputs(self, outputs: Collection[str]) -> None:
        # A dict of columns of one length may be a table, with conditions and coordinates.
        for name in () if self._observed.may_be_table else self._observed.names:
            require_output(name, outputs)

    def check_runs(self, table: RunTable, inputs: Inputs) -> None:
        with suppress(ShortRunsError):  # later runs may go further
            if not table.failed.all():
                self._noise_of(self._observed.match(table, inputs)[0], table)

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Emulation:
        measured, notes = self._observed.match(table, options.original)
        return emulate(table, self._noise_of(measured, table), notes, options, quick=quick)

    def estimate(self, surrogates: Surrogates) -> CalibrationResult:
        assert isinstance(surrogates, Emulation)
        return CalibrationResult(Posterior.of(surrogates))

    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        assert isinstance(surrogates, Emulation)
        return next_points(surrogates, count, pending)

    def _noise_of(self, measured: Sequence[Measured], table: RunTable) -> NoiseModel:
        names = [each.name for each in measured] if self._discrepant is None else self._discrepant
        return NoiseModel(measured, self._noise, names, simulated_by(table, measured)[0])
