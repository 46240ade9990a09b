"""The real OpenFOAM runs behind Figs. 9 and 10, and their table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.budget.budget import Account, Budget
from uqflow.budget.ledger import Ledger
from uqflow.console.progress import stage
from uqflow.designs import latin_hypercube
from uqflow.errors import InputError, SolverError
from uqflow.files.text import gradient_name
from uqflow.inputs import Inputs
from uqflow.records.store import STORE, RunStore
from uqflow.records.table import tabulate
from uqflow.runs.executors import Executor, executor_for
from uqflow.runs.runner import Runner
from uqflow.solvers.airfoil.solver import NOMINAL, Airfoil

INPUTS, OUTPUT = list(NOMINAL), "Cl/Cd"
GRADIENTS = [gradient_name(OUTPUT, name) for name in INPUTS]


def nested_hypercube(samples: int, dimension: int, seed: Sequence[int]) -> Array:
    """A Latin hypercube whose first half is one too.

    GEK takes that half and Kriging the whole, so at equal cost they share half their runs.
    """
    rng = np.random.default_rng(seed)
    first = latin_hypercube(samples // 2, dimension, rng)
    # Halving each slice leaves a free half beside every point: its index with the last bit flipped.
    free_slices = rng.permuted(np.floor(first * samples).astype(int) ^ 1, axis=0)
    return np.vstack([first, (free_slices + rng.random(first.shape)) / samples])


def plan(
    inputs: Inputs, budgets: Sequence[int], designs: int, reference: int, seed: int
) -> pd.DataFrame:
    """A row per run. The reference's rows have the budget 0."""
    blocks = [(0, 0, latin_hypercube(reference, 3, seed, maximin=True))] + [
        (budget, design, nested_hypercube(budget, 3, [seed, budget, design]))
        for design in range(designs)
        for budget in budgets
    ]
    frames = (
        pd.DataFrame(inputs.from_unit(points), columns=INPUTS).assign(
            budget=budget, design=design, with_gradient=np.arange(len(points)) < budget // 2
        )
        for budget, design, points in blocks
    )
    return pd.concat(frames, ignore_index=True)


def solve(airfoil: Airfoil, planned: pd.DataFrame, work: Path, jobs: int) -> pd.DataFrame:
    """`planned` with the results beside it. Runs that `work` already holds are not repeated."""
    parts = []
    with executor_for(jobs, scheduler=None) as executor:
        for has_gradient, rows in planned.groupby("with_gradient"):
            folder = work / ("with_gradients" if has_gradient else "values")
            folder.mkdir(parents=True, exist_ok=True)
            points = rows[INPUTS].to_numpy()
            with RunStore(folder / STORE) as store:
                _plan_in(store, airfoil, points)
                solves = airfoil.max_cost(has_gradient) * len(points)
                budget = Budget(solves, [Account(has_gradient, airfoil.max_cost)])
                _make_runs(airfoil, Ledger(store, budget), executor, folder)
                table = tabulate(store.runs, INPUTS, [OUTPUT])
                seconds = [run.attempts[-1].cpu_seconds for run in store.runs]
            observed = table.outputs[OUTPUT]
            results = {
                OUTPUT: observed.values,
                **dict(zip(GRADIENTS, observed.gradients.T, strict=True)),
            }
            parts.append(rows.assign(**results, residual=table.residuals, cpu_seconds=seconds))
    nominal = airfoil.nominal
    banner = (nominal.case.path / "log.simpleFoam").read_text(errors="replace")
    version = re.search(r"Version:\s*(\S+)", banner)
    return (
        pd.concat(parts)
        .sort_index()
        .assign(nominal=nominal.flow.ratio, cells=nominal.grid.cells)
        .assign(openfoam=version[1] if version else "unknown")
    )


def _make_runs(airfoil: Airfoil, ledger: Ledger, executor: Executor, folder: Path) -> None:
    with (
        stage(folder.name, len(ledger.queue)) as advance,
        Runner(airfoil, executor, folder / "runs", ledger.record) as runner,
    ):
        while ledger.pending or (ledger.queue and ledger.affordable):
            while runner.has_room and (runs := ledger.take(1)):
                runner.start(runs[0].number, runs[0].x, runs[0].wants_gradient)
            advance(runner.collect())
    if not ledger.budget.successes:
        failure = ledger.store.runs[0].attempts[-1].failure
        ledger.store.forget_failures()
        raise SolverError(f"every run failed. The first: {failure}")


def _plan_in(store: RunStore, airfoil: Airfoil, points: Array) -> None:
    stored = np.reshape([run.x for run in store.runs], (-1, 3))
    same = len(stored) <= len(points) and np.allclose(stored, points[: len(stored)], rtol=1e-12)
    if not same or store.facts.get("solver", repr(airfoil)) != repr(airfoil):
        raise InputError(f"{store.path} holds runs with other settings; choose another --out")
    store.note("solver", repr(airfoil))
    store.plan(points[len(stored) :])
