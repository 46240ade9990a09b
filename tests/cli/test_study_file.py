import pytest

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
    assert len(file.earlier_runs(None, None).x) == 21
    assert file.solver().solve([2.0, 3.0]).value == {"f": 23}
