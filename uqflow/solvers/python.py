"""Python solvers: named in a study file, or held to a time limit."""

import pickle
import sys
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any, cast

import cloudpickle

from uqflow.console.terminal import interrupt_on_signals
from uqflow.errors import InputError, SolverError, UqflowError, suggestion
from uqflow.solvers.interface import (
    FolderSolver,
    FunctionSolver,
    Solution,
    Solver,
    SolverLike,
    Vector,
    as_solution,
    as_solver,
    declared_cost,
    identity,
    solve_at,
)
from uqflow.solvers.kinds import SolverSettings, StudyContext
from uqflow.solvers.levels import Levels
from uqflow.solvers.process import repeated_if_stopped, run_program

_OWN_FILES = "solver"  # within the folder of a run under a time limit


@dataclass(frozen=True)
class Imported:
    """A solver named `module:object`, imported by whichever process runs it."""

    reference: str
    folder: Path  # searched for the module before the installed packages
    arguments: tuple[tuple[str, object], ...] = ()
    level: int | None = None  # the one that is meant, if the object is a `Levels`

    def solve(self, x: Vector, gradient: bool = False) -> Solution:
        return self.load().solve(x, gradient)

    @property
    def identity(self) -> str:
        return identity(self.load())

    def max_cost(self, gradient: bool) -> float | None:
        return declared_cost(self.load(), gradient)

    def load(self) -> Solver:
        solver = _import(self.reference, self.folder, pickle.dumps(self.arguments))
        return solver if self.level is None else cast(Levels, solver).solvers[self.level]

    def at_level(self, level: int | None) -> "Imported":
        parts = self.reference, self.folder, self.arguments, level
        has_folders = isinstance(Imported(*parts).load(), FolderSolver)
        return (ImportedWithFolders if has_folders else Imported)(*parts)


class ImportedWithFolders(FolderSolver, Imported):
    """An imported FolderSolver, which a study must still see as one to keep its runs' files."""

    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        return cast(FolderSolver, self.load()).solve_in(folder, x, gradient)

    def read(self, folder: Path, gradient: bool) -> Solution:
        return cast(FolderSolver, self.load()).read(folder, gradient)


@cache
def _import(reference: str, folder: Path, arguments: bytes) -> Solver:
    name, _, attribute = reference.rpartition(":")
    if not name or not attribute:
        raise InputError(f"{reference!r} must have the form module:object")
    if name.endswith(".py") or "/" in name:
        folder, name = (folder / name).resolve().parent, Path(name).stem
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = import_module(name)
        if not hasattr(module, attribute.split(".")[0]):
            public = [key for key in dir(module) if not key.startswith("_")]
            raise InputError(f"{name} has no {attribute!r}; {suggestion(attribute, public)}")
        found, keywords = attrgetter(attribute)(module), dict(pickle.loads(arguments))
        return as_solver(found(**keywords) if isinstance(found, type) or keywords else found)
    except UqflowError:
        raise
    except Exception as error:
        raise InputError(f"cannot load {reference} from {folder}: {error!r}") from error


class TimeLimited(FolderSolver):
    """Runs a Python solver in a process of its own, which is the only way to stop it in time.

    What it prints, and any files of its own, are kept in the run's folder.

    Args:
        solver: A function or an object, as for `propagate`.
        seconds: After which a run is ended, and counts as failed.

    Examples:
        >>> print(uq.solvers.TimeLimited(np.sum, seconds=60).solve([2.0, 3.0]).value)
        5.0
    """

    def __init__(self, solver: SolverLike, seconds: float) -> None:
        self.solver, self.seconds = as_solver(solver), seconds

    @property
    def identity(self) -> str:
        return identity(self.solver)

    def max_cost(self, gradient: bool) -> float | None:
        return declared_cost(self.solver, gradient)

    @repeated_if_stopped
    def solve_in(self, folder: Path, x: Vector, gradient: bool) -> Solution:
        letter = folder.resolve() / "exchange.pickle"
        task = self.solver, folder.resolve() / _OWN_FILES, x, gradient
        letter.write_bytes(pickle.dumps(sys.path) + cloudpickle.dumps(task))
        words = [sys.executable, "-c", f"import {__name__} as m; m._answer()", str(letter)]
        try:
            logs = folder / "stdout.log", folder / "stderr.log"
            run_program(words, Path.cwd(), *logs, self.seconds, grace=2.0)  # twice a command's
            if not (answer := letter.read_bytes()):
                raise SolverError(f"the solver exited without a result; see {folder}")
            return as_solution(pickle.loads(answer))
        finally:
            letter.unlink()

    def read(self, folder: Path, gradient: bool) -> Solution:
        if isinstance(self.solver, FolderSolver):
            return self.solver.read(folder / _OWN_FILES, gradient)
        return super().read(folder, gradient)


class PythonSettings(SolverSettings):
    """A Python function of the inputs' values, or an object with a `solve` method."""

    object: str
    """`module:object` or `path/file.py:object`. A class is called first."""
    arguments: dict[str, Any] = {}
    """Keyword arguments with which the object is called to make the solver."""

    def build(self, study: StudyContext) -> Solver:
        arguments = tuple(study.expanded(self.arguments).items())
        solver = Imported(study.expanded(self.object), study.folder, arguments).at_level(None)
        return TimeLimited(solver, self.time_limit) if self.time_limit else solver


def is_plain_function(solver: Solver) -> bool:
    """Is it a function of x alone? That cannot be told to leave its gradient out."""
    if isinstance(solver, TimeLimited):
        solver = solver.solver
    if isinstance(solver, Imported):
        solver = solver.load()
    return isinstance(solver, FunctionSolver)


def _answer() -> None:
    interrupt_on_signals()  # so that it ends its own programs
    letter = Path(sys.argv[1])
    with letter.open("rb") as file:
        sys.path[:] = pickle.load(file)
        task = pickle.load(file)
    letter.write_bytes(b"")
    letter.write_bytes(cloudpickle.dumps(solve_at(*task)))
