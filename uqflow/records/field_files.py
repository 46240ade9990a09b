"""The runs of a field in an array file: written beside samples.csv, or made by the user."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.errors import InputError, listing
from uqflow.files.archive import write_archive
from uqflow.files.array_files import read_arrays
from uqflow.limits import MOST_ENTRIES, MOST_FIELD_NUMBERS
from uqflow.records.fields import ObservedField
from uqflow.records.grids import index_shape
from uqflow.solvers.field import Field

VERSION = 1
_FORMAT = "uqflow field runs"


def field_file_names(fields: Collection[str], level: int | None = None) -> list[str]:
    """Those of the finest level, or else of a cheaper `level`."""
    end = "" if level is None else f"-level-{level}"
    plain = (re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40] for name in fields)
    return [f"runs-{number}-{name}{end}.npz" for number, name in enumerate(plain, start=1)]


def write_field(field: ObservedField, path: Path) -> None:
    header = {"format": _FORMAT, "version": VERSION, "notes": field.notes}
    arrays = {"values": field.values}
    if shape := index_shape(field.coordinates, field.coordinate_names):
        arrays["values"] = field.values.reshape(-1, *shape)
    else:
        header["axes"], arrays["coordinates"] = field.coordinate_names, field.coordinates
    if field.gradients is not None:
        arrays["gradients"] = field.gradients
    write_archive(path, header, arrays)


def read_field(path: Path, name: str) -> tuple[Field, Any, tuple[str, ...]]:
    """The values in a file with their coordinates; any gradients; and the notes in one of ours."""
    arrays = read_arrays(path, MOST_FIELD_NUMBERS + 4 * MOST_ENTRIES)
    header = _header(path, arrays.pop("header", None))
    gradients, coordinates = arrays.pop("gradients", None), arrays.pop("coordinates", None)
    largest = max((each.size for each in arrays.values()), default=0)
    keys = [key for key in (name, "values") if key in arrays]
    if not keys and len(keys := [key for key in arrays if arrays[key].size == largest]) != 1:
        raise InputError(
            f"{path} has the arrays {listing(map(repr, arrays)) or 'of no field'}; name one of "
            f"them {name!r} or 'values'"
        )
    values = arrays.pop(keys[0])
    if "axes" in header and np.shape(coordinates)[1:] == (len(header["axes"]),):
        coordinates = dict(zip(header["axes"], coordinates.T, strict=True))
    elif coordinates is None and values.ndim == 2 and len(values) != values.shape[1]:
        # As in savez(p=p, time=time). With as many runs as entries, it could be an input.
        beside = {key: each for key, each in arrays.items() if each.shape == values.shape[1:]}
        coordinates = beside or None
    return Field(values, coordinates), gradients, tuple(header.get("notes", ()))


def _header(path: Path, stored: Any) -> dict[str, Any]:
    try:
        header = json.loads(stored.item())
        if header["format"] != _FORMAT:
            return {}
        is_newer = header["version"] > VERSION
        texts = {key: list(map(str, header[key])) for key in ("axes", "notes") if key in header}
    except (AttributeError, ValueError, LookupError, TypeError):
        return {}
    if is_newer:
        raise InputError(f"{path} was written by a later release; upgrade uqflow")
    return texts
