"""The arguments of `fit`, where y has a row of entries for each sample."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from uqflow.arrays import Array, as_floats, require
from uqflow.arrays.labels import by_name, by_row, is_frame
from uqflow.errors import InputError
from uqflow.limits import MOST_ENTRIES, MOST_FIELD_NUMBERS
from uqflow.surrogates.categories import Categories
from uqflow.surrogates.fields.fitting import OF_ONE_NUMBER
from uqflow.surrogates.fields.samples import FieldSamples
from uqflow.surrogates.labelled import aligned, input_names
from uqflow.surrogates.levels.arguments import read_levels


def is_field(y: Any) -> bool:
    """Has it rows of more than one entry?"""
    if isinstance(y, list | tuple):
        return len(y) > 0 and np.size(y[0]) > 1
    return len(shape := list(getattr(y, "shape", ()))) == 2 and shape[1] > 1


def read_field(arguments: Mapping[str, Any]) -> tuple[dict[int, FieldSamples], dict[str, Any]]:
    """The samples among these `arguments` by level, and the others as they apply to a score."""
    samples, options = _read_samples({**arguments, "level": None})
    if arguments["level"] is None:
        return {0: samples}, options
    levels = read_levels(by_row("level", arguments["level"], arguments["x"]), len(samples.x))
    return {each: samples.of_runs(levels == each) for each in np.unique(levels).tolist()}, options


def _read_samples(arguments: Mapping[str, Any]) -> tuple[FieldSamples, dict[str, Any]]:
    options = {name: each for name, each in arguments.items() if each is not None}
    for name in options.keys() & OF_ONE_NUMBER:
        raise InputError(f"{name} is for an output of one number; fit a column of y at a time")
    x, y = options.pop("x"), options.pop("y")
    names = input_names(x)
    categories = Categories.of(x, names, options.get("categorical"))
    points = as_floats("x", by_name("x", categories.numbers(x, names), names))
    if points.ndim not in (1, 2) or not points.size:
        raise InputError(f"x has shape {points.shape}; expected (n, d), a row per sample")
    points = points.reshape(len(points), -1)
    require("x", points, np.isfinite(points), "finite")

    (n, d), fields = points.shape, as_floats("y", by_row("y", y, x), copy=False)
    if fields.ndim != 2 or len(fields) != n:
        hint = "; it looks transposed" if fields.shape[-1] == n else ""
        raise InputError(f"y has shape {fields.shape}; expected {n} rows, as x has{hint}")
    gradients, m = options.pop("gradients", None), fields.shape[1]
    if m > MOST_ENTRIES or n * m * (1 if gradients is None else 1 + d) > MOST_FIELD_NUMBERS:
        raise InputError(
            f"y has shape {fields.shape}, and the limits are {MOST_ENTRIES:,} entries and "
            f"{MOST_FIELD_NUMBERS:,} values and derivatives; fit a part of them"
        )
    is_numbered = is_frame(y) and y.columns.dtype.kind in "fiu"
    places = options.pop("coordinates", y.columns if is_numbered else None)
    samples = FieldSamples(points, fields, None, *_coordinates(places, m), names)
    options = aligned(options, names, categorical=categories.columns)
    options["categorical"] = categories.labels or None
    if gradients is None:
        return samples, options
    slopes = as_floats("gradients", gradients, copy=False)
    if slopes.shape not in ((n, m, d), (n, m) * (d == 1)):
        raise InputError(f"gradients has shape {slopes.shape}; expected ({n}, {m}, {d})")
    has_none = np.isin(range(d), categories.columns)
    return replace(samples, gradients=np.where(has_none, np.nan, slopes.reshape(n, m, d))), options


def _coordinates(given: Any, entries: int) -> tuple[Array, tuple[str, ...]]:
    if given is None:
        return np.arange(entries, dtype=float)[:, None], ("entry",)
    places = as_floats("coordinates", given)
    if places.ndim not in (1, 2) or len(places) != entries or not places.size:
        raise InputError(
            f"coordinates has shape {places.shape}; expected ({entries},) or ({entries}, k)"
        )
    require("coordinates", places, np.isfinite(places), "finite")
    k = places.size // entries
    names = ("coordinate",) if k == 1 else tuple(f"coordinate {i}" for i in range(k))
    return places.reshape(entries, k), input_names(given) or names
