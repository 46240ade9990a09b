"""The fingerprint of a study, which keeps the runs of another out of its store."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uqflow.errors import InputError, listing
from uqflow.inputs import Inputs
from uqflow.runs.store import RunStore
from uqflow.solvers import Command, Dakota, FiniteDifferences, TimeLimited
from uqflow.solvers.interface import Solver, identity
from uqflow.solvers.readings import position_name

_ABSOLUTE_FOLDER = re.compile(r"""(?<![^\s='"])(?:/|[A-Za-z]:\\)(?:.*[/\\])?""")


def study_fingerprint(inputs: Inputs, seed: int) -> dict[str, Any]:
    marginals = zip(inputs.names, inputs.quantiles().T, strict=True)
    return {
        "inputs": list(inputs.names),
        "correlations": inputs.correlation.round(12).tolist(),
        "seed": int(seed),
        **{f"distribution of {name}": quantiles.tolist() for name, quantiles in marginals},
    }


def solver_fingerprint(solver: Solver, settings: Any = None) -> dict[str, Any]:
    fingerprint = {"solver": settings or identity(solver)}
    if not settings and isinstance(program := unwrapped(solver), Command | Dakota):
        # Its identity leaves out all folders, but a relative one stays when a study moves.
        words = (_ABSOLUTE_FOLDER.sub("", word) for word in program.command[1:])
        fingerprint["arguments"] = " ".join(words)
    return fingerprint


def claim_store(store: RunStore, fingerprint: dict[str, Any], *, keep_failures: bool) -> None:
    """Refuse a store whose finished or pending runs belong to a study with another fingerprint.

    Without such runs it takes any study. What it has not recorded is not compared.
    """
    before = store.facts.get("study", {})
    changed = [key for key, now in fingerprint.items() if not _same(before.get(key, now), now)]
    is_bound = any(run.succeeded or run.is_pending for run in store.own_runs)
    if (changed and is_bound) or ("inputs" in changed and any(r.is_added for r in store.runs)):
        raise InputError(
            f"the study has changed since the runs in {store.path} were made: "
            f"{listing(changed)}. Undo that, or use a new folder"
        )
    if not is_bound and (changed or not keep_failures):
        store.forget_failures()
    store.note("study", fingerprint | before if is_bound else fingerprint)


def claim_outputs(store: RunStore, names: Sequence[str], *, by_order: bool) -> None:
    """Refuse to move an output that only its order names: it would get another's values."""
    finished = next((run for run in store.runs if run.succeeded), None)
    places = store.facts.get("outputs", {}) if finished else {}
    readings = (run.attempts[-1].readings for run in store.runs if run.succeeded)
    if by_order or any(position_name(0) in each for each in readings):
        for place, name in enumerate(names):
            if places.get(name, place) != place:
                raise InputError(
                    f"outputs has {name!r} in place {place + 1}, but for the runs in {store.path} "
                    f"it was in place {places[name] + 1}. This solver's outputs are named by their "
                    "order, so keep that order"
                )
    store.note("outputs", places | {name: place for place, name in enumerate(names)})


def unwrapped(solver: Solver) -> Solver:
    while isinstance(solver, FiniteDifferences | TimeLimited):
        solver = solver.solver
    return solver


def _same(before: Any, now: Any) -> bool:
    """Quantiles may differ in their last digits between releases of SciPy."""
    if isinstance(now, list) and isinstance(now[0], float):
        return bool(np.allclose(before, now, rtol=0, atol=1e-8 * np.ptp(now)))
    return bool(before == now)
