import re
from pathlib import Path

import pytest

from uqflow.cli import main
from uqflow.errors import UqflowWarning

STUDY = """
[study]
budget = 12
outputs = ["y"]

[inputs]
a = { distribution = "uniform", lower = 1, upper = 2 }
b = { distribution = "uniform", lower = 1, upper = 2 }

[solver]
"""
COMMAND = 'kind = "command"\ncommand = "cat deck"\ntemplate = "deck.template"\n'


@pytest.fixture
def uqflow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def run(solver, *words, template="b is {{ b }}\ny = {{ a }}\n", code=0):
        Path("study.toml").write_text(STUDY + solver)
        Path("deck.template").write_text(template)
        assert main(["run", "study.toml", *words]) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("words", [[], ["--out", "out"]])
@pytest.mark.parametrize("gradients", ["", 'gradients = "finite-difference"'])
def test_a_dry_run_shows_one_solve_and_stores_nothing(uqflow, words, gradients):
    shown = uqflow(COMMAND + gradients, "--dry-run", *words).out
    (deck,) = Path().rglob("deck")
    first, second = deck.read_text().splitlines()
    for part in ("cat deck", first, second, "stdout.log, line 2", str(deck.parent)):
        assert part in shown
    assert re.search(rf"\by +{float(second[4:]):.6g}", shown)
    assert not list(Path().rglob("runs*"))


def test_one_that_fails_still_shows_what_went_in(uqflow):
    shown = uqflow(COMMAND, "--dry-run", template="u = {{ a }}\nv = {{ b }}", code=1)
    assert "u = 1." in shown.out
    assert "no number for 'y'" in shown.err


@pytest.mark.parametrize(
    ("module", "returned", "code", "text"),
    [
        ("dry_good", "x[0], [1, 0]", 0, "d(y)/d(a)"),
        ("dry_named", "x[0], {'b': 0, 'a': 1}", 0, "d(y)/d(a)"),
        ("dry_misspelt", "{'Y': 1}", 1, "did you mean 'Y'"),
        ("dry_empty", "{'y': float('nan'), 'z': 1}", 1, "no number for 'y'"),
    ],
)
def test_a_dry_run_of_a_function(uqflow, module, returned, code, text):
    Path(f"{module}.py").write_text(f"def f(x): return {returned}")
    shown = "".join(uqflow(f'kind = "python"\nobject = "{module}:f"', "--dry-run", code=code))
    assert text in shown


@pytest.mark.parametrize("words", [[], ["--dry-run"]])
def test_what_can_be_known_is_said_before_any_solve(uqflow, words):
    Path("file").touch()
    assert "cannot write in" in uqflow(COMMAND, *words, "--out", "file/out", code=1).err
    with pytest.raises(UqflowWarning, match="never gets 'b'"):  # in tests, a warning is an error
        uqflow(COMMAND, *words, "--out", "out", template="y = {{ a }}")
    assert not list(Path().rglob("deck"))


def test_only_a_dry_run_goes_without_a_folder(uqflow, capsys):
    with pytest.raises(SystemExit, match="2"):
        uqflow(COMMAND)
    assert "required: --out" in capsys.readouterr().err
