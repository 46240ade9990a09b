"""The file of a field's model: its basis, and within it the file of each score's model."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.files.archive import write_archive
from uqflow.surrogates import model_file
from uqflow.surrogates.fields.alignment import Alignment
from uqflow.surrogates.fields.basis import AlignedBasis, Basis, TransformedBasis
from uqflow.surrogates.fields.transform import FieldTransform
from uqflow.surrogates.model import Model

FORMAT, VERSION = "uqflow field model", 2  # version 1 lacks "limits"
# As in `model_file`: m entries with k coordinates, r modes of length g, n samples and s scores.
_ARRAYS = {
    "scores": ("f", "nr"),
    "left_out_scores": ("f", "ns"),
    "covered": ("b", "m"),
    "coordinates": ("f", "mk"),
}
_OF_BASIS = {"centre": ("f", "g"), "modes": ("f", "rg")}
_OF_ALIGNED = {"grid": ("f", "g"), "along": ("f", "*")}
_TEXTS = "coordinate_names", "notes"


def write(parts: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """`parts` are the attributes of a `FieldModel`."""
    basis, models = parts["basis"].state(), list(map(model_file.take_apart, parts["models"]))
    arrays = {name: parts[name] for name in _ARRAYS}
    arrays |= {name: basis.pop(name) for name in _OF_BASIS | _OF_ALIGNED if name in basis}
    arrays["limits"] = np.array(parts["limits"])
    for index, (_, inner) in enumerate(models):
        arrays |= {f"score{index}-{name}": array for name, array in inner.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "model_version": model_file.VERSION,
        "models": [header for header, _ in models],
        "basis": basis,
        **{name: parts[name] for name in (*_TEXTS, "output_name")},
    }
    write_archive(Path(path), header, arrays)


def parts_from(
    header: Mapping[str, Any], arrays: Mapping[str, Any], build: Callable[..., Model]
) -> dict[str, Any]:
    """The inverse of `write`. `build` makes a score's model from its header and arrays."""
    model_file.require_version(header["version"], VERSION)
    model_file.require_version(header["model_version"], model_file.VERSION)
    own, sizes = header["basis"], {"s": len(header["models"]), "k": len(header["coordinate_names"])}
    is_aligned = "feature" in own
    layout = _ARRAYS | _OF_BASIS | (_OF_ALIGNED if is_aligned else {})
    model_file.check_layout(arrays, layout, sizes)
    basis = Basis(arrays["centre"], arrays["modes"])
    if is_aligned:
        frame = Alignment.from_state(own), arrays["grid"], arrays["along"], float(own["place_unit"])
        basis = AlignedBasis(basis.centre, basis.modes, *frame)
    elif "transform" in own:
        basis = TransformedBasis(basis.centre, basis.modes, FieldTransform(**own["transform"]))
        _ = basis.origin  # so that a damaged transform is refused now
    if basis.size != np.count_nonzero(arrays["covered"]) or not 0 < sizes["s"] <= sizes["r"]:
        raise ValueError("the basis does not fit the other arrays")
    lowest, highest = arrays.get("limits", (-np.inf, np.inf))
    models = (
        build(each, model_file.under(f"score{index}-", arrays))
        for index, each in enumerate(header["models"])
    )
    return {
        "models": tuple(models),
        "basis": basis,
        "limits": (float(lowest), float(highest)),
        "output_name": str(header["output_name"]),
        **{name: arrays[name] for name in _ARRAYS},
        **{name: tuple(map(str, header[name])) for name in _TEXTS},
    }
