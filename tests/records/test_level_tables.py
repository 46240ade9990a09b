"""Levels of fidelity in tables, where "level" may as well be an input or an output."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from uqflow.errors import InputError, UqflowWarning
from uqflow.files.tables import as_csv
from uqflow.records.added import add_table
from uqflow.records.reading import earlier_runs, read_runs
from uqflow.records.run import Outcome, Run
from uqflow.records.store import RunStore
from uqflow.records.table import tabulate

A, B = np.random.default_rng(0).random((2, 40))
IN_BLOCKS, MIXED = np.repeat([0, 1], [30, 10]), np.tile([0, 0, 0, 1], 10)


def frame(level, name="level", a=A, b=B):
    return pd.DataFrame({"a": a, "b": b, "y": a + b, name: level})


def sizes(table):
    return [len(each.x) for each in table.levels]


@pytest.mark.parametrize("outputs", [None, ["y"]])
@pytest.mark.parametrize(
    ("runs", "arguments"),
    [
        (frame(IN_BLOCKS), {}),
        (frame(IN_BLOCKS + 1, "Level"), {}),
        (frame(MIXED * 0.5, "level of fidelity"), {}),
        (frame(MIXED * 900 + 100, "cells"), {"renamed": {"level": "cells"}}),
        (frame(MIXED * 900 + 100, a=np.repeat(A[:20], 2), b=np.repeat(B[:20], 2)), {}),
        (frame(np.where(MIXED, " Fine", "coarse")), {"levels": ["coarse", "fine"]}),
        (frame(np.where(MIXED, 256, 16)), {"levels": ["16", "256"]}),
    ],
)
def test_a_column_of_levels_splits_the_runs(runs, arguments, outputs, tmp_path):
    runs.to_csv(tmp_path / "runs.csv", index=False)
    for source in (runs, tmp_path / "runs.csv"):
        table = read_runs(source, ["a", "b"], outputs, **arguments)
        assert (sizes(table), table.names) == ([30, 10], ["y"])
        is_fine = runs.iloc[:, -1] != runs.iloc[0, -1]
        np.testing.assert_allclose(table.outputs["y"].values, runs.y[is_fine])


def test_a_water_level_stays_an_output_or_an_input():
    for runs, inputs, outputs, names in [
        (frame(3 * A), ["a", "b"], None, ["y", "level"]),
        (frame(3 * A), ["a", "b"], ["y"], ["y"]),
        (frame(IN_BLOCKS), ["a", "b"], ["level"], ["level"]),
        (frame(IN_BLOCKS), ["a", "level"], ["y"], ["y"]),
        (frame(IN_BLOCKS).drop(columns="y"), ["a", "b"], None, ["level"]),
    ]:
        table = read_runs(runs, inputs, outputs)
        assert (sizes(table), table.names) == ([40], names)
    assert read_runs(frame(3 * A, "h"), ["a", "b"], None, {"level": "h"}).names == ["y", "level"]


@pytest.mark.parametrize("level", [1 * (A + B > 1), 1 * (abs(A - 0.5) < 0.25), 0.1 / (1 + MIXED)])
def test_few_values_that_may_be_results_are_read_as_before_but_not_silently(level):
    with pytest.warns(UqflowWarning, match="not taken for levels.*'level of fidelity'"):
        table = read_runs(frame(level), ["a", "b"], None)
    assert (sizes(table), table.names) == ([40], ["y", "level"])


def test_any_other_doubt_is_told():
    with pytest.warns(UqflowWarning, match="is taken for levels"):
        assert sizes(read_runs(frame(MIXED), ["a", "b"], None)) == [30, 10]
    with pytest.warns(UqflowWarning, match="not taken for levels"):
        assert sizes(read_runs(frame(np.where(MIXED, "hi", "lo")), ["a", "b"], ["y"])) == [40]
    with pytest.warns(UqflowWarning, match="2 is taken for the finest, although"):
        read_runs(frame(2 - IN_BLOCKS), ["a", "b"], None)
    with pytest.warns(UqflowWarning, match="If 'mesh' holds their levels"):
        read_runs(frame(np.where(MIXED, "hi", "lo"), "mesh"), ["a", "b"], None, levels=["lo", "hi"])
    with pytest.warns(UqflowWarning, match="only the finest are used"):
        assert sizes(earlier_runs(frame(IN_BLOCKS), ["a", "b"], ["y"])) == [10]


@pytest.mark.parametrize(
    ("level", "message"),
    [
        (np.where(MIXED, "fnie", "coarse"), "row 3: 'fnie'.*did you mean 'fine'"),
        (np.where(MIXED, np.nan, 0), "row 3: 'level' has no number"),
        (np.arange(40) % 3, "has 0, 1, 2, but the study has 2 levels"),
    ],
)
def test_a_cell_that_is_no_level_is_refused(level, message):
    with pytest.raises(InputError, match=message):
        read_runs(frame(level), ["a", "b"], ["y"], levels=["coarse", "fine"])


def test_a_study_takes_a_table_by_its_levels_or_else_as_the_finest():
    plain = frame(0).drop(columns="level")
    assert sizes(earlier_runs(plain, ["a", "b"], ["y"], levels=3)) == [0, 0, 40]
    with RunStore(None) as store:
        (asked,) = store.plan([np.array([A[0], B[0]])], level=1)  # the table has it at level 0
        for _ in range(2):
            add_table(store, earlier_runs(frame(MIXED), ["a", "b"], ["y"], levels=3), np.ones(2))
        assert not asked.attempts
        assert sizes(tabulate(store.runs, ["a", "b"], ["y"], levels=3)) == [30, 10, 0]


@pytest.mark.parametrize("output", ["y", "level"])
def test_the_table_of_a_study_reads_back_to_the_same(output, tmp_path):
    def run(number, level):
        x, grid = np.array([A[number], B[number]]), np.linspace(0, 1, 5 if level == 0 else 9)
        values = {output: x.sum(), "p": uq.Field(x[0] * grid, {"z": grid})}
        values |= {"only fine": x[1]} if level else {}
        slopes = None if level else {output: [1.0, 1.0]}
        return Run(number, x, level, attempts=[Outcome.of(uq.Solution(values, slopes), 2, True)])

    # The fine runs crowd in a corner, as those for a rare event do.
    runs = [run(number, 2 * int(A[number] > 0.6)) for number in range(1, 40)]
    table = tabulate(runs, ["a", "b"], [output, "only fine", "p"], levels=3)
    assert list(table.columns()["run"]) == list(range(1, 40))
    (tmp_path / "samples.csv").write_bytes(as_csv(table.columns(files=True)))
    for name, write in table.field_files().items():
        write(tmp_path / name)
    for levels in (["0", "1", "2"], ()):
        again = read_runs(Path(tmp_path, "samples.csv"), ["a", "b"], None, levels=levels)
        assert (again.names, len(again.levels)) == (table.names, len(levels) or 2)
        for old, new in ((table.cheaper[0], again.cheaper[0]), (table, again)):
            np.testing.assert_array_equal(new.x, old.x)
            for name in old.outputs:
                np.testing.assert_equal(vars(new.outputs[name]), vars(old.outputs[name]))
            np.testing.assert_array_equal(new.fields["p"].values, old.fields["p"].values)
    assert (again.cheaper[0].fields["p"].values.shape[1], again.has_gradient.any()) == (5, False)
    assert again.cheaper[0].lacking["only fine"].all()


def test_fields_from_beside_the_table_keep_each_level_on_its_grid():
    curves = [a * np.ones(9 if level else 5) for a, level in zip(A, IN_BLOCKS, strict=True)]
    table = read_runs(frame(IN_BLOCKS), ["a", "b"], None, fields={"p": curves})
    assert [each.fields["p"].values.shape for each in table.levels] == [(30, 5), (10, 9)]
    np.testing.assert_array_equal(table.fields["p"].values[:, 0], A[30:])


@pytest.mark.parametrize(
    ("cheap", "why"),
    [
        (1.0, "it has 1 value, but the study's outputs are 'u', 'v'"),
        ({"U": 1.0}, "it has 'U', but the study's outputs are 'u', 'v'"),
        ({"u": np.ones(3)}, "its 'u' is a number at one level, and a field at another"),
    ],
)
def test_a_cheap_run_that_gives_no_output_has_failed_and_says_why(cheap, why):
    values = {"u": 1.0}, cheap, {"u": 1.0, "v": 2.0}
    outcomes = (Outcome.of(uq.Solution(each), 1, False) for each in values)
    runs = [Run(i + 1, np.ones(1), i // 2, attempts=[each]) for i, each in enumerate(outcomes)]
    (table,) = tabulate(runs, ["a"], ["u", "v"], levels=2).cheaper
    assert ([each.partition(";")[0] for each in table.failures], table.lacking["u"].tolist()) == (
        ["", why],
        [False, True],
    )
