"""Studies with categories, from the design to the verdict."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.analyses.checks.blind_spots import find_blind_spots
from uqflow.analyses.checks.of_runs import unrun_categories
from uqflow.analyses.failures import failure_probability
from uqflow.inputs import Inputs
from uqflow.inputs.balance import design

GRADES, SHARES = ["steel", "brass", "iron"], np.array([0.5, 0.3, 0.2])
GAINS, SHIFTS = np.array([1.0, 3.0, -1.0]), np.array([2.0, 1.0, 3.0])
INPUTS = {
    "x": stats.uniform(0, np.pi),
    "grade": uq.distributions.choice(GRADES, SHARES),
    "gauge": uq.distributions.choice([1.0, 2.0, 4.0], [0.25, 0.5, 0.25]),
}
JOINT = Inputs(INPUTS)
POINTS = JOINT.sample(1024, 0)


@pytest.mark.slow
def test_moments_and_indices_match_the_closed_form():
    def solver(x):
        assert x[1] in (0, 1, 2)
        assert x[2] in (1, 2, 4)
        return GAINS[int(x[1])] * np.sin(x[0]) + SHIFTS[int(x[1])] + x[2] / 2

    result = uq.propagate(solver, INPUTS, 32, gradients=False)
    mean, variance = 2 / np.pi, 1 / 2 - 4 / np.pi**2  # of the sine
    levels = GAINS * mean + SHIFTS
    first = [(SHARES @ GAINS) ** 2 * variance, np.cov(levels, aweights=SHARES, ddof=0), 19 / 64]
    joint = np.cov(GAINS, aweights=SHARES, ddof=0) * variance
    total = sum(first) + joint
    found = result.statistics.loc[["mean", "std"], "estimate"]
    np.testing.assert_allclose(found, [SHARES @ levels + 9 / 8, total**0.5], rtol=0.01)
    for order, parts in (("first", first), ("total", np.add(first, [joint, joint, 0]))):
        np.testing.assert_allclose(result.sobol[order, "estimate"], parts / total, rtol=0.01)
    # What is left is the error of sampling the model, which itself is far closer.
    misses = result.model.predict(POINTS) - list(map(solver, POINTS))
    assert np.abs(misses).max() < 1e-3 * total**0.5
    assert result.model.categories == {"grade": tuple(GRADES)}
    point = {"x": 1.0, "grade": "brass", "gauge": 2.0}
    assert result.model.predict(point) == pytest.approx(solver([1.0, 1, 2.0]), rel=0.01)


def unrun(x, inputs):
    evidence = SimpleNamespace(x=x, inputs=inputs)
    return list(unrun_categories(evidence))


def test_the_verdict_names_a_category_with_no_run():
    x = design(JOINT, 20, 0)
    (found,) = unrun(x[x[:, 1] != 2], JOINT)
    assert (found.code, found.grade) == ("unrun-category", "poor")
    assert "'iron' for grade (20% of the probability)" in found.text
    never = Inputs(INPUTS | {"grade": uq.distributions.choice(GRADES, [0.5, 0.5, 0])})
    assert unrun(x[x[:, 1] != 2], never) == []
    rows = Inputs(pd.DataFrame({"grade": GRADES * 4, "x": np.arange(12.0)}))
    assert "'iron'" in unrun(np.array([[0, 0.0], [2, 11.0]]), rows)[0].text


def test_blind_spots_do_not_take_categories_for_numbers():
    x, none = design(JOINT, 30, 0), np.zeros(3, dtype=bool)
    assert find_blind_spots(x[x[:, 1] != 1], none, JOINT, POINTS).causes == []
    x[:, 2] = np.take([2.0, 4.0, 1.0], x[:, 1].astype(int))
    (cause,) = find_blind_spots(x, none, JOINT, POINTS).causes
    assert cause == "grade and gauge move together"


def test_the_probability_of_failing_where_one_category_always_does():
    x = design(JOINT, 30, 0)
    estimate, lower, upper = failure_probability(x, x[:, 1] == 1, JOINT, 0)
    assert lower <= 0.301
    assert upper >= 0.299
    assert estimate == pytest.approx(0.3, abs=0.03)


def test_a_study_takes_its_categories_from_its_inputs():
    with pytest.raises(uq.InputError, match="a choice between texts"):
        uq.propagate(np.sum, INPUTS, 8, surrogate={"categorical": [2]})


TABLE = np.random.default_rng(0).normal(size=(3, 3))  # no entry says anything of another
PAIR = {name: uq.distributions.choice(GRADES) for name in ("bolt", "nut")}


@pytest.mark.parametrize("budget", [5, 7])
def test_few_runs_of_many_categories_do_not_pass_for_a_perfect_fit(budget):
    result = uq.propagate(lambda x: TABLE[tuple(x.astype(int))], PAIR, budget, design="fixed")
    assert result.verdict.grade != "good"


@pytest.mark.slow
def test_results_are_exact_once_every_combination_is_run():
    def joint(x):
        value = TABLE[tuple(x.astype(int))]
        return {"slip": value, "profile": [value, value**2, x[0]]}

    result = pickle.loads(pickle.dumps(uq.propagate(joint, PAIR, 20, design="fixed")))
    slip, profile = result["slip"], result["profile"]
    assert (result.solves, slip.verdict.grade, profile.verdict.grade) == (9, "good", "good")
    np.testing.assert_allclose(slip.statistics.loc["std"], TABLE.std(), rtol=0.01)
    np.testing.assert_allclose(profile.std.iloc[1], (TABLE**2).std(), rtol=0.01)
    assert np.isclose(profile.draw(5)[:, :1], TABLE.ravel(), atol=1e-3).any(axis=1).all()


def test_a_users_own_finite_differences_step_no_discrete_input():
    seen = []
    solver = uq.solvers.FiniteDifferences(lambda x: seen.append(x.copy()) or x.sum(), [1e-3] * 3)
    uq.propagate(solver, INPUTS, 6, gradients=True, design="fixed")
    assert len(np.unique(np.array(seen)[:, 1:], axis=0)) <= len(seen) / 2 == 3
