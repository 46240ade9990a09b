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
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.kernels.product import Anova
from uqflow.gp.kernels.radial import RadialKernel
from uqflow.gp.matrix_free import MatrixFreePosterior
from uqflow.gp.posterior import Posterior
from uqflow.gp.preconditioners import MOST_ANCHORS
from uqflow.gp.process import Observations, Process
from uqflow.gp.sites import Sites
from uqflow.gp.trends import TRENDS, Custom, KnownMean, Trend, TrendFunctions
from uqflow.surrogates.bends import Bend
from uqflow.surrogates.hyperparameters import SearchSpace
from uqflow.surrogates.members import Member
from uqflow.surrogates.model import Model, Provenance
from uqflow.surrogates.options import KERNELS
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.warps import BoxCox, Identity, Logit, Warp

FORMAT = "uqflow model"
VERSION = 3  # 2 has no "keeps_constant"; 1 has no "bend" and no "anchors" either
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

# Each array's kind of number and its shape: n samples, d inputs, r rows as the caller gave them,
# N observations, q trend terms, k error factors, h = d + 1 + k hyperparameters. A * is any size.
_SHARED = {
    "centre": ("f", "d"),
    "width": ("f", "d"),
    "logarithmic": ("b", "d"),
    "sample_of_row": ("i", "r"),
    "points": ("f", "nd"),
    "known": ("b", "nd"),
    "lower": ("f", "*"),
    "upper": ("f", "*"),
    "on_bound": ("i", "*"),
}
_OF_MEMBER = {
    "data": ("f", "N"),
    "known_error": ("f", "N"),
    "error_scales": ("f", "kN"),
    "biases": ("f", "***"),
    "terms": ("i", "q"),
    "drift": ("f", "Nq"),
    "logs": ("f", "h"),
    "axes": ("f", "dd"),
    "weights": ("f", "N"),
    "coefficients": ("f", "q"),
}
_WARPS: dict[str, type[Warp]] = {warp.name: warp for warp in (Identity, Logit, BoxCox)}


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
    provenance, scaling, sites = model.provenance, model.scaling, model.posterior.process.sites
    arrays = {
        "centre": scaling.centre,
        "width": scaling.width,
        "logarithmic": scaling.logarithmic,
        "sample_of_row": model.sample_of_row,
        "points": model.points,
        "known": sites.known,
        "lower": provenance.space.lower,
        "upper": provenance.space.upper,
        "on_bound": provenance.on_bound,
    }
    members = []
    for index, member in enumerate(model.members):
        entry, own = _take_member_apart(member)
        members.append(entry)
        arrays |= {f"{index}-{name}": array for name, array in own.items()}
    return {
        "format": FORMAT,
        "version": VERSION,
        "offset": scaling.offset,
        "spread": scaling.spread,
        "members": members,
        "method": provenance.method,
        "restricted": provenance.restricted,
        "shared": provenance.space.shared,
        "rotating": provenance.space.rotating,
        "error_names": provenance.error_names,
        "notes": provenance.notes,
        "choices": provenance.choices,
        "input_names": model.input_names,
        "output_name": model.output_name,
    }, arrays


def _take_member_apart(member: Member) -> tuple[dict[str, Any], dict[str, Any]]:
    posterior, process = member.posterior, member.posterior.process
    observations, kernel = process.observations, process.kernel
    arrays = {
        "data": observations.data,
        "known_error": observations.known_error,
        "error_scales": observations.error_scales,
        "biases": observations.biases,
        "terms": process.terms,
        "drift": process.drift,
        "logs": posterior.hyper.logs,
        "axes": posterior.hyper.axes,
        "weights": posterior.weights,
        "coefficients": posterior.coefficients,
    }
    if isinstance(kernel, Anova):
        arrays |= {"anova": kernel.log_weights, "keeps_constant": np.array(kernel.keeps_constant)}
        kernel = kernel.base
    if member.bend.rates.size:
        arrays["bend"] = member.bend.rates
    if isinstance(posterior, MatrixFreePosterior):
        arrays |= {"held_out": posterior.held_out, "anchors": np.array(posterior.anchors)}
    return {
        "kernel": kernel.name,
        "trend": process.trend.name,
        "warp": [member.warp.name, vars(member.warp)],
        "nugget": posterior.nugget,
        "inflation": posterior.inflation,
        "weight": member.weight,
        "share": member.share,
    }, arrays


def _put_together(
    header: Mapping[str, Any], arrays: Mapping[str, Any], functions: TrendFunctions | None
) -> Model:
    _check_layout(arrays, _SHARED, {})
    offset, spread = float(header["offset"]), float(header["spread"])
    scaling = Scaling(arrays["centre"], arrays["width"], offset, spread, arrays["logarithmic"])
    sites, members = Sites(arrays["points"], arrays["known"]), []
    for index, entry in enumerate(header["members"]):
        prefix = f"{index}-"
        own = {
            name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)
        }
        members.append(_member(entry, own, sites, _trend(entry["trend"], functions, scaling)))
    provenance = Provenance(
        str(header["method"]),
        SearchSpace(arrays["lower"], arrays["upper"], header["shared"], header["rotating"]),
        bool(header["restricted"]),
        tuple(header["error_names"]),
        arrays["on_bound"],
        tuple(header["notes"]),
        dict(header["choices"]),
    )
    names = tuple(map(str, header["input_names"])), str(header["output_name"])
    rows = arrays["sample_of_row"]
    if not members:
        raise ValueError("it holds no member")
    return Model(scaling, sites.points, tuple(members), rows, provenance, *names)


def _member(
    entry: Mapping[str, Any], arrays: Mapping[str, Any], sites: Sites, trend: Trend
) -> Member:
    d = sites.points.shape[1]
    sizes = {"N": sites.size, "d": d, "h": d + 1 + len(arrays["error_scales"])}
    _check_layout(arrays, _OF_MEMBER, sizes)
    kernel = KERNELS[entry["kernel"]]
    if "anova" in arrays and isinstance(kernel, RadialKernel):
        kernel = Anova(kernel, arrays["anova"].reshape(d), bool(arrays.get("keeps_constant", True)))
    bend = Bend()
    if "bend" in arrays:
        _check_layout(arrays, {"bend": ("f", "d")}, sizes)
        bend = Bend(arrays["bend"])
    sites = Sites(bend.forward(sites.points), sites.known)
    errors = arrays["known_error"], arrays["error_scales"], arrays["biases"]
    process = Process(kernel, trend, arrays["terms"], Observations(sites, arrays["data"], *errors))
    if isinstance(trend, Custom):
        _check_same_trend(process, arrays["drift"])
    parts = (
        process,
        Hyperparameters(arrays["logs"], arrays["axes"]),
        float(entry["nugget"]),
        float(entry["inflation"]),
        arrays["weights"],
        arrays["coefficients"],
    )
    posterior = Posterior(*parts)
    if "held_out" in arrays:
        anchors = int(arrays.get("anchors", min(1500, 25_000_000 // sites.size)))  # as version 1
        if not 0 < anchors <= MOST_ANCHORS:
            raise ValueError("anchors is out of range")
        posterior = MatrixFreePosterior(*parts, arrays["held_out"], anchors)
    name, parameters = entry["warp"]
    warp = _WARPS[name](**{key: float(value) for key, value in dict(parameters).items()})
    return Member(posterior, warp, bend, float(entry["weight"]), float(entry["share"]))


def _check_layout(
    arrays: Mapping[str, Any], layout: Mapping[str, tuple[str, str]], sizes: dict[str, int]
) -> None:
    for name, (kind, axes) in layout.items():
        array = arrays[name]
        lengths = zip(axes, array.shape, strict=True)
        fits = all(axis == "*" or sizes.setdefault(axis, size) == size for axis, size in lengths)
        if not (fits and array.dtype.kind == kind and np.isfinite(array).all()):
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
