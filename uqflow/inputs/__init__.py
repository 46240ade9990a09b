"""The uncertain inputs: their distributions, the copula that joins them, and designs."""

from uqflow.inputs.joint import Correlation, Inputs

__all__ = ["Correlation", "Inputs"]
