from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.estimators.drivers import shares_alone
from uqflow.estimators.sensitivity import pair_indices
from uqflow.estimators.shapley import shapley_effects
from uqflow.inputs import Inputs
from uqflow.report.moments import interactions


def by_definition(explained, d):
    """From the variance that each subset of the inputs explains."""
    effects = np.zeros(d)
    for size in range(d):
        for known in map(list, combinations(range(d), size)):
            for new in set(range(d)).difference(known):
                gain = explained([*known, new]) - (explained(known) if known else 0)
                effects[new] += gain / comb(d - 1, size)
    return effects / effects.sum()


def linear_gaussian(d):
    """A correlation matrix, slopes, and the variance that a subset explains."""
    rng = np.random.default_rng(d)
    matrix, slopes = np.corrcoef(rng.normal(size=(d, d + 3))), rng.normal(size=d)
    shared = matrix @ slopes
    return matrix, slopes, lambda s: shared[s] @ np.linalg.solve(matrix[np.ix_(s, s)], shared[s])


def normals(d):
    return {f"x{i}": stats.norm() for i in range(d)}


def effects_of(function, inputs, seed=0):
    """With no doubt about the function."""

    def predict(x):
        return np.atleast_2d(function(x))

    return shapley_effects(predict, lambda x: np.tile(predict(x), (50, 1, 1)), inputs, seed)


def test_a_study_of_correlated_gaussians_matches_the_closed_form():
    matrix, slopes, explained = linear_gaussian(4)
    found = uq.propagate(
        lambda x: x @ slopes, normals(4), 12, correlation=matrix, design="fixed"
    ).shapley
    np.testing.assert_allclose(found["estimate"], by_definition(explained, 4), rtol=0.01)
    assert found["estimate"].sum() == pytest.approx(1)


def test_intervals_hold_for_a_curved_function_of_eight_correlated_inputs():
    matrix, slopes, explained = linear_gaussian(8)
    scale = 0.5 / np.sqrt(slopes @ matrix @ slopes)
    exact, held = by_definition(lambda s: np.expm1(scale**2 * explained(s)), 8), []
    for seed in range(5):
        found = effects_of(lambda x: np.exp(scale * x @ slopes), Inputs(normals(8), matrix), seed)
        np.testing.assert_allclose(found.estimate, exact, atol=0.01)
        held.append((found.lower <= exact) & (exact <= found.upper))
    assert np.mean(held) >= 0.75


def test_the_variances_of_several_functions_are_summed_at_any_scale():
    found = effects_of(lambda x: 1e200 * np.array([x[:, 0], 2 * x[:, 1]]), Inputs(normals(40)))
    np.testing.assert_allclose(found.estimate, [0.2, 0.8, *[0] * 38], atol=1e-3)


def test_doubt_about_the_function_widens_the_interval():
    slopes = 1 + 0.1 * stats.norm.ppf((np.arange(200) + 0.5) / 200)
    found = shapley_effects(
        lambda x: x.sum(axis=1)[None],
        lambda x: (np.outer(slopes, x[:, 0]) + x[:, 1])[:, None],
        Inputs(normals(2)),
        seed=0,
    )
    shares = np.quantile(slopes**2 / (slopes**2 + 1), [0.05, 0.95])
    assert 1 < (found.upper - found.lower)[0] / np.ptp(shares) < 1.7


def test_discrete_and_categorical_inputs_match_a_sum_over_their_values():
    table, chances = np.array([[0, 3, 1], [2, -1, 5.0]]), ([0.3, 0.7], [0.5, 0.2, 0.3])
    weights = np.outer(*chances)
    centred = table - (weights * table).sum()
    alone = chances[0] @ (centred @ chances[1]) ** 2, chances[1] @ (chances[0] @ centred) ** 2
    exact = by_definition(lambda s: (weights * centred**2).sum() if s[1:] else alone[s[0]], 2)
    named = uq.distributions.choice(["p", "q", "r"], chances[1])
    inputs = Inputs({"n": stats.bernoulli(0.7), "kind": named})
    found = effects_of(lambda x: table[tuple(x.T.astype(int))], inputs)
    np.testing.assert_allclose(found.estimate, exact, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(("d", "copies"), [(3, 1), (3, 4), (20, 1)])
def test_a_joint_sample_keeps_a_dependence_that_has_no_correlation(d, copies):
    x = np.random.default_rng(0).normal(size=(3000, d))
    x[:, -1] = x[:, -2] ** 2 + x[:, -1] / 2  # the first explains 8/9 of it, and shares that
    found = effects_of(lambda x: x[:, -1], Inputs(pd.DataFrame(x.repeat(copies, axis=0))))
    np.testing.assert_allclose(found.estimate, [*[0] * (d - 2), 4 / 9, 5 / 9], atol=0.04)


def test_ishigami_has_one_pair_that_interacts():
    def ishigami(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    inputs = Inputs(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
    a, b, ac = parts / parts.sum()
    pairs = [(0, 1), (0, 2), (1, 2)]
    found = pair_indices(
        ishigami, lambda x, **_: np.tile(ishigami(x), (50, 1)), inputs, 0, pairs, 10**6
    )
    np.testing.assert_allclose(found.estimate, [0, ac, 0], atol=0.003)
    effects = effects_of(ishigami, inputs).estimate
    np.testing.assert_allclose(effects, [a + ac / 2, b, ac / 2], atol=0.003)


def test_a_result_names_its_pairs():
    inputs = dict.fromkeys("abc", stats.uniform(-1, 2))
    result = uq.propagate(lambda x: 3 * x[0] * x[2] + x[1], inputs, 16, design="fixed")
    assert result.interactions.index.tolist() == [("a", "b"), ("a", "c"), ("b", "c")]
    np.testing.assert_allclose(result.interactions["estimate"], [0, 0.75, 0], atol=0.01)
    assert interactions(result["output"]).startswith("Of the variance: a with c, ")
    [(_, lower, upper)] = result.strong_pairs.to_numpy()
    assert 0.65 < lower < 0.75 < upper < 0.85


def test_what_an_input_explains_alone_is_found_from_few_rows():
    inputs = Inputs(pd.DataFrame(np.random.default_rng(0).normal(size=(150, 2))))
    points = inputs.sample(4096, seed=0)
    found = shares_alone(points, np.tile(points[:, 0] ** 2, (3, 1)), inputs)
    assert (found.lower[1], found.upper[0]) == (0, 1)
