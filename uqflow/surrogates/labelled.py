"""The arguments of `fit` that have labels, put in the order of the rows and columns of x."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqflow.arrays import as_floats
from uqflow.arrays.labels import by_name, by_row, find, is_frame, is_series, labels_of
from uqflow.errors import require_choice
from uqflow.surrogates.bounds import Estimate

_BY_ROW = ("y", "gradients", "value_error", "gradient_error")
_BY_INPUT = ("gradients", "gradient_error", "correlation_range", "input_scale", "axes")


def input_names(x: Any) -> tuple[str, ...]:
    """The labels of the columns of `x`, if each has its own. Those of a series are of rows."""
    names = () if is_series(x) else tuple(labels_of(x))
    return names if len(set(names)) == len(names) else ()


def aligned(
    arguments: Mapping[str, Any],
    names: Sequence[str],
    x: Any = None,
    categorical: Sequence[int] = (),
) -> dict[str, Any]:
    """`arguments` for inputs of these `names`, with rows in the order of those of `x`.

    What goes by input need not have an entry for the `categorical` columns.
    """

    def align(key: str, given: Any) -> Any:
        if isinstance(given, Estimate):
            return replace(given, **{part: align(key, each) for part, each in vars(given).items()})
        if key == "log_inputs" and names and isinstance(given, list | tuple):
            return [_column(each, names) if isinstance(each, str) else each for each in given]
        if key in _BY_ROW:
            given = by_row(key, given, x)
            is_column = is_series(given) or (key == "gradient_error" and _has_one_column(given))
            if is_column and not find(labels_of(given), names, slopes=True):
                return given  # an entry for each row
        if key not in _BY_INPUT:
            return given
        slopes = key.startswith("gradient")
        if not (names and categorical and labels_of(given)):
            return by_name(key, given, names, slopes=slopes)
        ordered = [name for i, name in enumerate(names) if i not in categorical]
        table = as_floats(key, by_name(key, given, ordered, slopes=slopes))
        return np.insert(table, np.sort(categorical) - np.arange(len(categorical)), np.nan, axis=-1)

    return {key: align(key, given) for key, given in arguments.items()}


def _has_one_column(given: Any) -> bool:
    return is_frame(given) and len(given.columns) == 1


def _column(name: str, names: Sequence[str]) -> int:
    require_choice("log_inputs:", name, names)
    return names.index(name)
