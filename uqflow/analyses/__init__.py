"""The questions that a study can answer, and what they share."""
