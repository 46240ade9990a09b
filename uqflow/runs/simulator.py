"""A solver as a study uses it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from itertools import starmap, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.errors import InputError, UqflowError, listing
from uqflow.inputs import Inputs
from uqflow.inputs.joint import refuse_fields
from uqflow.records.store import RUN_FOLDERS, RunStore
from uqflow.runs.fingerprint import (
    ACCEPT,
    by_level,
    innermost,
    level_of,
    levels_fingerprint,
    solver_digests,
    solver_fingerprint,
    unwrapped,
)
from uqflow.runs.rereading import read_again
from uqflow.solvers import SU2, Command, Dakota, FiniteDifferences, OpenFOAM, TimeLimited, UMBridge
from uqflow.solvers.discrete import knowing_discrete, takes_texts
from uqflow.solvers.interface import Solver, declared_cost, run_cost
from uqflow.solvers.levels import Levels, require_gradient_choice
from uqflow.solvers.openmdao import OpenMDAO
from uqflow.solvers.python import Imported, is_plain_function
from uqflow.solvers.readings import Names

_DIGESTS = "solver digests"  # the fact that holds them, with None for a part that is not compared
_ADAPTER = Command | Dakota | OpenFOAM | SU2 | UMBridge  # our own, for a simulator outside Python
_DIFFERENCE_STEP = 1e-4  # of an input's width


class Level:
    """A level's `solver` to run, with any finite differences, and the facts about it."""

    def __init__(
        self, solver: Solver, inputs: Inputs, gradients: bool | str | None, check_gradient: bool
    ) -> None:
        if isinstance(gradients, str) or isinstance(solver, FiniteDifferences):
            refuse_fields(inputs, "finite differences, which would take a solve for each place")
        if check_gradient:
            refuse_fields(inputs, "check_gradient")
        if isinstance(program := innermost(solver), Dakota | OpenFOAM | SU2):
            refuse_fields(inputs, f"the {type(program).__name__} adapter; run it as a command")
        solver = knowing_discrete(solver, inputs)
        self.given, self.check_gradient = solver, check_gradient
        self.solver = _with_differences(solver, inputs) if isinstance(gradients, str) else solver
        self.gradients = None if gradients is None else bool(gradients)
        self._inputs = inputs

    def max_cost(self, gradient: bool) -> float | None:
        return declared_cost(self.solver, gradient)

    @property
    def always_differentiates(self) -> bool:
        """A plain function or command cannot be told to leave its gradient out."""
        return is_plain_function(self.solver) or isinstance(unwrapped(self.solver), Command)

    @property
    def gradient_is_a_bargain(self) -> bool:
        """Does it cost less than a solve, come in any case, or has the user asked to check it?"""
        if self.check_gradient or is_plain_function(self.solver):
            return True
        return run_cost(True, reported=self.max_cost(True)) < run_cost(True)

    @property
    def may_differentiate(self) -> bool:
        """Will the solver be asked for a gradient of its own?"""
        return self.gradients is not False and self.solver is self.given

    @property
    def is_in_process(self) -> bool:
        """Does the user's own code run in the process that calls `solve`?"""
        solver = self.given.solver if isinstance(self.given, FiniteDifferences) else self.given
        return not isinstance(solver, _ADAPTER | TimeLimited)

    def check(self) -> None:
        """Refuse, or warn of, inputs that would not reach the simulator as they are."""
        if isinstance(program := innermost(self.given), _ADAPTER | OpenMDAO):
            given, sizes = self._inputs.as_given, [*self._inputs.layout.sizes.values()]
            points = given.sample(64, seed=0)
            is_flat = isinstance(program, OpenMDAO | UMBridge)
            program.check(given.names, points[:1].repeat(sizes, axis=1) if is_flat else points)

    def explain(self, folder: Path | None) -> str:
        """What the run in `folder` was given, and what was read from where, if the solver says."""
        solver = self.given.load() if isinstance(self.given, Imported) else self.given
        if isinstance(solver, UMBridge):
            return solver.explain(folder)
        return solver.explain(folder) if folder and isinstance(solver, _ADAPTER) else ""


class Simulator:
    """The `levels` of a solver, cheapest first, and what ties them to a study's stored runs.

    A plain solver is one level. `costs` are in solves of the finest, or None if they are to be
    measured. `settings` has for each level any JSON that stands for it, in place of its `identity`.
    """

    def __init__(
        self,
        solver: Solver,
        inputs: Inputs,
        gradients: bool | str | None = None,
        check_gradient: bool | Sequence[bool] = False,
        settings: Sequence[Any] = (),
    ) -> None:
        require_gradient_choice(gradients)
        given = levels_of(solver)
        pairs = [*zip(given.solvers, given.gradients, strict=True)] if given else [(solver, None)]
        checks = np.broadcast_to(check_gradient, len(pairs))
        self.levels = tuple(
            Level(each, inputs, gradients if own is None else own, bool(check))
            for (each, own), check in zip(pairs, checks, strict=True)
        )
        self.costs, self.names = (given.costs, given.names) if given else ((1.0,), ("0",))
        self.check_gradient, self.gradients = bool(checks.any()), self.levels[-1].gradients
        solvers = [level.given for level in self.levels]
        self.fingerprint = levels_fingerprint(
            [*starmap(solver_fingerprint, zip_longest(solvers, settings))]
        )
        self.names_outputs_by_order = any(
            isinstance(unwrapped(each), Dakota | UMBridge) for each in solvers
        )
        self.takes_texts = all(takes_texts(innermost(each)) for each in solvers)
        self.reread = 0  # stored runs whose files were read again
        self._digests: dict[str, str] = {}

    @property
    def stated_fields(self) -> Collection[str]:
        """The outputs that are known to be fields before any run."""
        program = unwrapped(self.levels[-1].given)
        return program.fields if isinstance(program, _ADAPTER) else ()

    @property
    def stated_outputs(self) -> Collection[str]:
        """All the outputs, if the solver says so before any run."""
        program = innermost(self.levels[-1].given)
        return program.outputs if isinstance(program, Command | OpenMDAO) else ()

    def check(self) -> None:
        for level in self.levels:
            level.check()

    def resume(self, store: RunStore, names: Names, *, is_same_study: bool, accept: bool) -> None:
        """Take over the runs in `store`. With `accept`, they hold although the solver changed."""
        before, self._digests = store.facts.get(_DIGESTS, {}), self._digests_now()
        changed = [key for key, now in self._digests.items() if before.get(key) not in (None, now)]
        # A level that has never worked may be mended, whatever the others have done.
        mended = {level for key in changed if not store.is_bound_at(level := level_of(key))}
        binding = [key for key in changed if level_of(key) not in mended]
        if binding and not accept:
            raise InputError(
                f"the solver has changed since the runs in {store.path} were made: "
                f"{listing(binding, most=4)}. Undo that, or use a new folder; or, {ACCEPT}"
            )
        if changed and not store.is_bound:  # before any of them is read again
            store.forget_failures()
        for level in mended:
            store.reopen_level(level)
        if folders := store.path and store.path.resolve().with_name(RUN_FOLDERS):
            if changed or not is_same_study:
                FiniteDifferences.forget_unfinished(folders)
            self.reread = sum(
                read_again(store, each.solver, names, folders, accept=accept, level=level)
                for level, each in enumerate(self.levels)
            )
        if not store.is_bound:
            store.forget_failures()
        store.note(
            _DIGESTS, before | self._digests | {k: None for k in before if before[k] is None}
        )

    @contextmanager
    def running(self, store: RunStore) -> Iterator[None]:
        """Make runs within this. What they alter, such as a counter, is no longer compared."""
        try:
            yield
        finally:
            after = self._digests_now()
            if altered := [key for key in after if after[key] != self._digests.get(key)]:
                with suppress(UqflowError):  # a full disk, which has been reported
                    store.note(_DIGESTS, store.facts[_DIGESTS] | dict.fromkeys(altered))

    def _digests_now(self) -> dict[str, str]:
        return by_level([solver_digests(level.given) for level in self.levels])


def levels_of(solver: Solver) -> Levels | None:
    """The levels that a solver has, if any. What wraps them all then wraps each."""
    if not isinstance(inner := innermost(solver), Levels):
        return None
    levels = copy(inner)
    levels.solvers = tuple(_at_level(solver, level) for level in range(len(inner.solvers)))
    if any(isinstance(innermost(each), Levels) for each in levels.solvers):
        raise InputError("a level cannot have levels of its own; put them all in one list")
    return levels


def _at_level(solver: Solver, level: int) -> Solver:
    if isinstance(solver, Levels):
        return solver.solvers[level]
    if isinstance(solver, Imported):
        return solver.at_level(level)
    assert isinstance(solver, FiniteDifferences | TimeLimited)
    wrapper = copy(solver)
    wrapper.solver = _at_level(solver.solver, level)
    return wrapper


def _with_differences(solver: Solver, inputs: Inputs) -> Solver:
    if inputs.discrete.all():
        raise InputError("all inputs are discrete, so there are no finite differences to take")
    steps = _DIFFERENCE_STEP * inputs.widths
    if isinstance(solver, Command):
        lost = np.max([solver.rounding(x) for x in inputs.sample(16, seed=0)], axis=0) > steps / 10
        if (lost := lost & ~inputs.discrete).any():
            raise InputError(
                f"the template rounds {listing(np.compress(lost, inputs.names))} too coarsely for "
                "finite differences; give it more digits, or do without gradients"
            )
    return FiniteDifferences(solver, steps, skip=inputs.discrete)
