"""The model file: a zip of NumPy arrays and one JSON header. Reading it never runs code."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from uqflow.errors import InputError
from uqflow.surrogates.hyperparameters import Hyperparameters, SearchSpace
from uqflow.surrogates.model import Model, Provenance
from uqflow.surrogates.options import KERNELS
from uqflow.surrogates.posterior import Posterior
from uqflow.surrogates.process import Observations, Process
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.sites import Sites
from uqflow.surrogates.trends import TRENDS, Custom, KnownMean, Trend, TrendFunctions

FORMAT = "uqflow model"
VERSION = 1
MOST_BYTES = 2**30
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
)

# Each array's kind of number and its shape: n samples, d inputs, N observations, q trend terms,
# k error factors, h = d + 1 + k hyperparameters, r rows as the caller gave them, b bounds reached.
_LAYOUT = {
    "centre": ("f", "d"),
    "width": ("f", "d"),
    "sample_of_row": ("i", "r"),
    "points": ("f", "nd"),
    "known": ("b", "nd"),
    "data": ("f", "N"),
    "known_error": ("f", "N"),
    "error_scales": ("f", "kN"),
    "terms": ("i", "q"),
    "drift": ("f", "Nq"),
    "logs": ("f", "h"),
    "axes": ("f", "dd"),
    "weights": ("f", "N"),
    "coefficients": ("f", "q"),
    "lower": ("f", "h"),
    "upper": ("f", "h"),
    "on_bound": ("i", "b"),
}


def save(model: Model, path: str | PathLike[str]) -> None:
    """The file appears whole or not at all."""
    header, arrays = _take_apart(model)
    target = Path(path)
    draft = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | PathLike[str], trend: TrendFunctions | None = None) -> Model:
    """Read a model that `Model.save` wrote.

    A file holds no code, so a model with the user's own trend needs the same `trend` again.
    """
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                    raise InputError(f"it unpacks to more than {MOST_BYTES >> 20} MB, the limit")
                arrays = {
                    Path(name).stem: _read_array(archive, name) for name in archive.namelist()
                }
            header = json.loads(arrays.pop("header").item())
            if header["format"] != FORMAT:
                raise ValueError("wrong format")
            if header["version"] > VERSION:
                raise InputError(
                    f"it has format version {header['version']}, and this release reads up to "
                    f"{VERSION}; upgrade uqflow"
                )
            return _put_together(header, arrays, trend)
        except InputError as error:
            raise InputError(f"cannot load {path}: {error}") from None
        except (*_DAMAGE, OSError, MemoryError) as error:
            raise InputError(f"{path} is damaged or is not a uqflow model ({error})") from None


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    # Reading the member whole is what checks its checksum.
    return np.lib.format.read_array(BytesIO(archive.read(name)), allow_pickle=False)


def _take_apart(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    posterior, provenance, scaling = model.posterior, model.provenance, model.scaling
    process, space = posterior.process, provenance.space
    header = {
        "format": FORMAT,
        "version": VERSION,
        "offset": scaling.offset,
        "spread": scaling.spread,
        "kernel": process.kernel.name,
        "trend": process.trend.name,
        "nugget": posterior.nugget,
        "inflation": posterior.inflation,
        "method": provenance.method,
        "restricted": provenance.restricted,
        "shared": space.shared,
        "rotating": space.rotating,
        "error_names": provenance.error_names,
        "notes": provenance.notes,
        "input_names": model.input_names,
        "output_name": model.output_name,
    }
    observations = process.observations
    return header, {
        "centre": scaling.centre,
        "width": scaling.width,
        "sample_of_row": model.sample_of_row,
        "points": process.sites.points,
        "known": process.sites.known,
        "data": observations.data,
        "known_error": observations.known_error,
        "error_scales": observations.error_scales,
        "terms": process.terms,
        "drift": process.drift,
        "logs": posterior.hyper.logs,
        "axes": posterior.hyper.axes,
        "weights": posterior.weights,
        "coefficients": posterior.coefficients,
        "lower": space.lower,
        "upper": space.upper,
        "on_bound": provenance.on_bound,
    }


def _put_together(
    header: Mapping[str, Any], arrays: Mapping[str, Any], functions: TrendFunctions | None
) -> Model:
    _check_layout(arrays)
    scaling = Scaling(
        arrays["centre"], arrays["width"], float(header["offset"]), float(header["spread"])
    )
    observations = Observations(
        Sites(arrays["points"], arrays["known"]),
        arrays["data"],
        arrays["known_error"],
        arrays["error_scales"],
    )
    trend = _trend(header["trend"], functions, scaling)
    process = Process(KERNELS[header["kernel"]], trend, arrays["terms"], observations)
    if isinstance(trend, Custom):
        _check_same_trend(process, arrays["drift"])
    posterior = Posterior(
        process,
        Hyperparameters(arrays["logs"], arrays["axes"]),
        float(header["nugget"]),
        float(header["inflation"]),
        arrays["weights"],
        arrays["coefficients"],
    )
    provenance = Provenance(
        str(header["method"]),
        SearchSpace(arrays["lower"], arrays["upper"], header["shared"], header["rotating"]),
        bool(header["restricted"]),
        tuple(header["error_names"]),
        arrays["on_bound"],
        tuple(header["notes"]),
    )
    names = tuple(map(str, header["input_names"])), str(header["output_name"])
    return Model(scaling, posterior, arrays["sample_of_row"], provenance, *names)


def _check_layout(arrays: Mapping[str, Any]) -> None:
    n, d = arrays["points"].shape
    sizes = {"N": n + int(arrays["known"].sum()), "h": d + 1 + len(arrays["error_scales"])}
    for name, (kind, axes) in _LAYOUT.items():
        array = arrays[name]
        shape = [sizes.setdefault(axis, size) for axis, size in zip(axes, array.shape, strict=True)]
        if array.dtype.kind != kind or tuple(shape) != array.shape or not np.isfinite(array).all():
            raise ValueError(f"{name} does not fit the other arrays")


def _trend(name: str, functions: TrendFunctions | None, scaling: Scaling) -> Trend:
    if name != Custom.name:
        return KnownMean() if name == KnownMean.name else TRENDS[name]
    if functions is None:
        raise InputError("it was fitted with your own trend functions; pass them as trend=")
    return Custom(functions, scaling.centre, scaling.width)


def _check_same_trend(process: Process, saved: Any) -> None:
    terms = process.trend.terms(process.sites.points).shape[1]
    if terms <= process.terms.max() or (
        (np.abs(process.drift - saved) > 1e-6 * np.abs(saved).max(axis=0)).any()
    ):
        raise InputError("trend does not give the values that the model was fitted with")
