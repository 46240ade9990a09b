"""Keeps the runs of different studies out of one store."""

from typing import Any

import numpy as np

from uqflow.errors import InputError, listing
from uqflow.inputs import Inputs
from uqflow.runs.store import RunStore


def admit(store: RunStore, inputs: Inputs, seed: int, solver: Any) -> None:
    """`solver` is any JSON that stands for it. A store without results takes any study."""
    now = {
        "inputs": list(inputs.names),
        "correlations": inputs.correlation.round(12).tolist(),
        "seed": int(seed),
        "solver": solver,
    }
    for name, quantiles in zip(inputs.names, inputs.quantiles().T, strict=True):
        now[f"distribution of {name}"] = quantiles.tolist()
    before = store.facts.get("study", now)
    if not any(run.succeeded for run in store.runs):
        store.forget_failures()
        store.note("study", now)
    elif changed := [key for key in now if key in before and not _same(before[key], now[key])]:
        raise InputError(
            f"the study has changed since the runs in {store.path} were made: "
            f"{listing(changed)}. Undo that, or use a new folder"
        )


def _same(before: Any, now: Any) -> bool:
    """Quantiles may differ in their last digits between releases of SciPy."""
    if isinstance(now, list) and isinstance(now[0], float):
        return bool(np.allclose(before, now, rtol=0, atol=1e-8 * np.ptp(now)))
    return bool(before == now)
