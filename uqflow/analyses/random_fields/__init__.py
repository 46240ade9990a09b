"""Random fields among the inputs, for any question."""
