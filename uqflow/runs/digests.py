"""Digests of what a solver is made of: its code, the values that this uses, and its files.

Each part has a digest of its own, under a name that a message can show. Comments, docstrings, line
numbers and addresses in memory are in none, so the same script gives the same digests each time.
"""

import dis
import inspect
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from hashlib import sha256
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from uqflow.records.store import STORE
from uqflow.runs.walk import package_of, walk

_DEEPEST = 8  # containers within each other
_MOST_BYTES = 2**24  # of a file; a larger one is known by its start and its size
_MOST_ITEMS = 10_000  # likewise, of a list or dict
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
    for path, thing, is_own in walk(root):
        label = ".".join(path) or "the solver"
        with suppress(Exception):  # an object that resists inspection must not stop a study
            if (text := _as_text(thing)) is not None:
                digests[label] = digest(text)
            if is_own and isinstance(thing, FunctionType):
                digests[f"the code of {label} ({_PYTHON})"] = digest(_code_text(thing.__code__))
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
    if package_of(thing) == "pandas" and hasattr(type(thing), "to_csv"):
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
