"""Run independent jobs in parallel, and keep each result so that an interrupted set resumes."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from uqflow.console.progress import stage


def run_all(
    work: Mapping[str, Callable[[], Any]], label: str, jobs: int, checkpoint: Path | None
) -> dict[str, Any]:
    """Each job's result, by key. A key must name all that its result, plain JSON, depends on."""
    results = {key: value for key, value in _read(checkpoint).items() if key in work}
    pending = [joblib.delayed(_keyed)(key, job) for key, job in work.items() if key not in results]
    with (
        stage(label, len(work), len(results)) as advance,
        threadpool_limits(1),
        joblib.parallel_config(backend="loky", inner_max_num_threads=1),
    ):
        for key, value in joblib.Parallel(jobs, return_as="generator_unordered")(pending):
            results[key] = value
            if checkpoint:
                # The line break comes first, so that a line cut short by a crash spoils no other.
                with checkpoint.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([key, value]))
            advance(1)
    return {key: results[key] for key in work}


def _keyed(key: str, job: Callable[[], Any]) -> tuple[str, Any]:
    return key, job()


def _read(checkpoint: Path | None) -> dict[str, Any]:
    results = {}
    if checkpoint and checkpoint.exists():
        for line in checkpoint.read_text(encoding="utf-8", errors="replace").splitlines():
            try:
                key, value = json.loads(line)
            except ValueError:
                continue
            results[key] = value
    return results
