"""The sizes past which a study or a fit is refused."""

from uqflow.errors import InputError

MOST_INPUTS = 500
MOST_PLACES = 100_000  # of a random field
MOST_CATEGORIES = 100  # of one input
MOST_LEVELS = 10  # of fidelity
MOST_SAMPLES = 20_000
MOST_EQUATIONS = 100_000  # values and derivatives of one output
MOST_OUTPUTS = 1000  # numbers and fields, each with a surrogate of its own
MOST_ENTRIES = 2_000_000  # of one field
MOST_FIELD_NUMBERS = 120_000_000  # its values and derivatives, over all the runs
MOST_MEASUREMENTS = 100_000  # of a calibration, with the repeats
MOST_MEASURED_PLACES = 2000  # of one field
MOST_CONFIG_BYTES = 2**20  # of an SU2 config
MOST_AIRFOIL_CELLS = 3 * 1024**2  # of the bundled transonic case


def require_few_runs(runs: int) -> None:
    if runs > MOST_SAMPLES:
        raise InputError(f"the study would have {runs:,} runs; the limit is {MOST_SAMPLES:,}")
