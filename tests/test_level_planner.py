"""A study that chooses each run's level of fidelity."""

import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.analyses.levels.allocation import Offer, allocate
from uqflow.inputs import Inputs

INPUTS = {"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)}
QUICK = {"quick": True}


def coarse(x):
    return np.sin(7 * x[0]) * np.cos(5 * x[1])


def fine(x):
    return 1.2 * coarse(x) + 0.05 * x[0]


def useless(x):
    return np.sin(40 * x[0] + 90 * x[1] ** 2)


def finish(study, solvers, at_once=5, stop=np.inf):
    """The runs that were asked for, in order."""
    asked = []
    while not study.done and len(asked) < stop:
        for run in (runs := study.pending or study.ask(at_once))[::-1]:
            study.tell(run.id, solvers[run.level](run.x))
        asked += runs
    return asked


def counts(study):
    return np.bincount([run.level for run in study.store.runs if run.attempts]).tolist()


@pytest.fixture(scope="module")
def told():
    with uq.Study(INPUTS, 10, costs=[1, 10], surrogate=QUICK) as study:
        return study, finish(study, [coarse, fine])


@pytest.mark.slow
def test_the_levels_together_beat_the_finest_alone(told):
    study, asked = told
    x = np.random.default_rng(0).random((500, 2))
    alone = uq.propagate(fine, INPUTS, 10, surrogate=QUICK).model
    errors = [np.std(each.predict(x) - fine(x.T)) for each in (study.result().model, alone)]
    assert errors[0] < 0.1 * errors[1]
    assert study.result().solves == pytest.approx(sum([0.1, 1][run.level] for run in asked))
    assert 9.9 < study.result().solves <= 10


@pytest.mark.parametrize(("budget", "expected"), [(3, [0, 3]), (7, [20, 5])])
def test_a_small_budget_leaves_the_finest_enough_runs_to_check(budget, expected):
    with uq.Study(INPUTS, budget, costs=[1, 10], surrogate=QUICK) as study:
        finish(study, [coarse, fine])
        assert counts(study) == expected


def test_failed_runs_are_no_part_of_the_first_design():
    with uq.Study(INPUTS, 12, costs=[1, 10], surrogate=QUICK) as study:
        finish(study, [coarse, lambda x: np.nan if x[0] > 0.7 else fine(x)])
        assert sum(run.succeeded and run.level == 1 for run in study.store.runs) >= 6


@pytest.mark.slow
def test_an_output_that_the_cheap_level_lacks_keeps_the_fine_runs_coming():
    solvers = [lambda x: {"u": coarse(x)}, lambda x: {"u": fine(x), "v": coarse(x[::-1] * 1.5)}]
    with uq.Study(INPUTS, 16, costs=[1, 10], surrogate=QUICK) as study:
        finish(study, solvers)
        assert counts(study)[1] >= 12


def test_each_fine_point_has_a_cheap_run(told):
    cheap, dear = ({tuple(run.x) for run in told[1] if run.level == level} for level in (0, 1))
    assert dear < cheap


def test_a_resumed_study_asks_for_the_same_runs(told, tmp_path):
    asked = []
    for stop in (15, np.inf):
        with uq.Study(INPUTS, 10, costs=[1, 10], surrogate=QUICK, out=tmp_path) as study:
            asked += finish(study, [coarse, fine], stop=stop)
    assert [(run.level, *run.x) for run in asked] == [(run.level, *run.x) for run in told[1]]


def test_a_useless_level_costs_one_solve(tmp_path):
    arguments = {"costs": [0.05, 1], "surrogate": QUICK, "out": tmp_path}
    with uq.Study(INPUTS, 14, **arguments) as study:
        finish(study, [useless, lambda x: np.exp(x[0]) * x[1]])
    assert counts(study)[1] == 13
    with uq.Study(INPUTS, 14, **arguments) as again:
        assert again.done


def test_a_level_that_always_fails_is_given_up():
    with uq.Study(INPUTS, 10, costs=[0.1, 1], surrogate=QUICK) as study:
        finish(study, [lambda x: np.nan, fine])
    assert counts(study) == [10, 9]


def test_a_level_that_costs_nearly_as_much_is_not_tried():
    with uq.Study(INPUTS, 6, costs=[0.8, 1], surrogate=QUICK) as study:
        finish(study, [coarse, fine])
    assert counts(study) == [0, 6]
    assert "level 0 costs too much" in study.result().stopped


def test_a_fixed_design_needs_no_result_to_share_the_budget():
    with uq.Study(INPUTS, 20, costs=[0.01, 0.1, 1], design="fixed") as study:
        runs = study.ask(10_000)
    levels = np.bincount([run.level for run in runs])
    assert levels[0] > levels[1] > levels[2] >= 6
    assert levels @ [0.01, 0.1, 1] == pytest.approx(20, abs=0.01)
    assert len({(run.level, *run.x) for run in runs}) == len(runs)


def test_earlier_fine_runs_get_their_cheap_partners_first():
    x = Inputs(INPUTS).sample(7, seed=5)
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": fine(x.T)})
    with uq.Study(INPUTS, 4, costs=[0.1, 1], after=table, surrogate=QUICK) as study:
        runs = study.ask(7)
    assert [run.level for run in runs] == [0] * 7
    np.testing.assert_array_equal([run.x for run in runs], x)


def test_each_level_has_its_own_gradients():
    with uq.Study(INPUTS, 10, costs=[0.1, 1], gradients=[True, False]) as study:
        assert {(run.level, run.gradient) for run in study.ask(4)} == {(0, True), (1, False)}
        with pytest.raises(uq.InputError, match="level must be from 0 to 1"):
            study.add([0.5, 0.5], 1.0, level=2)
    with pytest.raises(uq.InputError, match="gradients has 3 items, but there are 2 levels"):
        uq.Study(INPUTS, 10, costs=[0.1, 1], gradients=[True] * 3)


@pytest.mark.slow
def test_costs_are_measured_from_run_times():
    def slow(x):
        time.sleep(0.05)
        return fine(x)

    def quick(x):
        time.sleep(0.005)
        return coarse(x)

    result = uq.propagate(uq.solvers.Levels([quick, slow]), INPUTS, 12, surrogate=QUICK)
    assert result.spending.costs_are_measured
    assert 0.02 < result.spending.level_costs[0] < 0.5
    assert result.solves <= 12
    assert result.model.levels_used == (0, 1)


@pytest.mark.slow
def test_a_rare_event_is_that_of_the_finest_level():
    def margin(x):
        return 4 - x.sum() / np.sqrt(3)

    levels = uq.solvers.Levels([lambda x: 0.8 * margin(x) - 0.7, margin], costs=[0.1, 1])
    result = uq.reliability(levels, dict.fromkeys("abc", stats.norm()), 9, below=0, surrogate=QUICK)
    assert result.probability.estimate == pytest.approx(stats.norm.cdf(-4), rel=0.05)


def test_runs_are_shared_like_the_cube_roots_of_doubt_over_price():
    """That minimises the sum of doubt / runs^2 at a given cost."""
    offers = [Offer(1, 0.01, 0, 8.0, 10**6), Offer(1, 1.0, 0, 0.08, 10**6)]
    cheap, dear = np.add(allocate(offers, 200, 200, np.inf), 1)
    assert cheap / dear == pytest.approx((800 / 0.08) ** (1 / 3), rel=0.02)


def test_the_finest_level_keeps_a_third_however_sure_its_discrepancy_seems():
    offers = [Offer(1, 0.01, 0, 1.0, 10**6), Offer(1, 1.0, 0, 0.0, 10**6)]
    assert allocate(offers, 30, 30, np.inf)[1] == 10
