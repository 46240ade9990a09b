"""Runs that a study is given without having asked for them."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from uqflow.arrays import Array
from uqflow.errors import UqflowWarning, counted
from uqflow.limits import require_few_runs
from uqflow.records.run import Outcome, Run
from uqflow.records.store import RunStore
from uqflow.records.table import RunTable
from uqflow.solvers.readings import are_same

SAME_POINT = 1e-5  # of each input's width, as a table may have been saved with fewer digits
_FROM_TABLE = "runs from a table"  # the fact that lists their numbers


def runs_at(points: Array, runs: Sequence[Run], widths: Array, level: int = 0) -> list[Run | None]:
    """For each point the run of this level that was made there, if any. No run is given twice."""
    found: list[Run | None] = [None] * len(points)
    if runs := [run for run in runs if run.level == level]:
        known, taken = np.array([run.x for run in runs]) / widths, set[int]()
        near = KDTree(known).query_ball_point(points / widths, SAME_POINT, p=np.inf)
        for row, indices in enumerate(near):
            if free := sorted(set(indices) - taken):
                taken.add(index := free[np.abs(known[free] - points[row] / widths).sum(1).argmin()])
                found[row] = runs[index]
    return found


def add_run(store: RunStore, x: Array, outcome: Outcome, level: int = 0) -> Run:
    """Store a run, unless the same one is there already, as when a script is started again."""
    for run in store.runs:
        is_there = run.level == level and (run.x == x).all()
        if is_there and run.attempts and _same(run.attempts[-1], outcome):
            return run
    require_few_runs(len(store.runs) + 1)
    return store.add([(x, outcome)], level)[0]


def add_table(store: RunStore, table: RunTable, widths: Array) -> None:
    """Make the store follow the table, whose rows may have been corrected, added or removed.

    A row at one of the study's own points gives that run its result, if it lacks one. The table
    must have as many levels as the study.
    """
    before, kept = set(store.facts.get(_FROM_TABLE, ())), []
    new: list[list[tuple[Array, Outcome]]] = [[] for _ in table.levels]
    for level, part in enumerate(table.levels):
        matches = runs_at(part.x, store.runs, widths, level)
        for (x, outcome), run in zip(part.outcomes(), matches, strict=True):
            if run is None:
                new[level].append((x, outcome))
            elif run.is_added:
                kept.append(run.number)
                if not _same(run.attempts[-1], outcome):
                    store.record(run, outcome, amend=True)
            elif outcome.failure is None and not run.succeeded:
                paid = replace(outcome, cost=run.attempts[-1].cost) if run.attempts else outcome
                store.record(run, paid, amend=bool(run.attempts))
    gone = before - set(kept)
    require_few_runs(len(store.runs) + sum(map(len, new)) - len(gone))
    for level, rows in enumerate(new):
        kept += [run.number for run in store.add(rows, level)]
    store.remove([run for run in store.runs if run.number in gone])
    store.note(_FROM_TABLE, kept)
    if gone:
        message = f"the table no longer has {counted(len(gone), 'run')}, so neither has the study"
        warnings.warn(message, UqflowWarning, stacklevel=3)


def _same(one: Outcome, other: Outcome) -> bool:
    if (list(one.readings), one.residual) != (list(other.readings), other.residual):
        return False
    return all(map(are_same, one.readings.values(), other.readings.values()))
