import json

import numpy as np
import pytest
from support import sample

import uqflow as uq

X, Y, GRADIENTS = sample(12, 2)
NEW = sample(9, 2, seed=1)[0]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "a model.uq"
    uq.fit(X, Y, GRADIENTS, "gek-le").save(path)
    return path


def rewrite(path, header=None, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    arrays["header"] = json.dumps(json.loads(arrays["header"].item()) | (header or {}))
    with path.open("wb") as file:
        np.savez(file, **arrays | changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto"},
        {"method": "kriging", "kernel": "matern32", "mean": 1.0, "value_error": uq.Estimate()},
        {"method": "gek-le", "anisotropy": "rotated", "trend": "quadratic"},
        {"method": "gek-ne", "kernel": "cubic-spline"},
    ],
)
def test_a_loaded_model_predicts_identically(path, options):
    model = uq.fit(X, Y, GRADIENTS, **options)
    model.save(path)
    loaded = uq.load(path)
    for name in ("predict", "predict_std", "predict_gradient", "draw"):
        assert np.array_equal(getattr(loaded, name)(NEW), getattr(model, name)(NEW))
    assert str(loaded) == str(model)
    assert list(path.parent.iterdir()) == [path]


def test_a_custom_trend_must_be_given_again(path):
    model = uq.fit(X, Y, method="kriging", trend=np.exp)
    model.save(path)
    assert np.array_equal(uq.load(path, trend=np.exp).predict(NEW), model.predict(NEW))
    with pytest.raises(uq.InputError, match="pass them as trend="):
        uq.load(path)
    with pytest.raises(uq.InputError, match="does not give the values"):
        uq.load(path, trend=np.sin)


def test_damage_anywhere_is_reported_or_harmless(path):
    whole, expected = path.read_bytes(), uq.load(path).predict(NEW)
    flipped = (
        whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :] for i in range(0, len(whole), 23)
    )
    refusals = []
    for content in (b"", b"x,y\n1,2\n", whole[:-40], *flipped):
        path.write_bytes(content)
        try:
            assert np.array_equal(uq.load(path).predict(NEW), expected)
        except uq.InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 100
    assert all("a model.uq" in message for message in refusals)


@pytest.mark.parametrize(
    "entry",
    [{"spread": -1}, {"offset": np.nan}, {"error_names": [*"abcd"]}, {"input_names": ["a"]}],
)
def test_a_header_that_does_not_fit_is_refused(path, entry):
    rewrite(path, entry)
    with pytest.raises(uq.InputError, match=f"damaged.*{next(iter(entry))}"):
        uq.load(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    rewrite(path, {"version": 99})
    with pytest.raises(uq.InputError, match="format version 99.*upgrade uqflow"):
        uq.load(path)


@pytest.mark.parametrize("centre", [np.zeros(5), np.array([print, print], dtype=object)])
def test_wrong_arrays_and_pickles_are_refused(path, centre):
    rewrite(path, centre=centre)
    with pytest.raises(uq.InputError, match="damaged"):
        uq.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space left.*a model.uq"):
        uq.fit(X, -Y, method="kriging").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
