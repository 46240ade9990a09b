"""A benchmark's rows, kept in a table as they are made, so that a rerun makes only missing ones."""

import pandas as pd
from threadpoolctl import threadpool_limits

from uqflow.console.progress import stage


def complete(path, key, cases, trial, stale=()):
    """Add a row from `trial(*case)` for each of the `cases`, which are values of the `key` columns.

    The rows of the `stale` cases all go first, so that an interruption cannot mix old with new.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    kept = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = {tuple(row[column] for column in key): row for row in kept}
    rows = {case: row for case, row in rows.items() if case not in stale}
    due = [case for case in cases if case not in rows]
    with stage("studies", len(cases), len(cases) - len(due)) as step, threadpool_limits(1):
        for case in due:
            rows[case] = dict(zip(key, case, strict=True)) | trial(*case)
            ordered = pd.DataFrame(rows.values()).sort_values(key)
            ordered.to_csv(path, index=False, float_format="%.6g")
            step(1)
    return pd.read_csv(path)
