"""Calibration, against closed forms and sums over a grid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, ndtr, softmax

import uqflow as uq
from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.noise import NoiseModel
from uqflow.analyses.calibration.peaks import Peaks
from uqflow.analyses.calibration.sampler import Chains, sample
from uqflow.analyses.calibration.stated_noise import read_noise
from uqflow.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
NORMAL = dict.fromkeys("ab", stats.norm())
PLAIN = {"surrogate": {"method": "kriging", "trend": "linear"}}
MATRIX, OBSERVED = np.array([[1, 0.5], [1, -1], [0.3, 2]]), np.array([0.9, 0.2, 1.1])
TIMES = np.linspace(0, 1, 21)


def gap(draws, cdf):
    return stats.kstest(draws, cdf).statistic


def assert_is_gaussian(result, matrix, observed, covariance):
    """The posterior of a linear simulator with standard normal priors."""
    weighted = np.linalg.solve(covariance, matrix).T
    spread = np.linalg.inv(np.eye(matrix.shape[1]) + weighted @ matrix)
    means, stds = spread @ weighted @ observed, np.sqrt(spread.diagonal())
    for (_, draws), mean, std in zip(result.posterior.items(), means, stds, strict=True):
        assert gap(draws, stats.norm(mean, std).cdf) < 0.03
    np.testing.assert_allclose(result.best_fit, means, atol=0.05 * stds.min())
    return means, spread


def line(x):
    return {"height": uq.Field(x[0] + x[1] * TIMES, {"time": TIMES}), "end": x[0] + 2 * x[1]}


def sampled(likelihood, starts):
    return sample(likelihood, Peaks.near(starts, likelihood), 1024, np.random.default_rng(0))


def reasons(result):
    return " ".join(result.verdict.reasons)


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-2, 2), st.floats(-4, -1), st.floats(0.15, 0.85))
def test_the_sampler_weighs_two_narrow_modes(centre, log_width, share):
    centres, widths = np.array([centre, centre + 1]), 10**log_width * np.array([1, 0.3])

    def likelihood(u):
        parts = stats.norm(centres, widths).logpdf(u[:, :1]) + np.log([share, 1 - share])
        return logsumexp(parts, axis=1) - stats.norm.logpdf(u[:, 0])

    chains = sampled(likelihood, np.empty((0, 2)))
    assert (
        gap(
            chains.draws[:, 0], lambda u: ndtr((u[:, None] - centres) / widths) @ [share, 1 - share]
        )
        < 0.03
    )
    assert gap(chains.draws[:, 1], ndtr) < 0.03
    assert chains.has_converged


def test_a_needle_above_a_plateau_is_found_from_a_start_beside_it():
    needle = stats.multivariate_normal([1, -1, 0.5], 1e-6 * (np.eye(3) + 9))

    def likelihood(u):
        return np.logaddexp(0, np.log(3) + needle.logpdf(u) - stats.norm.logpdf(u).sum(axis=1))

    draws = sampled(likelihood, needle.mean + np.array([[0.002, -0.002, 0.003]])).draws
    is_inside = np.abs(draws - needle.mean).max(axis=1) < 0.02
    assert is_inside.mean() == pytest.approx(0.75, abs=0.03)
    assert gap(draws[is_inside, 0], stats.norm(1, 1e-5**0.5).cdf) < 0.03


def test_the_sampler_reaches_the_far_tail_at_a_bound():
    chains = sampled(lambda u: -2000 * ndtr(-u[:, 0]), np.empty((0, 3)))
    assert gap(ndtr(-chains.draws[:, 0]), stats.expon(scale=1 / 2000).cdf) < 0.025


def test_walkers_that_stick_or_drift_have_not_converged():
    draws = np.random.default_rng(0).standard_normal((8, 1024, 2))
    assert Chains(draws).has_converged
    assert not Chains(draws[[0] * 8]).has_converged
    assert not Chains(draws + 0.04 * np.arange(8)[:, None, None]).has_converged


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["stds", "covariance", "estimate"]), st.booleans())
def test_pooled_rows_give_the_dense_normal_density(seed, form, is_discrepant):
    rng = np.random.default_rng(seed)
    values, root = rng.normal(size=(2, 3)), rng.normal(size=(3, 3))
    values[1, 1], stds = np.nan, rng.uniform(0.5, 2, (2, 3))
    stated = {"stds": stds, "covariance": root @ root.T + np.eye(3), "estimate": None}[form]
    measured = Measured.of_numbers("y", "abc", values, None)
    noise = NoiseModel(
        [measured], read_noise(stated), ["y"] * is_discrepant, rng.normal(size=(4, 3))
    )
    kept, differences = np.isfinite(values.ravel()), []
    for _ in range(2):  # a constant may differ
        means, parameters = rng.normal(size=3), 0.3 * rng.normal(size=(1, len(noise.names))) + 1
        sizes = noise.estimates(parameters)
        dense = np.diag(stds.ravel() ** 2) if form == "stds" else np.eye(6)
        dense = np.kron(np.eye(2), stated) if form == "covariance" else dense
        dense = dense * sizes.get("noise of y", 1) ** 2
        dense = dense + np.tile(np.eye(3), (2, 2)) * sizes.get("discrepancy of y", 0) ** 2
        exact = stats.multivariate_normal(np.tile(means, 2)[kept], dense[np.ix_(kept, kept)])
        misfits, variances = (
            noise.whitened(means[noise.places] - noise.target),
            noise.variances(parameters),
        )
        ours = (misfits**2 / variances + np.log(variances)).sum() + np.sum(
            noise.of_repeats(parameters)
        )
        differences.append(ours + 2 * exact.logpdf(values.ravel()[kept]))
    assert differences[0] == pytest.approx(differences[1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        (0.1, 0.01 * np.eye(3)),
        ("10%", np.diag(0.1 * OBSERVED) ** 2),
        (0.01 * (np.eye(3) + 2), 0.01 * (np.eye(3) + 2)),
    ],
)
def test_a_linear_simulator_has_its_closed_form(noise, covariance):
    result = uq.calibrate(lambda x: list(MATRIX @ x), NORMAL, OBSERVED, noise, 10, **PLAIN)
    assert_is_gaussian(result, MATRIX, OBSERVED, covariance)
    assert (result.verdict.grade, result.solves) == ("good", 10)


@pytest.mark.slow
def test_gradients_serve_more_inputs_than_runs():
    matrix, priors = np.cos(np.outer([1, 2, 3], range(8))), dict.fromkeys("abcdefgh", stats.norm())
    result = uq.calibrate(
        lambda x: uq.Solution(list(matrix @ x), matrix), priors, OBSERVED, 0.2, 12
    )
    assert len(result.samples) == 6
    assert_is_gaussian(result, matrix, OBSERVED, 0.04 * np.eye(3))


@pytest.mark.slow
def test_a_curve_measured_between_its_entries_predicts_what_was_not_measured():
    times = np.array([0.93, 0.12, 0.47])
    observed = {"height": uq.Field(OBSERVED, {"time": times})}
    result = uq.calibrate(line, NORMAL, observed, 0.5, 10, **PLAIN)
    means, spread = assert_is_gaussian(result, np.c_[[1, 1, 1], times], OBSERVED, 0.25 * np.eye(3))
    bands = result.prediction("end"), result.prediction("height"), result.comparison
    for band, at in zip(bands, ([2], TIMES, times), strict=True):
        rows = np.c_[np.ones(len(at)), at]
        stds = np.sqrt((rows @ spread @ rows.T).diagonal())
        for end, z in {"estimate": 0, "lower": -1.645, "upper": 1.645}.items():
            assert np.abs((band[end] - rows @ means) / stds - z).max() < 0.2
    assert result.comparison["measured"].tolist() == pytest.approx(OBSERVED)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "noise"), [(40, 0.05), (400, 1e-4)])
def test_the_noise_of_repeats_is_estimated(count, noise):
    """Many precise values make the likelihood steep, so that a climb tries a vanishing noise."""
    values = np.random.default_rng(1).normal(0.3, noise, count)
    result = uq.calibrate(lambda x: x[0], {"a": stats.uniform(-1, 2)}, values, None, 8, **PLAIN)
    mean, std = values.mean(), values.std(ddof=1)
    assert gap(result.posterior["a"], stats.t(count - 1, mean, std / np.sqrt(count)).cdf) < 0.03
    exact = std * np.sqrt((count - 1) / stats.chi2(count - 1).ppf([0.5, 0.95, 0.05]))
    np.testing.assert_allclose(result.noise.iloc[0], exact, rtol=0.02)


@pytest.fixture(scope="module")
def mirrored():
    return uq.calibrate(lambda x: x[0] ** 2, {"a": stats.norm(0.2, 1)}, 1.0, 0.05, 14)


def test_two_modes_keep_their_weights(mirrored):
    grid = np.linspace(-2, 2, 8001)
    weights = softmax(stats.norm(0.2, 1).logpdf(grid) + stats.norm(1, 0.05).logpdf(grid**2))
    assert gap(mirrored.posterior["a"], lambda a: np.interp(a, grid, weights.cumsum())) < 0.03
    assert "2 separate modes" in reasons(mirrored)


def stalling(x):
    a, b = np.moveaxis(x, -1, 0)
    is_beyond = a + b / 2 > 0.9
    return np.stack([a + b**2 + is_beyond, np.sin(2 * a) - b - is_beyond * (0.5 + b), a * b], -1)


@pytest.mark.slow
def test_a_distant_jump_leaves_the_posterior_sharp():
    observed, axis = stalling(np.array([0.7, 0.8])), np.linspace(0, 1, 501)
    result = uq.calibrate(stalling, dict.fromkeys("ab", stats.uniform()), observed, 0.02, 30)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    weights = softmax(stats.norm(observed, 0.02).logpdf(stalling(grid)).sum(axis=-1)).sum(axis=1)
    cdf = weights.cumsum() - weights / 2
    assert gap(result.posterior["a"], lambda a: np.interp(a, axis, cdf)) < 0.03
    assert result.verdict.grade == "good"


@pytest.mark.slow
def test_a_jump_through_the_posterior_is_in_the_verdict():
    observed = stalling(np.array([0.652, 0.5]))
    result = uq.calibrate(stalling, dict.fromkeys("ab", stats.uniform()), observed, 0.02, 20)
    assert "A jump of the simulator lies at the posterior's edge" in reasons(result)


@pytest.mark.slow
def test_the_seed_repeats_the_draws(mirrored):
    again = uq.calibrate(lambda x: x[0] ** 2, {"a": stats.norm(0.2, 1)}, 1.0, 0.05, 14)
    pd.testing.assert_frame_equal(again.posterior, mirrored.posterior)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_draws(mirrored):
    exported = mirrored.to_arviz().posterior["a"]
    np.testing.assert_array_equal(exported[0], mirrored.posterior["a"])


@pytest.mark.slow
def test_too_few_runs_widen_the_posterior_and_say_so():
    priors, truth = dict.fromkeys("ab", stats.uniform(0, 2)), np.array([1.3, 0.6])
    runs = pd.DataFrame(Inputs(priors).sample(6, 0), columns=["a", "b"])

    def outputs(a, b):
        return {"p": np.sin(2 * a) + b**2, "q": a * np.exp(-b), "r": a**2 - b}

    question = uq.Calibration(outputs(*truth), noise=1e-4)
    result = uq.analyse(runs.assign(**outputs(runs.a, runs.b)), priors, question=question)
    found = result.statistics
    assert (np.abs(found["estimate"] - truth) < 3 * found["std"]).all()
    assert found["std"].min() > 30 * 1e-4
    assert result.verdict.grade == "poor"
    assert "add runs" in reasons(result)


@pytest.mark.slow
def test_a_wrong_simulator_is_found_out_and_a_discrepancy_widens_its_posterior():
    observed = {"height": 0.5 + 0.3 * TIMES + 0.1 * np.sin(5 * TIMES)}
    stated, estimated, allowed = (
        uq.calibrate(line, NORMAL, observed, noise, 8, discrepancy=discrepancy, **PLAIN)
        for noise, discrepancy in ((0.005, False), (None, False), (0.005, True))
    )
    assert stated.verdict.grade == "poor"
    assert "cannot reach the measurements" in reasons(stated)
    assert "is systematic" in reasons(estimated)
    assert allowed.verdict.grade == "good"
    truth, found = np.array([0.5, 0.3]), allowed.statistics
    assert (np.abs(stated.statistics["estimate"] - truth) > 10 * stated.statistics["std"]).all()
    assert (np.abs(found["estimate"] - truth) < 3 * found["std"]).all()


def test_the_verdict_names_a_bound_and_an_idle_input():
    priors = dict.fromkeys(("used", "idle"), stats.uniform())
    result = uq.calibrate(lambda x: x[0], priors, 1.02, 0.02, 8, **PLAIN)
    assert "of used presses on its prior's upper bound" in reasons(result)
    assert "do not determine idle:" in reasons(result)
    assert "of idle presses" not in reasons(result)


@pytest.mark.slow
def test_a_category_gets_its_bayes_factor_and_keeps_its_position(tmp_path):
    offsets = {"wood": 3.0, "steel": 0.0, "brass": 1.0}

    def solver(x):
        return {"gap": x[0] + [*offsets.values()][int(x[1])], "mass": x[0] + 10 * x[1]}

    priors = {"a": stats.norm(0, 0.5), "kind": uq.distributions.choice(list(offsets))}
    result = uq.calibrate(solver, priors, {"gap": 0.7}, 0.1, 18)
    exact = softmax(stats.norm([*offsets.values()], np.hypot(0.5, 0.1)).logpdf(0.7))
    found = result.statistics.loc[[f"kind = {each}" for each in offsets], "estimate"]
    np.testing.assert_allclose(found, exact, atol=0.03)
    assert "do not determine" not in reasons(result)
    assert len(result.plot().axes) == 3

    draws = result.posterior.query("kind != 'wood'")
    mass = draws["a"] + draws["kind"].map({"wood": 0, "steel": 10, "brass": 20}).astype(float)
    for after, out in (None, None), (result, tmp_path):
        later = uq.propagate(solver, draws, 10, outputs=["mass"], after=after, out=out)
        assert later.statistics.loc["mean", "estimate"] == pytest.approx(mass.mean(), rel=0.01)
        assert later.verdict.grade == "good"


def test_a_curve_that_is_too_coarse_between_its_entries_is_named():
    times = np.array([0.07, 0.33, 0.61])
    observed = {"T": uq.Field(np.exp(-6 * times), {"t": times})}
    for count, is_named in (5, True), (41, False):
        t = np.linspace(0, 1, count)
        result = uq.calibrate(
            lambda x, t=t: {"T": uq.Field(x[0] * np.exp(-6 * t), {"t": t})},
            {"a": stats.norm(1, 0.3)},
            observed,
            0.005,
            6,
            **PLAIN,
        )
        assert ("interpolation may be off" in reasons(result)) == is_named
        assert (abs(result.statistics.loc["a", "estimate"] - 1) > 0.01) == is_named


@pytest.mark.slow
def test_levels_of_fidelity_calibrate_the_finest():
    solvers = [lambda x: list(1.1 * MATRIX @ x + 0.5), lambda x: list(MATRIX @ x)]
    result = uq.calibrate(uq.solvers.Levels(solvers, [0.1, 1]), NORMAL, OBSERVED, 0.1, 8, **PLAIN)
    assert_is_gaussian(result, MATRIX, OBSERVED, 0.01 * np.eye(3))


@pytest.mark.slow
def test_ask_and_tell_with_a_failed_run_goes_on_after_a_restart(tmp_path):
    def opened():
        question = uq.Calibration(OBSERVED, 0.1)
        return uq.Study(NORMAL, 11, question=question, out=tmp_path, **PLAIN)

    with opened() as study:
        study.fail(study.ask(4)[0].id)
    with opened() as study:
        while not study.done:
            for run in study.pending or study.ask(3):
                study.tell(run.id, list(MATRIX @ run.x))
        result = study.result()
    assert_is_gaussian(result, MATRIX, OBSERVED, 0.01 * np.eye(3))
    written = pd.read_csv(tmp_path / "posterior.csv")
    pd.testing.assert_frame_equal(written, result.posterior)


@pytest.mark.slow
def test_the_posterior_and_the_runs_serve_the_other_questions():
    tuned = uq.calibrate(line, NORMAL, {"height": TIMES}, 0.5, 10, **PLAIN)
    end = tuned.posterior["a"] + 2 * tuned.posterior["b"]
    moments = uq.analyse(tuned, tuned.posterior, ["end"], **PLAIN)
    assert moments.statistics.loc["std", "estimate"] == pytest.approx(end.std(), rel=1e-3)
    rare = uq.reliability(line, tuned.posterior, 2, above={"end": 3}, after=tuned, **PLAIN)
    assert len(rare.samples) == 12
    assert rare.probability.estimate == pytest.approx((end > 3).mean(), rel=0.03)
    assert "few-rows" in [each.code for each in rare.verdict.findings]
    with pytest.raises(uq.InputError, match="has the inputs a, b, but these are b, a"):
        uq.analyse(tuned, tuned.posterior[["b", "a"]])


def test_reused_runs_keep_their_categories():
    def inputs(*texts):
        return {"kind": uq.distributions.choice(texts)}

    first = uq.propagate(lambda x: x[0] ** 2, inputs("steel", "brass", "wood"), 3)
    again = uq.analyse(first, inputs("wood", "steel", "brass"))
    pd.testing.assert_frame_equal(again.samples, first.samples)
    with pytest.raises(uq.InputError, match="values of kind that these inputs lack"):
        uq.analyse(first, inputs("wood", "steel"))


@pytest.mark.parametrize("values", [["wood", "steel"], [2.5, 0.5]])
@pytest.mark.slow
def test_a_posterior_that_has_settled_a_choice_is_still_a_joint_sample(values, tmp_path):
    def solver(x):
        is_first = x[1] in (0, 2.5)
        return {"gap": x[0] + 9 * is_first, "mass": 2 * x[0] + 5 * is_first}

    priors = {"a": stats.norm(), "kind": uq.distributions.choice(values)}
    tuned = uq.calibrate(solver, priors, {"gap": 0.5}, 0.1, 12)
    draws, mass = tuned.posterior, 2 * tuned.posterior["a"]
    assert set(draws["kind"]) == {values[1]}
    for after, out in (None, tmp_path / "alone"), (tuned, tmp_path / "after"):
        later = uq.propagate(solver, draws, 8, outputs=["mass"], after=after, out=out)
        found = later.statistics.loc[["mean", "std"], "estimate"]
        np.testing.assert_allclose(found, [mass.mean(), mass.std()], rtol=0.02)
        assert later.shapley.loc["kind", "estimate"] < 0.01
        assert later.verdict.grade == "good"
    rare = uq.reliability(solver, draws, 8, above={"mass": 1.3}, out=tmp_path / "rare")
    assert rare.probability.estimate == pytest.approx((mass > 1.3).mean(), rel=0.05)


@pytest.mark.slow
def test_an_unlikely_category_keeps_its_weight():
    times, factors, shares = np.array([1, 3, 6, 9]), np.array([1, 1.3, 0.7]), [0.6, 0.38, 0.02]
    starts, rates = stats.norm(90, 3), stats.lognorm(0.13, scale=0.3)

    def cooling(start, rate):
        return 20 + (start - 20) * np.exp(-rate * times)

    observed, noise = cooling(92, 0.27) + np.array([0.3, -0.4, 0.2, 0.1]), [0.5, 0.5, 0.4, 0.3]
    priors = {"start": starts, "rate": rates, "m": uq.distributions.choice([*"abc"], shares)}
    result = uq.calibrate(
        lambda x: list(cooling(x[0], x[1] * factors[int(x[2])])), priors, observed, noise, 24
    )
    start, rate = np.meshgrid(np.linspace(85, 99, 200), np.linspace(0.15, 0.45, 1000))
    fits = [cooling(start[..., None], each * rate[..., None]) for each in factors]
    density = stats.norm(fits, noise).pdf(observed).prod(-1) * starts.pdf(start) * rates.pdf(rate)
    exact = shares * density.sum(axis=(1, 2))
    found = result.statistics.loc[["m = a", "m = b", "m = c"], "estimate"]
    np.testing.assert_allclose(found, exact / exact.sum(), rtol=0.5)
