import json
import re

import pytest

from uqflow.cli import main
from uqflow.cli.study_file import StudyFile


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    return tmp_path / "study.toml"


@pytest.mark.slow
def test_the_file_runs_as_it_is_by_the_command_that_is_printed(capsys, study, blank_figures):
    assert main(capsys.readouterr().out.splitlines()[-1].split()[1:]) == 0
    found = json.loads(study.with_name("results").joinpath("summary.json").read_text())
    found = found["outputs"]["deflection"]
    assert found["validation"]["verdict"] == "good"
    assert found["statistics"]["mean"]["estimate"] == pytest.approx(0.6395, rel=2e-3)


def test_each_line_that_is_commented_out_is_valid(study):
    study.write_text(re.sub(r"(?m)^# (?=\w+ = )", "", study.read_text()))
    study.with_name("mesh.msh").touch()
    study.with_name("beam.in.template").write_text("{{ load }}")
    file = StudyFile(study)
    assert (len(file.inputs), file.settings.jobs) == (5, 4)
    assert (file.solver().input_file, file.solver().time_limit) == ("beam.in", 600)
    file.study(file.budget).close()


def test_nothing_is_replaced(study, capsys):
    study.write_text("mine")
    (link := study.with_name("link.toml")).symlink_to("nowhere")
    for path in (study, link, study.parent):
        assert main(["init", str(path)]) == 1
        assert "name" in capsys.readouterr().err
    assert study.read_text() == "mine"
    assert sorted(study.parent.iterdir()) == [link, study]


def test_the_comments_name_the_file(tmp_path):
    assert main(["init", str(path := tmp_path / "new" / "my wing.toml")]) == 0
    assert f"uqflow run '{path}' --dry-run" in path.read_text()
