"""Values of an output whose probability of being passed is wanted."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np

from uqflow.errors import InputError

Thresholds = Mapping[str, Sequence[float | str]] | Sequence[float | str]


class Floor(float):
    """A threshold that is passed by falling below it. A plain number is passed by exceeding it."""


def read_thresholds(given: Any, subject: str) -> list[float]:
    """From one or several, each a number or a text such as "< 78" or "> 250"."""
    limits = []
    for each in np.ravel(np.array(given, dtype=object)):
        text = each.strip() if isinstance(each, str) else ""
        try:
            limit = float(text[1:] if text.startswith(("<", ">")) else each)
        except (TypeError, ValueError):
            limit = np.nan
        if isnan(limit) or isinstance(each, bool):
            raise InputError(
                f'{subject} must be numbers, or like "< 78" for falling below one, but has {each!r}'
            )
        limits.append(Floor(limit) if text.startswith("<") or isinstance(each, Floor) else limit)
    return limits


def threshold_name(limit: float) -> str:
    return f"P({'<' if isinstance(limit, Floor) else '>'} {limit:.12g})"
