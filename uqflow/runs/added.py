"""Runs that a study is given without having asked for them."""

from collections import defaultdict, deque

from uqflow.arrays import Array
from uqflow.runs.run import Outcome, Run
from uqflow.runs.schedule import require_few_enough
from uqflow.runs.store import RunStore
from uqflow.runs.table import RunTable


def add_run(store: RunStore, x: Array, outcome: Outcome) -> Run:
    """Store a run, unless the same one is there already, as when a script is started again."""
    for run in store.runs:
        if run.attempts and (run.x == x).all() and _same(run.attempts[-1], outcome):
            return run
    return _add(store, [(x, outcome)])[0]


def add_table(store: RunStore, table: RunTable) -> None:
    """Rows at new points are added. A row that was added before follows any correction."""
    at_point: dict[bytes, deque[Run]] = defaultdict(deque)
    for run in store.runs:
        if run.attempts:
            at_point[run.x.tobytes()].append(run)
    new = []
    for x, outcome in table.outcomes():
        if not (known := at_point[x.tobytes()]):
            new.append((x, outcome))
        elif (run := known.popleft()).is_added and not _same(run.attempts[-1], outcome):
            store.record(run, outcome, amend=True)
    _add(store, new)


def _add(store: RunStore, new: list[tuple[Array, Outcome]]) -> list[Run]:
    require_few_enough(len(store.runs) + len(new))
    return store.add(new)


def _same(one: Outcome, other: Outcome) -> bool:
    return repr((one.readings, one.residual)) == repr((other.readings, other.residual))  # NaN too
