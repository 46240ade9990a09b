"""Stored runs read again from their folders, for outputs that were added or are found elsewhere."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from uqflow.errors import InputError, UqflowWarning, counted, explanation, listing
from uqflow.records.outputs import reading_of
from uqflow.records.run import Outcome, Run
from uqflow.records.store import RunStore
from uqflow.runs.digests import code_digests, digest
from uqflow.runs.fingerprint import ACCEPT, innermost
from uqflow.solvers import SU2, Command, FiniteDifferences, OpenFOAM
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.interface import FolderSolver, Solver
from uqflow.solvers.readings import NO_NAMES, Names, Reading, Readings, are_same, has_gradient

_SOURCES = "sources of outputs"  # the fact that says how the stored values were read


def read_again(
    store: RunStore, solver: Solver, names: Names, folders: Path, *, accept: bool, level: int = 0
) -> int:
    """Bring the stored values of a `level` into line with how `solver` reads its outputs now.

    Returns how many runs were read again. After an error nothing has changed. With `accept`, a run
    whose folder is gone keeps its values.
    """
    if not isinstance(solver, FolderSolver):
        return 0
    fact = _SOURCES + f" at level {level}" * (level > 0)
    sources, before = _sources(solver), store.facts.get(fact)
    runs = [run for run in store.own_runs if run.level == level]
    if before is None and isinstance(innermost(solver), Command):
        _check_unrecorded(store, runs, solver, sources, folders)
    moved = [name for name, now in sources.items() if (before or {}).get(name, now) != now]
    amended: list[tuple[Run, Outcome]] = []
    for run in runs:
        if not (run.attempts and (old := run.attempts[-1]).folder):
            continue
        added = [name for i, name in enumerate(names.outputs or ()) if not reading_of(run, name, i)]
        # A cheaper level need not give every output.
        added = [name for name in added if name in sources or not sources]
        if not run.succeeded:
            if old.cause in ("unreadable", "no value") and before not in (None, sources):
                amended.append((run, _read(solver, run, folders, sources, names)))
        elif added or (moved and not (accept and not (folders / old.folder).is_dir())):
            try:
                new = _read(solver, run, folders, moved, names)
            except NotImplementedError:
                break
            if new.failure and (added or not (folders / old.folder).is_dir()):
                raise _unreadable(run, (added or moved)[0], new.failure, is_added=bool(added))
            amended.append((run, new))

    lost = [(run, new) for run, new in amended if run.succeeded and new.failure]
    if lost and not any(new.failure is None for _, new in amended):
        raise _unreadable(lost[0][0], moved[0], str(lost[0][1].failure), is_added=True)
    store.amend(amended, {fact: (before or {}) | sources})
    if lost:
        message = f"{counted(len(lost), 'stored run')} can no longer be read: {lost[0][1].failure}"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    return len(amended)


def _sources(solver: Solver) -> dict[str, str]:
    """For each output, a digest of where in a run's folder it is found."""
    program = innermost(solver)
    if isinstance(program, OpenFOAM):
        return {name: digest(str(code_digests(read))) for name, read in program.outputs.items()}
    if isinstance(program, SU2):
        return {name: digest(at) for name, at in (program.outputs | program.fields).items()}
    if not isinstance(program, Command):
        return {}
    patterns = sorted((key, each.pattern) for key, each in program.patterns.items())
    return {
        name: digest(
            str([program.output_file])
            + str([each for each in patterns if each[0] == name or f"d({name})/" in each[0]])
            + str(program.fields.get(name, ""))
        )
        for name in program.outputs
    }


def _read(
    solver: FolderSolver, run: Run, folders: Path, renew: Collection[str], names: Names = NO_NAMES
) -> Outcome:
    """The run's outcome, with the outputs that it lacks, and those to `renew`, from its folder."""
    old = run.attempts[-1]
    # The steps of finite differences are not taken once the base has failed.
    gradient = has_gradient(old.readings) or not (
        run.succeeded or isinstance(solver, FiniteDifferences)
    )
    gradient &= not names.sizes  # those by place would lack the chain rule
    try:
        solution = solver.read(folders / str(old.folder), gradient)
        new = Outcome.of(solution, len(run.x), gradient, names)
    except NotImplementedError:
        raise
    except Exception as error:
        return replace(old, readings={}, failure=explanation(error), cause="unreadable")
    kept = {name: each for name, each in old.readings.items() if name not in renew}
    readings = new.readings | kept
    if isinstance(solver, FiniteDifferences):
        readings = {
            name: _without_failed_steps(each, old.readings) for name, each in readings.items()
        }
    if new.failure and not kept:
        return replace(old, readings=readings, failure=new.failure, cause=new.cause)
    return replace(old, readings=readings, failure=None, cause=None)


def _without_failed_steps(reading: Reading | FieldReading, old: Readings) -> Reading | FieldReading:
    """A step that failed may have left a number all the same, such as an early iteration's."""
    if reading.gradient is None or not has_gradient(old):
        return reading
    rows = np.vstack([each.gradient for each in old.values() if each.gradient is not None])
    gradient = np.where(np.isnan(rows).all(axis=0), np.nan, reading.gradient)
    if isinstance(reading, FieldReading):
        return replace(reading, gradient=gradient)
    return replace(reading, gradient=gradient.tolist())


def _check_unrecorded(
    store: RunStore, runs: list[Run], solver: FolderSolver, names: Collection[str], folders: Path
) -> None:
    """Release 0.1 did not note how it read. So take what its folders give now, where they do."""
    amended = []
    for run in runs:
        if run.succeeded and (old := run.attempts[-1]).folder:
            new = _read(solver, run, folders, names)
            common = old.readings.keys() & new.readings.keys()
            if not new.failure and any(
                not are_same(old.readings[n], new.readings[n]) for n in common
            ):
                amended.append((run, new))
    if amended:
        store.amend(amended)
        message = f"{counted(len(amended), 'stored run')} read differently now, and were corrected"
        warnings.warn(message, UqflowWarning, stacklevel=2)


def _unreadable(run: Run, name: str, problem: str, *, is_added: bool) -> InputError:
    advice = f"The run has {listing(map(repr, run.attempts[-1].readings))}"
    if not is_added:
        advice = f"How it is read has changed. Undo that, or {ACCEPT}"
    elif name in run.attempts[-1].readings:
        advice = "How it is read has changed: correct that. The stored values are untouched"
    return InputError(f"output {name!r} cannot be read from run {run.number}: {problem}. {advice}")
