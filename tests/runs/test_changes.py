"""Stored runs are used again only for the same study, and as the solver reads them now."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from sittings import failures, sitting, stored

import uqflow as uq
from uqflow.solvers import Command

FIRST, SECOND = r"first (\S+)", r"second (\S+)"


def lift(x):
    return x[0] + x[1]


def drag(x):
    return x[0] * x[1]


def test_another_function_is_refused_before_any_run_until_that_is_accepted(tmp_path):
    sitting(lift, tmp_path, 4)
    for _ in range(2):
        with pytest.raises(uq.InputError, match="has changed.*class or function.*--accept-changes"):
            sitting(drag, tmp_path, 6)
    assert len(sitting(lift, tmp_path, 4).store.runs) == 4
    sitting(drag, tmp_path, accept_changes=True)
    sitting(drag, tmp_path)


def test_only_a_level_that_has_never_worked_may_change(tmp_path):
    def study(coarse):
        return sitting(uq.solvers.Levels([coarse, lift], [0.1, 1]), tmp_path, 6)

    study(lambda x: np.nan)
    study(drag)
    with pytest.raises(uq.InputError, match="has changed.*of level 0"):
        study(lift)


def test_what_a_solver_alters_as_it_runs_is_no_change(tmp_path):
    calls = []

    def counting(x):
        calls.append(x)
        return x.sum()

    for budget in (4, 6, 6):
        sitting(counting, tmp_path, budget)
    assert len(calls) == 6


@pytest.fixture
def scripted(tmp_path):
    (tmp_path / "deck.template").write_text("y = {{ a }}\n{{ b }}\n")
    (tmp_path / "model.sh").write_text("cat deck")
    (tmp_path / "mesh").write_text("coarse")

    def run(home=tmp_path, **options):
        words, template = ["sh", home / "model.sh"], home / "deck.template"
        solver = Command(words, ["a", "b"], ["y"], template=template, files=[home / "mesh"])
        return sitting(solver, home / "out", 3, **options)

    run()
    return run


@pytest.mark.parametrize(
    ("file", "text", "part"),
    [
        ("deck.template", "y =   {{ a }}\n{{ b }}\n", "spacing of the template"),
        ("model.sh", "head deck", "model.sh"),
        ("mesh", "fine", "mesh"),
    ],
)
def test_a_changed_file_of_a_command_is_named(tmp_path, scripted, file, text, part):
    (tmp_path / file).write_text(text)
    with pytest.raises(uq.InputError, match=part):
        scripted()


def test_a_changed_template_is_refused_until_that_is_accepted(tmp_path, scripted):
    (tmp_path / "deck.template").write_text("y = {{ a }}\n{{ b }} # a remark\n")
    with pytest.raises(uq.InputError, match="has changed.*--accept-changes"):
        scripted()
    scripted(accept_changes=True)
    scripted()
    with pytest.raises(uq.InputError, match="seed. Undo that, or use a new folder$"):
        scripted(seed=1, accept_changes=True)
    assert len(list(tmp_path.glob("out/runs/*"))) == 3


def test_a_study_may_move(tmp_path, tmp_path_factory, scripted):
    scripted(moved := shutil.copytree(tmp_path, tmp_path_factory.mktemp("moved") / "study"))
    assert len(list(moved.glob("out/runs/*"))) == 3


def test_a_lost_store_beside_kept_runs_is_named(tmp_path, scripted):
    (store := tmp_path / "out" / "runs.sqlite").write_bytes(b"")
    with pytest.raises(uq.InputError, match="runs.sqlite is empty"):
        scripted()
    store.unlink()
    with pytest.warns(uq.UqflowWarning, match="runs.sqlite is gone"):
        scripted()


def read_by(pattern, out, output_file=None, **options):
    words = ["sh", "-c", "echo first {a} second {b}; echo first {b} > other.txt"]
    solver = Command(words, ["a", "b"], ["y"], patterns={"y": pattern}, output_file=output_file)
    return sitting(solver, out, outputs=["y"], **options)


def assert_read(study, column):
    x, y = stored(study, "y")
    np.testing.assert_allclose(y, x[:, column], rtol=1e-12)
    assert (study.ledger.budget.spent, failures(study)) == (6, [])


@pytest.mark.parametrize(("pattern", "output_file"), [(SECOND, None), (FIRST, "other.txt")])
def test_a_corrected_reading_goes_back_to_the_kept_folders(tmp_path, pattern, output_file):
    assert_read(read_by(FIRST, tmp_path), column=0)
    assert_read(read_by(pattern, tmp_path, output_file), column=1)
    assert len(list(tmp_path.glob("runs/*"))) == 6


def test_it_does_so_for_finite_differences(tmp_path):
    read_by(FIRST, tmp_path, gradients="finite-difference")
    for run in read_by(SECOND, tmp_path, gradients="finite-difference").store.runs:
        np.testing.assert_allclose(run.attempts[0].readings["y"].gradient, [0, 1], atol=1e-8)


def test_a_pattern_that_finds_nothing_changes_nothing(tmp_path):
    read_by(FIRST, tmp_path)
    with pytest.raises(uq.InputError, match="'y' cannot be read from run 1"):
        read_by(r"third (\S+)", tmp_path)
    assert_read(read_by(FIRST, tmp_path), column=0)


def test_runs_that_a_pattern_misses_are_named_and_come_back(tmp_path):
    read_by(FIRST, tmp_path)
    with pytest.warns(uq.UqflowWarning, match="stored runs can no longer be read"):
        assert failures(read_by(r"first (1\.[0-4]\S+)", tmp_path))
    assert_read(read_by(FIRST, tmp_path), column=0)


def test_a_value_whose_folder_is_gone_stays_only_if_that_is_accepted(tmp_path):
    read_by(FIRST, tmp_path)
    shutil.rmtree(tmp_path / "runs" / "0002")
    with pytest.raises(uq.InputError, match="from run 2.*--accept-changes"):
        read_by(r"first +(\S+)", tmp_path)
    assert_read(read_by(r"first +(\S+)", tmp_path, accept_changes=True), column=0)


def test_a_store_that_does_not_say_how_it_was_read_is_checked(tmp_path):
    read_by(FIRST, tmp_path)
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database, database:
        database.execute("DELETE FROM facts WHERE name = 'sources of outputs'")
    with pytest.warns(uq.UqflowWarning, match="6 stored runs read differently"):
        assert_read(read_by(SECOND, tmp_path), column=1)
