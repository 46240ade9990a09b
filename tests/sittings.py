"""A study's runs without its fit and report, which tests of the runs need not wait for."""

import numpy as np
from scipy import stats

import uqflow as uq
from uqflow.inputs import Inputs
from uqflow.runs.simulator import Simulator
from uqflow.solvers.interface import as_solver
from uqflow.study.execution import execute

INPUTS = {"a": stats.uniform(1, 1), "b": stats.uniform(1, 1)}


def sitting(solver, out, budget=6, *, inputs=INPUTS, gradients=False, **options):
    """Make the runs of a fixed design as `propagate` does, and return the closed study."""
    joint = Inputs(inputs)
    simulator = Simulator(as_solver(solver), joint, gradients)
    options |= {"gradients": simulator.gradients, "simulator": simulator, "asynchronous": False}
    with uq.Study(joint, budget, design="fixed", out=out, **options) as study:
        execute(study, simulator, None)
    return study


def failures(study):
    return [run for run in study.store.runs if run.attempts and not run.succeeded]


def stored(study, output):
    """The points (n, d) of the successful runs, and their values (n,)."""
    runs = [run for run in study.store.runs if run.succeeded]
    values = [run.attempts[-1].readings[output].value for run in runs]
    return np.array([run.x for run in runs]), np.array(values)
