"""Random fields, against their stated correlation and marginal."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from uqflow.inputs import Inputs

LINE = np.linspace(0, 1, 40)
AT_ONE_LENGTH = {"exponential": 0.3679, "matern32": 0.4834, "matern52": 0.5240, "gaussian": 0.6065}


@pytest.mark.parametrize(("kernel", "expected"), AT_ONE_LENGTH.items())
def test_the_modes_give_the_stated_correlation_in_each_direction(kernel, expected):
    field = uq.RandomField([[0, 0], [2, 0], [0, 0.5], [0, 0]], stats.norm(), [2, 0.5], kernel)
    shapes = field.shapes(np.eye(field.modes))
    np.testing.assert_allclose((shapes.T @ shapes)[0], [1, expected, expected, 1], atol=1e-4)


@pytest.mark.parametrize("kernel", ["exponential", "gaussian"])
def test_places_between_the_knots_keep_their_variance_and_correlation(kernel):
    field = uq.RandomField(np.arange(2048), stats.norm(), 2, kernel)
    values = field.sample(20)
    assert (field.shapes(np.eye(field.modes)) ** 2).sum(axis=0).mean() < 0.9
    assert values.var() == pytest.approx(1, abs=0.06)
    assert np.mean(values[:, 2:] * values[:, :-2]) == pytest.approx(AT_ONE_LENGTH[kernel], abs=0.06)


def test_each_place_has_its_own_marginal():
    values = uq.RandomField(LINE, stats.expon(scale=1 + LINE), 0.2).sample(4000)
    assert stats.kstest(values[:, -1], stats.expon(scale=2).cdf).pvalue > 0.01


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.sampled_from([30, 700]), st.floats(0.02, 2), st.sampled_from([*AT_ONE_LENGTH]))
def test_the_chain_rule_agrees_with_differences(count, length, kernel):
    field = uq.RandomField(np.linspace(0, 1, count), stats.gamma(3), length, kernel)
    inputs, rng = Inputs({"a": stats.norm(), "k": field, "b": 2.0}), np.random.default_rng(0)
    x, weights = inputs.sample(1, 0)[0], rng.standard_normal(count + 2)
    step = 1e-5 * x * rng.standard_normal(len(x))
    change = weights @ (inputs.point(x + step) - inputs.point(x - step)) / 2
    assert inputs.pulled_back(x, weights[None])[0] @ step == pytest.approx(change, rel=1e-3)


@pytest.mark.slow
def test_a_field_is_learned_with_its_lengths_its_kernel_and_its_mean():
    places = np.random.default_rng(0).random((150, 2))
    true = uq.RandomField(places, stats.norm(2 * places[:, 0], 1), [0.4, 0.1], "matern32")
    found = uq.distributions.field_from_samples(places, true.sample(60))
    assert found.kernel == "matern32"
    np.testing.assert_allclose(found.correlation_length, [0.4, 0.1], rtol=0.15)
    values = found.sample(2000)
    assert np.abs(values.mean(axis=0) - 2 * places[:, 0]).mean() < 0.2
    assert values.std(axis=0).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((5, 4)), stats.norm(), 1), "up to three columns"),
        ((np.arange(100_001), stats.norm(), 1), "limit is 100,000"),
        (([0, np.nan], stats.norm(), 1), "finite"),
        ((LINE, stats.norm(), [1, 2]), "one number"),
        ((LINE, stats.norm(), -1), "at least 0"),
        ((LINE, [stats.norm()], 1), "1 distributions for 40 places"),
        ((LINE, stats.norm(), 1, "gausian"), "gaussian"),
        ((LINE, stats.norm([1, 2], 1), 1), "each of 40 places"),
        ((LINE, 3.0, 1), "marginal must be"),
    ],
)
def test_a_wrong_field_is_refused(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        uq.RandomField(*arguments)
