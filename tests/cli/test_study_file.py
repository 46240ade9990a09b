import pytest

from uqflow import UqflowWarning
from uqflow.cli import main
from uqflow.cli.study_file import StudyFile

STUDY = """
[study]
outputs = "f"
after = "{study_dir}/runs.csv"
[inputs]
a = { distribution = "samples", file = "{study_dir}/runs.csv" }
b = { distribution = "table", file = "{study_dir}/density.csv" }
[solver]
kind = "command"
command = ["sh", "{study_dir}/solve.sh"]
template = "{study_dir}/case.in"
files = ["{study_dir}/factor"]
"""


def test_study_dir_works_in_every_path(tmp_path):
    (folder := tmp_path / "my study").mkdir()
    files = {
        "study.toml": STUDY,
        "runs.csv": "a,b,f\n" + "".join(f"{a},0.5,{a * a}\n" for a in range(1, 22)),
        "density.csv": "value,density\n0,1\n4,1\n",
        "case.in": "a={{ a }}; b={{ b }}",
        "factor": "10",
        "solve.sh": '. ./case.in; awk "{ print \\"f =\\", \\$1 * $a + $b }" factor',
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    file = StudyFile(folder / "study.toml")
    assert file.inputs.sample(256, seed=0).mean(axis=0) == pytest.approx([11, 2], rel=0.02)
    assert len(file.earlier_runs(None, None, {}).x) == 21
    assert file.solver().solve([2.0, 3.0]).value == {"f": 23}


ANNOTATED = """
[study]
budget = 6
outputs = "sag"
[inputs]
load = { distribution = "uniform", lower = 1, upper = 2, unit = "kN", description = "At the tip" }
span = { distribution = "samples", values = [1, 2, 3, 4, 5], unit = "m" }
[outputs]
sag = { unit = "mm", description = "How far it sinks" }
[surrogate]
method = "kriging"
[solver]
kind = "python"
object = "math:prod"
"""


@pytest.mark.slow
def test_units_and_descriptions_reach_the_report(tmp_path, monkeypatch, capsys, blank_figures):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "study.toml").write_text(ANNOTATED)
    assert main(["run", "study.toml", "--out", "run"]) == 0
    assert main(["analyse", "study.toml", "run/samples.csv", "--out", "table"]) == 0
    for folder in ("run", "table"):
        page = (tmp_path / folder / "report.html").read_text().partition("# study.toml")[0]
        assert all(text in page for text in ("kN", "At the tip", "mm", "How far it sinks"))

    path.write_text(ANNOTATED.replace("sag = {", "sagg = {"))
    with pytest.warns(UqflowWarning, match="'sagg' has a unit.*did you mean 'sag'"):
        assert main(["run", "study.toml", "--out", "run"]) == 0
    path.write_text(ANNOTATED.replace('"kN"', "3"))
    assert main(["design", "study.toml"]) == 1
    assert "inputs.load.unit is 3, but should be" in capsys.readouterr().err
