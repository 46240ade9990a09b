"""A command replaces what uqflow wrote, and never a file of the user's."""

import io
from pathlib import Path

import pytest
from sittings import sitting

from uqflow.cli import main

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDY = """
[study]
outputs = ["Δ"]
[inputs]
a = { distribution = "uniform", lower = 0, upper = 1 }
[surrogate]
method = "kriging"
"""
ANALYSE = ["analyse", "study.toml", "table.csv", "--out", "out"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("out").mkdir()
    Path("study.toml").write_text(STUDY, "utf-8")
    rows = "".join(f"{i / 9},{2 ** (i / 9)}\n" for i in range(10))
    Path("table.csv").write_text(f"a,Δ\n{rows}", "utf-8")


@pytest.mark.parametrize("name", ["report.html", "summary.json", "samples.csv", "model.npz"])
def test_a_report_replaces_no_file_of_the_users(name, capsys):
    Path("out", name).write_text("mine")
    assert main(ANALYSE) == 1
    assert f"would replace out/{name}" in capsys.readouterr().err
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]


def test_analyse_keeps_out_of_the_folder_of_a_run(capsys):
    sitting(sum, "out")
    assert main(ANALYSE) == 1
    assert "holds a study's own runs" in capsys.readouterr().err


def test_predict_replaces_only_a_prediction_and_a_narrow_terminal_does_no_harm(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(ANALYSE) == 0
    predict = ["predict", "out/model.npz", "table.csv", "--out", "new.csv"]
    assert (main(predict), main(predict)) == (0, 0)
    Path("new.csv").write_text("specimen,measured\n")
    assert (main(predict), Path("new.csv").read_text()) == (1, "specimen,measured\n")


def test_a_file_that_another_program_holds_is_named(monkeypatch, capsys):
    def replace(draft, target, usual=Path.replace):
        if target == Path("out/samples.csv"):
            raise PermissionError(13, "Access is denied")  # as on Windows
        return usual(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    assert main(ANALYSE) == 1
    assert "cannot replace out/samples.csv" in capsys.readouterr().err
