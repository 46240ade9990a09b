"""The run store: the points that a study has planned, and every attempt at them, in SQLite."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from uqflow.errors import InputError, UqflowError
from uqflow.runs.attempt import Outcome
from uqflow.solvers.interface import Vector
from uqflow.solvers.readings import Reading

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"uqfl")
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE runs (number INTEGER PRIMARY KEY, x TEXT NOT NULL);
    CREATE TABLE attempts (
        run INTEGER REFERENCES runs, attempt INTEGER, outcome TEXT NOT NULL,
        PRIMARY KEY (run, attempt)
    );
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


@dataclass
class Run:
    number: int  # from 1, in the order of planning
    x: Vector
    attempts: list[Outcome] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return bool(self.attempts) and self.attempts[-1].failure is None


class RunStore:
    """Each change is on disk before the call returns. With no path, it lives in memory.

    It holds the database's lock for as long as it is open. The lock dies with the process, so
    there is nothing to clean up after a crash.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        with self._explained():
            self._database = sqlite3.connect(path or ":memory:", timeout=0)
            try:
                self._open()
                self.facts = {
                    name: json.loads(value)
                    for name, value in self._database.execute("SELECT name, value FROM facts")
                }
                self.runs = self._read_runs()
            except BaseException:
                self._database.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def note(self, name: str, value: Any) -> None:
        self._write("INSERT OR REPLACE INTO facts VALUES (?, ?)", [(name, json.dumps(value))])
        self.facts[name] = value

    def plan(self, points: Vector) -> None:
        new = [Run(number, x) for number, x in enumerate(points, start=len(self.runs) + 1)]
        rows = [(run.number, json.dumps(run.x.tolist())) for run in new]
        self._write("INSERT INTO runs VALUES (?, ?)", rows)
        self.runs += new

    def record(self, run: Run, outcome: Outcome, *, amend: bool = False) -> None:
        """Add an attempt, or with `amend` replace the last one."""
        index = len(run.attempts) - 1 if amend else len(run.attempts)
        row = (run.number, index, json.dumps(asdict(outcome)))
        self._write("INSERT OR REPLACE INTO attempts VALUES (?, ?, ?)", [row])
        run.attempts[index:] = [outcome]

    def copy_to(self, path: Path) -> None:
        with self._explained(), closing(sqlite3.connect(path)) as copy:
            self._database.backup(copy)

    def forget_failures(self) -> None:
        """Start afresh. Only for a store without a finished solve, so that none can be lost."""
        assert not any(run.succeeded for run in self.runs)
        with self._explained():
            self._database.executescript("BEGIN; DELETE FROM attempts; DELETE FROM runs; COMMIT;")
        self.runs = []

    def _open(self) -> None:
        def pragma(text: str) -> Any:
            row = self._database.execute(f"PRAGMA {text}").fetchone()
            return row[0] if row else None

        # Exclusive before WAL: then no shared memory is needed, and network disks work.
        pragma("locking_mode = EXCLUSIVE")
        self._database.executescript("BEGIN EXCLUSIVE; COMMIT;")
        if not self._database.execute("SELECT 1 FROM sqlite_master").fetchone():
            self._database.executescript(_SCHEMA)
        if pragma("application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is not a uqflow run store")
        if (version := pragma("user_version")) > VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{VERSION}; upgrade uqflow"
            )
        pragma("journal_mode = WAL")
        pragma("synchronous = FULL")

    def _read_runs(self) -> list[Run]:
        query = self._database.execute
        runs = [Run(n, np.array(json.loads(x))) for n, x in query("SELECT * FROM runs ORDER BY 1")]
        for number, _, text in query("SELECT * FROM attempts ORDER BY run, attempt"):
            fields = json.loads(text)
            readings = {name: Reading(**each) for name, each in fields.pop("readings").items()}
            runs[number - 1].attempts.append(Outcome(readings=readings, **fields))
        return runs

    def _write(self, statement: str, rows: list[Any]) -> None:
        with self._explained(), self._database:
            self._database.executemany(statement, rows)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
                raise UqflowError(f"another process is running the study in {self.path}") from None
            raise UqflowError(
                f"cannot write {self.path}: {error}. The runs so far are safe in it, and the same "
                "command resumes once the disk can be written"
            ) from None
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(f"{self.path} is damaged or is not a run store: {error}") from None
