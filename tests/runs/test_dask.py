"""Studies on a real Dask cluster. Its workers are threads, except where one has to be killed."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from functools import partial

import dask
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster, get_worker
from scipy import stats
from support import wait_for

import uqflow as uq
from uqflow.errors import SolverUnavailableError
from uqflow.runs.attempt import attempt
from uqflow.runs.executors import executor_for

INPUTS = dict.fromkeys("ab", stats.uniform())
QUICK = {"surrogate": {"method": "kriging"}, "gradients": False}


def local_cluster(workers, processes=False):
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=processes, **loopback)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


@pytest.mark.slow
def test_a_killed_worker_costs_only_the_run_that_it_had(tmp_path):
    """The third start kills its worker once. The fifth point does so every time."""

    def solver(x):
        with (tmp_path / "starts").open("a") as file:
            print(x[0], file=file)
        starts = (tmp_path / "starts").read_text().split()
        if len(starts) == 3 or starts[5:6] == [str(x[0])]:
            os.kill(os.getpid(), signal.SIGKILL)
        return x[0] + x[1]

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        local_cluster(1, processes=True) as cluster,
        pytest.warns(uq.UqflowWarning, match="failed"),
    ):
        result = uq.propagate(solver, INPUTS, 10, design="fixed", scheduler=cluster, **QUICK)
    assert list(Counter(lines(tmp_path / "starts")).values()) == [1, 1, 2, 1, 2, 1, 1, 1, 1, 1]
    assert (result.solves, result.failed) == (10, 1)


@pytest.mark.slow
def test_dask_gives_the_result_of_one_process():
    study = partial(uq.propagate, lambda x: x[0] ** 2 + x[1], INPUTS, 12, **QUICK)
    with local_cluster(2) as cluster:
        pd.testing.assert_frame_equal(study(scheduler=cluster).statistics, study().statistics)


@pytest.mark.slow
def test_asynchronous_workers_pass_a_slow_run(tmp_path):
    def solver(x):
        with (tmp_path / "starts").open("a") as file:
            print(get_worker().name, file=file)
        deadline = time.monotonic() + 60
        while get_worker().name == 0 and time.monotonic() < deadline:
            if len((tmp_path / "starts").read_text().split()) == 12:
                break
            time.sleep(0.02)
        return x[0] ** 2 + x[1]

    with local_cluster(2) as cluster:
        result = uq.propagate(solver, INPUTS, 12, scheduler=cluster, asynchronous=True, **QUICK)
    assert Counter(lines(tmp_path / "starts")) == {"0": 1, "1": 11}
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(5 / 6, rel=0.02)


@pytest.mark.slow
def test_a_study_that_stops_ends_its_simulators(tmp_path):
    script = f"echo $$ >> '{tmp_path}/starts'; exec sleep 300"
    solver = uq.solvers.Command(["sh", "-c", script, "{a}"], inputs=["a"], outputs=["f"])
    with local_cluster(1) as cluster:
        with executor_for(1, cluster) as executor:
            executor.submit(partial(attempt, solver, [0.5], False, 1, tmp_path / "runs"))
            wait_for(lambda: lines(tmp_path / "starts"))
        wait_for(lambda: not cluster.workers[0].active_keys, 30)
    (simulator,) = lines(tmp_path / "starts")
    assert not psutil.pid_exists(int(simulator))


@pytest.mark.slow
@pytest.mark.parametrize("leave", ["close", "close_gracefully"])
def test_a_run_that_outlives_worker_after_worker_stops_the_study(tmp_path, leave):
    """A worker closes on SIGTERM, and does so gracefully at the end of its --lifetime."""

    def task():
        worker = get_worker()
        (tmp_path / str(worker.name)).touch()
        worker.loop.add_callback(getattr(worker, leave))
        while not worker.batched_stream.closed():
            time.sleep(0.02)
        raise AssertionError("the worker has left, so this is never heard")

    with (
        local_cluster(5) as cluster,
        executor_for(1, cluster) as executor,
        pytest.raises(SolverUnavailableError, match="lost its Dask worker 4 times"),
    ):
        executor.submit(task).result(60)
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.slow
def test_a_job_that_ends_with_its_worker_and_nanny_is_no_crash():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        local_cluster(0) as cluster,
        executor_for(1, cluster) as executor,
    ):
        future = executor.submit(lambda: os.killpg(0, signal.SIGTERM) or time.sleep(60))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        options = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--nthreads=1"]
        for _ in range(2):
            subprocess.run([*command, *options], start_new_session=True, timeout=90, check=False)
        with pytest.raises(SolverUnavailableError, match="lost its Dask worker 2 times"):
            future.result(60)


@pytest.mark.slow
def test_a_lost_scheduler_stops_the_study(tmp_path):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        local_cluster(0) as cluster,
        executor_for(1, cluster.scheduler_address) as executor,
    ):
        future = executor.submit(tmp_path.exists)
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(SolverUnavailableError, match="scheduler is lost"):
            future.result(60)
        with pytest.raises(SolverUnavailableError, match="scheduler is lost"):
            executor.submit(tmp_path.exists).result(60)
        with pytest.raises(SolverUnavailableError, match="scheduler is lost"):
            wait_for(lambda: not executor.workers, 30)
