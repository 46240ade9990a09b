"""What a model says about itself when printed."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from uqflow.errors import listing
from uqflow.surrogates.arrays import Array
from uqflow.surrogates.samples import typical_size

if TYPE_CHECKING:
    from uqflow.surrogates.model import Model


def describe(model: "Model") -> dict[str, str]:
    """The model's properties as text, by name, in the user's units."""
    process, provenance = model.posterior.process, model.provenance
    (n, d), derivatives = process.sites.points.shape, int(process.sites.known.sum())
    rotated = ", along rotated axes, in input widths" if model.is_rotated else ""
    lines = {
        "method": provenance.method,
        "data": f"{n} samples of {d} inputs, {derivatives} derivatives",
        "kernel": process.kernel.name,
        "trend": process.trend.name,
        "ranges": _numbers(model.correlation_range) + rotated,
        "prior std": f"{model.hyperparameters['std']:.3g}",
        "value error": _error(model.value_error[:, None], "value error" in provenance.error_names),
    }
    if derivatives:
        estimated = "gradient error" in provenance.error_names
        lines["gradient error"] = _error(model.gradient_error, estimated)
        if np.nansum(model.gradient_error):
            lines["gradient SNR"] = _numbers(model.gradient_snr)
    lines["nugget"] = f"{model.nugget:.2g}"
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


def _numbers(values: Iterable[float]) -> str:
    return listing((f"{value:.3g}" for value in values), most=10)


def _error(table: Array, estimated: bool) -> str:
    if not np.nansum(table):
        return "none"
    return f"{_numbers(typical_size(table))} (RMS, {'estimated' if estimated else 'given'})"
