"""The uncertain inputs: their distributions, the copula that joins them, and designs."""

from uqflow.inputs.correlation import Correlation
from uqflow.inputs.joint import Inputs

__all__ = ["Correlation", "Inputs"]
