"""The loop that feeds a `Study` from an executor."""

from contextlib import ExitStack
from typing import Any

from uqflow.console.progress import stage
from uqflow.console.terminal import Terminated, sigterm_as_interrupt
from uqflow.errors import InputError, ServerLostError, SolverError
from uqflow.records.run import Outcome
from uqflow.records.store import RUN_FOLDERS
from uqflow.runs.crashes import CrashGuard, lost_server
from uqflow.runs.executors import executor_for
from uqflow.runs.gradient_check import require_sound_gradients
from uqflow.runs.outage import OutageWatch
from uqflow.runs.random_state import warn_of_copied_random_state
from uqflow.runs.runner import Runner
from uqflow.runs.simulator import Simulator
from uqflow.study.study import A, Study


def execute(study: Study[A], simulator: Simulator, scheduler: Any) -> None:
    """Make the runs that `study` asks for, until it is done."""
    if not study.done:
        simulator.check()
        watch = OutageWatch(study.ledger, study.options.inputs)
        with simulator.running(study.store):
            try:
                _make_runs(study, simulator, scheduler, watch)
            except Terminated:
                watch.terminated()
                raise
            except ServerLostError as error:
                raise lost_server(study.ledger, error) from None
        watch.conclude()
    finest = len(simulator.levels) - 1
    if not any(run.succeeded and run.level == finest for run in study.store.own_runs):
        _give_up(study, simulator)


def _make_runs(study: Study[A], simulator: Simulator, scheduler: Any, watch: OutageWatch) -> None:
    store, budget = study.store, study.ledger.budget
    folders = study.out and study.out.resolve() / RUN_FOLDERS
    in_workers = study.jobs > 1 or scheduler is not None
    for level in simulator.levels:
        warn_of_copied_random_state(level.given, in_workers=in_workers)
    if simulator.check_gradient and not store.own_runs:
        study.ledger.pay_for_check(require_sound_gradients(simulator, study.options.inputs))

    def record(number: int, outcome: Outcome) -> None:
        run, spent = study.ledger.pending[number], budget.spent
        study.record(number, outcome)
        watch.ended(run)
        advance(budget.spent - spent)

    with ExitStack() as stack:
        enter, guard = stack.enter_context, None
        # Compiled code would not heed a handler until it returns.
        if not any(level.is_in_process for level in simulator.levels):
            enter(sigterm_as_interrupt())
        elif study.out and study.jobs == 1 and scheduler is None:
            guard = enter(CrashGuard(store))
        executor = enter(executor_for(study.jobs, scheduler))
        advance = enter(stage("solves", budget.solves, budget.spent))
        solvers = [level.solver for level in simulator.levels]
        runner = enter(Runner(solvers, executor, folders, record, guard, study.names))
        study.jobs = executor.workers
        while not (study.done or watch.is_outage):
            while runner.has_room and (runs := study.ask()):
                watch.started(runs[0].id)
                runner.start(runs[0].id, runs[0].x, runs[0].gradient, runs[0].level)
            if not runner.collect(seconds=0):
                study.plan_ahead()
                runner.collect()
            study.jobs = executor.workers  # a cluster may grow or shrink


def _give_up(study: Study[A], simulator: Simulator) -> None:
    """Raise, as no finest run has succeeded. The set-up is at fault, so its points stay due."""
    finest, runs = len(simulator.levels) - 1, study.store.own_runs
    if failed := [run for run in runs if run.attempts and run.level == finest]:
        first, of = (
            failed[0].attempts[-1].failure,
            f" at level {simulator.names[-1]}" * (finest > 0),
        )
        # A corrected pattern may yet read the others from their folders.
        broken = [run for run in failed if run.attempts[-1].cause != "unreadable"]
        study.store.drop_failed_attempts(broken)
        raise SolverError(f"the first {len(failed)} runs all failed{of}. The first: {first}")
    if any(run.succeeded for run in runs):  # the finest level's runs were all made earlier
        return
    if not study.ledger.affordable:  # or else earlier runs have met the target by themselves
        budget = study.ledger.budget
        cost = budget.price()
        raise InputError(f"a budget of {budget.solves:g} cannot pay for a run of {cost:g}")
