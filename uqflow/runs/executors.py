"""Where runs execute: in this process, in joblib's worker processes, on Dask or in batch jobs."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any, Protocol

from uqflow.console.terminal import interrupt_on_signals
from uqflow.errors import InputError
from uqflow.records.run import Outcome
from uqflow.runs.batch.cluster import BatchCluster

Task = Callable[[], Outcome]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many runs it can have going now."""

    def submit(self, task: Task) -> Future[Outcome]: ...

    def is_crash(self, error: BaseException) -> bool:
        """Does this error of a future mean that the run took its worker down?"""


def worker_count(jobs: int) -> int:
    if not isinstance(jobs, Integral) or (jobs < 1 and jobs != -1):
        raise InputError(f"jobs must be at least 1, or -1 for all cores, but is {jobs!r}")
    if jobs == -1:
        from joblib import cpu_count  # which knows of affinity, and of a container's quota

        return int(cpu_count())
    return jobs


@contextmanager
def cluster_extra() -> Iterator[None]:
    """Around the import of a module that needs Dask."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f'{error}. A cluster needs its extra: pip install ".[cluster]"') from None


@contextmanager
def executor_for(jobs: int, scheduler: Any) -> Iterator[Executor]:
    """An executor on `scheduler`, or else `jobs` workers on this machine.

    `scheduler` is a Dask address, cluster or client, or a `BatchCluster`.
    """
    with ExitStack() as stack:
        if scheduler is not None:
            yield _on_cluster(scheduler, jobs, stack)
        elif jobs == 1:
            yield _InProcess()
        else:
            yield _Local(jobs, stack)


def _on_cluster(scheduler: Any, jobs: int, stack: ExitStack) -> Executor:
    with cluster_extra():
        if isinstance(scheduler, BatchCluster):
            from uqflow.runs.batch.executor import BatchExecutor

            return BatchExecutor(scheduler, stack)
        from uqflow.runs.dask_executor import DaskExecutor
    return DaskExecutor(scheduler, jobs, stack)


class _InProcess:
    workers = 1

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(task())
        return future

    def is_crash(self, error: BaseException) -> bool:
        return False


class _Local:
    """A pool of one process for each worker, so that a crash takes one run with it, not all."""

    def __init__(self, workers: int, stack: ExitStack) -> None:
        self.workers = workers
        self._latest: dict[Any, Future[Outcome]] = {}  # for each pool, its last task
        stack.callback(self._close)

    def submit(self, task: Task) -> Future[Outcome]:
        pool = self._idle_pool() or new_pool()
        self._latest[pool] = pool.submit(task)
        return self._latest[pool]

    def is_crash(self, error: BaseException) -> bool:
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        return isinstance(error, TerminatedWorkerError)

    def _idle_pool(self) -> Any:
        """A pool with no task, if any. One whose task raised may be dead, so it is dropped."""
        for pool, latest in list(self._latest.items()):
            if not latest.done():
                continue
            if not latest.exception():
                return pool
            pool.shutdown(wait=False)
            del self._latest[pool]
        return None

    def _close(self) -> None:
        for pool, latest in self._latest.items():
            pool.shutdown(kill_workers=not latest.done())


def new_pool() -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    threads = {name: os.environ.get(name, "1") for name in _THREAD_VARIABLES}
    return ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),), env=threads)


def _follow(parent: int) -> None:
    """Make a worker end, with its simulator, when the study's process is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(3)  # longer than a simulator is given to end
        os._exit(1)

    interrupt_on_signals()
    threading.Thread(target=watch, daemon=True).start()
