import os
import sys

import pytest

from uqflow.runs.executors import worker_count


@pytest.mark.skipif(sys.platform != "linux", reason="sets the affinity")
def test_all_cores_are_those_that_the_process_may_use():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert worker_count(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)
