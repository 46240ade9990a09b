"""Finding a random generator that each process would copy, so that runs repeat their draws."""

import random
import warnings
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any

import numpy as np

from uqflow.errors import UqflowWarning
from uqflow.runs.fingerprint import innermost, unwrapped
from uqflow.runs.walk import GENERATOR, names_in, walk
from uqflow.solvers.interface import FunctionSolver, Solver
from uqflow.solvers.python import Imported, TimeLimited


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
    inner = innermost(solver)
    parts = walk(inner.function if isinstance(inner, FunctionSolver) else inner)
    functions = [each.thing for each in parts if each.is_own and type(each.thing) is FunctionType]
    # A worker imports a module anew, where it is sent a copy of a script's globals or a closure.
    imported = {
        id(each.__globals__.get(name))
        for each in functions
        if each.__module__ != "__main__"
        for name in names_in(each.__code__)
    }
    draws = any("rvs" in names_in(each.__code__) for each in functions)
    for _, thing, _ in parts:
        owner = thing.__self__ if isinstance(thing, BuiltinMethodType | MethodType) else thing
        if isinstance(owner, GENERATOR) and not isinstance(owner, random.SystemRandom):
            is_made_anew = id(thing) in imported or isinstance(unwrapped(solver), Imported)
            if not (is_made_anew and _seeds_itself(owner)):
                return True
        elif draws and id(thing) not in imported and hasattr(type(thing), "random_state"):
            return True  # a SciPy distribution, which holds NumPy's shared generator
    return False


def _seeds_itself(part: Any) -> bool:
    """Would each import give it another seed, as for `default_rng()` or NumPy's shared one?"""
    if part is np.random.mtrand._rand:
        return True
    if not isinstance(part, np.random.Generator):
        return False
    entropy = getattr(part.bit_generator.seed_seq, "entropy", None)
    return isinstance(entropy, int) and entropy >= 2**64
