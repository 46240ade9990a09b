import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.distributions import choice, truncated
from uqflow.inputs import Inputs
from uqflow.inputs.balance import balanced, design

LEVELS = (np.arange(1000) + 0.5) / 1000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["a", 1],), "mix text and numbers"),
        ((["a", "b", "a"],), "'a' more than once"),
        (([1, True],), "more than once"),
        ((["a"],), "two or more"),
        ((["a", "b"], [1, 1e-9]), "'a' is certain"),
        (([],), "empty"),
        (("steel",), "must be a list"),
        (({"a", "b"},), "must be a list"),
        ((["a", " "],), "finite numbers or texts"),
        (([1, np.nan],), "finite numbers or texts"),
        (([[1, 2], [3, 4]],), "finite numbers or texts"),
        ((["a", "b"], [1.5, -0.5]), "'b' must be 0 or more"),
        ((["a", "b"], [60, 40]), "add up to 100"),
        ((["a", "b"], [1.0]), "one for each"),
        (({"a": 0.5, "b": 0.5}, [0.5, 0.5]), "twice"),
        ((list(map(str, range(101))),), "limit is 100"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        choice(*arguments)


@pytest.mark.parametrize(
    ("marginal", "expected"),
    [
        (choice([7.0, 1.0, 2.5], [0.1, 0.6, 0.3]), {1: 600, 2.5: 300, 7: 100}),
        (choice([True, False]), {0: 500, 1: 500}),
        (choice({"b": 0.0, "a": 0.2, "d": 0.0, "c": 0.8}), {1: 200, 3: 800}),
        (choice(np.array(["x", "y", "z"]), [0.33] * 3), {0: 333, 1: 334, 2: 333}),
        (truncated(choice([1, 2, 3, 4]), lower=3), {3: 500, 4: 500}),
    ],
)
def test_each_value_comes_as_often_as_it_should(marginal, expected):
    assert dict(zip(*np.unique(marginal.ppf(LEVELS), return_counts=True), strict=True)) == expected
    assert set(marginal.ppf([0, 1])) <= set(expected) == set(marginal.values)
    assert sum(marginal.probabilities) == pytest.approx(1)
    assert all(type(text) is str for text in marginal.categories)


def test_categories_cannot_be_truncated():
    with pytest.raises(uq.InputError, match="no order"):
        truncated(choice(["a", "b", "c"]), upper=1)


MIXED = Inputs(
    {
        "x": stats.uniform(),
        "grade": choice(list("abcde"), [0.7, 0.0, 0.29, 0.01 - 1e-9, 1e-9]),
        "model": choice(list("uvw")),
        "gauge": choice([1.0, 2.5, 7.0]),
    }
)


@pytest.mark.parametrize("seed", range(5))
def test_a_design_is_balanced_and_extends_itself(seed):
    x = design(MIXED, 45, seed)
    np.testing.assert_array_equal(x[:13], design(MIXED, 13, seed))
    np.testing.assert_array_equal(x[:, 0], MIXED.sample(45, seed)[:, 0])
    assert sorted(x[:4, 1]) == [0, 2, 3, 4]
    assert np.bincount(x[:12, 1].astype(int))[[0, 2, 3, 4]].min() == 2
    np.testing.assert_allclose(np.bincount(x[:, 1].astype(int)), [29, 0, 12, 2, 2], atol=2)
    pairs = stats.contingency.crosstab(x[:, 2], x[:, 3]).count
    np.testing.assert_allclose(pairs, np.full((3, 3), 5), atol=2)
    assert stats.f_oneway(*(x[x[:, 2] == model, 0] for model in range(3))).pvalue > 0.05


def test_chosen_points_change_only_where_a_value_lags():
    known, wanted = design(MIXED, 20, 0), np.tile([0.5, 0, 0, 1.0], (40, 1))
    points = balanced(MIXED, wanted, known)
    np.testing.assert_array_equal(points[0], wanted[0])
    counts = np.bincount(np.append(known[:, 2], points[:, 2]).astype(int))
    np.testing.assert_allclose(counts, [30, 15, 15], atol=1)
    assert 2 not in balanced(MIXED, wanted, known, failed=known[:, 2] == 2)[:, 2]


def test_other_inputs_keep_their_sobol_points():
    inputs = Inputs({"x": stats.norm(), "n": stats.poisson(3)})
    np.testing.assert_array_equal(design(inputs, 20, 1), inputs.sample(20, 1))
