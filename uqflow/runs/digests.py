"""Digests of what a solver is made of: its code, the values that this uses, and its files.

Each part has a digest of its own, under a name that a message can show. Comments, docstrings, line
numbers and addresses in memory are in none, so the same script gives the same digests each time.
"""

import dis
import inspect
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from hashlib import sha256
from itertools import islice
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from uqflow.runs.store import STORE

_DEEPEST = 8  # references from the solver, or containers within each other
_MOST_BYTES = 2**24  # of a file; a larger one is known by its start and its size
_MOST_ITEMS = 10_000  # likewise, of a list or dict
_MOST_OBJECTS = 100  # that are followed from one list or dict
_NOT_THE_USERS = {"uqflow", *sys.stdlib_module_names}
_NAMESPACE = ModuleType | SimpleNamespace | Namespace
_PYTHON = f"Python {sys.version_info.major}.{sys.version_info.minor}"  # each has its own bytecode


def digest(content: str | bytes) -> str:
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return sha256(data).hexdigest()[:16]


def name_of(thing: Any) -> str:
    """The name of a function or class, or else of the object's class."""
    name = getattr(thing, "__name__", None) if callable(thing) else None
    return name if isinstance(name, str) else type(thing).__name__


def code_digests(root: Any) -> dict[str, str]:
    """Of a function or object, and all of the user's own that it refers to. No library is read."""
    digests: dict[str, str] = {}
    seen: dict[int, Any] = {}  # it holds the objects, so that no id is used twice
    home = _home_of(root)

    @_passing_over_errors()
    def visit(path: tuple[str, ...], thing: Any, names: Iterable[str] = ()) -> None:
        label = ".".join(path) or "the solver"
        if (text := _as_text(thing)) is not None:
            digests[label] = digest(text)
        if id(thing) in seen or len(path) > _DEEPEST:
            return
        is_own = _package_of(thing) == home or not _is_library(thing)
        if is_own and isinstance(thing, FunctionType):
            digests[f"the code of {label} ({_PYTHON})"] = digest(_code_text(thing.__code__))
            names = _names_in(thing.__code__)
        if parts := _parts_of(thing, is_own, names):
            if not isinstance(thing, _NAMESPACE):  # each function may use other parts of it
                seen[id(thing)] = thing
            inherited = names if isinstance(thing, FunctionType | ModuleType) else ()
            for name, part in parts.items():
                visit((*path, name), part, inherited)

    visit((), root)
    return digests


def file_digests(paths: Iterable[Path]) -> dict[str, str]:
    """Of each file, and each file within a folder. A study's own folder is passed over."""
    digests = {}
    for path in paths:
        for file in _files_in(path):
            with suppress(OSError), file.open("rb") as content:
                name = file.relative_to(path.parent).as_posix()
                digests[name] = digest(b"%d " % file.stat().st_size + content.read(_MOST_BYTES))
    return digests


@contextmanager
def _passing_over_errors() -> Iterator[None]:
    """An object that resists inspection must neither stop a study nor hide its neighbours."""
    with suppress(Exception):
        yield


def _files_in(path: Path) -> Iterator[Path]:
    # On POSIX, to open and close the store's file would also let go of its lock.
    if path.name != STORE and path.is_file():
        yield path
    for folder, folders, files in os.walk(path):
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        if STORE in files:
            folders.clear()
        else:
            yield from filter(Path.is_file, (Path(folder, name) for name in files))


def _parts_of(thing: Any, is_own: bool, names: Iterable[str]) -> dict[str, Any]:
    """What `thing` refers to. Of a namespace, that is only the `names` that some code uses."""
    if isinstance(thing, dict | list | tuple):  # its plain data is in its text
        items = thing.items() if isinstance(thing, dict) else enumerate(thing)
        first = islice(items, _MOST_OBJECTS)
        return {str(_as_text(key)): item for key, item in first if hasattr(item, "__dict__")}
    if isinstance(thing, partial):
        return {"func": thing.func, "args": thing.args, **thing.keywords}
    if isinstance(thing, MethodType):
        return {"method": thing.__func__, "self": thing.__self__}
    if isinstance(thing, property):
        return {"getter": thing.fget}
    if isinstance(thing, ModuleType) and not is_own:
        return {}
    if isinstance(thing, _NAMESPACE):
        return {name: vars(thing)[name] for name in names if name in vars(thing)}
    if is_own and isinstance(thing, FunctionType):
        parts = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        for name, cell in zip(thing.__code__.co_freevars, thing.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                parts[name] = cell.cell_contents
        return parts | {"defaults": (thing.__defaults__, thing.__kwdefaults__)}
    if isinstance(thing, staticmethod | classmethod):
        return {"function": thing.__func__}
    attributes = getattr(thing, "__dict__", {})
    if "__wrapped__" in attributes and not is_own:  # by a library's decorator
        return {"function": attributes["__wrapped__"]}
    if not (is_own or is_dataclass(thing)):
        return {}
    parts = {}
    for kind in reversed((thing if isinstance(thing, type) else type(thing)).__mro__):
        if is_own and (_package_of(kind) == _package_of(thing) or not _is_library(kind)):
            parts |= vars(kind)
    parts |= attributes
    parts |= {
        name: getattr(thing, name)
        for name in parts
        if inspect.ismemberdescriptor(parts[name]) and hasattr(thing, name)
    }
    return {name: part for name, part in parts.items() if name == "__call__" or name[:2] != "__"}


def _as_text(thing: Any, depth: int = 0) -> str | None:
    """Plain data in full, and anything else by its name. None for what moves with a study."""
    if isinstance(thing, str | Path) and Path(thing).is_absolute():
        return Path(thing).name if Path(thing).suffix else None  # a folder has none
    if thing is None or isinstance(thing, str | bytes | Path | Enum):
        return repr(thing)
    if isinstance(thing, Number | np.generic):
        return str(thing)
    if isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        return f"{thing.shape} {digest(thing.tobytes())}"
    if _package_of(thing) == "pandas" and hasattr(type(thing), "to_csv"):
        return digest(thing.head(_MOST_ITEMS).to_csv())
    if isinstance(thing, dict | list | tuple | set | frozenset) and depth < _DEEPEST:
        items = list(thing.items() if isinstance(thing, Mapping) else thing)
        if isinstance(thing, set | frozenset):
            return str(sorted(str(_as_text(item, depth + 1)) for item in items))
        texts = [_as_text(item, depth + 1) for item in items[:_MOST_ITEMS]]
        return digest(f"{len(items)} {texts}")
    return name_of(thing)


def _code_text(code: CodeType) -> str:
    words = []
    for step in dis.get_instructions(code):
        if step.opname not in ("NOP", "EXTENDED_ARG"):
            value = step.argval
            words += [step.opname, _code_text(value) if inspect.iscode(value) else _as_text(value)]
    return str(words)


def _names_in(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if inspect.iscode(each) for name in _names_in(each))
    return [*code.co_names, *inner]


def _module_of(thing: Any) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    if isinstance(thing, FunctionType):  # its __module__ may be that of a function that it wraps
        return str(thing.__globals__.get("__name__"))
    return (thing if isinstance(thing, type) else type(thing)).__module__


def _package_of(thing: Any) -> str:
    return _module_of(thing).partition(".")[0]


def _home_of(solver: Any) -> str | None:
    """The package that a solver comes from: the user's own, even if it is installed."""
    if isinstance(solver, partial | MethodType):
        return _home_of(solver.func if isinstance(solver, partial) else solver.__func__)
    package = _package_of(solver)
    return None if package in _NOT_THE_USERS else package


def _is_library(thing: Any) -> bool:
    """Does it come from Python itself, from uqflow or from an installed package?"""
    file = Path(getattr(sys.modules.get(_module_of(thing)), "__file__", None) or "")
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(is_installed) or _package_of(thing) in _NOT_THE_USERS
