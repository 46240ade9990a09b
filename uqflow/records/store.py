"""The run store: a study's points, and every attempt at them, in SQLite."""

import hashlib
import json
import random
import sqlite3
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, UqflowError, UqflowWarning
from uqflow.files.archive import DAMAGE, array_from
from uqflow.records.run import Outcome, Run
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.readings import Reading, Readings

STORE, RUN_FOLDERS = "runs.sqlite", "runs"  # their names in a study's folder
_APPLICATION_ID = int.from_bytes(b"uqfl")
# Script k takes a store from format version k to k + 1. A new store goes through them all.
_MIGRATIONS = (
    f"""
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE runs (number INTEGER PRIMARY KEY, x TEXT NOT NULL);
    CREATE TABLE attempts (
        run INTEGER REFERENCES runs, attempt INTEGER, outcome TEXT NOT NULL,
        PRIMARY KEY (run, attempt)
    );
    PRAGMA application_id = {_APPLICATION_ID};
    """,
    """
    ALTER TABLE runs ADD level INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE runs ADD is_added INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE runs ADD is_pending INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE runs ADD wants_gradient INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE attempts ADD cause TEXT;
    UPDATE attempts SET cause = CASE
        WHEN instr(outcome, '"failure": null') THEN NULL
        WHEN instr(outcome, '"failure": "the solver returned NaN') THEN 'no value'
        WHEN instr(outcome, '"failure": "the run crashed its worker') THEN 'crash'
        ELSE 'error'
    END;
    CREATE TABLE arrays (
        run INTEGER REFERENCES runs, attempt INTEGER, name TEXT, npy BLOB NOT NULL,
        PRIMARY KEY (run, attempt, name)
    );
    """,
    "CREATE TABLE grids (digest TEXT PRIMARY KEY, npy BLOB NOT NULL);",
    "ALTER TABLE attempts ADD seconds REAL NOT NULL DEFAULT 0;",
)
VERSION = len(_MIGRATIONS)
# The keys of an outcome's JSON, and of each of its readings.
_OF_OUTCOME = "cost", "cpu_seconds", "residual", "failure", "folder"
_OF_READING = "value", "gradient", "value_error", "gradient_error"


class StoreInUseError(UqflowError):
    pass


def check_for_lost_store(out: Path) -> None:
    """Run folders without their store mean that every solve is about to be made again."""
    store, folders = out / STORE, out / RUN_FOLDERS
    if folders.is_file():
        raise InputError(f"{folders} is in the way of the runs' folders; use another folder")
    if not any(folders.glob("[0-9][0-9][0-9][0-9]*")):
        return
    if not store.exists():
        message = f"{folders} holds runs, but {store} is gone, so the study starts afresh"
        warnings.warn(message, UqflowWarning, stacklevel=3)
    elif not store.stat().st_size:
        raise InputError(
            f"{store} is empty, although {folders} holds runs. Restore it from a copy, or delete "
            "it to make them all again"
        )


class RunStore:
    """A store whose every change is on disk when the call returns. With no path, in memory.

    It holds the database's lock for as long as it is open, and waits `patience` seconds for it.
    The lock is SQLite's own, on any system. It dies with the process, so a crash leaves none.
    """

    def __init__(
        self, path: Path | None, patience: float = 0, *, reads_fields: bool = True
    ) -> None:
        self._reads_fields = reads_fields
        self.runs: list[Run] = []  # by number
        self._grids: dict[str, Array] = {}  # the fields' coordinates, which many runs share
        self.path, deadline = path, time.monotonic() + patience
        while True:
            try:
                return self._open()
            except StoreInUseError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(random.SystemRandom().uniform(0.02, 0.2))  # so that rivals fall apart

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    @property
    def own_runs(self) -> list[Run]:
        """The runs that the study chose and pays for."""
        return [run for run in self.runs if not run.is_added]

    @property
    def is_bound(self) -> bool:
        """Has it runs that would be lost if another study took it over?"""
        return any(run.succeeded or run.is_pending for run in self.own_runs)

    def is_bound_at(self, level: int) -> bool:
        """Has it such runs of this level?"""
        return any(run.succeeded or run.is_pending for run in self.own_runs if run.level == level)

    def note(self, name: str, value: Any) -> None:
        """Keep any JSON in `facts`."""
        self.amend([], {name: value})

    def plan(self, points: Iterable[Array], level: int = 0) -> list[Run]:
        return self._insert([Run(0, x, int(level)) for x in points])

    def add(self, finished: Iterable[tuple[Array, Outcome]], level: int = 0) -> list[Run]:
        """Runs that the study never asked for: all of them, or none."""
        return self._insert([Run(0, x, int(level), True, attempts=[each]) for x, each in finished])

    def mark_pending(self, runs: Sequence[Run], gradient: bool) -> None:
        """Write down that they were asked for. The caller keeps their flags in memory."""
        with self._transaction() as execute:
            for run in runs:
                change = "UPDATE runs SET is_pending = 1, wants_gradient = ? WHERE number = ?"
                execute(change, (gradient, run.number))

    def record(
        self, run: Run, outcome: Outcome, *, amend: bool = False, wants_gradient: bool = False
    ) -> None:
        """Add an attempt, or with `amend` replace the last one. The run is then not pending."""
        index = len(run.attempts) - 1 if amend else len(run.attempts)
        with self._transaction() as execute:
            self._write_attempt(run.number, index, outcome)
            change = "UPDATE runs SET is_pending = 0, wants_gradient = ? WHERE number = ?"
            execute(change, (wants_gradient, run.number))
        run.attempts[index:], run.is_pending, run.wants_gradient = [outcome], False, wants_gradient

    def amend(
        self, outcomes: Sequence[tuple[Run, Outcome]], facts: Mapping[str, Any] | None = None
    ) -> None:
        """Replace the last attempts of some runs, and note some facts: all of it, or none."""
        with self._transaction() as execute:
            for run, outcome in outcomes:
                self._write_attempt(run.number, len(run.attempts) - 1, outcome)
            for name, value in (facts or {}).items():
                execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
        for run, outcome in outcomes:
            run.attempts[-1] = outcome
        self.facts |= facts or {}

    def drop_failed_attempts(self, runs: Sequence[Run]) -> None:
        """As if they were never made or paid for."""
        with self._transaction() as execute:
            for run in runs:
                for table in ("arrays", "attempts"):
                    execute(f"DELETE FROM {table} WHERE run = ?", (run.number,))
                if run.succeeded:
                    self._write_attempt(run.number, 0, run.attempts[-1])
        for run in runs:
            run.attempts = run.attempts[-1:] if run.succeeded else []

    def copy_to(self, path: Path) -> None:
        with self._explained(), closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)
            with copy:
                for run in self.runs:
                    for index, outcome in enumerate(run.attempts):
                        self._write_arrays(copy, run.number, index, outcome.readings)

    def forget_failures(self) -> None:
        """Drop the study's own runs. Only if none has succeeded, so that no solve can be lost."""
        assert not any(run.succeeded for run in self.own_runs)
        self.remove(self.own_runs)

    def reopen_level(self, level: int) -> None:
        """Have the failed runs of a level made again, as its solver has been mended."""
        assert not self.is_bound_at(level)
        self.drop_failed_attempts([run for run in self.own_runs if run.level == level])

    def remove(self, runs: Sequence[Run]) -> None:
        numbers = {run.number for run in runs}
        with self._transaction() as execute:
            for number in numbers:
                for table, column in (("arrays", "run"), ("attempts", "run"), ("runs", "number")):
                    execute(f"DELETE FROM {table} WHERE {column} = ?", (number,))
        self.runs = [run for run in self.runs if run.number not in numbers]

    def _open(self) -> None:
        with self._explained():
            self._database = sqlite3.connect(
                self.path or ":memory:", timeout=0, check_same_thread=False
            )
            try:
                self._lock_and_migrate()
                facts = self._database.execute("SELECT name, value FROM facts")
                self.facts = {name: json.loads(value) for name, value in facts}
                self.runs = self._read_runs()
            except BaseException:
                self._database.close()
                raise

    def _lock_and_migrate(self) -> None:
        def pragma(text: str) -> Any:
            row = self._database.execute(f"PRAGMA {text}").fetchone()
            return row[0] if row else None

        # Exclusive before WAL: then no shared memory is needed, and network disks work.
        pragma("locking_mode = EXCLUSIVE")
        self._database.executescript("BEGIN EXCLUSIVE; COMMIT;")
        is_new = not self._database.execute("SELECT 1 FROM sqlite_master").fetchone()
        if not is_new and pragma("application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is not a uqflow run store")
        if (version := pragma("user_version")) > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{VERSION}; upgrade uqflow"
            )
        if version < VERSION:
            steps = "".join(_MIGRATIONS[version:])
            self._database.executescript(f"BEGIN; {steps} PRAGMA user_version = {VERSION}; COMMIT;")
        pragma("journal_mode = WAL")
        pragma("synchronous = FULL")
        pragma("fullfsync = ON")  # without it, macOS leaves a commit in the drive's cache

    def _read_runs(self) -> list[Run]:
        query = self._database.execute
        runs = {
            n: Run(n, np.array(json.loads(x)), level, bool(added), bool(pending), bool(gradient))
            for n, x, level, added, pending, gradient in query("SELECT * FROM runs ORDER BY number")
        }
        if self._reads_fields:
            self._grids = {digest: _array(npy) for digest, npy in query("SELECT * FROM grids")}
        attempts = query("SELECT * FROM attempts ORDER BY run, attempt")
        for number, index, text, cause, seconds in attempts:
            rows = query(
                "SELECT name, npy FROM arrays WHERE run = ? AND attempt = ?", (number, index)
            )
            fields, arrays = (
                json.loads(text),
                {name: _array(npy) for name, npy in rows if self._reads_fields},
            )
            readings = {
                name: Reading(**each) if "value" in each else self._field(name, each, arrays)
                for name, each in fields.pop("readings").items()
                if self._reads_fields or "value" in each
            }
            outcome = Outcome(readings=readings, cause=cause, seconds=seconds, **fields)
            runs[number].attempts.append(outcome)
        return list(runs.values())

    def _field(self, name: str, stored: dict[str, Any], arrays: dict[str, Array]) -> FieldReading:
        try:
            values, grid = arrays[f"values {name}"], stored["grid"] and self._grids[stored["grid"]]
        except KeyError:
            raise sqlite3.DatabaseError(f"it has lost the field {name!r}") from None
        return FieldReading(values, grid, tuple(stored["axes"]), arrays.get(f"gradient {name}"))

    def _insert(self, new: list[Run]) -> list[Run]:
        with self._transaction() as execute:
            for number, run in enumerate(new, start=self.runs[-1].number + 1 if self.runs else 1):
                run.number = number
                row = number, json.dumps(run.x.tolist()), run.level, run.is_added
                execute("INSERT INTO runs VALUES (?, ?, ?, ?, 0, 0)", row)
                for index, outcome in enumerate(run.attempts):
                    self._write_attempt(number, index, outcome)
        self.runs += new
        return new

    def _write_attempt(self, number: int, index: int, outcome: Outcome) -> None:
        fields = {key: getattr(outcome, key) for key in _OF_OUTCOME}
        fields["readings"] = {
            name: self._entry(outcome.readings, name) for name in outcome.readings
        }
        execute = self._database.execute
        row = number, index, json.dumps(fields), outcome.cause, outcome.seconds
        execute("INSERT OR REPLACE INTO attempts VALUES (?, ?, ?, ?, ?)", row)
        execute("DELETE FROM arrays WHERE run = ? AND attempt = ?", (number, index))
        if self.path:  # or else they would be in memory twice
            self._write_arrays(self._database, number, index, outcome.readings)

    def _entry(self, readings: Readings, name: str) -> dict[str, Any]:
        """A reading's JSON. A field's coordinates give way to the same ones of an earlier run."""
        if isinstance(reading := readings[name], Reading):
            return {key: getattr(reading, key) for key in _OF_READING}
        digest = None
        if (grid := reading.coordinates) is not None:
            digest = hashlib.sha256(_npy(grid)).hexdigest()
            readings[name] = replace(reading, coordinates=self._grids.setdefault(digest, grid))
        return {"grid": digest, "axes": reading.coordinate_names}

    def _write_arrays(
        self, database: sqlite3.Connection, number: int, index: int, readings: Readings
    ) -> None:
        execute = database.execute
        for name, field in readings.items():
            if isinstance(field, Reading):
                continue
            for part, array in (("values", field.values), ("gradient", field.gradient)):
                if array is not None:
                    row = number, index, f"{part} {name}", _npy(array)
                    execute("INSERT OR REPLACE INTO arrays VALUES (?, ?, ?, ?)", row)
            for digest in (key for key, grid in self._grids.items() if grid is field.coordinates):
                if not execute("SELECT 1 FROM grids WHERE digest = ?", (digest,)).fetchone():
                    execute("INSERT INTO grids VALUES (?, ?)", (digest, _npy(self._grids[digest])))

    @contextmanager
    def _transaction(self) -> Iterator[Any]:
        with self._explained(), self._database:
            yield self._database.execute

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise StoreInUseError(
                    f"another process is running the study in {self.path}, or a Study there is "
                    "not closed"
                ) from None
            if error.sqlite_errorcode == sqlite3.SQLITE_IOERR_LOCK:
                raise UqflowError(
                    f"cannot lock {self.path}: its file system has no locks. Use a folder on "
                    "another disk"
                ) from None
            raise UqflowError(
                f"cannot write {self.path}: {error}. The runs so far are safe in it, and the same "
                "command resumes once the disk can be written"
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(f"{self.path} is damaged or is not a run store: {error}") from None


def _npy(array: Array) -> memoryview:
    np.save(npy := BytesIO(), array, allow_pickle=False)
    return npy.getbuffer()


def _array(npy: bytes) -> Any:
    try:
        return array_from(npy)
    except DAMAGE as error:
        raise sqlite3.DatabaseError(error) from None
