import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.budget.schedule import Schedule

HEAT = uq.solvers.AdvectionDiffusion(4), {f"Pe{i}": stats.uniform(-4, 22) for i in range(4)}
SKEWNESS = -2.18045  # of the closed form, on 2^23 Sobol points


@pytest.mark.slow
def test_sixteen_solves_give_the_heat_problems_skewness_and_beat_a_fixed_design():
    def error(design, seed):
        result = uq.propagate(*HEAT, 16, seed, design=design)
        return abs(result.statistics.loc["skewness", "estimate"] / SKEWNESS - 1)

    adaptive, fixed = (
        [error(design, seed) for seed in range(7)] for design in ("adaptive", "fixed")
    )
    assert np.median(adaptive) < min(0.01, np.median(fixed))


@pytest.mark.slow
def test_a_study_stops_at_its_target_and_stays_stopped(tmp_path):
    result = uq.propagate(*HEAT, 200, target={"skewness": "1%"}, out=tmp_path)
    assert result.solves < 60
    assert "target" in result.stopped
    estimate, lower, upper = result.statistics.loc["skewness"]
    assert upper - lower < 0.02 * abs(estimate)
    assert estimate == pytest.approx(SKEWNESS, rel=0.02)
    assert uq.propagate(*HEAT, 200, target={"skewness": "1%"}, out=tmp_path).solves == result.solves
    assert "budget" in uq.propagate(*HEAT, 12, target={"skewness": 1e-9}).stopped


@pytest.mark.slow
def test_a_threshold_draws_the_runs_to_it():
    def solver(x):
        return np.sin(5 * x[0]) * np.cos(4 * x[1]) + x[0]

    inputs = dict.fromkeys("ab", stats.uniform())
    result = uq.propagate(solver, inputs, 28, thresholds=[1.0], target={"P(> 1)": 1e-9})
    gaps = np.abs(result.samples["output"] - 1)
    assert gaps[14:].median() < 0.5 * gaps[:12].median()


@pytest.mark.parametrize(
    ("target", "message"), [({"skew": "1%"}, "did you mean 'skewness'"), ({"std": "a"}, '"1%"')]
)
def test_a_wrong_target_is_named(target, message):
    with pytest.raises(uq.InputError, match=message):
        uq.propagate(*HEAT, 20, target=target)


@pytest.mark.parametrize(("workers", "batches"), [(1, [10, 6, 4]), (2, [10, 6, 4]), (8, [16, 4])])
def test_batches_fill_the_workers(workers, batches):
    schedule = Schedule(20, 4, gradients=True, workers=workers, adaptive=True, may_stop=False)
    assert [schedule.batch(done) for done in np.cumsum([0, *batches[:-1]])] == batches
