"""Fields and categories in the tables of runs that were made elsewhere."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.cli import main
from uqflow.cli.study_file import StudyFile
from uqflow.files.tables import as_csv
from uqflow.inputs import Inputs
from uqflow.records.reading import read_runs
from uqflow.records.told import point_told

A = np.array([1.5, 2.5, 3.25, 4.5])
T = np.array([0, 0.25, 1.5])
P = np.outer(A, 1 + T)
GRADES = ["max", "#2", "=A1", "none"]  # like a summary, a comment, a formula and a gap


def frame(labels=(), values=P, **more):
    return pd.DataFrame({"a": A, **dict(zip(labels, values.T, strict=False)), **more})


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    def reader(runs, outputs=("p",), inputs=("a",), **arguments):
        if request.param == "file":
            runs.to_csv(tmp_path / "runs.csv", index=False)
            runs = tmp_path / "runs.csv"
        return read_runs(runs, inputs, outputs, **arguments)

    return reader


@pytest.mark.parametrize(
    ("labels", "names", "coordinates"),
    [
        (["p[0]", "p[0.25]", "p[1.5]"], ["coordinate"], [T]),
        (["p[0]", "p[0,25]", "p[1,5]"], ["coordinate"], [T]),
        (["p_t=0", "p_t=0.25", "p_t=1.5e0"], ["t"], [T]),
        (["P (t = 0 s) [Pa]", "P (t = .25 s) [Pa]", "P (t = 1.5 s) [Pa]"], ["t"], [T]),
        (["p_-1", "p_0.5", "p_2"], ["coordinate"], [[-1, 0.5, 2]]),
        (["p_0", "p_1", "p_2"], ["entry"], [[0, 1, 2]]),
        (["p1", "p2", "p10"], ["coordinate"], [[1, 2, 10]]),
        (["p[r=0, z=1]", "p[r=0.5, z=2]", "p[r=1, z=2]"], ["r", "z"], [[0, 0.5, 1], [1, 2, 2]]),
    ],
)
def test_a_wide_table(read, labels, names, coordinates):
    field = read(frame(labels, p_max=A, pressure=A)).fields["p"]
    assert field.coordinate_names == tuple(names)
    np.testing.assert_array_equal(field.coordinates.T, coordinates)
    np.testing.assert_array_equal(field.values, P)


def test_a_wide_table_with_gradients_or_a_grid(read):
    slopes = {f"d(p[{i}])/d(a)": 1 + T[i] for i in range(3)}
    field = read(frame(["p[2]", "p[1]", "p[0]"], P[:, ::-1], **slopes)).fields["p"]
    np.testing.assert_array_equal(field.gradients[..., 0] * A[:, None], field.values)
    grid = read(frame(["p[0,0]", "p[1,0]", "p[0,1]", "p[1,1]"], np.outer(A, [1, 3, 2, 4])))
    assert grid.fields["p"].coordinate_names == ("row", "column")
    np.testing.assert_array_equal(grid.fields["p"].values, np.outer(A, [1, 2, 3, 4]))


def test_columns_are_not_regrouped_unless_asked(read):
    labels = [f"p[{i}]" for i in range(10)]
    with pytest.warns(uq.UqflowWarning, match=r"give outputs=\['p'\]"):
        assert list(read(frame(labels, np.outer(A, range(10))), None).outputs) == labels
    assert list(read(frame(["p_0", "p_1", "p [Pa]"])).outputs) == ["p"]
    table = read(frame(["p_0", "p_1", "p_2"]), inputs=["a", "p_0"])
    np.testing.assert_array_equal(table.fields["p"].values, P[:, 1:])


def test_cells_that_are_arrays(read):
    runs = frame(p=[*P[:3].tolist(), None], **{"d(p)/d(a)": [(1 + T).tolist()] * 4})
    table = read(runs)
    np.testing.assert_array_equal(table.fields["p"].values[:3], P[:3])
    np.testing.assert_array_equal(table.fields["p"].gradients[:3, :, 0], [1 + T] * 3)
    assert table.failed.tolist() == [False, False, False, True]


def test_arrays_beside_a_table(tmp_path):
    np.save(tmp_path / "p.npy", P)
    np.savez_compressed(tmp_path / "p.npz", pressure=P, time=T, a=A)
    for given, axis in [
        (P, "entry"),
        (tmp_path / "p.npy", "entry"),
        (tmp_path / "p.npz", "time"),
        (uq.Field(P, {"time": T}), "time"),
        (uq.Field(P, {"time": np.tile(T, (4, 1))}), "time"),
        ([uq.Field(row, {"time": T}) for row in P], "time"),
    ]:
        field = read_runs(frame(), ["a"], None, fields={"p": given}).fields["p"]
        assert (field.coordinate_names, field.values.tolist()) == ((axis,), P.tolist())
    assert (
        read_runs({"a": A, "p": P, "tags": [["u", "v"]] * 4}, ["a"], None)
        .fields["p"]
        .values.tolist()
        == P.tolist()
    )


def test_array_files_that_are_refused(tmp_path):
    def refused(message):
        with pytest.raises(uq.InputError, match=message):
            read_runs(frame(), ["a"], None, fields={"p": path})

    np.save(path := tmp_path / "p.npy", P.T)
    refused("has 3 rows, but there are 4 runs")
    path.write_bytes(path.read_bytes()[:-9])
    refused("is damaged")
    np.save(path, np.array([[1], [1, 2]], dtype=object))
    refused("could run code")
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (4, 10**10)}
        np.lib.format.write_array_header_1_0(file, header)
    refused("the limit is")
    np.savez(path := tmp_path / "p.npz", u=P, v=P)
    refused("name one of them 'p'")


def test_samples_and_their_field_files_read_back_in_any_order(tmp_path):
    cells = [uq.Field(row, {"t": T}) for row in P]
    runs = frame(p=cells, q=[np.eye(2) * a for a in A], **{"d(p)/d(a)": [1 + T] * 4})
    table = read_runs(runs, ["a"], None)
    for name, write in table.field_files().items():
        write(tmp_path / name)
    header, *lines = as_csv(table.columns(files=True)).splitlines(keepends=True)
    (tmp_path / "samples.csv").write_bytes(b"".join([header, *lines[:0:-1]]))
    again = read_runs(tmp_path / "samples.csv", ["a"], None)
    assert (again.names, again.solves) == (["p", "q"], 6)
    for name, field in table.fields.items():
        assert again.fields[name].of_run(0) == field.of_run(3)
        assert again.fields[name].coordinate_names == field.coordinate_names
    (tmp_path / "runs-1-p.npz").unlink()
    with pytest.raises(uq.InputError, match=r"row 2: 'p' is in .*runs-1-p.npz, which is not there"):
        read_runs(tmp_path / "samples.csv", ["a"], None)


def test_categories_by_their_text(read):
    def positions(cells, grades=GRADES):
        joint = Inputs({"grade": uq.distributions.choice(grades), "a": stats.norm()})
        runs = pd.DataFrame({"grade": cells, "a": A, "p": A})
        return read(runs, None, joint.names, joint=joint).x[:, 0].tolist()

    assert positions(["#2", " MAX", "'=A1", "none"]) == positions([1, 0, 2, 3]) == [1, 0, 2, 3]
    assert positions([316, 304.0, "316L", "1"], ["304", "316", "316L", "1"]) == [1, 0, 2, 3]
    with pytest.raises(uq.InputError, match=r"row \d: 'nome' in column 'grade' .* mean 'none'"):
        positions(["max", "max", "nome", "none"])
    with pytest.raises(uq.InputError, match="is none of its categories"):
        positions([0, 1, 0, 1], ["304", "316"])


def test_a_point_that_is_told_may_name_its_category():
    names, categories = ["a", "grade"], {"grade": GRADES}
    for x in ({"grade": "none", "a": 2}, [2, "none"], np.array([2.0, 3.0])):
        assert point_told(x, names, categories).tolist() == [2, 3]
    with pytest.raises(uq.InputError, match="did you mean 'none'"):
        point_told([2, "nome"], names, categories)


def test_a_value_that_a_discrete_input_cannot_take():
    joint = Inputs({"a": stats.randint(1, 5)})
    with pytest.warns(uq.UqflowWarning, match="'a' is 1.5, which is not a whole number"):
        read_runs(frame(p=A), ["a"], None, joint=joint)


def test_a_study_file_with_choices_or_a_joint_sample(tmp_path, capsys):
    study, design = tmp_path / "study.toml", tmp_path / "design.csv"
    study.write_text(
        f'[study]\n[inputs.grade]\ndistribution = "choice"\nvalues = {GRADES}\n'
        '[inputs.a]\ndistribution = "choice"\nvalues = [1, 2.5, 7]\nprobabilities = [0.4, 0.3, 0.3]'
    )
    assert main(["design", str(study), "--count", "16", "--out", str(design)]) == 0
    points = pd.read_csv(design)
    assert points["grade"].value_counts().to_dict() == dict.fromkeys(
        ["max", "#2", "'=A1", "none"], 4
    )
    assert set(points["a"]) == {1, 2.5, 7}

    study.write_text('[study]\njoint_sample = "design.csv"\n[inputs.a]\n[inputs.grade]\nunit = "-"')
    assert main(["design", str(study), "--count", "6"]) == 1
    assert "its column 'grade' has categories" in capsys.readouterr().err
    order = ["unused", "none", "max", "=A1", "#2"]
    study.write_text(f"{study.read_text()}\nvalues = {json.dumps(order)}")
    assert StudyFile(study).inputs.categories["grade"] == tuple(order)
    assert main(["design", str(study), "--count", "6", "--out", str(tmp_path / "rows.csv")]) == 0
    rows = pd.read_csv(tmp_path / "rows.csv")[["grade", "a"]]
    assert set(rows.itertuples(index=False)) <= set(points.itertuples(index=False))
    study.write_text(study.read_text() + '\ndistribution = "normal"')
    assert main(["design", str(study), "--count", "6"]) == 1
    assert "inputs.grade has distribution, but its values come from" in capsys.readouterr().err


def test_renamed_categories_and_other_rows_are_another_study(tmp_path):
    rows = pd.DataFrame({"a": np.arange(12.0), "b": np.arange(12.0) % 5})
    swapped = rows.assign(b=rows["b"].to_numpy()[[5, 1, 2, 3, 4, 0, 6, 7, 8, 9, 11, 10]])
    choices = ({"a": uq.distributions.choice(each)} for each in (["u", "v"], ["v", "u"]))
    for key, (one, other) in {"categories": choices, "joint sample": (rows, swapped)}.items():
        with uq.Study(one, 4, out=tmp_path / key) as study:
            study.ask()
        with pytest.raises(uq.InputError, match=f"has changed .*{key}. Undo"):
            uq.Study(other, 4, out=tmp_path / key)
