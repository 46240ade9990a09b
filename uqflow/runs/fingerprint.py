"""The fingerprint of a study, which keeps the runs of another out of its store.

A change to the solver's settings, code or files may leave its results as they were, but only the
user can know that. So each is refused until it is accepted.
"""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.errors import InputError, listing
from uqflow.inputs import Inputs
from uqflow.limits import MOST_OUTPUTS
from uqflow.records.store import RunStore
from uqflow.runs.digests import code_digests, digest, file_digests, name_of
from uqflow.solvers import SU2, Command, Dakota, FiniteDifferences, OpenFOAM, TimeLimited
from uqflow.solvers.interface import FunctionSolver, Solver, identity
from uqflow.solvers.python import Imported
from uqflow.solvers.readings import default_names, position_name

ACCEPT = "if the stored results still hold, say so with --accept-changes (accept_changes=True)"
# The keys whose change a user may accept.
_OF_SOLVER = re.compile(r"(?:solver|arguments)(?: of level (\d+))?")
_LEVELS = "number of levels"  # a study of one level does not note it
_ABSOLUTE_FOLDER = re.compile(r"""(?<![^\s='"])(?:/|[A-Za-z]:\\)(?:.*[/\\])?""")


def study_fingerprint(inputs: Inputs, seed: int, levels: int = 1) -> dict[str, Any]:
    fields, inputs = inputs.fields, inputs.as_given
    marginals = zip(inputs.names, inputs.quantiles().T, strict=True)
    return {
        **{f"random field {name}": each.identity for name, each in fields.items()},
        "inputs": list(inputs.names),
        "correlations": inputs.correlation.round(12).tolist(),
        "seed": int(seed),
        "categories": {name: [*map(str, texts)] for name, texts in inputs.categories.items()},
        "joint sample": inputs.joint_sample.digest if inputs.joint_sample else "",
        **{f"distribution of {name}": quantiles.tolist() for name, quantiles in marginals},
        **({_LEVELS: levels} if levels > 1 else {}),
    }


def solver_fingerprint(solver: Solver, settings: Any = None) -> dict[str, Any]:
    fingerprint = {"solver": settings or identity(solver)}
    if not settings and isinstance(program := unwrapped(solver), Command | Dakota):
        # Its identity leaves out all folders, but a relative one stays when a study moves.
        words = (_ABSOLUTE_FOLDER.sub("", word) for word in program.command[1:])
        fingerprint["arguments"] = " ".join(words)
    return fingerprint


def levels_fingerprint(each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """From the fingerprints of the levels' solvers. Their costs and names are free to change."""
    return by_level(each) | ({_LEVELS: len(each)} if len(each) > 1 else {})


def by_level(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One dict of those of all the levels. With several, each key says which it is of."""
    if len(parts) == 1:
        return parts[0]
    return {f"{key} of level {i}": part[key] for i, part in enumerate(parts) for key in part}


def level_of(key: str) -> int:
    """The level that a key of `by_level` is of."""
    return int(found[1]) if (found := re.search(r" of level (\d+)$", key)) else 0


def solver_digests(solver: Solver) -> dict[str, str]:
    """What decides a solver's results beside its settings, by a name for each part."""
    inner = innermost(solver)
    root = inner.function if isinstance(inner, FunctionSolver) else inner
    digests = {"the solver's class or function": name_of(root)}
    if not identity(inner):  # or else that is what its author wants compared
        digests |= code_digests(root)
    if isinstance(inner, Command) and inner.template:
        # Its identity leaves out all blanks, but they matter to a program that counts columns.
        lines = (line.rstrip() for line in inner.template.rstrip().splitlines())
        digests["the spacing of the template"] = digest("\n".join(lines))
    if isinstance(inner, Command | Dakota):
        # Path.is_file would raise at a word as long as a whole script.
        named = map(Path, filter(os.path.isfile, inner.command))
        scripts = [path for path in named if path.is_absolute() and path != Path(sys.executable)]
        digests |= file_digests([*scripts, *inner.files])
    if isinstance(inner, OpenFOAM):
        parts = "system", "constant", "0", "0.orig", "Allrun"
        digests |= file_digests(inner.case.path / part for part in parts)
    if isinstance(inner, SU2):
        digests |= file_digests(inner.source_files)
    return digests


def claim_store(store: RunStore, fingerprint: dict[str, Any], *, accept: bool = False) -> bool:
    """Refuse a store whose finished or pending runs belong to a study with another fingerprint.

    Without such runs it takes any study. What it has not recorded is not compared. With `accept`,
    the solver may have changed. Returns whether it was this same study's store before.
    """
    before = store.facts.get("study", {})
    changed = [key for key, now in fingerprint.items() if not _same(before.get(key, now), now)]
    if before and (
        others := {k for k in before.keys() ^ fingerprint.keys() if "random field" in k}
    ):
        changed += sorted(others)
    if before.get(_LEVELS, 1) != fingerprint.get(_LEVELS, 1):
        changed = list(dict.fromkeys([*changed, _LEVELS]))
    # The solver of a level that has never succeeded may be mended, whatever the others have done.
    levels = {key: int(of[1]) for key in changed if (of := _OF_SOLVER.fullmatch(key)) and of[1]}
    mended = {key: level for key, level in levels.items() if not store.is_bound_at(level)}
    binding = [key for key in changed if key not in mended]
    is_solver = all(map(_OF_SOLVER.fullmatch, binding))
    is_refused = binding and store.is_bound and not (accept and is_solver)
    if is_refused or ({"inputs", _LEVELS} & {*changed} and any(r.is_added for r in store.runs)):
        raise InputError(
            f"the study has changed since the runs in {store.path} were made: "
            f"{listing(binding)}. Undo that, or use a new folder"
            + f"; or, {ACCEPT}" * is_solver
            + ", and give it this one's samples.csv as `after`" * (binding == [_LEVELS])
        )
    for level in set(mended.values()):
        store.reopen_level(level)
    if changed and not store.is_bound:
        store.forget_failures()
    kept = {key: value for key, value in before.items() if key not in changed}
    store.note("study", fingerprint | kept if store.is_bound else fingerprint)
    return bool(before) and not changed


def claim_outputs(store: RunStore, names: Sequence[str], *, by_order: bool) -> None:
    """Refuse to move an output that only its order names: it would get another's values."""
    finished = next((run for run in store.runs if run.succeeded), None)
    places = store.facts.get("outputs", {}) if finished else {}
    readings = (run.attempts[-1].readings for run in store.runs if run.succeeded)
    if by_order or any(position_name(0) in each for each in readings):
        for place, name in enumerate(names):
            if places.get(name, place) != place and name not in default_names(MOST_OUTPUTS):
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


def innermost(solver: Solver) -> Solver:
    """Like `unwrapped`, but it goes on into a solver that a study file imports."""
    inner = unwrapped(solver)
    return innermost(inner.load()) if isinstance(inner, Imported) else inner


def _same(before: Any, now: Any) -> bool:
    """Quantiles may differ in their last digits between releases of SciPy."""
    if isinstance(now, list) and isinstance(now[0], float):
        return bool(np.allclose(before, now, rtol=0, atol=1e-8 * np.ptp(now)))
    return bool(before == now)
