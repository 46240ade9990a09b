"""Small probabilities of a surrogate, by importance sampling, for any question."""
