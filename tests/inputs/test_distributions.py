import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.distributions import from_density, from_samples, named, truncated
from uqflow.inputs import Inputs

LEVELS = (np.arange(200_000) + 0.5) / 200_000
FEW = np.array([0.01, 0.3, 0.5, 0.99])


@pytest.mark.parametrize(
    "name", ["normal", "Lognormal", "uniform", "gamma", "weibull", "gumbel", "logistic", "laplace"]
)
def test_mean_and_std_are_those_of_the_input_itself(name):
    values = named(name, mean=10, std=2).ppf(LEVELS)
    assert (values.mean(), values.std()) == pytest.approx((10, 2), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("uniform", {"lower": 2, "upper": 5}, stats.uniform(2, 3)),
        ("triangular", {"lower": 1, "mode": 2, "upper": 5}, stats.triang(0.25, 1, 4)),
        ("beta", {"alpha": 2, "beta": 3, "lower": -1, "upper": 1}, stats.beta(2, 3, -1, 2)),
        ("loguniform", {"lower": 1e-3, "upper": 1}, stats.loguniform(1e-3, 1)),
        ("weibull", {"shape": 2, "scale": 8}, stats.weibull_min(2, scale=8)),
        ("exponential", {"mean": 4}, stats.expon(scale=4)),
        ("t", {"df": 5, "loc": 1, "scale": 2}, stats.t(5, 1, 2)),
        ("normal", {"mean": 1, "std": 2, "lower": 0, "upper": 2}, stats.truncnorm(-0.5, 0.5, 1, 2)),
        ("normal", {"mean": 0, "std": 1, "lower": 12}, stats.truncnorm(12, np.inf)),
    ],
)
def test_engineers_parameters_give_the_scipy_distribution(name, parameters, expected):
    np.testing.assert_allclose(named(name, **parameters).ppf(FEW), expected.ppf(FEW), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("normall", {}, "did you mean 'normal'"),
        ("normal", {"mean": 1, "sd": 1}, "did you mean 'std'"),
        ("normal", {"mean": 1}, "lacks std"),
        ("normal", {"mean": 1, "std": -1}, "std cannot be -1"),
        ("normal", {"mean": 1, "std": 1, "loc": 3}, "already fixed"),
        ("uniform", {"lower": 2, "upper": 1}, "must be below"),
        ("lognormal", {"mean": -1, "std": 1}, "mean must be positive"),
        ("beta", {"a": -1, "b": 1, "lower": 0, "upper": 1}, "cannot have"),
        ("lognormal", {"mean": 1, "std": 1, "upper": -1}, "no probability"),
    ],
)
def test_wrong_parameters_are_named(name, parameters, message):
    with pytest.raises(uq.InputError, match=message):
        named(name, **parameters)


def test_a_table_is_a_piecewise_linear_density():
    table = from_density([0, 1, 2, 5], [0, 0, 7, 0])
    np.testing.assert_allclose(table.ppf(FEW), stats.triang(0.25, 1, 4).ppf(FEW))


def test_samples_keep_their_mean_and_range():
    data = np.random.default_rng(0).gamma(2, size=200)
    values = from_samples(data).ppf(LEVELS)
    assert values.mean() == pytest.approx(data.mean(), rel=1e-4)
    assert (values.min(), values.max()) == (data.min(), data.max())


def test_the_copula_keeps_the_marginals_and_gives_their_rank_correlation():
    marginals = {"a": stats.expon(), "b": stats.uniform(), "c": stats.Normal(mu=3, sigma=1)}
    x = Inputs(marginals, {("c", "a"): 0.7}).sample(2**14, 0)
    np.testing.assert_allclose(x.mean(axis=0), [1, 0.5, 3], atol=2e-3)
    ranks = stats.spearmanr(x).statistic
    np.testing.assert_allclose(ranks[0, 1:], [0, 6 / np.pi * np.arcsin(0.35)], atol=5e-3)


@pytest.mark.parametrize(
    ("third", "correlation", "message"),
    [
        (
            stats.multivariate_normal([0, 0]),
            None,
            "'c' must be a number or a distribution of one variable",
        ),
        (stats.poisson, None, "'c' lacks its parameters"),
        (stats.Normal, None, "'c' lacks its parameters"),
        (stats.norm([0, 1], 1), None, "'c' has unusable parameters"),
        (stats.norm(), {("a", "b"): 0.5, ("b", "a"): 0.4}, "given as 0.5 and as 0.4"),
        (stats.norm(), pd.DataFrame(np.eye(3), [*"bad"], [*"bad"]), "one entry each for 'c'"),
        (stats.norm, None, "'c' lacks its parameters"),
        (stats.norm(0, -1), None, "'c' has no finite spread"),
        (stats.norm(), {("a", "B"): 0.5}, "did you mean 'b'"),
        (stats.norm(), {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}, "contradict"),
    ],
)
def test_bad_inputs_are_named(third, correlation, message):
    with pytest.raises(uq.InputError, match=message):
        Inputs({"a": stats.norm(), "b": stats.norm(), "c": third}, correlation)


def test_correlations_go_by_their_labels():
    marginals, expected = dict.fromkeys("abc", stats.norm()), [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]
    frame = pd.DataFrame(np.eye(4), [*"cxba"], [*"cxba"])
    frame.loc["a", "b"] = frame.loc["b", "a"] = 0.9
    some = frame.loc[["b", "a"], ["a", "b"]]
    for form in (frame, frame[[*"abcx"]], frame.reset_index(drop=True), some, some.to_dict()):
        assert Inputs(marginals, form).correlation.tolist() == expected
    with pytest.warns(uq.UqflowWarning, match="'p', 'q', 'r', which are taken in order"):
        joint = Inputs(marginals, pd.DataFrame(expected, [*"pqr"], [*"pqr"]))
    assert joint.correlation.tolist() == expected


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2


@pytest.mark.parametrize(
    "distribution",
    [
        stats.rv_histogram(([1, 3], [0, 1, 2])),
        stats.rv_discrete(values=([0.5, 2.5, 7], [0.6, 0.3, 0.1])),
        stats.betabinom(30, 2, 3, loc=-4),
        stats.randint(0, 10**6),
        stats.bernoulli(0.002),
    ],
)
def test_other_kinds_of_scipy_distribution_keep_their_quantiles(distribution):
    inputs, levels = Inputs({"a": distribution}), np.random.default_rng(0).random(500)
    assert np.array_equal(inputs.quantiles(levels)[:, 0], distribution.ppf(levels))
    assert inputs.discrete[0] == hasattr(distribution, "pmf")
    assert inputs.widths[0] > 0


def test_quantiles_that_scipy_searches_for_are_interpolated():
    values = Inputs({"a": Ramp(a=0, b=1)}).quantiles(LEVELS)[:, 0]
    np.testing.assert_allclose(values, np.sqrt(LEVELS), rtol=1e-5)
    for lower, upper in ((0, 1e-4), (0.8, 1)):  # beyond that table, and above the median
        expected = np.sqrt(lower**2 + LEVELS * (upper**2 - lower**2))
        values = truncated(Ramp(a=0, b=1), lower, upper).ppf(LEVELS)
        np.testing.assert_allclose(values, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("whole", "bounds", "expected"),
    [
        (stats.Normal(mu=1, sigma=2), (0, 3), stats.truncnorm(-0.5, 1, 1, 2)),
        (stats.truncate(stats.Normal(), 0, 3), (-1, 2), stats.truncnorm(0, 2)),
        (stats.Normal(), (12, np.inf), stats.truncnorm(12, np.inf)),
        (truncated(stats.norm(), -1, 2), (0, 5), stats.truncnorm(0, 2)),
        (from_density([0, 2], [0, 1]), (-1, 1), stats.triang(1)),
        (from_samples(np.arange(100)), (10, 20), stats.uniform(10, 10)),
        (stats.randint(0, 10), (2, 5), stats.randint(2, 6)),
        (named("randint", low=0, high=10, lower=1.5), (0, 5.5), stats.randint(2, 6)),
    ],
)
def test_any_distribution_can_be_truncated(whole, bounds, expected):
    levels = np.array([1e-15, 0.01, 0.3, 0.6, 0.99])
    part = truncated(whole, *bounds)
    np.testing.assert_allclose(part.ppf(levels), expected.ppf(levels), atol=1e-7)
    assert Inputs({"a": part}).discrete[0] == hasattr(expected.dist, "pmf")


def test_discrete_inputs_never_repeat_a_point():
    inputs = Inputs({"a": stats.randint(0, 3), "b": stats.bernoulli(0.01)})
    known = np.array([[0.0, 0], [1, 0]])
    fresh = inputs.without_repeats(np.array([[1.0, 0], [2, 1], [2, 1]]), known)
    assert fresh[:2].tolist() == [[2, 1], [2, 0]]
    known = np.vstack([known, fresh])
    assert not inputs.is_exhausted_by(known)
    known = np.vstack([known, inputs.without_repeats(known, known)])
    assert sorted(known.tolist()) == [[a, b] for a in range(3) for b in range(2)]
    assert inputs.is_exhausted_by(known)


def test_whole_numbers_include_both_bounds():
    counts = np.unique_counts(named("randint", lower=2, upper=4).ppf(LEVELS))
    assert list(counts.values) == [2, 3, 4]
    assert np.ptp(counts.counts) <= 1
    with pytest.raises(uq.InputError, match="must be whole numbers"):
        named("randint", lower=2, upper=4.5)
