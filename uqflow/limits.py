"""The sizes past which a study or a fit is refused."""

MOST_INPUTS = 500
MOST_SAMPLES = 20_000
MOST_EQUATIONS = 100_000  # values and derivatives of one output
