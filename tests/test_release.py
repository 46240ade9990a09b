"""Programs that follow a released manual keep working, and the named methods keep their results."""

import json
import shutil
import subprocess
import sys
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
import release_probes as probes
from support import DATA

import uqflow as uq
from uqflow.cli import main

RELEASE = DATA / "release-0.1"


def recorded(name):
    cases = json.loads((RELEASE / f"{name}.json").read_text())
    return pytest.mark.parametrize(("case", "released"), cases.items(), ids=list(cases))


@recorded("callables")
def test_each_name_imports_and_takes_its_arguments(case, released):
    resolve_name(case)
    if released is None:
        return
    now = probes.arguments(case)
    positional = [each for each in released if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    assert [each for each in released if each not in now] == []
    added = [each for each in now if each not in released]
    assert [name for name, kind, default in added if not (default or "VAR" in kind)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "import uqflow.designs; uqflow.designs.sobol",
        "from uqflow.distributions import named",
        "from uqflow.study import PendingRun; import uqflow as uq; uq.stability.dace_nugget",
    ],
)
def test_each_way_of_importing_works_in_a_fresh_interpreter(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


@recorded("flags")
def test_each_command_keeps_its_flags(case, released):
    assert "--help" in released
    assert set(released) <= set(probes.flags(case))


@recorded("predictions")
def test_a_named_method_at_given_hyperparameters(case, released):
    np.testing.assert_allclose(probes.predictions(case), released, rtol=1e-6, atol=1e-8)


@recorded("deviances")
def test_a_named_method_reaches_as_good_a_likelihood(case, released):
    assert np.subtract(probes.deviances(case), released).max() < 0.01


@recorded("studies")
def test_a_seeded_study_with_a_named_method(case, released):
    (runs, statistics), (released_runs, released_statistics) = probes.study(case), released
    np.testing.assert_allclose(runs, released_runs, rtol=1e-9)
    # The draws behind the intervals pivot on near ties, so other hardware makes other draws.
    widths = np.ptp(released_statistics, axis=1, keepdims=True)
    assert (np.abs(np.subtract(statistics, released_statistics)) < 0.25 * widths).all()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RELEASE.glob("manual/*.txt")), ids=lambda path: path.stem)
def test_the_python_examples_of_its_manual(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(path.read_text(), {})
    assert capsys.readouterr().out


def test_the_study_file_of_its_manual(capsys):
    assert main(["design", str(RELEASE / "manual" / "study.toml")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], len(lines)) == ("stiffness,load,depth", 41)


@pytest.mark.slow
def test_a_study_that_was_interrupted_resumes_without_repeating_a_solve(tmp_path):
    folder, calls = shutil.copytree(RELEASE / "interrupted", tmp_path / "study"), []
    result = probes.troubled_study(lambda x: calls.append(x) or probes.troubled(x), folder)
    assert (len(calls), result.solves) == (7, 20)
    unbroken = pd.read_csv(folder / "unbroken.csv")
    pd.testing.assert_frame_equal(result.samples.drop(columns="failure"), unbroken)
    for reason in ("too steep", "NaN"):
        assert result.samples["failure"].str.contains(reason).any()


def keys_of(tree):
    """Every path into a summary, but for the words in which a surrogate describes itself."""
    if not isinstance(tree, dict):
        return {()}
    branches = {key: {} if key == "surrogate" else branch for key, branch in tree.items()}
    return {(key, *path) for key, branch in branches.items() for path in keys_of(branch) | {()}}


@pytest.mark.slow
def test_the_summary_keeps_its_keys_and_an_old_report_is_replaced(tmp_path):
    released = json.loads((RELEASE / "summary.json").read_text())
    shutil.copy(RELEASE / "summary.json", tmp_path)
    for name in ("samples.csv", "model.npz"):
        (tmp_path / name).touch()
    uq.propagate(probes.wave, probes.WAVE_INPUTS, 12, thresholds=[0.5], out=tmp_path)
    assert keys_of(released) <= keys_of(json.loads((tmp_path / "summary.json").read_text()))
