"""One small file of each format version. They are never rewritten: every release must open them."""

import json
import shutil

import numpy as np
import pytest
from support import DATA

import uqflow as uq
from uqflow.cli import main


@pytest.mark.parametrize("name", ["named", "auto", "matrix-free"])
@pytest.mark.parametrize("folder", ["models-v1", "models-v2", "models-v3"])
def test_model_files(folder, name):
    expected = json.loads((DATA / folder / "predictions.json").read_text())
    model = uq.load(DATA / folder / f"{name}.npz")
    np.testing.assert_allclose(model.predict(expected["x"]), expected[name]["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(expected["x"]), expected[name]["std"], rtol=0.01)


@pytest.mark.parametrize("name", ["regions", "scatter", "polynomial"])
def test_model_files_of_version_4(name):
    expected = json.loads((DATA / "models-v4" / "predictions.json").read_text())
    model, x = uq.load(DATA / "models-v4" / f"{name}.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected[name]["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected[name]["std"], rtol=0.01, atol=1e-7)
    assert model.scatter == pytest.approx(expected[name]["scatter"])


def test_a_model_file_of_version_5():
    expected = json.loads((DATA / "models-v5" / "predictions.json").read_text())
    model, x = uq.load(DATA / "models-v5" / "categories.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected["std"], rtol=0.01)


@pytest.mark.parametrize("name", ["levels", "shift"])
def test_model_files_of_version_6(name):
    expected = json.loads((DATA / "models-v6" / "predictions.json").read_text())[name]
    model, x = uq.load(DATA / "models-v6" / f"{name}.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected["std"], rtol=0.01)


@pytest.mark.parametrize("name", ["widened", "regions"])
def test_model_files_of_version_7(name):
    expected = json.loads((DATA / "models-v7" / "predictions.json").read_text())[name]
    model, x = uq.load(DATA / "models-v7" / f"{name}.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected["std"], rtol=0.01, atol=1e-7)
    assert model.cross_validate().score == pytest.approx(expected["score"])


def test_a_field_model_of_version_2():
    expected = json.loads((DATA / "fields-v2" / "predictions.json").read_text())
    model, x = uq.load(DATA / "fields-v2" / "bounded.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected["std"], rtol=0.01, atol=1e-7)
    assert model.limits == (0, np.inf)


@pytest.mark.slow
def test_a_study_file_and_run_store_of_version_1(tmp_path):
    folder = shutil.copytree(DATA / "study-v1", tmp_path / "study")
    assert main(["run", str(folder / "study.toml"), "--out", str(folder)]) == 0
    assert not (folder / "runs").exists()
    stored = (DATA / "study-v1" / "samples.csv").read_text()
    assert (folder / "samples.csv").read_text() == stored
