"""Our own calculations, such as a fit for each output, shared between processes."""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pickle import PicklingError
from typing import Any, TypeVar

from uqflow.runs.executors import worker_count

Item = TypeVar("Item")
Found = TypeVar("Found")
_WORTH_WORKERS = 6.0  # seconds of work that are left. Workers take about two to start


def shared_out(function: Callable[[Item], Found], items: Sequence[Item], jobs: int) -> list[Found]:
    """Apply `function` to each item, in up to `jobs` workers once the pace shows that they pay."""
    found: list[Found] = []
    start = time.monotonic()
    for item in items:
        found.append(function(item))
        left = items[len(found) :]
        seconds = (time.monotonic() - start) / len(found) * len(left)
        if min(jobs, len(left)) > 1 and seconds >= _WORTH_WORKERS:
            with suppress(PicklingError):  # as of a user's trend that holds a lock
                return found + _in_workers(function, left, min(jobs, len(left), worker_count(-1)))
            jobs = 1
    return found


def _in_workers(function: Callable[[Item], Found], items: Sequence[Item], jobs: int) -> list[Found]:
    """Each worker gets one task, so that what the items share is sent and prepared just once."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, max_nbytes=None):
        parts = Parallel(jobs)(delayed(_apply)(function, items[i::jobs]) for i in range(jobs))
    for _, messages in parts:
        for message in messages:
            warnings.warn(message, stacklevel=3)
    return [parts[i % jobs][0][i // jobs] for i in range(len(items))]


def _apply(function: Callable[[Any], Any], items: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        return [*map(function, items)], [each.message for each in caught or ()]
