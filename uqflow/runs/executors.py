"""Where runs execute: in this process, in joblib's worker processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any, Protocol

from uqflow.errors import InputError, SolverUnavailableError
from uqflow.runs.run import Outcome
from uqflow.terminal import interrupt_on_signals

Task = Callable[[], Outcome]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_NEEDS_EXTRA = 'a cluster needs the extra "cluster": pip install ".[cluster]"'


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
    return (os.cpu_count() or 1) if jobs == -1 else jobs


@contextmanager
def executor_for(jobs: int, scheduler: Any) -> Iterator[Executor]:
    """An executor on `scheduler`, a Dask address, cluster or client; or else `jobs` workers."""
    with ExitStack() as stack:
        if scheduler is not None:
            yield _Dask(_connect(scheduler, stack), jobs)
        elif jobs == 1:
            yield _InProcess()
        else:
            yield _Local(jobs, stack)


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
        pool = self._idle_pool() or _new_pool()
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


def _new_pool() -> Any:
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


class _Dask:
    """Dask itself runs a task again if its worker is lost."""

    def __init__(self, client: Any, fewest: int) -> None:
        self._client, self._fewest = client, fewest
        self._executor = client.get_executor(pure=False)
        self._threads, self._counted_at = 0, -float("inf")

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except (OSError, RuntimeError) as error:
                raise SolverUnavailableError(f"the Dask scheduler is lost: {error}") from None
            self._counted_at = time.monotonic()
        return max(self._threads, self._fewest)

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = self._executor.submit(task)
        return future

    def is_crash(self, error: BaseException) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)


def _connect(scheduler: Any, stack: ExitStack) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise InputError(_NEEDS_EXTRA) from None
    if isinstance(scheduler, Client):
        return scheduler
    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except (OSError, ValueError) as error:
        raise SolverUnavailableError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def batch_cluster(kind: str, options: dict[str, Any]) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Each job runs one simulation at a time."""
    try:
        import dask_jobqueue
    except ModuleNotFoundError:
        raise InputError(_NEEDS_EXTRA) from None
    # The job reserves `cores` for the simulator, and Dask takes one thread in it.
    cores = options.get("cores", 1)
    if kind == "slurm":
        cluster, reservation = dask_jobqueue.SLURMCluster, {"job_cpu": cores}
    else:
        memory = str(options.get("memory")).replace(" ", "")
        cluster = dask_jobqueue.PBSCluster
        reservation = {"resource_spec": f"select=1:ncpus={cores}:mem={memory}"}
    defaults = reservation | {"scheduler_options": {"dashboard_address": None}}
    try:
        return cluster(**defaults | options | {"cores": 1, "processes": 1})
    except (TypeError, ValueError) as error:
        raise InputError(f"cluster: {error}") from None
