"""The model file: which entries it has, and the checks that they fit together."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from uqflow.errors import InputError
from uqflow.files.archive import write_archive
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.kernels import kernel_from
from uqflow.gp.matrix_free import MatrixFreePosterior
from uqflow.gp.posterior import Posterior
from uqflow.gp.preconditioners import MOST_ANCHORS
from uqflow.gp.process import Observations, Process
from uqflow.gp.sites import Sites
from uqflow.gp.trends import TRENDS, Custom, KnownMean, SparsePolynomial, Trend, TrendFunctions
from uqflow.surrogates.bounds import SearchSpace
from uqflow.surrogates.categories import Categories
from uqflow.surrogates.input_warp import InputWarp
from uqflow.surrogates.level_below import LevelBelow, model_below
from uqflow.surrogates.members import Member
from uqflow.surrogates.mixture import Mixture, Provenance
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.scatter import Scatter
from uqflow.surrogates.transforms import TRANSFORMS

M = TypeVar("M", bound=Mixture)
FORMAT = "uqflow model"
# Version 6 lacks "held_out" and "reach", 5 also "level", "below" and "shift", 4 also "categories",
# 3 also "parts" and "scatter", 2 also "keeps_constant", and 1 also "bend" and "anchors".
VERSION = 7
LINKED = "linked"  # among the composites: what makes the model of a level that has one below

# Each array's kind of number and its shape: n samples, d inputs, r rows as the caller gave them,
# N observations, q trend terms, k error factors, h = d + 1 + k hyperparameters. A * is any size.
# Of the inputs, o have an order.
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
_OPTIONAL = {
    "bend": ("f", "d"),
    "anova": ("f", "o"),
    "category_parameters": ("f", "*"),
    "kernel_parameters": ("f", "*"),
    "scatter_rates": ("f", "d"),
    "shift": ("f", "dd"),
}


def write(model: Mixture, path: str | PathLike[str]) -> None:
    header, arrays = take_apart(model)
    write_archive(Path(path), {"format": FORMAT, "version": VERSION} | header, arrays)


def take_apart(model: Mixture) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. A file holds nothing to fit again with, so it keeps the check."""
    header, arrays = _without_check(model)
    if model.refits or model.held_out is not None:
        arrays["held_out"] = model.held_out_table()
    return header, arrays


def _without_check(model: Mixture) -> tuple[dict[str, Any], dict[str, Any]]:
    names: dict[str, Any] = {"input_names": model.input_names, "output_name": model.output_name}
    names |= {"level": model.provenance.level}
    if model.parts:
        arrays, parts = model.own_state(), [take_apart(part) for part in model.parts]
        for index, (_, inner) in enumerate(parts):
            arrays |= {f"part{index}-{name}": array for name, array in inner.items()}
        header = {"kind": arrays.pop("kind"), "parts": [header for header, _ in parts]}
        said = {"notes": model.provenance.notes, "choices": model.provenance.choices}
        return header | names | said, arrays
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
    if below := model_below(model.posterior.process.trend):
        names["below"], inner = take_apart(below)
        arrays |= {f"below-{name}": array for name, array in inner.items()}
    members = []
    for index, member in enumerate(model.members):
        state = member.state()
        own = [name for name, entry in state.items() if isinstance(entry, np.ndarray)]
        arrays |= {f"{index}-{name}": state.pop(name) for name in own}
        members.append(state)
    return {
        "offset": scaling.offset,
        "spread": scaling.spread,
        "categories": scaling.categories.state(),
        "members": members,
        "method": provenance.method,
        "restricted": provenance.restricted,
        "shared": provenance.space.shared,
        "rotating": provenance.space.rotating,
        "error_names": provenance.error_names,
        "notes": provenance.notes,
        "choices": provenance.choices,
        **names,
    }, arrays


def require_version(found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"it has format version {found}, and this release reads up to {newest}; upgrade uqflow"
        )


def build(
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
    trend: TrendFunctions | None,
    kind: type[M],
    composites: Mapping[str, Callable[..., M]],
) -> M:
    """From a file of any version, an instance of `kind` or one of the `composites` of them."""
    if "below" in header:
        below = build(header["below"], under("below-", arrays), trend, kind, composites)
        model = composites[LINKED](_put_together(header, arrays, None, kind, below))
    elif "parts" in header:
        parts = [
            build(each, under(f"part{i}-", arrays), trend, kind, composites)
            for i, each in enumerate(header["parts"])
        ]
        model = _composite(composites[header["kind"]], tuple(parts), header, arrays)
    else:
        model = _put_together(header, arrays, trend, kind)
    if "held_out" not in arrays:
        return model
    rows = len(arrays["errors" if "parts" in header else "sample_of_row"])
    if arrays["held_out"].shape != (5, rows):
        raise ValueError("held_out does not fit the other arrays")
    return replace(model, held_out=arrays["held_out"].astype(float))


def _put_together(
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
    functions: TrendFunctions | None,
    kind: type[M],
    below: Mixture | None = None,
) -> M:
    check_layout(arrays, _SHARED, {})
    offset, spread = float(header["offset"]), float(header["spread"])
    if not (np.isfinite(offset) and 0 < spread < np.inf):
        raise ValueError("offset or spread is out of range")
    categories = Categories.from_state(header.get("categories", ()))
    kinds = arrays["logarithmic"], categories
    scaling = Scaling(arrays["centre"], arrays["width"], offset, spread, *kinds)
    for column, count in categories.counts.items():
        if column < 0 or not np.isin(arrays["points"][:, column], range(count)).all():
            raise ValueError("points does not fit the categories")
    sites, members = Sites(arrays["points"], arrays["known"]), []
    for index, entry in enumerate(header["members"]):
        own = under(f"{index}-", arrays)
        if {i: len(seen) for i, seen in entry.get("seen_categories", ())} != categories.counts:
            raise ValueError("seen_categories does not fit the categories")
        if below and entry["trend"] == LevelBelow.name:
            trend: Trend = LevelBelow(below, TRENDS[entry["base"]], scaling)
        else:
            trend = _trend(entry | own, functions, scaling)
        members.append(_member(entry | own, sites, trend))
    provenance = Provenance(
        str(header["method"]),
        SearchSpace(arrays["lower"], arrays["upper"], header["shared"], header["rotating"]),
        bool(header["restricted"]),
        tuple(header["error_names"]),
        arrays["on_bound"],
        tuple(header["notes"]),
        dict(header["choices"]),
        int(header.get("level", 0)),
    )
    names = tuple(map(str, header["input_names"])), str(header["output_name"])
    rows = arrays["sample_of_row"]
    if not members:
        raise ValueError("it holds no member")
    if len(names[0]) not in (0, len(scaling.width)):
        raise ValueError("input_names does not fit the arrays")
    if len(provenance.error_names) != len(members[0].posterior.hyper.error_factors):
        raise ValueError("error_names does not fit the arrays")
    return kind(scaling, sites.points, tuple(members), rows, provenance, *names)


def _composite(
    make: Callable[..., M],
    parts: tuple[M, ...],
    header: Mapping[str, Any],
    arrays: Mapping[str, Any],
) -> M:
    left_out, errors, (lower, upper) = (
        arrays[name].astype(float) for name in ("left_out", "errors", "limits")
    )
    if left_out.shape != (5, len(errors)) or errors.shape[1:] != (1 + parts[0].points.shape[1],):
        raise ValueError("left_out does not fit the other arrays")
    model = make(parts, left_out=left_out, errors=errors, limits=(float(lower), float(upper)))
    if hasattr(model, "reach"):
        if not (reach := float(arrays.get("reach", np.inf))) > 0:
            raise ValueError("reach is out of range")
        model = replace(model, reach=reach)  # type: ignore[call-arg]
    own: dict[str, Any] = {"notes": tuple(header["notes"]), "level": int(header.get("level", 0))}
    own["choices"] = dict(header.get("choices", model.provenance.choices))
    return replace(
        model,
        provenance=replace(model.provenance, **own),
        input_names=tuple(map(str, header["input_names"])),
        output_name=str(header["output_name"]),
    )


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}


def _member(state: Mapping[str, Any], sites: Sites, trend: Trend) -> Member:
    """The inverse of `Member.state`."""
    d = sites.points.shape[1]
    sizes = {"N": sites.size, "d": d, "h": d + 1 + len(state["error_scales"])}
    sizes["o"] = max(d - len(state.get("seen_categories", ())), 1)
    check_layout(state, _OF_MEMBER | {k: v for k, v in _OPTIONAL.items() if k in state}, sizes)
    input_warp = InputWarp(state.get("bend", np.empty(0)))
    sites = Sites(input_warp.forward(sites.points), sites.known)
    observations = Observations.from_state(sites, state)
    process = Process(kernel_from(state), trend, state["terms"], observations)
    if isinstance(trend, Custom):
        _check_same_trend(process, state["drift"])
    hyper = Hyperparameters(state["logs"], state["axes"])
    numbers = float(state["nugget"]), float(state["inflation"])
    parts = process, hyper, *numbers, state["weights"], state["coefficients"]
    posterior = Posterior(*parts)
    if "held_out" in state:
        anchors = int(state.get("anchors", min(1500, 25_000_000 // sites.size)))  # as version 1
        if not 0 < anchors <= MOST_ANCHORS:
            raise ValueError("anchors is out of range")
        posterior = MatrixFreePosterior(*parts, state["held_out"], anchors)
    name, own = state["warp"]
    transform = TRANSFORMS[name](**{key: float(value) for key, value in dict(own).items()})
    return Member(
        posterior,
        transform,
        input_warp,
        float(state["weight"]),
        float(state["share"]),
        Scatter.from_state(state),
    )


def check_layout(
    arrays: Mapping[str, Any], layout: Mapping[str, tuple[str, str]], sizes: dict[str, int]
) -> None:
    for name, (kind, axes) in layout.items():
        array = arrays[name]
        lengths = zip(axes, array.shape, strict=True)
        fits = all(axis == "*" or sizes.setdefault(axis, size) == size for axis, size in lengths)
        if not (fits and array.dtype.kind == kind and np.isfinite(array).all()):
            raise ValueError(f"{name} does not fit the other arrays")


def _trend(state: Mapping[str, Any], functions: TrendFunctions | None, scaling: Scaling) -> Trend:
    if (name := state["trend"]) == SparsePolynomial.name:
        check_layout(state, {"degrees": ("i", "*d")}, {"d": len(scaling.width)})
        if not 0 <= state["degrees"].min() <= state["degrees"].max() <= 100:
            raise ValueError("degrees is out of range")
        return SparsePolynomial(state["degrees"])
    if name != Custom.name:
        return KnownMean() if name == KnownMean.name else TRENDS[name]
    if functions is None:
        raise InputError("it was fitted with your own trend functions; pass them as trend=")
    return Custom(functions, scaling.unscaled)


def _check_same_trend(process: Process, saved: Any) -> None:
    terms = process.trend.terms(process.sites.points).shape[1]
    if terms <= process.terms.max() or (
        (np.abs(process.drift - saved) > 1e-6 * np.abs(saved).max(axis=0)).any()
    ):
        raise InputError("trend does not give the values that the model was fitted with")
