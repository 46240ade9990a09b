import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from support import DATA

from uqflow.errors import UqflowError
from uqflow.records import store as store_module
from uqflow.records.run import Outcome
from uqflow.records.store import RunStore
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.readings import Reading

FIELD = FieldReading(np.array([1, np.nan, 3]), np.eye(3, 2), ("x", "y"), np.ones((3, 2)))


def fill(store):
    """One run of every kind. tests/data/store-v4 was written by this."""
    done, failed, asked, _ = store.plan(np.arange(8.0).reshape(4, 2), level=1)
    readings = {"y": Reading(1.5, [2.0, 3.0], 0.1), "p": FIELD}
    store.record(done, Outcome(2.0, 0.25, readings, 1e-6, folder="0001", seconds=3e-6))
    store.record(failed, Outcome.failed("told", "the rig was down"))
    store.mark_pending([asked], gradient=True)
    store.add([(np.array([8.0, 9.0]), Outcome(1.0, readings={"y": Reading(4.0)}))])


def assert_filled(store, **fields):
    done, failed, asked, planned, added = store.runs
    np.testing.assert_array_equal([run.x for run in store.runs], np.arange(10.0).reshape(5, 2))
    assert [run.level for run in store.runs] == [1, 1, 1, 1, 0]
    (outcome,) = done.attempts
    assert (outcome.cost, outcome.residual, outcome.folder, outcome.cause) == (
        2,
        1e-6,
        "0001",
        None,
    )
    assert outcome.readings == {"y": Reading(1.5, [2.0, 3.0], 0.1), **fields}
    assert failed.attempts == [Outcome.failed("told", "the rig was down")]
    assert [run for run in store.runs if run.is_pending] == [asked]
    assert (asked.wants_gradient, planned.attempts) == (True, [])
    assert (added.is_added, added.succeeded, len(store.own_runs)) == (True, True, 4)


def test_levels_arrays_pending_runs_and_causes_are_kept(tmp_path):
    with RunStore(tmp_path / "runs.sqlite") as store:
        fill(store)
    with RunStore(tmp_path / "runs.sqlite") as store:
        assert_filled(store, p=FIELD)


def test_a_store_in_memory_is_copied_with_its_fields(tmp_path):
    with RunStore(None) as store:
        fill(store)
        store.copy_to(tmp_path / "runs.sqlite")
    with RunStore(tmp_path / "runs.sqlite") as store:
        assert_filled(store, p=FIELD)


@pytest.mark.parametrize(("version", "fields"), [(2, {}), (3, {"p": FIELD}), (4, {"p": FIELD})])
def test_a_store_of_each_version(tmp_path, version, fields):
    with RunStore(shutil.copy(DATA / f"store-v{version}" / "runs.sqlite", tmp_path)) as store:
        assert_filled(store, **fields)
        assert store.runs[0].attempts[0].seconds == (3e-6 if version >= 4 else 0)


@pytest.fixture
def old(tmp_path):
    return shutil.copy(DATA / "release-0.1" / "interrupted" / "runs.sqlite", tmp_path)


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        queries = "SELECT number, x FROM runs", "SELECT run, attempt, outcome FROM attempts"
        queries += "SELECT * FROM facts", "PRAGMA user_version"
        return [database.execute(query).fetchall() for query in queries]


def test_version_1_is_migrated_whole_and_its_failures_get_their_cause(old):
    *before, version = contents(old)
    with RunStore(old) as store:
        causes = {(each.cause, each.failure) for run in store.runs for each in run.attempts}
        assert not any(run.level or run.is_added or run.is_pending for run in store.runs)
    nan = "the solver returned NaN or infinity"
    assert causes == {(None, None), ("error", "too steep"), ("no value", nan)}
    assert (version, contents(old)) == ([(1,)], [*before, [(4,)]])


def test_a_migration_that_breaks_off_leaves_the_store_as_it_was(old, monkeypatch):
    before, (first, second, *_) = contents(old), store_module._MIGRATIONS
    with monkeypatch.context() as patch:
        patch.setattr(store_module, "_MIGRATIONS", (first, second + "SELECT * FROM nowhere;"))
        with pytest.raises(UqflowError):
            RunStore(old)
    assert contents(old) == before
    with RunStore(old) as store:
        assert sum(len(run.attempts) for run in store.runs) == 13
