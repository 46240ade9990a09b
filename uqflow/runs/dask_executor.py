"""Runs on a Dask cluster that the user keeps, and what any Dask worker does around a run."""

import asyncio
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack
from typing import Any

from distributed import Client, KilledWorker, Status, get_worker
from distributed.utils import sync

from uqflow.errors import SolverUnavailableError, UqflowWarning
from uqflow.records.run import Outcome
from uqflow.solvers.process import is_cancelled

_MOST_STARTS = 4  # as many as Dask allows a task whose workers die
_PATIENCE = 120  # seconds without a worker, before that is said
_LINGER = 1  # second at most, between a run's end and its report
_NANNY_SECONDS = 5
_CLOSING = "closing-worker"  # what a worker logs when it leaves in good order
_GONE = (Status.closing, Status.closed)


class DaskExecutor:
    """`scheduler` is an address, a cluster or a client. It is given at least `fewest` runs, so
    that an adaptive cluster has a reason to grow."""

    def __init__(self, scheduler: Any, fewest: int, stack: ExitStack) -> None:
        self._client, self._fewest = _connect(scheduler, stack), fewest
        self._threads, self._counted_at = 0, -float("inf")
        self._warn_at = time.monotonic() + _PATIENCE
        self._running: set[Future[Outcome]] = set()
        stack.callback(self._cancel)

    @property
    def workers(self) -> int:
        if (now := time.monotonic()) - self._counted_at > 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise SolverUnavailableError(f"the Dask scheduler is lost: {error}") from None
            self._counted_at = time.monotonic()
            if self._threads:
                self._warn_at = now + _PATIENCE
            elif now > self._warn_at:
                self._warn_at = float("inf")
                message = "the Dask cluster has no worker; the study waits for one"
                warnings.warn(message, UqflowWarning, stacklevel=2)
        return max(self._threads, self._fewest)

    def submit(self, task: Callable[[], Outcome]) -> Future[Outcome]:
        future = submit_to(self._client, task)
        self._running = {each for each in self._running if not each.done()} | {future}
        return future

    def is_crash(self, error: BaseException) -> bool:
        return isinstance(error, KilledWorker)

    def _cancel(self) -> None:
        for future in self._running:
            future.cancel()


def submit_to(
    client: Client, task: Callable[[], Outcome], worker: str | None = None
) -> Future[Outcome]:
    """Start a run, on any worker or only on the one at this address. Cancelling stops it."""
    return asyncio.run_coroutine_threadsafe(
        _outcome(client, task, worker), client.loop.asyncio_loop
    )


async def _outcome(client: Client, task: Callable[[], Outcome], worker: str | None) -> Outcome:
    """Dask starts a task again if its worker is lost, and blames it after a few such deaths."""
    starts = 0
    for _ in range(_MOST_STARTS):
        key = f"uqflow-{uuid.uuid4().hex}"
        remote = client.submit(_on_worker, task, key, key=key, workers=worker)
        try:
            return await _quietly(remote)
        except KilledWorker as killed:
            # Dask also blames the tasks that only stood in line at those workers.
            starts += await client.scheduler.get_metadata(keys=[key], default=0)
            if starts > 1:
                if await _was_stopped(client, killed.last_worker):
                    raise _outlived(starts) from None
                raise
        except CancelledError:  # Dask's; our own cancelling raises that of asyncio
            message = "the Dask scheduler is lost, or has cancelled a run"
            raise SolverUnavailableError(message) from None
        finally:
            remote.release()  # or Dask would simulate it again when its worker is lost
    raise SolverUnavailableError("the Dask workers die before they start a run; see their logs")


async def _quietly(remote: Any) -> Outcome:
    """Await a future of Dask's. Cancelled directly, it would leave a traceback on the terminal."""
    fetching: asyncio.Future[Outcome] = asyncio.ensure_future(remote)
    fetching.add_done_callback(lambda done: done.cancelled() or done.exception())
    return await asyncio.shield(fetching)


async def _was_stopped(client: Client, worker: Any) -> bool:
    """Was this worker ended from outside, as at a walltime? Dask counts that as a crash too."""
    events = await client.scheduler.events(topic=worker.address)
    if any(isinstance(event, dict) and event.get("action") == _CLOSING for _, event in events):
        return True
    if worker.nanny:  # the process that restarts it outlives a crash, but not the end of a job
        await asyncio.sleep(_LINGER)
        try:
            answer = client.scheduler.proxy(msg={"op": "identity"}, worker=worker.nanny)
            await asyncio.wait_for(answer, _NANNY_SECONDS)
        except OSError:
            return True
    return False


def _outlived(starts: int) -> SolverUnavailableError:
    return SolverUnavailableError(
        f"a run lost its Dask worker {starts} times; give the workers a longer walltime or "
        "lifetime, or set a time_limit"
    )


def _on_worker(task: Callable[[], Outcome], key: str) -> Outcome:
    worker = get_worker()
    # Dask does not count a worker that retires, as with --lifetime, so it would try for ever.
    starts = sync(worker.loop, worker.scheduler.get_metadata, keys=[key], default=0)
    if starts >= _MOST_STARTS:
        raise _outlived(starts)
    sync(worker.loop, worker.scheduler.set_metadata, keys=[key], value=starts + 1)

    def is_unwanted() -> bool:
        state = worker.state.tasks.get(key)
        return not state or state.state == "cancelled" or worker.status in _GONE

    outcome, start = None, time.monotonic()
    token = is_cancelled.set(is_unwanted)  # Dask itself cannot stop a task that has started
    try:
        return (outcome := task())
    finally:
        is_cancelled.reset(token)
        # The end of a batch job may reach the simulator first, which then fails, or ends well with
        # an unconverged value. Wait for it to reach the worker too, which then reports neither.
        succeeded = outcome and not outcome.failure
        time.sleep(min(_LINGER, (time.monotonic() - start) / 50) if succeeded else _LINGER)


def _connect(scheduler: Any, stack: ExitStack) -> Client:
    if isinstance(scheduler, Client):
        return scheduler
    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except (OSError, ValueError) as error:
        raise SolverUnavailableError(f"no Dask scheduler answers at {scheduler}: {error}") from None
