"""All that a Python solver refers to: its attributes, closures, globals and helpers."""

import inspect
import random
import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from itertools import islice
from pathlib import Path
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

GENERATOR = np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random
_DEEPEST = 8  # references from the solver
_MOST_OBJECTS = 100  # that are followed from one list or dict
_NOT_THE_USERS = {"uqflow", *sys.stdlib_module_names}
_NAMESPACE = ModuleType | SimpleNamespace | Namespace


class Part(NamedTuple):
    path: tuple[str, ...]  # the names that lead to it from the solver
    thing: Any
    is_own: bool  # the user's own, and met for the first time


def walk(root: Any) -> list[Part]:
    """List a function or object and what it refers to, without going into any library."""
    found: list[Part] = []
    seen: dict[int, Any] = {}  # it holds the objects, so that no id is used twice
    home = _home_of(root)

    def visit(path: tuple[str, ...], thing: Any, names: Iterable[str] = ()) -> None:
        with suppress(Exception):  # one that resists inspection must not hide its neighbours
            is_new = id(thing) not in seen and len(path) <= _DEEPEST
            is_own = package_of(thing) == home or not _is_library(thing)
            found.append(Part(path, thing, is_new and is_own))
            if is_own and isinstance(thing, FunctionType):
                names = names_in(thing.__code__)
            if is_new and (parts := _parts_of(thing, is_own, names)):
                if not isinstance(thing, _NAMESPACE):  # each function may use other parts of it
                    seen[id(thing)] = thing
                inherited = names if isinstance(thing, FunctionType | ModuleType) else ()
                for name, part in parts.items():
                    visit((*path, name), part, inherited)

    visit((), root)
    return found


def _parts_of(thing: Any, is_own: bool, names: Iterable[str]) -> dict[str, Any]:
    """What `thing` refers to. Of a namespace, that is only the `names` that some code uses."""
    if isinstance(thing, dict | list | tuple):  # its plain data is in its text
        items = thing.items() if isinstance(thing, dict) else enumerate(thing)
        first = islice(items, _MOST_OBJECTS)
        return {_name_of_key(key): item for key, item in first if _is_object(item)}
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
        if is_own and (package_of(kind) == package_of(thing) or not _is_library(kind)):
            parts |= vars(kind)
    parts |= attributes
    parts |= {
        name: getattr(thing, name)
        for name in parts
        if inspect.ismemberdescriptor(parts[name]) and hasattr(thing, name)
    }
    return {name: part for name, part in parts.items() if name == "__call__" or name[:2] != "__"}


def _is_object(item: Any) -> bool:
    return hasattr(item, "__dict__") or isinstance(item, GENERATOR | BuiltinMethodType)


def _name_of_key(key: Any) -> str:
    """The same in every process, so without an address in memory."""
    return repr(key) if isinstance(key, str | int | Enum) else type(key).__name__


def names_in(code: CodeType) -> list[str]:
    """The global and attribute names that some code uses, inner functions included."""
    inner = (name for each in code.co_consts if inspect.iscode(each) for name in names_in(each))
    return [*code.co_names, *inner]


def _module_of(thing: Any) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    if isinstance(thing, FunctionType):  # its __module__ may be that of a function that it wraps
        return str(thing.__globals__.get("__name__"))
    return (thing if isinstance(thing, type) else type(thing)).__module__


def package_of(thing: Any) -> str:
    return _module_of(thing).partition(".")[0]


def _home_of(solver: Any) -> str | None:
    """The package that a solver comes from: the user's own, even if it is installed."""
    if isinstance(solver, partial | MethodType):
        return _home_of(solver.func if isinstance(solver, partial) else solver.__func__)
    package = package_of(solver)
    return None if package in _NOT_THE_USERS else package


def _is_library(thing: Any) -> bool:
    """Does it come from Python itself, from uqflow or from an installed package?"""
    file = Path(getattr(sys.modules.get(_module_of(thing)), "__file__", None) or "")
    is_installed = {"site-packages", "dist-packages"} & set(file.parts)
    return bool(is_installed) or package_of(thing) in _NOT_THE_USERS
