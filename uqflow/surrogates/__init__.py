"""From the user's samples to a `Model`: the choice of a Gaussian process, and its fit."""

from uqflow.compat import moved_submodule

__getattr__ = moved_submodule(__name__)
