import os
import signal

import pandas as pd
from distributed import LocalCluster
from scipy import stats

import uqflow as uq


def test_a_real_cluster_survives_a_killed_worker(tmp_path):
    def formula(x):
        return x[0] ** 2 + x[1]

    def solver(x):
        (tmp_path / f"worker {os.getpid()}").touch()
        if x[0] > 0.8 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return formula(x)

    inputs = dict.fromkeys("ab", stats.uniform())
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        result = uq.propagate(solver, inputs, 16, scheduler=cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    assert len(list(tmp_path.glob("worker *"))) >= 2
    assert not (tmp_path / f"worker {os.getpid()}").exists()
    pd.testing.assert_frame_equal(result.statistics, uq.propagate(formula, inputs, 16).statistics)
