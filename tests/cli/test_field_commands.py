"""A curve and a category through the commands, from a table to a prediction."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from uqflow.cli import main

STUDY = """
[study]
outputs = ["p"]
[inputs]
a = { distribution = "uniform", lower = 1, upper = 2 }
grade = { distribution = "choice", values = ["soft", "-hard"] }
[solver]
kind = "python"
object = "curve_of_grade.py:solve"
"""
TIME = np.linspace(0, 1, 5)


def curves(points):
    return np.outer(points["a"] + (points["grade"] != "soft"), 1 + TIME)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_from_a_design_to_a_prediction(tmp_path, monkeypatch, capsys):
    def uqflow(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    Path("curve_of_grade.py").write_text("def solve(x): return {'p': [1, 2, float('nan')]}")
    shown = uqflow("run study.toml --dry-run --budget 4")
    assert "3 entries, 1 to 2" in shown
    assert "soft" in shown or "-hard" in shown

    uqflow("design study.toml --count 8 --out runs.csv")
    np.savez("p.npz", p=curves(pd.read_csv("runs.csv")), time=TIME)
    assert "5 entries" in uqflow("analyse study.toml runs.csv --field p=p.npz --out report")
    assert "p as a whole" in uqflow("status report")

    Path("points.csv").write_text("grade,a\n-HARD,1.5\nsoft,1.25\n")
    for _ in range(2):  # it may replace its own table
        uqflow("predict report/model.npz points.csv --out found.csv")
    found = pd.read_csv("found.csv")
    assert list(found) == ["a", "grade", "time", "p", "std(p)"]
    assert found["grade"].tolist() == ["'-hard"] * 5 + ["soft"] * 5
    np.testing.assert_allclose(found["time"], [*TIME, *TIME])
    np.testing.assert_allclose(found["p"], curves(pd.read_csv("points.csv")).ravel(), rtol=0.01)
