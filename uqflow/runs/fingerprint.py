"""Keeps the runs of different studies out of one store."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uqflow.errors import InputError, listing
from uqflow.inputs import Inputs
from uqflow.runs.store import RunStore
from uqflow.solvers import Command, Dakota, FiniteDifferences, TimeLimited, UMBridge
from uqflow.solvers.interface import Solver, identity
from uqflow.solvers.readings import position_name

_ABSOLUTE_FOLDER = re.compile(r"""(?<![^\s='"])(?:/|[A-Za-z]:\\)(?:.*[/\\])?""")


def admit(store: RunStore, inputs: Inputs, seed: int, solver: Solver, settings: Any = None) -> None:
    """`settings` is any JSON that stands for the solver. A store without results takes any study.

    What an older store has not recorded is not compared.
    """
    now = {
        "inputs": list(inputs.names),
        "correlations": inputs.correlation.round(12).tolist(),
        "seed": int(seed),
        "solver": settings or identity(solver),
    }
    if not settings and isinstance(program := _unwrapped(solver), Command | Dakota):
        # Its identity leaves out all folders, but a relative one stays when a study moves.
        now["arguments"] = " ".join(_ABSOLUTE_FOLDER.sub("", word) for word in program.command[1:])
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


def admit_outputs(store: RunStore, names: Sequence[str], solver: Solver) -> None:
    """Where only their order names the outputs, one that moves would get another's values."""
    finished = next((run for run in store.runs if run.succeeded), None)
    places = store.facts.get("outputs", {}) if finished else {}
    unnamed = finished and position_name(0) in finished.attempts[-1].readings
    if unnamed or isinstance(_unwrapped(solver), Dakota | UMBridge):
        for place, name in enumerate(names):
            if places.get(name, place) != place:
                raise InputError(
                    f"outputs has {name!r} in place {place + 1}, but for the runs in {store.path} "
                    f"it was in place {places[name] + 1}. This solver's outputs are named by their "
                    "order, so keep that order"
                )
    store.note("outputs", places | {name: place for place, name in enumerate(names)})


def _unwrapped(solver: Solver) -> Solver:
    while isinstance(solver, FiniteDifferences | TimeLimited):
        solver = solver.solver
    return solver


def _same(before: Any, now: Any) -> bool:
    """Quantiles may differ in their last digits between releases of SciPy."""
    if isinstance(now, list) and isinstance(now[0], float):
        return bool(np.allclose(before, now, rtol=0, atol=1e-8 * np.ptp(now)))
    return bool(before == now)
