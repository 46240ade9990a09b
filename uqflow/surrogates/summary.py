"""What a model says about itself when printed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from uqflow.arrays import Array, typical_size
from uqflow.errors import listing
from uqflow.gp.matrix_free import MatrixFreePosterior
from uqflow.surrogates.warps import BoxCox, Logit

if TYPE_CHECKING:
    from uqflow.surrogates.model import Model


def describe(model: "Model") -> dict[str, str]:
    """The model's properties as text, by name, in the user's units."""
    process, provenance = model.posterior.process, model.provenance
    (n, d), derivatives = process.sites.points.shape, int(process.sites.known.sum())
    rotated = ", along rotated axes, in input widths" if model.is_rotated else ""
    free = isinstance(model.posterior, MatrixFreePosterior)
    given = "given, or the solver's floor" if free else "given"
    of_values = "estimated" if "value error" in provenance.error_names else given
    lines = {
        "method": provenance.method,
        "data": f"{n} samples of {d} inputs, {derivatives} derivatives",
        "transform": _transform(model),
        "kernel": process.kernel.name,
        "trend": process.trend.name,
        "ranges": _numbers(model.correlation_range) + rotated,
        "prior std": f"{model.hyperparameters['std']:.3g}",
        "value error": _error(model.value_error[:, None], of_values),
    }
    if derivatives:
        estimated = any(name.startswith("gradient") for name in provenance.error_names)
        lines["gradient error"] = _error(model.gradient_error, "estimated" if estimated else given)
        if np.nansum(model.gradient_error):
            lines["gradient SNR"] = _numbers(model.gradient_snr)
    if logs := np.flatnonzero(model.scaling.logarithmic).tolist():
        lines["log inputs"] = listing(
            model.input_names[i] if model.input_names else i for i in logs
        )
    if (rates := model.members[0].bend.rates).size:
        lines["bent inputs"] = f"{_numbers(np.exp(rates))} (scale at the upper end over the lower)"
    lines |= provenance.choices
    lines["nugget"] = f"{model.nugget:.2g}"
    if free:
        lines["solver"] = "matrix-free; the std is approximate, and only some samples were left out"
    check = model.leave_one_out()
    if np.isfinite(check.score):
        lines["leave-one-out"] = f"Q2 {check.score:.6g}; {check.coverage:.0%} in their 90% interval"
    if provenance.on_bound.size:
        names = list(model.hyperparameters)
        lines["on a bound"] = listing(names[index] for index in provenance.on_bound)
    if provenance.notes:
        lines["notes"] = "; ".join(provenance.notes)
    return lines


def summarise(model: "Model") -> str:
    lines = [f"  {name:<16}{text}" for name, text in describe(model).items()]
    return "\n".join(["uqflow model", *lines])


def _transform(model: "Model") -> str:
    warp, scaling = model.members[0].warp, model.scaling

    def at(scaled: float) -> str:
        return f"{scaling.offset + scaling.spread * scaled:.4g}"

    if isinstance(warp, Logit):
        return f"logit between {at(warp.lower)} and {at(warp.upper)}"
    if isinstance(warp, BoxCox):
        name = f"power {warp.power:.2g}" if warp.power else "log"
        return f"{name} of the distance from {at(warp.bound)}"
    return warp.name


def _numbers(values: Iterable[float]) -> str:
    return listing((f"{value:.3g}" for value in values), most=10)


def _error(table: Array, source: str) -> str:
    if not np.nansum(table):
        return "none"
    return f"{_numbers(typical_size(table))} (RMS, {source})"
