"""Points that take the study's own process or a server down, as a fault in compiled code does."""

from collections import Counter
from functools import partial
from typing import Self

import cloudpickle

from uqflow.arrays import Array
from uqflow.budget.ledger import Ledger
from uqflow.errors import ServerLostError, UqflowError
from uqflow.records.run import Outcome
from uqflow.records.store import RunStore
from uqflow.runs.digests import digest
from uqflow.runs.executors import Task, executor_for

_DEATHS = "deaths"  # the fact that counts, by point, the runs that began and never ended
_LOST_SERVERS = "lost servers"  # the fact that lists the points at which one went down
_ISOLATE_AFTER = 2  # one may well be a kill -9
_GIVE_UP_AFTER = 4  # a batch system ends the whole job if one process takes too much memory


class CrashGuard:
    """Notes each run of this process before it starts, so that a death leaves a trace.

    A point that was under way at two deaths runs in a worker, where a crash fails that run alone.
    """

    def __init__(self, store: RunStore) -> None:
        self._store, self._deaths = store, Counter[str](store.facts.get(_DEATHS, {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            self._store.note(_DEATHS, dict(self._deaths))
        except UqflowError:
            if error is None:
                raise

    def guarded(self, task: Task, x: Array, level: int = 0) -> Task:
        point = _key(x, level)
        if (deaths := self._deaths[point]) >= _GIVE_UP_AFTER:
            self._deaths[point] = _ISOLATE_AFTER  # for a user who has it tried again
            return partial(_crashed, deaths)
        self._store.note(_DEATHS, {**self._deaths, point: deaths + 1})
        return partial(_in_a_worker, task, deaths) if deaths >= _ISOLATE_AFTER else task


def lost_server(ledger: Ledger, error: ServerLostError) -> ServerLostError:
    """The error to stop with. A run fails if a server has gone down twice while it ran alone."""
    if len(ledger.pending) != 1:
        return ServerLostError(f"{error}. If this recurs, one job at a time finds the run at fault")
    (run,), store = ledger.pending.values(), ledger.store
    if (point := _key(run.x, run.level)) not in (known := store.facts.get(_LOST_SERVERS, [])):
        store.note(_LOST_SERVERS, [*known, point])
        return error
    ledger.record(run.number, Outcome.failed("crash", "the run took its server down twice"))
    return ServerLostError(f"{error}. Run {run.number} has done this before, and counts as failed")


def _key(x: Array, level: int) -> str:
    return digest(x.tobytes()) + f" at level {level}" * (level > 0)


def _in_a_worker(task: Task, deaths: int) -> Outcome:
    try:
        cloudpickle.dumps(task)
    except Exception:  # the solver cannot leave this process
        return _crashed(deaths)
    with executor_for(jobs=2, scheduler=None) as executor:
        try:
            return executor.submit(task).result()
        except UqflowError:
            raise
        except Exception:
            return _crashed(deaths + 1)


def _crashed(times: int) -> Outcome:
    return Outcome.failed("crash", f"the run crashed its process {times} times")
