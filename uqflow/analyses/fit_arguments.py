"""What the inputs' distributions say about how to model them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.inputs import Inputs


def log_inputs(inputs: Inputs, x: Array) -> list[int]:
    """The columns to model by their logarithm, for runs at `x`."""
    return [i for i in inputs.logarithmic if x[:, i].min() > 0 and not inputs.categorical[i]]


def is_census(inputs: Inputs, x: Array, given: Mapping[str, Any]) -> bool:
    """Has each combination of discrete inputs one run at `x`, with nothing `given` of any error?

    Nothing is then left to predict, and no run could tell noise from an interaction.
    """
    if inputs.joint_sample or given.get("scatter") or given.get("value_error") is not None:
        return False
    return inputs.is_exhausted_by(x) and len(np.unique(x, axis=0)) == len(x)


def for_inputs(inputs: Inputs, x: Array, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `fit` for runs at `x`, beside those that the user has `given`."""
    columns = inputs.categories_by_column
    arguments: dict[str, Any] = {"categorical": columns} if columns else {}
    if given.keys() & {"trend", "correlation_range", "input_scale"}:  # these are in plain x
        return arguments
    return arguments | {"log_inputs": log_inputs(inputs, x)}
