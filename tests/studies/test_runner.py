import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT

from uqflow.designs import latin_hypercube, sobol
from uqflow.studies.heat import heat_study
from uqflow.studies.runner import Case, Study, paper_model, run_cases, skewness, summarise

Cantilever = runpy.run_path(str(ROOT / "solvers" / "cantilever.py"))["Cantilever"]
BEAM = Study(
    Cantilever(), [2.5e7, 200, 3], [3.3e7, 800, 4], np.std, ladder=(6, 30), reference_samples=2000
)


def cases(study):
    return [Case(study, method, {"inputs": 3}) for method in ("kriging", "gek-ne")]


@pytest.mark.slow
@pytest.mark.usefixtures("two_threads")
def test_it_takes_an_outside_solver_and_any_statistic_on_any_number_of_workers():
    rows = run_cases(cases(BEAM), designs=4, jobs=1)
    pd.testing.assert_frame_equal(rows, run_cases(cases(BEAM), designs=4, jobs=2), check_exact=True)
    summary = summarise(rows, target=0.02)
    assert (summary["q50"] <= 30).all()
    assert (summary["error_at_30"] < summary["error_at_6"] / 3).all()


def test_a_design_that_misses_is_censored_not_dropped():
    rows = run_cases(cases(replace(BEAM, target=1e-12, ladder=(8,))), designs=3)
    summary = summarise(rows, 1e-12)
    assert summary["designs"].tolist() == summary["censored"].tolist() == [3, 3]
    assert np.isinf(summary[["q25", "q50", "q75", "settled_cost"]].to_numpy()).all()


def test_the_settled_cost_is_where_the_error_stays_low():
    errors = {"error_at_10": 0.001, "error_at_20": 0.5, "error_at_40": 0.001, "error_at_80": 0.001}
    rows = pd.DataFrame(
        {"n": 1, "method": "m", "design": range(4), "cost": [5, 6, 7, np.inf]} | errors
    )
    summary = summarise(rows, 0.01).iloc[0]
    assert summary[["q25", "q50", "q75", "settled_cost"]].tolist() == [5, 6, 7, 40]


class Counting(Cantilever):
    def __init__(self, stop_at=np.inf):
        self.calls, self.stop_at = 0, stop_at

    def solve(self, x, gradient=False):
        self.calls += 1
        if self.calls >= self.stop_at:
            raise KeyboardInterrupt
        return super().solve(x, gradient)


@pytest.mark.slow
def test_an_interrupted_study_resumes(tmp_path):
    checkpoint, unbroken, resumed = tmp_path / "progress.jsonl", Counting(), Counting()
    expected = run_cases(cases(replace(BEAM, solver=unbroken)), 4)
    with pytest.raises(KeyboardInterrupt):
        run_cases(cases(replace(BEAM, solver=Counting(unbroken.calls - 5))), 4, 1, checkpoint)
    with checkpoint.open("a") as file:
        file.write('\n["a line cut sh')
    rows = run_cases(cases(replace(BEAM, solver=resumed)), 4, 1, checkpoint)
    pd.testing.assert_frame_equal(rows, expected, check_exact=True)
    assert resumed.calls < 200

    other_seed = run_cases(cases(replace(BEAM, seed=1)), 4, 1, checkpoint)
    assert not np.isin(other_seed["error_at_30"], rows["error_at_30"]).any()


@pytest.mark.slow
def test_the_pilot_changes_no_result(monkeypatch):
    study = replace(heat_study(2, seed=1), ladder=(40,), reference_samples=64_000)
    screened = run_cases(cases(study), designs=4)
    monkeypatch.setattr("uqflow.studies.runner._PILOT_SIZES", ())
    pd.testing.assert_frame_equal(screened, run_cases(cases(study), designs=4), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_the_ladder_points_measure_an_error_as_many_more_would(dimension):
    study = heat_study(dimension, seed=2)
    designs = [latin_hypercube(8 * dimension, dimension, seed) for seed in range(4)]
    models = [paper_model(x, *study.solve(x, gradient=True), "gek-ne", None) for x in designs]

    def errors(points):
        truth = skewness(study.solve(points, gradient=False)[0])
        return np.array([skewness(model.predict(points)) / truth - 1 for model in models])

    few, many = errors(study.ladder_points), errors(sobol(2**17, dimension, seed=3))
    assert np.linalg.norm(few - many) < 0.1 * np.linalg.norm(many)
