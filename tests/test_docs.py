"""The manual's examples run, its links lead somewhere, and its messages are the product's."""

import ast
import json
import re
import shlex
import shutil
import tomllib
from functools import cache
from pathlib import Path

import pytest
from support import ROOT, needs

import uqflow as uq
from docs import tables
from uqflow.cli import main
from uqflow.cli.commands import _parser
from uqflow.cli.study_file import StudyFile

DOCS = ROOT / "docs"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md")])
PROGRAMS = {
    "calibration.md": "ngspice",
    "tutorial.md": "ngspice",
    "openfoam.md": "simpleFoam",
    "su2.md": "SU2_CFD",
}
# Such commands are only parsed.
TOO_LARGE = {"--scheduler", "studies/airfoil.toml", "studies/airfoil_pressure.toml"}
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
# What a part of a study file is completed with.
REST_OF_STUDY = {
    "study": {"budget": 20, "outputs": ["deflection", "lift"]},
    "inputs": {
        name: {"distribution": "uniform", "lower": 1, "upper": 2}
        for name in ("stiffness", "load", "depth")
    },
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def with_examples():
    for page in PAGES:
        languages = {language for language, _, _ in BLOCK.findall(page.read_text())}
        # The reference is generated, and has tests of its own.
        if languages & {"python", "console", "toml"} and page.parent.name != "reference":
            marks = [needs(PROGRAMS[page.name])] if page.name in PROGRAMS else []
            yield pytest.param(page, marks=marks, id=name_of(page))


def run_command(line):
    program, *words = shlex.split(line, comments=True)
    if program == "uqflow" and TOO_LARGE.intersection(words):
        _parser().parse_args(words)
    elif program == "uqflow":
        assert main(words) == 0, line


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {as_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return json.dumps(value).replace("Infinity", "inf")


def check_part_of_study(text):
    tables = REST_OF_STUDY | tomllib.loads(text)
    tables["study"] = REST_OF_STUDY["study"] | tables["study"]
    Path("part.toml").write_text("\n".join(f"{k} = {as_toml(v)}" for k, v in tables.items()))
    file = StudyFile(Path("part.toml"))
    with file.study(file.budget) as study:
        assert study.ask(1)
    if "solver" in tables and "url" not in tables["solver"]:  # that would call its server
        file.simulator()


def without_numbers(text):
    return re.sub(r"\s+", "", re.sub(r"\d[\d.]*([eE][-+]\d+)?", "#", text))


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("page", list(with_examples()))
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # where a dry run leaves its files
    for folder in ("studies", "solvers"):
        shutil.copytree(ROOT / folder, folder)
    namespace, printed = {}, ""
    for language, title, text in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(text)
        elif language == "python":
            exec(text, namespace)
        elif language == "toml":
            check_part_of_study(text)
        elif language == "console":
            capsys.readouterr()
            for line in text.splitlines():
                run_command(line)
            printed = capsys.readouterr().out
        elif language == "text":
            assert without_numbers(text) in without_numbers(printed)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_changelog_opens_with_this_version():
    assert re.search(r"^## (.+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == uq.__version__


def sentences(node):
    """The strings in some code, but for docstrings, with … for each field."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from sentences(child)


@cache
def source():
    return {path: ast.parse(path.read_text()) for path in (ROOT / "uqflow").rglob("*.py")}


def is_note(node):
    is_statement = isinstance(node, ast.Assign | ast.AugAssign | ast.Expr)
    return is_statement and re.match(r"notes?( \+?=|\.append)", ast.unparse(node))


def notes():
    """Every sentence that a model hands to the verdict."""
    for path, tree in source().items():
        has_notes = {"gp", "surrogates", "moments", "fields"} & set(path.relative_to(ROOT).parts)
        for node in ast.walk(tree) if has_notes else ():
            if is_note(node) or (path.stem == "diagnostics" and isinstance(node, ast.FunctionDef)):
                yield from sentences(node)


def finding_codes():
    calls = (n for tree in source().values() for n in ast.walk(tree) if isinstance(n, ast.Call))
    made = (call.args[0] for call in calls if ast.unparse(call.func) in ("Finding", "caution"))
    return {code.value for code in made if isinstance(code, ast.Constant)}


def quoted(section):
    """The messages in the first column of a section of the troubleshooting page."""
    text = (DOCS / "troubleshooting.md").read_text().split(f"\n## {section}\n")[1].split("\n## ")[0]
    return [message.lower() for message in re.findall(r"^\| `(.+?)`", text, re.M)]


def phrases(message):
    return [phrase for part in message.split("…") if (phrase := part.strip(" ,.:;"))]


@pytest.mark.slow
def test_troubleshooting_has_a_row_for_each_code_of_a_finding():
    rows = re.findall(r"^\| `.+?` \| `([a-z-]+)` ", (DOCS / "troubleshooting.md").read_text(), re.M)
    assert len(rows) > 20
    assert set(rows) == finding_codes()


def test_troubleshooting_has_each_note_of_a_model():
    # A string that opens with a field and a stop only continues another.
    reasons = {each.lower() for each in notes() if not re.match("…[,.;]", each)}
    reasons = {reason for reason in reasons if len(re.findall(r"\w+", reason)) > 4}
    keys = [key for each in quoted("Verdicts") for key in phrases(each) if len(key.split()) > 3]
    assert len(reasons) > 10
    assert [reason for reason in reasons if not any(key in reason for key in keys)] == []


def test_troubleshooting_quotes_only_real_messages():
    real = "\n".join(each for tree in source().values() for each in sentences(tree)).lower()
    messages = quoted("Verdicts") + quoted("Errors and warnings")
    assert [part for each in messages for part in phrases(each) if part not in real] == []


def test_the_benchmarks_page_shows_what_is_in_results():
    assert tables.page() == tables.PAGE.read_text(), "run python docs/tables.py"
