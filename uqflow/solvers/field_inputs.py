"""The files through which a program gets a random field, and gives its derivatives by place."""

import re
from collections.abc import Sequence

from uqflow.arrays import Array
from uqflow.errors import InputError, SolverError, listing
from uqflow.files.columns import read_all_columns

VALUES, GRADIENT = "{}.txt", "{}.gradient.txt"


def require_file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"the field {name!r} goes into a file; name it with letters and digits")
    return name


def gradients_in(text: str, file: str, outputs: Sequence[str], places: int) -> dict[str, Array]:
    """From a table with a row for each place, and a column for each output, named or in order."""
    try:
        numbers, names = read_all_columns(text)
    except InputError as error:
        raise SolverError(f"{file} {error}") from None
    names = list(names if set(outputs) & set(names) else outputs)
    if numbers.shape != (places, len(names)) or not set(outputs) <= set(names):
        raise SolverError(
            f"{file} has {len(numbers)} rows of {numbers.shape[1]} numbers; expected a row for "
            f"each of {places} places, with a column for each of {listing(outputs)}"
        )
    return {name: numbers[:, names.index(name)] for name in outputs}
