"""The questions that a study can answer, each with its result."""
