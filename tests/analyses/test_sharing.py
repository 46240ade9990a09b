import os
import subprocess
import sys
import textwrap
import threading
import warnings

import pytest

from uqflow.analyses import sharing
from uqflow.analyses.sharing import shared_out


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(sharing, "worker_count", lambda _: 2)


def test_results_and_warnings_come_back_in_order_from_no_more_workers_than_cores(eager):
    def square(number):
        warnings.warn(f"of {number}", RuntimeWarning, stacklevel=1)
        return number**2, os.getpid()

    with pytest.warns(RuntimeWarning) as caught:
        squares, processes = zip(*shared_out(square, range(6), jobs=100), strict=True)
    assert squares == (0, 1, 4, 9, 16, 25)
    assert sorted(str(each.message) for each in caught) == [f"of {i}" for i in range(6)]
    assert len(set(processes) - {os.getpid()}) in (1, 2)


def test_an_error_in_a_worker_is_raised_here(eager):
    with pytest.raises(ZeroDivisionError):
        shared_out(lambda number: 1 / number, [1, 0, 2], jobs=2)


def test_what_cannot_be_sent_to_a_worker_is_done_here(eager):
    lock = threading.Lock()
    assert shared_out(lambda _: lock.locked(), range(3), jobs=2) == [False] * 3


def test_quick_work_starts_no_worker():
    assert set(shared_out(lambda _: os.getpid(), range(5), jobs=2)) == {os.getpid()}


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = """
        import os
        from uqflow.analyses import sharing
        print("started", flush=True)
        sharing._WORTH_WORKERS, sharing.worker_count = 0, lambda _: 2
        print(len(set(sharing.shared_out(lambda _: os.getpid(), range(3), 2))) > 1)
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    run = [sys.executable, "script.py"]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.stdout.split(), done.stderr) == (["started", "True"], "")
