import numpy as np
import pytest
from scipy import stats
from support import central_differences, sample

import uqflow as uq
from uqflow.estimators.control_variate import ControlVariate, slices_of
from uqflow.estimators.distribution import OutputDistribution
from uqflow.estimators.functionals import influences, moments
from uqflow.inputs import Inputs


def ishigami(x):
    a, b, c = x
    gradient = [np.cos(a) * (1 + 0.1 * c**4), 7 * np.sin(2 * b), 0.4 * c**3 * np.sin(a)]
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, gradient


def assert_holds(table, truth, within):
    """Close to the truth, and within twice the interval, as a sound one is 999 times in 1,000."""
    np.testing.assert_allclose(table["estimate"], truth, atol=within)
    assert (2 * table["lower"] - table["estimate"] <= np.add(truth, 1e-9)).all()
    assert (2 * table["upper"] - table["estimate"] >= np.subtract(truth, 1e-9)).all()
    assert (table["lower"] <= table["estimate"]).all()
    assert (table["estimate"] <= table["upper"]).all()


@pytest.fixture(scope="module")
def lognormal():
    inputs = {"a": stats.norm(0, 0.3), "b": stats.norm(0, 0.4)}
    return uq.propagate(lambda x: np.exp(x.sum()), inputs, 30, thresholds=[2.0])


def test_statistics_match_the_closed_form(lognormal):
    truth = stats.lognorm(0.5)
    mean, variance, skewness, excess = truth.stats("mvsk")
    table = lognormal.statistics
    assert list(table.index) == [
        "mean",
        "std",
        "skewness",
        "kurtosis",
        "q05",
        "q50",
        "q95",
        "P(> 2)",
    ]
    assert_holds(table.loc[["mean", "std"]], [mean, variance**0.5], 0.005)
    assert_holds(table.loc[["skewness", "kurtosis"]], [skewness, excess + 3], 1.0)
    assert_holds(table.iloc[4:], [*truth.ppf([0.05, 0.5, 0.95]), truth.sf(2)], 0.01)
    assert_holds(lognormal.cdf([0.7, 1.5]), truth.cdf([0.7, 1.5]), 0.003)
    assert_holds(lognormal.density([0.7, 1.5]), truth.pdf([0.7, 1.5]), 0.02)
    assert lognormal.verdict.grade == "good"


def test_an_event_that_was_never_seen_is_not_called_impossible(lognormal):
    assert 0 < lognormal.exceedance([1e9])["upper"].iloc[0] < 1e-3


@pytest.mark.slow
def test_sobol_indices_of_ishigami():
    result = uq.propagate(ishigami, dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)), 160)
    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    shares = np.array([[first, second, 0], [first + joint, second, joint]]) / (
        first + second + joint
    )
    assert_holds(result.sobol["first"], shares[0], 0.02)
    assert_holds(result.sobol["total"], shares[1], 0.02)


@pytest.mark.slow
def test_wild_units_and_an_offset_leave_the_sobol_indices():
    def indices(units, offset):
        inputs = {name: stats.uniform(0, unit) for name, unit in zip("ab", units, strict=True)}
        return uq.propagate(lambda x: offset + np.sin(x / units @ [3, 1]), inputs, 16).sobol

    np.testing.assert_allclose(indices([1e10, 1e-7], 1e6), indices([1, 1], 0), atol=2e-3)


@pytest.mark.slow
def test_correlated_inputs_change_the_spread_and_have_no_sobol_indices():
    inputs = dict.fromkeys("ab", stats.norm())
    result = uq.propagate(lambda x: (x.sum(), [1, 1]), inputs, 12, correlation={("a", "b"): 0.6})
    assert_holds(result.statistics.loc[["std"]], 3.2**0.5, 0.005)
    with pytest.raises(uq.InputError, match="independent inputs"):
        _ = result.sobol


@pytest.mark.slow
def test_a_surrogate_that_has_learned_nothing_says_so():
    result = uq.propagate(lambda x: np.sin(90 * x.sum()), dict.fromkeys("abc", stats.norm()), 20)
    assert result.verdict.grade == "poor"
    assert (
        result.statistics.loc["mean", "lower"]
        < -0.1
        < 0.1
        < result.statistics.loc["mean", "upper"] + 0.1
    )


def test_influences_are_the_derivatives_of_the_moments():
    values = 5 * np.random.default_rng(0).exponential(size=12)
    plain = (np.mean, np.std, stats.skew, stats.kurtosis)
    expected = [central_differences(moment, values) for moment in plain]
    np.testing.assert_allclose(influences(values) / 12, expected, atol=1e-7)


def test_realisations_have_the_posterior_covariance():
    model = uq.fit(*sample(12, 3), "gek-ne")
    anchors, points = sample(500, 3, seed=1)[0], sample(6, 3, seed=2)[0]
    draws = model.realisations(anchors, 20_000, np.random.default_rng(0))(points, rough=True)
    covariance = model.predict_covariance(points)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.06 * covariance.max())


def test_the_variate_knows_its_own_distribution():
    unit = uq.designs.sobol(2**16, 2, 0)  # one point in each of the 256 by 256 cells
    variate = ControlVariate(slices_of(unit), np.exp(unit[:, 0] - unit[:, 1] ** 2))
    values, probabilities = variate.distribution()
    expected = stats.describe(variate.sampled, ddof=0)
    found = moments(values[None], probabilities)[0]
    np.testing.assert_allclose(
        found, [expected.mean, expected.variance**0.5, expected.skewness, expected.kurtosis + 3]
    )


@pytest.mark.slow
def test_the_control_variate_sharpens_the_skewness_of_many_inputs():
    """A weighted sum of exponentials, whose cumulants add up."""
    weights, x = np.linspace(1, 2, 30), sample(40, 30)[0]
    options = {"trend": "linear", "variance": 1e-12, "correlation_range": 1.0}
    model = uq.fit(x, x @ weights, method="kriging", **options)
    inputs = Inputs({f"x{i}": stats.expon() for i in range(30)})
    found = OutputDistribution(model, inputs, seed=0).moments()
    truth = 2 * (weights**3).sum() / (weights @ weights) ** 1.5
    assert found.estimate[2] == pytest.approx(truth, abs=0.003)
    assert found.upper[2] - found.lower[2] < 0.004  # a million plain points leave 0.01
