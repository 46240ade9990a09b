"""The question that `calibrate` asks."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from uqflow.analyses.calibration.acquisition import next_points
from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.emulator import Emulator, Layout, simulated_by
from uqflow.analyses.calibration.likelihood import Likelihood
from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.noise import Noise
from uqflow.analyses.calibration.observed import read_observed, require_output
from uqflow.analyses.calibration.result import POSTERIOR, CalibrationResult
from uqflow.analyses.calibration.stated_noise import read_noise
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.question import Question
from uqflow.arrays import Array
from uqflow.arrays.labels import as_names, is_frame, labelled
from uqflow.budget.schedule import ZoomSchedule
from uqflow.errors import InputError
from uqflow.files.toml import Section
from uqflow.records.table import RunTable


class CalibrationSettings(Section):
    """Measurements from which to learn the inputs, whose distributions are then the priors."""

    observed: str | float | list[Any] | dict[str, Any]
    """The path of a table with a column for each measured output. A row is a repeat or, beside a
    field's coordinates, a place. Or the numbers themselves, as `{ frequency = [78.1, 77.6] }`."""
    noise: float | str | list[Any] | dict[str, Any] | None = None
    """The measurements' std: one, one for each, a covariance matrix, a percentage such as `"2%"`,
    or these by output. Without it, the table's columns `error(name)` give it, or else it is
    estimated for each output. `"shared"` estimates one for all."""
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
        self._match, self._noise = read_observed(observed, decimal), read_noise(noise)
        if not isinstance(discrepancy, bool | str | list | tuple):
            raise InputError(
                f"discrepancy must be True, False or the names of outputs, but is {discrepancy!r}"
            )
        self._discrepant = None if discrepancy is True else as_names(discrepancy or ())
        self._named = [name for name, _ in labelled(observed) or () if not is_frame(observed)]

    @classmethod
    def from_file(
        cls, settings: dict[str, Any], target: Mapping[str, str], path: Callable[[str], Path]
    ) -> Self:
        if isinstance(observed := settings["observed"], str):
            settings = settings | {"observed": path(observed)}
        return super().from_file(settings, target, path)

    def check_outputs(self, outputs: Collection[str]) -> None:
        for name in self._named:
            require_output(name, outputs)

    def check_runs(self, table: RunTable) -> None:
        if not table.failed.all():
            measured = self._match(table)[0]
            self._noise_of(measured, simulated_by(table, measured)[0])

    def fit(self, table: RunTable, options: AnalysisOptions, *, quick: bool = False) -> Emulation:
        measured, notes = self._match(table)
        simulated = simulated_by(table, measured)[0]
        layout = Layout.of(measured, simulated)
        found = Surrogates.of(layout.table(table, measured), options, quick=quick, in_detail=True)
        emulator = Emulator(layout, found.models, found.fields)
        likelihood = Likelihood(emulator, self._noise_of(measured, simulated), options.inputs)
        return Emulation(
            **vars(found), runs=table, measured=measured, likelihood=likelihood, notes=notes
        )

    def estimate(self, surrogates: Surrogates) -> CalibrationResult:
        assert isinstance(surrogates, Emulation)
        return CalibrationResult(surrogates)

    def next_points(self, surrogates: Surrogates, count: int, pending: Array) -> Array:
        assert isinstance(surrogates, Emulation)
        return next_points(surrogates.likelihood, surrogates, count, pending)

    def _noise_of(self, measured: Sequence[Measured], simulated: Array) -> Noise:
        names = [each.name for each in measured] if self._discrepant is None else self._discrepant
        return Noise(measured, self._noise, names, simulated)
