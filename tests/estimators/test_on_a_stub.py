"""The estimators against closed forms, on surrogates that need no fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import Stub

import uqflow as uq
from uqflow.estimators.acquisition import Goal, select_batch
from uqflow.estimators.distribution import OutputDistribution, drawn_functions
from uqflow.estimators.functionals import Below, Quantile, WorstMean, statistic_named
from uqflow.estimators.sensitivity import sobol_indices
from uqflow.estimators.tails.estimates import Tail
from uqflow.estimators.tails.events import Event, Limit
from uqflow.inputs import Inputs

NORMALS = Inputs({"a": stats.norm(), "b": stats.norm()})
SUM = Stub(lambda x: 0.6 * x[:, 0] + 0.8 * x[:, 1], lambda x: np.full(len(x), 0.1))


@pytest.mark.parametrize(
    ("statistic", "exact"),
    [
        (("mean",), 0),
        (("q95",), stats.norm.ppf(0.95)),
        (("quantile", 0.1), stats.norm.ppf(0.1)),
        (("worst_mean", 0.3), stats.norm.pdf(stats.norm.ppf(0.7)) / 0.3),
    ],
)
def test_an_interval_has_the_surrogates_error(statistic, exact):
    found = OutputDistribution(SUM, NORMALS, 0).statistic(statistic_named(*statistic))
    np.testing.assert_allclose(np.ravel(found), exact + np.array([0, -0.1645, 0.1645]), atol=0.006)


def test_functionals_take_an_importance_sample():
    scores = stats.norm.ppf(uq.designs.sobol(4096, 1, 0)[:, 0]) - 3
    values, weights = scores[None], stats.norm.pdf(scores) / stats.norm.pdf(scores + 3)
    assert Below(-3.5)(values, weights) == pytest.approx(stats.norm.cdf(-3.5), rel=0.02)
    assert Quantile(1e-4, 0.1)(values, weights) == pytest.approx(stats.norm.ppf(1e-4), abs=0.01)
    worst = stats.norm.pdf(stats.norm.ppf(1e-3)) / 1e-3
    assert WorstMean(1e-3)(-values, weights) == pytest.approx(worst, abs=0.01)


@given(st.integers(0, 1000), st.floats(0.01, 0.99), st.floats(0.1, 10), st.floats(-10, 10))
def test_levels_move_with_the_output(seed, share, factor, shift):
    values, weights = np.random.default_rng(seed).normal(size=(2, 50)), np.ones(50)
    for functional in (Quantile(share), WorstMean(share), statistic_named("mean")):
        moved = functional(factor * values + shift, weights)
        np.testing.assert_allclose(moved, factor * functional(values, weights) + shift, atol=1e-9)


def test_a_rare_event_and_its_interval():
    tail = Tail.of(Event((Limit("y", SUM, 4.0, True),)), NORMALS, np.random.default_rng(0))
    exact = stats.norm.sf(4 + np.array([0, 0.1645, -0.1645]))
    np.testing.assert_allclose(tail.probability(), exact, rtol=0.08)


def test_the_indices_of_a_dependent_block_and_of_the_rest():
    inputs = Inputs(dict.fromkeys("abc", stats.norm()), {("a", "b"): 0.5})
    model = Stub(lambda x: x[:, 0] + x[:, 1] + x[:, 2] * (1 + x[:, 0]))  # variances 3, 1 and 1
    groups = inputs.columns_of({"block": ["a", "b"], "rest": "c"})
    found = sobol_indices(model, drawn_functions(model, inputs, 0), inputs, 0, groups)
    np.testing.assert_allclose(found.estimate, [[0.6, 0.2], [0.8, 0.4]], rtol=0.02)
    with pytest.raises(uq.InputError, match="correlated with 'b'"):
        inputs.columns_of({"alone": ["a"]})


def test_a_batch_goes_to_each_goal_that_no_pending_run_serves():
    model, line = Stub(None, lambda x: np.ones(len(x)), 0.1), np.linspace(0, 1, 11)[:, None]
    goals = [Goal(model, line[[i]], np.ones(1), share) for i, share in ((2, 1.0), (8, 2.0))]
    assert select_batch(goals, line, 2, line[:0]).ravel() == pytest.approx([0.8, 0.2])
    goals = [Goal(model, line[[2, 8]], np.array([1.0, 2.0]))]
    assert select_batch(goals, line, 1, line[[8]]).ravel() == pytest.approx([0.2])
