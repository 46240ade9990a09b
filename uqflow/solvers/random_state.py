"""Finding a random generator that each process would copy, so that runs repeat their draws."""

import random
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import BytesIO
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from uqflow.errors import UqflowWarning
from uqflow.solvers.interface import Solver
from uqflow.solvers.python import Imported, TimeLimited

_GENERATOR = np.random.Generator | np.random.RandomState | np.random.BitGenerator | random.Random
_IMPORTED = Imported | FunctionType | type | ModuleType
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def warn_of_copied_random_state(solver: Solver, *, in_workers: bool) -> None:
    """Warn if `solver` holds a generator and runs in other processes, as it does under a limit.

    It may be deliberate, or a generator that only served to set the solver up, so this goes on.
    """
    if not (in_workers or isinstance(solver, TimeLimited)):
        return
    if _holds_generator(solver):
        warnings.warn(
            "the solver holds a random generator, and each process that makes a run gets a copy of "
            "it, so runs will repeat the same draws. Make the generator inside the solver, with "
            "np.random.default_rng() or, to be repeatable, default_rng(x.view(np.uint64))",
            UqflowWarning,
            stacklevel=3,
        )


def _holds_generator(solver: Solver) -> bool:
    has_shared = draws_from_scipy = False
    for item in _reachable(solver):
        if item is np.random.mtrand._rand:  # each SciPy distribution has it, but few solvers draw
            has_shared = True
        elif isinstance(item, CodeType):
            draws_from_scipy |= "rvs" in item.co_names
        else:
            owner = item.__self__ if isinstance(item, BuiltinMethodType | MethodType) else item
            if isinstance(owner, _GENERATOR) and not isinstance(owner, random.SystemRandom):
                return True
    return has_shared and draws_from_scipy


def _reachable(solver: Solver) -> Iterable[Any]:
    """All that a worker would be sent, and what it would import from the user's modules."""
    seen: dict[int, Any] = {}
    waiting: list[Any] = [solver]

    class Visitor(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> int | None:
            """Called for each object. With a number, its contents are passed over."""
            if id(item) not in seen and isinstance(item, _IMPORTED):
                waiting.extend(_imported_parts(item))
            seen[id(item)] = item
            is_numbers = isinstance(item, np.ndarray) and item.dtype != object
            return 0 if is_numbers or isinstance(item, _GENERATOR) else None

    while waiting:
        with suppress(Exception):  # what cannot be sent to a worker is reported when it is sent
            Visitor(BytesIO()).dump(waiting.pop())
    return seen.values()


def _imported_parts(item: Any) -> Iterator[Any]:
    """What a worker would make afresh on importing `item`, and so with the same seeds."""
    if isinstance(item, Imported):
        yield item.load()
        return
    module = item if isinstance(item, ModuleType) else sys.modules.get(item.__module__)
    path = getattr(module, "__file__", None) or _LIBRARIES[0]
    if path.startswith(_LIBRARIES) or getattr(module, "__name__", "").startswith("uqflow"):
        return
    if isinstance(item, FunctionType):
        yield item.__code__
        used = (item.__globals__.get(name) for name in _names_in(item.__code__))
        parts = [*used, *(item.__defaults__ or ())]
    else:
        parts = list(vars(item).values())
    is_copied = getattr(module, "__name__", None) == "__main__"
    yield from (part for part in parts if is_copied or not _seeds_itself(part))


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _seeds_itself(part: Any) -> bool:
    """Would each import give it another seed, as for `default_rng()` or NumPy's shared one?"""
    if getattr(part, "__self__", None) is np.random.mtrand._rand:
        return True
    if not isinstance(part, np.random.Generator):
        return False
    entropy = getattr(part.bit_generator.seed_seq, "entropy", None)
    return isinstance(entropy, int) and entropy >= 2**64
