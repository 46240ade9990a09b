import re
import tomllib

import pytest
from support import ROOT

from uqflow.cli.study_file import StudyFile

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_the_study_file_examples_are_valid(tmp_path):
    assert all(tomllib.loads(block) for page in PAGES for block in blocks(page, "toml"))
    (tmp_path / "study.toml").write_text(blocks(ROOT / "docs" / "studies.md", "toml")[0])
    assert StudyFile(tmp_path / "study.toml").inputs.names == ("stiffness", "load", "depth")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
