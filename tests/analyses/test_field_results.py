"""A field's statistics, against closed forms."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
TIME = np.linspace(0, 2, 41)
INPUTS = {"start": stats.norm(0, 0.2), "rate": stats.norm(1, 0.15)}
LOG_STD = np.hypot(0.2, 0.15 * TIME)
EXACT = stats.lognorm(LOG_STD, scale=np.exp(-TIME))  # of each entry of `decay`
NAME = "<b>=heat"
QUICK = {"design": "fixed", "surrogate": {"method": "kriging"}}


def decay(x):
    return {NAME: uq.Field(np.exp(x[0] - x[1] * TIME), {"time": TIME})}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("decay")


@pytest.fixture(scope="module")
def heat(folder):
    return uq.propagate(decay, INPUTS, 20, thresholds=["< 0.4"], out=folder)[NAME]


@pytest.mark.slow
def test_the_bands_of_a_lognormal_curve(heat):
    pairs = [(heat.mean, EXACT.mean()), (heat.std, EXACT.std())]
    pairs += [(heat.quantile(level), EXACT.ppf(level)) for level in (0.05, 0.5, 0.95)]
    for table, truth in pairs:
        np.testing.assert_allclose(table["estimate"], truth, rtol=0.01)
        # One study cannot show how often intervals hold, but few may miss by half their width.
        widths = table["upper"] - table["lower"]
        assert (abs(table["estimate"] - truth) < widths).mean() > 0.9
        assert (widths < 0.03 * truth).all()
    np.testing.assert_allclose(heat.statistics["P(< 0.4)", "estimate"], EXACT.cdf(0.4), atol=0.005)
    np.testing.assert_array_equal(heat.mean.index, TIME)
    assert heat.verdict.grade == "good"


def test_sobol_indices_of_each_entry_and_of_the_whole(heat):
    first = np.expm1(0.2**2) / np.expm1(LOG_STD**2)
    np.testing.assert_allclose(heat.sobol["first", "start", "estimate"], first, atol=0.01)
    np.testing.assert_allclose(heat.sobol["total", "rate", "estimate"], 1 - first, atol=0.01)
    whole = np.average(first, weights=EXACT.var())
    assert heat.drivers.loc["start", ("first", "estimate")] == pytest.approx(whole, abs=0.01)
    assert heat.drivers.loc["rate", ("total", "estimate")] == pytest.approx(1 - whole, abs=0.01)


def test_drawn_fields_have_the_correlation_between_entries(heat):
    logs = np.log(heat.draw(2000)[:, [0, -1]])
    np.testing.assert_allclose(np.cov(logs.T), [[0.04, 0.04], [0.04, 0.13]], rtol=0.15)


def test_the_folder_has_its_table_model_and_runs(heat, folder):
    entry = json.loads((folder / "summary.json").read_text())["fields"][NAME]
    table = pd.read_csv(folder / entry["table"])
    np.testing.assert_allclose(table["std upper"], heat.std["upper"], rtol=1e-8)
    np.testing.assert_allclose(table["total(rate)"], heat.sobol["total", "rate", "estimate"], 1e-8)
    point = {"rate": 1.1, "start": 0.1}
    loaded = uq.load(folder / entry["model"])
    np.testing.assert_array_equal(loaded.predict(point), heat.model.predict([0.1, 1.1]))
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;=heat varies most at time = 0" in page
    assert NAME not in page
    again = uq.analyse(folder / "samples.csv", INPUTS, surrogate={"method": "kriging"})
    np.testing.assert_allclose(again.mean["estimate"], EXACT.mean(), rtol=0.01)


def test_a_report_does_not_replace_a_users_table(tmp_path):
    (tmp_path / "field-1-mine.csv").write_text("mine")
    with pytest.raises(uq.InputError, match="would replace"):
        uq.propagate(decay, INPUTS, 8, out=tmp_path)


def test_a_field_in_a_plane_goes_to_xarray_and_vtk(tmp_path):
    points = np.array([(x, y) for x in (0, 1, 3) for y in (2, 1)], dtype=float)
    field = uq.propagate(
        lambda x: {"p": uq.Field(points @ x, points), "total": x.sum()}, INPUTS, 8, **QUICK
    )["p"]
    assert field.to_xarray()["std"].sel(x=3, y=1, part="estimate") == pytest.approx(0.618, abs=0.01)
    field.to_vtk(tmp_path / "points.vtu")
    written = meshio.read(tmp_path / "points.vtu")
    np.testing.assert_allclose(written.point_data["mean"], written.points[:, 1], atol=0.01)
    cells = meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]] * 4), ("line", [[0, 1]] * 2)])
    field.to_vtk(tmp_path / "cells.vtk", cells)
    by_cell = np.concatenate(meshio.read(tmp_path / "cells.vtk").cell_data["q95_upper"])
    np.testing.assert_array_equal(by_cell, field.quantile(0.95)["upper"])
    with pytest.raises(uq.InputError, match="6 entries, but the mesh has 3 points and 1 cells"):
        field.to_vtk(tmp_path / "other.vtu", meshio.Mesh(np.eye(3), [("line", [[0, 1]])]))
    assert [axes.get_title() for axes in field.plot().axes] == ["mean of p", "std of p"]


def test_shapley_effects_of_a_whole_field_of_correlated_inputs():
    inputs = {name: stats.norm() for name in "abc"}
    slopes, correlation = np.array([[1.0, 0, 0], [1, 0, 2]]), {("a", "b"): 0.6}
    field = uq.propagate(lambda x: {"y": slopes @ x}, inputs, 10, correlation=correlation, **QUICK)
    exact = np.array([2 * (1 - 0.18), 2 * 0.18, 4]) / 6  # b gets half of what it tells of a
    np.testing.assert_allclose(field.shapley["estimate"], exact, atol=0.01)
    assert list(field.drivers.index) == ["c", "a", "b"]
    with pytest.raises(uq.InputError, match="independent"):
        _ = field.sobol


def test_a_curve_is_used_as_far_as_all_runs_go():
    def flight(x):
        time = np.append(np.arange(0, x[0], 0.05), x[0])
        return {"height": uq.Field(time * (x[0] - time), time)}

    with pytest.warns(uq.UqflowWarning, match="entries lack a value in some runs"):
        height = uq.propagate(flight, {"duration": stats.uniform(1, 1)}, 12, **QUICK)["height"]
    known = height.mean["estimate"].dropna()
    assert 0.9 < known.index.max() < 1.1 < height.mean.index.max()
    np.testing.assert_allclose(known, known.index * (1.5 - known.index), atol=2e-3)
    assert height.sobol["total", "duration", "estimate"].notna().sum() == len(known)
    assert height.verdict.grade == "caution"


def test_the_verdict_says_where_a_field_is_not_resolved():
    def fronts(x):  # two that move apart, which one alignment cannot hold
        steps = np.tanh((TIME - 1.2 - 0.3 * x[0]) / 0.01) + np.tanh(
            (TIME - 1.6 - 0.3 * x[1]) / 0.01
        )
        return {"u": uq.Field(steps + 5 * x[0] * (TIME < 1), {"time": TIME})}

    found = uq.propagate(fronts, dict.fromkeys("ab", stats.uniform()), 14, **QUICK).verdict
    assert found.grade != "good"
    assert any("not resolved" in reason and "time from 1." in reason for reason in found.reasons)


@pytest.mark.slow
def test_a_target_holds_for_every_entry_and_one_that_no_output_has_is_never_met():
    options = {"surrogate": {"method": "kriging"}}
    result = uq.propagate(decay, INPUTS, 40, target={"std": "2%"}, **options)
    assert result.solves < 40
    assert (result.std["upper"] - result.std["estimate"]).max() < 0.02 * EXACT.std().max()
    assert uq.propagate(decay, INPUTS, 8, target={"skewness": "50%"}, **options).solves == 8


def test_a_constant_field_has_no_spread(tmp_path, blank_figures):
    result = uq.propagate(lambda x: {"flat": [0.1, 0.2, 0.3]}, INPUTS, 6, out=tmp_path)
    np.testing.assert_allclose(result.mean["estimate"], [0.1, 0.2, 0.3])
    assert not result.std.to_numpy().any()


def test_the_noise_of_each_entry_is_a_random_simulators_scatter():
    rng = np.random.default_rng(0)
    found = uq.propagate(
        lambda x: {"y": x[0] + rng.normal(0, 0.1, 30)},
        {"level": stats.norm(0, 0.2)},
        60,
        design="fixed",
        surrogate={"scatter": True, "quick": True},
    )
    assert found.std["estimate"].mean() == pytest.approx(np.hypot(0.2, 0.1), rel=0.05)
    assert found.distribution.scatter_share == pytest.approx(0.2, abs=0.04)
    assert found.verdict.grade == "good"


def test_a_small_entry_among_a_few_is_judged_too():
    found = uq.propagate(lambda x: {"y": [1e6 * x[0], np.sin(400 * x[1])]}, INPUTS, 12, **QUICK)
    assert any("not resolved" in reason for reason in found.verdict.reasons)


@pytest.mark.slow
def test_the_verdict_tells_of_a_jump_in_the_inputs():
    runs = pd.DataFrame({"load": np.linspace(0, 1, 20)})
    fields = {"y": np.outer(runs["load"] + 3 * (runs["load"] > 0.6), TIME[:3])}
    found = uq.analyse(runs, {"load": stats.uniform()}, fields=fields).verdict
    assert any("two or more regions" in reason for reason in found.reasons)
