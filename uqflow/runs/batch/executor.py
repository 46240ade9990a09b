"""Hands runs to batch jobs, and decides what a job's end means for its run.

Dask's adaptive scaling would not do: it notices no job that is refused or dies unconnected, and
starts a run again in one job after another. So a run goes to one named worker, and only from here.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import count

from distributed import Client

from uqflow.errors import SolverUnavailableError
from uqflow.records.run import Outcome
from uqflow.runs.batch.cluster import BatchCluster
from uqflow.runs.batch.job import Job, cancel
from uqflow.runs.batch.nodes import start_scheduler
from uqflow.runs.dask_executor import submit_to

# In seconds:
_TICK = 0.05
_IDLE = 60  # before a job is given back: longer than most fits between two batches
_BACK_OFF = 30  # after a failed job, while others are left
_LAST_WORDS = 90  # for a job to end once its worker is gone; Slurm's KillWait is 30 by default
_NOTICE = 120  # in the queue, before that is said


@dataclass(eq=False)
class _Run:
    task: Callable[[], Outcome]
    future: Future[Outcome] = field(default_factory=Future)
    losses: int = 0  # of its job
    crashes: int = 0  # those losses that were the worker's own death


@dataclass(eq=False)
class _Slot:
    """A job, its worker once that has joined, and the run that it makes."""

    job: Job
    name: str
    address: str | None = None
    joined_at: float = 0.0
    lost_at: float | None = None
    run: _Run | None = None
    remote: Future[Outcome] = field(default_factory=Future)
    runs_begun: int = 0
    changed_at: float = 0.0  # when it last began or ended a run


class BatchExecutor:
    """A thread of its own tends the jobs, so that a long fit holds none of them up."""

    def __init__(self, cluster: BatchCluster, stack: ExitStack) -> None:
        self.workers, self._cluster = cluster.workers, cluster
        cluster.logs.mkdir(parents=True, exist_ok=True)
        self._dask, self._keys = start_scheduler(cluster, stack)
        self._client = stack.enter_context(Client(self._dask, set_as_default=False))
        self._waiting: list[_Run] = []
        self._slots: list[_Slot] = []
        self._names = (f"uqflow-{number}" for number in count(1))
        self._longest = 0.0  # run so far, in seconds
        self._failures = 0  # of jobs, since a worker last joined
        self._failed_at = self._needed_at = -float("inf")
        self._has_noticed = False
        self._error: Exception | None = None  # once there is one, no run starts
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._tend, daemon=True)
        stack.callback(self._close)
        self._thread.start()

    def submit(self, task: Callable[[], Outcome]) -> Future[Outcome]:
        self._waiting.append(run := _Run(task))
        return run.future

    def is_crash(self, error: BaseException) -> bool:
        return False  # a crash comes as an outcome, with the job's log

    def _close(self) -> None:
        self._closing.set()
        try:
            self._thread.join()
        finally:
            for slot in self._slots:
                slot.remote.cancel()
            cancel(self._cluster, [slot.job for slot in self._slots])

    def _tend(self) -> None:
        while not self._closing.wait(_TICK):
            for slot in list(self._slots):
                self._guarded(self._follow, slot)
            if not self._error:
                self._guarded(self._hand_out)
                self._guarded(self._scale)
            while self._error and self._waiting:
                self._waiting.pop(0).future.set_exception(self._error)

    def _guarded(self, step: Callable[..., None], slot: _Slot | None = None) -> None:
        """An error stops the study through the waiting runs. Those under way still finish."""
        try:
            step(slot) if slot else step()
        except Exception as error:
            self._error = self._error or error
            if slot and slot.run:
                self._waiting.append(slot.run)
                slot.run = None

    def _follow(self, slot: _Slot) -> None:
        now, address = time.monotonic(), self._dask.scheduler.aliases.get(slot.name)
        if slot.run and slot.remote.done():
            self._longest = max(self._longest, now - slot.changed_at)
            if error := slot.remote.exception():
                slot.run.future.set_exception(error)
            else:
                slot.run.future.set_result(slot.remote.result())
            slot.run, slot.changed_at = None, now
        if slot.address is None:
            if address:
                slot.address, slot.joined_at, slot.changed_at = address, now, now
                self._failures = 0
            else:
                self._follow_queued(slot)
        elif slot.lost_at or address != slot.address:
            slot.lost_at = slot.lost_at or now
            slot.job.refresh(slot.lost_at)
            if not slot.run or slot.job.has_ended or now > slot.lost_at + _LAST_WORDS:
                self._give_back(slot)
                self._after_loss(slot)

    def _follow_queued(self, slot: _Slot) -> None:
        job = slot.job
        job.refresh(job.submitted_at)
        if job.has_ended or job.is_hopeless:
            self._give_back(slot)
            problem = "ended before its worker started" if job.has_ended else "cannot start"
            self._count_failure(f"a job {problem}; check [cluster]{job.report()}")
        elif time.monotonic() > job.submitted_at + _NOTICE and not self._has_noticed:
            self._has_noticed = True
            logging.getLogger(__name__).warning("still waiting for a job%s", job.report())

    def _count_failure(self, message: str) -> None:
        """One bad node, or a limit on the number of jobs, is no reason to stop."""
        self._failures, self._failed_at = self._failures + 1, time.monotonic()
        if self._failures > 1 and not self._slots:
            raise SolverUnavailableError(message)

    def _after_loss(self, slot: _Slot) -> None:
        """Try the run once more. Only a worker that it kills twice is a fact about its point."""
        run, job = slot.run, slot.job
        if not run:
            return
        if job.timed_out and slot.runs_begun == 1:
            raise SolverUnavailableError(
                f"a run outlasted the walltime of {self._cluster.walltime}; raise that, or set a "
                f"shorter time_limit so that such runs count as failed{job.report()}"
            )
        run.losses, run.crashes = run.losses + 1, run.crashes + job.crashed
        if run.crashes > 1:
            why = f"the run crashed its worker twice{job.report()}"
            run.future.set_result(Outcome.failed("crash", why))
        elif run.losses - run.crashes > 1:
            raise SolverUnavailableError(f"a run lost its job twice{job.report()}")
        else:
            self._waiting.insert(0, run)

    def _hand_out(self) -> None:
        now = time.monotonic()
        for slot in list(self._slots):
            if not (self._waiting and slot.address) or slot.run or slot.lost_at:
                continue
            if run := next((run for run in self._waiting if self._has_time(slot, run)), None):
                slot.remote = submit_to(self._client, run.task, slot.address)
                slot.run, slot.runs_begun, slot.changed_at = run, slot.runs_begun + 1, now
                self._waiting.remove(run)
            else:
                self._give_back(slot)

    def _has_time(self, slot: _Slot, run: _Run) -> bool:
        """A second try gets a whole walltime, and others a job that is likely to outlast them."""
        left = 0.95 * self._cluster.seconds - (time.monotonic() - slot.joined_at)
        return not slot.runs_begun or (not run.losses and left > 1.25 * self._longest)

    def _scale(self) -> None:
        now, free = time.monotonic(), [slot for slot in self._slots if not slot.run]
        if self._waiting:
            self._needed_at = now
        for slot in free:
            if now > max(slot.changed_at, self._needed_at) + _IDLE:
                self._give_back(slot)
        is_wanted = len(self._waiting) > len(free) and len(self._slots) < self.workers
        if is_wanted and now > self._failed_at + (_BACK_OFF if self._slots else 1):
            name = next(self._names)
            script = self._cluster.job_script(self._dask.scheduler_address, name, self._keys)
            try:
                self._slots.append(_Slot(Job(self._cluster, script), name))
            except SolverUnavailableError as refusal:
                self._count_failure(str(refusal))

    def _give_back(self, slot: _Slot) -> None:
        self._slots.remove(slot)
        slot.remote.cancel()
        if not slot.job.has_ended:
            cancel(self._cluster, [slot.job])
