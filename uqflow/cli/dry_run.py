"""`uqflow run --dry-run`: a study's first run, laid open and not stored.

A stored run would bind the folder to the very set-up that the user is about to correct.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.console.terminal import print_table
from uqflow.errors import InputError, SolverError, listing
from uqflow.files.text import gradient_name
from uqflow.records.fields import ObservedField
from uqflow.records.outputs import output_names
from uqflow.records.run import Outcome, Run
from uqflow.records.table import tabulate
from uqflow.report.folder import check_folder
from uqflow.runs.executors import executor_for
from uqflow.runs.runner import Runner
from uqflow.runs.simulator import Simulator
from uqflow.solvers.interface import FolderSolver
from uqflow.study import Study


def dry_run(study: Study[Any], simulator: Simulator, scheduler: Any, out: Path | None) -> None:
    """Make the first run of a `study` that has no folder, and print what went in and came out.

    With levels of fidelity, each makes a run at that point.
    """
    if out:
        check_folder(out, study.outputs, study.question.files)
    simulator.check()
    if not (runs := study.ask()):
        raise InputError("there is no run to try: the budget pays for none, or the target is met")
    first, levels, inputs = runs[0], simulator.levels, study.options.inputs
    x, rows = study.ledger.pending[first.id].x, []
    point = inputs.written(dict(zip(inputs.names, x[:, None], strict=True)))
    for name, place in inputs.layout.places.items():
        rows.append((name, _span(first.x[place]) if name in inputs.fields else point[name][0]))
    print_table("Inputs", ["input", "value"], rows)

    def record(_: int, outcome: Outcome) -> None:
        run.attempts.append(outcome.pulled_back(inputs, x))

    solvers = [level.given for level in levels]
    root = _new_folder(out) if any(isinstance(each, FolderSolver) for each in solvers) else None
    with executor_for(1, scheduler) as executor:
        for number, level in enumerate(levels):
            run = Run(first.id + number, x, number)
            # Finite differences would only take more solves of the same kind.
            gradient = level.may_differentiate and (first.gradient or len(levels) > 1)
            with Runner(solvers, executor, root, record, names=study.names) as runner:
                runner.start(run.number, first.x, gradient, number)
            _explain(run, study, simulator, root)
    print("Nothing was stored. Without --dry-run, the same command runs the study.")


def _explain(run: Run, study: Study[Any], simulator: Simulator, root: Path | None) -> None:
    outcome, count = run.attempts[-1], len(simulator.levels)
    of = f" of level {simulator.names[run.level]}" * (count > 1)
    if of:
        print(f"The run{of} took {outcome.seconds:.2g} s.\n")
    folder = root / outcome.folder if root and outcome.folder else None
    if explanation := simulator.levels[run.level].explain(folder):
        print(f"{explanation}\n")
    if folder:
        print(f"Its files are in {folder}\n")
    if outcome.failure:
        raise SolverError(f"the run{of} failed: {outcome.failure}")

    outputs, is_finest = study.outputs or output_names([run]), run.level == count - 1
    table = tabulate([run], study.options.inputs.names, outputs, levels=count).levels[run.level]
    hidden = {*table.inputs, "run", "failure"} - {*table.outputs}
    modes = np.compress(study.options.inputs.is_mode, table.inputs)
    hidden |= {gradient_name(output, mode) for output in table.outputs for mode in modes}
    results = [(name, column[0]) for name, column in table.columns().items() if name not in hidden]
    results += [(name, _described(each)) for name, each in table.fields.items()]
    print_table("Results", ["result", "value"], results)
    empty = [repr(name) for name, lacks in table.lacking.items() if lacks[0]]
    if empty and (is_finest or len(empty) == len(table.names)):  # a cheaper one may lack some
        raise SolverError(f"the run{of} gave no number for {listing(empty)}")
    if is_finest:
        study.question.check_runs(table, study.options.inputs)


def _described(field: ObservedField) -> str:
    """A field of one run, in a few lines."""
    if field.failed[0]:
        return "no number"
    lines = [_span(values := field.values[0])]
    if missing := np.isnan(values).sum():
        lines.append(f"{missing:,} of them NaN")
    for name, places in zip(field.coordinate_names, field.coordinates.T, strict=True):
        lines.append(f"{name} from {places.min():.6g} to {places.max():.6g}")
    return "\n".join([*lines, *["with a gradient"] * int(field.has_gradient[0])])


def _span(values: Any) -> str:
    return f"{len(values):,} entries, {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"


def _new_folder(out: Path | None) -> Path:
    """Beside the folder of the real runs, so that a relative path leads to the same place."""
    if out:
        out.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix="dry-run-", dir=out)).resolve()
