"""Studies of a random field, against closed forms."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support import ROOT

import uqflow as uq
from uqflow.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")
slow = pytest.mark.slow
Z = np.linspace(0, 1, 60)
CORRELATION, WEIGHTS = np.exp(-np.abs(Z - Z[:, None]) / 0.2), Z / 30
STD = np.sqrt(WEIGHTS @ CORRELATION @ WEIGHTS)
FIELD = uq.RandomField(Z, stats.norm(), 0.2)
INPUTS = {"offset": stats.norm(0, STD), "load": FIELD}


def moment(x):
    return x["offset"] + WEIGHTS @ x["load"], {"load": WEIGHTS, "offset": 1}


def never(x):
    pytest.fail("no solve was to be made")


def test_a_linear_output_has_its_std_one_row_and_its_correlation_along_the_field():
    result = uq.propagate(moment, INPUTS, 12)
    assert result.statistics.loc["std", "estimate"] == pytest.approx(2**0.5 * STD, rel=2e-3)
    assert result.sobol["total", "estimate"].round(2).to_dict() == {"offset": 0.5, "load": 0.5}
    found = result.random_fields["load"]["correlation with output"]
    np.testing.assert_allclose(found, CORRELATION @ WEIGHTS / (2**0.5 * STD), atol=0.01)


@slow
@pytest.mark.parametrize("gradients", [True, False])
def test_the_detail_of_a_rough_field_still_shifts_the_mean(gradients):
    z = np.linspace(0, 1, 1000)

    def bar(x):
        return np.mean(1 / x["k"]), -1 / np.asarray(x) ** 2 / len(z)

    inputs = {"k": uq.RandomField(z, stats.lognorm(0.5), 0.02)}
    result = uq.propagate(bar, inputs, 60, gradients=gradients)
    mean, covariance = np.exp(0.125), np.exp(0.25 * np.exp(-np.abs(z - z[:, None]) / 0.02)) - 1
    std = mean * np.sqrt(covariance.mean())
    np.testing.assert_allclose(result.statistics["estimate"][:2], [mean, std], atol=0.06 * std)
    assert result.sobol.loc["k", "total"]["estimate"] == pytest.approx(1, abs=0.01)


@slow
def test_a_rare_event_has_its_probability_and_its_likeliest_field(tmp_path):
    level = 4 * 2**0.5 * STD
    result = uq.reliability(moment, INPUTS, 24, above=level, out=tmp_path)
    assert result.probability.estimate == pytest.approx(ndtr(-4), rel=0.05)
    assert result.importance.round(2).to_dict() == {"offset": 0.5, "load": 0.5}
    found = result.random_fields["load"]["most likely failure"]
    np.testing.assert_allclose(found, CORRELATION @ WEIGHTS * level / 2 / STD**2, atol=0.03)
    assert "The most likely failing field: load" in (tmp_path / "report.html").read_text()


@slow
def test_a_design_allows_for_a_field(tmp_path):
    inputs = {"offset": uq.DesignVariable(0, 5), "load": FIELD}
    result = uq.optimise(
        moment, inputs, 20, minimise="offset", subject_to="P(y < 0) <= 1e-3", out=tmp_path
    )
    assert result.design["offset"] == pytest.approx(-ndtri(1e-3) * STD, rel=0.01)


@slow
def test_a_calibration_gives_the_band_of_kriging(tmp_path):
    places, measured = [10, 30, 50], np.array([1.0, -0.5, 0.3])

    def gauges(x):
        return dict(zip("abc", x["load"][places], strict=True)), dict(
            zip("abc", np.eye(60)[places], strict=True)
        )

    result = uq.calibrate(
        gauges, {"load": FIELD}, dict(zip("abc", measured, strict=True)), 0.1, 30, out=tmp_path
    )
    across = CORRELATION[places]
    gains = np.linalg.solve(across[:, places] + 0.01 * np.eye(3), across)
    means, stds = measured @ gains, np.sqrt(1 - (gains * across).sum(axis=0))
    band = result.random_fields["load"]
    np.testing.assert_allclose(band["estimate"], means, atol=0.1)
    np.testing.assert_allclose(band["upper"] - band["lower"], 2 * 1.645 * stds, rtol=0.15)


@slow
def test_it_resumes_by_ask_and_tell_and_its_runs_serve_again(tmp_path):
    for _ in range(6):
        with uq.Study(INPUTS, 12, gradients=True, out=tmp_path) as study:
            (run,) = study.ask()
            study.tell(run.id, moment(run.x))
    first = study.result()
    for runs in (first, tmp_path / "samples.csv"):
        pd.testing.assert_frame_equal(
            uq.analyse(runs, INPUTS).statistics[:2], first.statistics[:2], atol=1e-4
        )
    assert first.given({"offset": 0}).statistics.loc["std", "estimate"] == pytest.approx(
        STD, rel=0.01
    )
    other = INPUTS | {"load": uq.RandomField(Z, stats.norm(), 0.3)}
    with pytest.raises(uq.InputError, match="changed.*random field load"):
        uq.Study(other, 12, gradients=True, out=tmp_path)
    with pytest.raises(uq.InputError, match="another random field"):
        uq.analyse(first, other)


@slow
def test_two_fields_on_a_surface_with_a_curve_and_correlated_inputs(tmp_path):
    places = np.random.default_rng(0).random((50, 2))
    surface = uq.RandomField(places, stats.norm(), [2, 3], "gaussian")
    inputs = {"a": stats.norm(), "top": surface, "b": stats.norm(), "load": FIELD}

    def solver(x):
        return {"y": x["a"] + x["top"][0], "curve": x["b"] * Z + x["top"].mean()}

    result = uq.propagate(solver, inputs, 30, correlation={("a", "b"): 0.5}, out=tmp_path, jobs=2)
    assert result["y"].statistics.loc["std", "estimate"] == pytest.approx(2**0.5, rel=0.02)
    assert result["y"].shapley.loc["top", "estimate"] == pytest.approx(0.5, abs=0.03)
    assert [*result["curve"].shapley.index] == [*inputs]


PROGRAM = """
import sys
values = [*map(float, open(sys.argv[1]))]
assert values == [*map(float, open("deck").read().split()[1:])]
print("y =", float(sys.argv[2]) + sum(i / 59 / 30 * each for i, each in enumerate(values)))
print("d(y)/d(offset) = 1")
open("load.gradient.txt", "w").writelines(f"{i / 59 / 30}\\n" for i in range(60))
"""


@slow
def test_a_program_gets_a_file_and_its_template_and_gives_a_gradient_by_place(tmp_path):
    (template := tmp_path / "deck.template").write_text("LOAD\n{{ load }}\n")
    words = [sys.executable, "-c", PROGRAM, "{load}", "{offset}"]
    solver = uq.solvers.Command(words, [*INPUTS], ["y"], template=template, gradients=True)
    result = uq.propagate(solver, INPUTS, 12, out=tmp_path / "out")
    assert result.statistics.loc["std", "estimate"] == pytest.approx(2**0.5 * STD, rel=2e-3)


@slow
def test_the_heat_study_agrees_with_plain_sampling(tmp_path):
    study = str(ROOT / "studies" / "heat_field.toml")
    assert main(["run", study, "--dry-run"]) == main(["run", study, "--out", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "summary.json").read_text())["outputs"]["temperature"]
    fields = uq.RandomField(np.linspace(0, 1, 201), stats.uniform(0, 10), 0.2, "matern32")
    values = uq.solvers.AdvectionDiffusion(201).solve_all(fields.sample(20_000))
    for name in ("mean", "std"):
        exact = getattr(values, name)()
        assert found["statistics"][name]["estimate"] == pytest.approx(
            exact, abs=0.05 * values.std()
        )


@pytest.mark.parametrize(
    ("solver", "arguments"),
    [
        (uq.solvers.Levels([never, never], [0.1, 1]), {}),
        (never, {"gradients": "finite-difference"}),
        (never, {"check_gradient": True}),
        (never, {"surrogate": {"method": "kriging"}}),
        (never, {"correlation": {("offset", "load"): 0.5}}),
        (uq.solvers.Dakota(["driver"], [*INPUTS], ["y"]), {}),
    ],
)
def test_what_does_not_go_with_a_field_is_refused_before_any_solve(solver, arguments):
    with pytest.raises(uq.InputError, match="'load' is a (random )?field"):
        uq.propagate(solver, INPUTS, 12, **arguments)


def test_a_gradient_of_the_wrong_length_is_named():
    with pytest.raises(uq.SolverError, match="for 'load' has shape.*60 places"):
        uq.propagate(lambda x: (1.0, {"load": Z[1:], "offset": 1}), INPUTS, 12)


@slow
def test_hundreds_of_independent_inputs_gain_as_one_field():
    weights, marginals = 0.3 / np.arange(1, 301), [stats.norm(), stats.uniform(-1, 2)] * 150

    def solver(x):
        return (value := np.exp(weights @ x)), weights * value

    def mean_at(rates):
        normal, uniform = rates[::2], rates[1::2]
        return np.exp(normal @ normal / 2) * np.prod(np.sinh(uniform) / uniform)

    result = uq.propagate(solver, {"t": uq.RandomField(range(300), marginals, 0)}, 60)
    mean, std = mean_at(weights), np.sqrt(mean_at(2 * weights) - mean_at(weights) ** 2)
    np.testing.assert_allclose(result.statistics["estimate"][:2], [mean, std], atol=0.05 * std)
    assert result.random_fields["t"]["correlation with output"].argmax() == 0
