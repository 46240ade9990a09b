"""What a calibration works from: the measurements, and models of just what was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

from uqflow.analyses.calibration.likelihood import Likelihood
from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.fitting import Surrogates
from uqflow.records.table import RunTable


@dataclass(frozen=True, kw_only=True)
class Emulation(Surrogates):
    """Its table and its models have the emulator's outputs in place of the simulator's."""

    runs: RunTable  # with the simulator's own
    measured: Sequence[Measured]
    likelihood: Likelihood
    notes: Sequence[str]  # on measurements that were left out
