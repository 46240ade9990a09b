"""The inputs' correlations, from a matrix, a labelled table or values by pair of names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, as_floats
from uqflow.arrays.labels import find, is_frame, is_series, labels_of, order_of
from uqflow.errors import InputError, suggestion

Correlation = Mapping[tuple[str, str], float] | ArrayLike | None


def correlation_matrix(names: Sequence[str], correlation: Any) -> Array:
    """The (d, d) matrix in the order of `names`. Inputs that are not named are independent."""
    if correlation is None:
        return np.eye(len(names))
    if isinstance(correlation, Mapping) or is_series(correlation):
        return _from_pairs(names, correlation)
    if is_frame(correlation) and (labels_of(correlation) or labels_of(correlation.T)):
        return _from_frame(names, correlation)
    return _checked(as_floats("correlation", correlation), len(names))


def _checked(matrix: Array, size: int) -> Array:
    if matrix.shape != (size, size) or not (
        np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
    ):
        raise InputError(f"correlation must be {size, size}, symmetric, with a unit diagonal")
    return matrix


def _from_frame(names: Sequence[str], frame: Any) -> Array:
    """It may have other variables beside the inputs, or else just some of the inputs."""
    rows, columns = labels_of(frame.T), labels_of(frame)
    rows, columns = rows or columns, columns or rows
    found = find(columns, names)
    named = [name for name in names if name in found] if len(found) == len(columns) else names
    down, across = (order_of("correlation", labels, named) for labels in (rows, columns))
    if frame.shape != (len(rows), len(columns)):
        raise InputError(f"correlation has shape {frame.shape}, so its rows need labels too")
    matrix, places = np.eye(len(names)), [names.index(name) for name in named]
    block = as_floats("correlation", frame.iloc[down, across])
    matrix[np.ix_(places, places)] = _checked(block, len(named))
    return matrix


def _from_pairs(names: Sequence[str], given: Any) -> Array:
    """From {("a", "b"): 0.5}, or from {"a": {"b": 0.5}} as a frame's `to_dict` gives."""
    pairs: list[tuple[Any, Any]] = []
    for key, entry in given.items():
        is_row = isinstance(entry, Mapping)
        pairs += [((key, other), entry[other]) for other in entry] if is_row else [(key, entry)]
    matrix = np.where(np.eye(len(names)), 1, np.nan)
    for pair, entry in pairs:
        for name in pair:
            if name not in names:
                raise InputError(f"correlation names {name!r}; {suggestion(name, names)}")
        value = as_floats(f"correlation of {pair}", entry)
        if len(pair) == 2 and pair[0] == pair[1] and np.allclose(value, 1):
            continue
        if len(pair) != 2 or pair[0] == pair[1] or value.ndim or not -1 < value < 1:
            raise InputError(f"correlation of {pair} needs two inputs and a value in (-1, 1)")
        i, j = map(names.index, pair)
        if abs(matrix[i, j] - value) > 1e-8:
            raise InputError(f"correlation of {pair} is given as {matrix[i, j]:g} and as {value:g}")
        matrix[i, j] = matrix[j, i] = value
    return np.nan_to_num(matrix)
