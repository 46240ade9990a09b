"""From the user's samples to a `Model`: the choice of a Gaussian process, and its fit."""
