"""What real simulators and tables do to an answer: it holds, or it says that it may not."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from benchmarks.functions import FUNCTIONS

UNIT, NORMAL = dict.fromkeys("ab", stats.uniform()), dict.fromkeys("ab", stats.norm())


def assert_near(row, truth, within):
    """Close to the truth, and not further from the interval than that is wide."""
    estimate, lower, upper = row
    assert estimate == pytest.approx(truth, abs=within)
    assert 2 * lower - upper <= truth <= 2 * upper - lower


@pytest.mark.slow
def test_a_cliff_has_its_moments_its_point_mass_and_runs_at_its_edge():
    result = uq.propagate(lambda x: 0.0 if x[0] < 0.225 else 2.5 + x[1], UNIT, 30)
    assert_near(result.statistics.loc["mean"], 0.775 * 3, 0.06)
    assert_near(result.statistics.loc["std"], np.sqrt(0.775 * (9 + 1 / 12) - 2.325**2), 0.06)
    below, at = result.cdf([-1e-12, 0]).to_numpy()
    assert below[0] == 0
    assert_near(at, 0.225, 0.02)
    assert (np.abs(result.samples["a"][16:] - 0.225) < 0.05).sum() >= 5  # spread evenly, 1 or 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_chance_that_a_mostly_zero_output_is_positive(seed):
    result = uq.propagate(lambda x: max(x.sum() - 1.3, 0.0), NORMAL, 40, seed, thresholds=[0])
    assert_near(result.statistics.loc["P(> 0)"], stats.norm.sf(1.3 / np.sqrt(2)), 0.01)


@pytest.mark.slow
def test_intervals_hold_where_the_structure_is_a_little_wrong():
    """Currin's function is flat to all orders at one edge, which no kernel expects."""
    currin, x = FUNCTIONS["currin"], uq.designs.sobol(2**16, 2, 0)
    truth = pd.Series({"mean": currin(x).mean(), "std": currin(x).std()})
    found = [uq.propagate(currin, UNIT, 30, seed) for seed in range(5)]
    rows = [result.statistics.loc[truth.index] for result in found]
    assert np.mean([truth.between(row["lower"], row["upper"]) for row in rows]) >= 0.8


@pytest.mark.slow
def test_no_target_is_reached_under_a_poor_verdict():
    result = uq.propagate(lambda x: np.sin(300 * x @ [1, 2]), UNIT, 24, target={"mean": 10})
    assert (result.verdict.grade, result.solves) == ("poor", 24)


def noisy_table(noise):
    x = uq.designs.sobol(128, 2, 0)
    return pd.DataFrame(x, columns=["a", "b"]).assign(
        y=x[:, 0] + noise(x[:, 1]) * np.random.default_rng(0).standard_normal(128)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("declared", "grade"), [(None, "poor"), (True, "good")])
def test_scatter_is_part_of_the_distribution(declared, grade):
    result = uq.analyse(noisy_table(lambda _: 0.3), UNIT, surrogate={"scatter": declared})
    assert_near(result.statistics.loc["std"], np.sqrt(1 / 12 + 0.09), 0.04)
    assert result.scatter_share == pytest.approx(0.09 / (1 / 12 + 0.09), abs=0.1)
    assert result.sobol.loc["a", ("first", "estimate")] == pytest.approx(0.48, abs=0.1)
    assert (result.verdict.grade, "include scatter" in str(result.verdict)) == (grade, True)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"scatter": False}, {"value_error": 0.3}])
def test_an_error_of_the_values_is_not(options):
    table = noisy_table(lambda _: 0.3)
    result = uq.analyse(table, UNIT, surrogate=options)
    slope = np.polyfit(table["a"], table["y"], 1)[0]
    assert_near(result.statistics.loc["std"], slope * np.sqrt(1 / 12), 0.03)
    assert result.scatter_share == 0


def test_scatter_may_vary_with_the_inputs(tmp_path):
    table = noisy_table(lambda b: 0.05 * np.exp(2.5 * b))
    model = uq.fit(table[["a", "b"]], table["y"], scatter=True)
    model.save(tmp_path / "model.npz")
    functions = uq.load(tmp_path / "model.npz").realisations(
        uq.designs.sobol(64, 2, 0), 2000, np.random.default_rng(0)
    )
    points = np.array([[0.5, 0.2], [0.5, 0.8]])
    scatter = functions(points, rough=True, scatter=True) - functions(points, rough=True)
    np.testing.assert_allclose(scatter.std(axis=0), 0.05 * np.exp([0.5, 2]), rtol=0.35)


@pytest.mark.slow
def test_the_probability_of_failing(tmp_path):
    with pytest.warns(uq.UqflowWarning, match="runs failed"):
        result = uq.propagate(lambda x: np.nan if x[0] > 0.85 else x.sum(), UNIT, 40, out=tmp_path)
    assert_near(result.failure_probability, 0.15, 0.05)
    assert "not conditional on success" in str(result.verdict)
    summary = json.loads((tmp_path / "summary.json").read_text())["outputs"]["output"]
    assert summary["failure_probability"]["estimate"] == result.failure_probability.estimate


@pytest.mark.slow
def test_failures_at_random_have_their_share_and_none_an_upper_bound():
    x = uq.designs.sobol(100, 2, 0)
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(y=x.sum(axis=1))
    assert uq.analyse(frame, UNIT).failure_probability[1:] == (0, pytest.approx(0.0228, abs=1e-4))
    frame.loc[np.random.default_rng(0).permutation(100)[:20], "y"] = np.nan
    twice = pd.concat([frame, frame[:20].fillna(1.0).assign(y=x[:20].sum(axis=1))])
    with pytest.warns(uq.UqflowWarning, match="20 runs failed"):
        assert_near(uq.analyse(twice, UNIT).failure_probability, 0.2, 0.08)


def _together():
    a, c = (2 * uq.designs.sobol(32, 2, 0) - 1).T
    return np.column_stack([a, a, c])


def _one_at_a_time():
    return np.array([step * axis for axis in np.eye(3) for step in np.linspace(-1, 1, 8)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (_together(), "a and b move together"),
        (_one_at_a_time(), "varied only one at a time"),
        (np.array(list(itertools.product([-1.0, 1.0], repeat=3))), "only two values"),
        ((2 * uq.designs.sobol(32, 3, 0) - 1) * [0.1, 1, 1], "a covers only a small part"),
    ],
)
def test_a_table_that_cannot_support_the_answer(x, cause):
    def formula(a, b, c):
        return a - 0.6 * b + 0.3 * c + a * b + 0.5 * a**2

    frame = pd.DataFrame(x, columns=list("abc")).assign(y=formula(*x.T))
    result = uq.analyse(frame, dict.fromkeys("abc", stats.uniform(-1, 2)))
    assert (result.verdict.grade != "good", cause in str(result.verdict)) == (True, True)
    assert_near(result.statistics.loc["std"], np.sqrt(1.45 / 3 + 1 / 9 + 1 / 45), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "inputs"), [(8, 3), (16, 12), (30, 50), (64, 5)])
def test_sobol_points_have_no_blind_spot(runs, inputs):
    from uqflow.analyses.checks.blind_spots import find_blind_spots
    from uqflow.inputs import Inputs

    joint = Inputs({f"x{i}": stats.lognorm(1) for i in range(inputs)}, {("x0", "x1"): 0.95})
    none, points = np.zeros(inputs, dtype=bool), joint.sample(1024, 99)
    found = [find_blind_spots(joint.sample(runs, seed), none, joint, points) for seed in range(10)]
    assert [each.causes for each in found] == [[]] * 10


@pytest.mark.slow
def test_a_probability_in_the_tail_has_a_width_and_is_not_called_good():
    limits = np.linspace(3, 4, 21)
    result = uq.propagate(lambda x: x[0], NORMAL, 16, thresholds=[5])
    table, truth = result.exceedance(limits), stats.norm.sf(limits)
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.85
    assert (result.verdict.grade, "P(> 5) is decided far out" in str(result.verdict)) == (
        "caution",
        True,
    )


@pytest.mark.filterwarnings("ignore:output. the output is constant")
def test_a_constant_has_no_variance_to_share_out():
    assert not uq.propagate(lambda _: 7.0, UNIT, 12).sobol.to_numpy().any()


@pytest.mark.slow
def test_an_adjoint_with_a_wrong_gain_is_corrected_and_named():
    weights, x = np.linspace(1, 0.3, 12), 2 * uq.designs.sobol(16, 12, 0) - 1
    names = [f"x{i}" for i in range(12)]
    frame = pd.DataFrame(x, columns=names).assign(y=(x + 0.2 * x**3) @ weights)
    frame[[f"d(y)/d({name})" for name in names]] = weights
    result = uq.analyse(frame, dict.fromkeys(names, stats.uniform(-1, 2)))
    truth = np.linalg.norm(weights) * np.sqrt(1 / 3 + 0.4 / 5 + 0.04 / 7)
    # Uncorrected it is 11% low. The cubic part leaves the gain a standard error of about 1.3%.
    assert_near(result.statistics.loc["std"], truth, 0.04 * truth)
    assert "derivatives differ from the fitted ones by" in str(result.verdict)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_polynomial_explodes_in_an_inputs_tail(seed):
    inputs = {"a": stats.expon(), "b": stats.norm()}
    result = uq.propagate(lambda x: np.log1p(x[0]) + x[0] * x[1], inputs, 30, seed)
    mean, square = (stats.expon.expect(lambda a, k=k: np.log1p(a) ** k) for k in (1, 2))
    assert_near(result.statistics.loc["std"], np.sqrt(square - mean**2 + 2), 0.02)


def test_both_values_of_a_switch_leave_nothing_unseen():
    inputs = {"on": stats.bernoulli(0.5), "b": stats.uniform()}
    result = uq.propagate(lambda x: x[0] + np.sin(x[1]), inputs, 16, design="fixed")
    assert result.verdict.grade == "good"
    assert_near(result.statistics.loc["mean"], 1.5 - np.cos(1), 1e-3)


@pytest.mark.slow
def test_rare_thresholds_share_one_reason_which_comes_first():
    result = uq.propagate(np.sum, NORMAL, 12, design="fixed", thresholds=[0, 5, "< -6"])
    assert result.verdict.reasons[0].startswith("P(> 5), P(< -6) are decided far out in a tail")
