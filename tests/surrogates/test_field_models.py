"""Models of curves and fields."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, central_differences, memory_under, rms

import uqflow as uq
from uqflow.files.archive import read_archive, write_archive
from uqflow.surrogates.fields.alignment import MOTIONS, Alignment
from uqflow.surrogates.fields.components import Components
from uqflow.surrogates.fields.gaps import usable_part
from uqflow.surrogates.fields.reduction import AlignedReduction
from uqflow.surrogates.fields.transform import FieldTransform

Z = np.linspace(0, 1, 101)
POINTS = uq.designs.sobol(128, 2, seed=9)


def wave(x):
    return np.sin(3 * x[:, :1] + 2 * Z) * np.exp(x[:, 1:] * Z)


def front(x):
    return (1 + x[:, 1:]) * np.tanh((Z - 0.25 - 0.5 * x[:, :1]) / 0.025)


def boundary_layer(x):
    rate = 2 + 10 * x[:, :1] + 4 * x[:, 1:] * Z
    return np.expm1(rate * Z) / np.expm1(rate[:, -1:])


def error(model, function):
    truth = function(POINTS)
    return rms(model.predict(POINTS) - truth) / rms(truth - truth.mean(axis=0))


@pytest.fixture(scope="module")
def aligned():
    x = uq.designs.sobol(16, 2, seed=0)
    return uq.fit(x, front(x), coordinates=Z, quick=True)


@pytest.fixture(scope="module")
def layer():
    x = uq.designs.sobol(16, 2, seed=0)
    return uq.fit(x, boundary_layer(x), method="kriging")


def test_a_moving_front_is_aligned_and_stays_sharp(aligned):
    assert "aligned" in aligned.describe()
    assert error(aligned, front) < 0.005
    errors = np.abs(aligned.predict(POINTS) - front(POINTS))
    assert np.mean(errors <= 1.645 * aligned.predict_std(POINTS)) > 0.8


def test_draws_have_the_predicted_std(aligned, layer):
    x = uq.designs.sobol(8, 2, seed=0)
    for model in (aligned, layer, uq.fit(x, wave(x), method="kriging")):
        drawn, std = model.draw([[0.4, 1.3]], 2000), model.predict_std([[0.4, 1.3]])
        assert rms(drawn.std(axis=0) - std) < 0.1 * rms(std)


def test_a_boundary_layer_is_transformed_and_keeps_to_its_bound(layer):
    assert "transform" in layer.describe()
    x = uq.designs.sobol(16, 2, seed=0)
    by_entry = [uq.fit(x, boundary_layer(x)[:, i], method="kriging") for i in (50, 70, 90)]
    truth, plain = boundary_layer(POINTS)[:, 50::20], [each.predict(POINTS) for each in by_entry]
    assert rms(layer.predict(POINTS)[:, 50::20] - truth) < rms(np.transpose(plain) - truth)
    assert layer.draw([[3, -2]], 100).min() > -0.001


@given(st.sampled_from([(0, None), (None, 2), (-1, 2)]), st.floats(0.001, 1.999))
def test_a_transform_has_its_inverse_and_its_slope(bounds, value):
    transform, y = FieldTransform(*bounds, span=1.0), np.array([value])
    np.testing.assert_allclose(transform.inverse(transform.forward(y)), y, atol=1e-12)
    np.testing.assert_allclose(transform.slope(y), transform.forward(y + 1e-20j).imag / 1e-20)


def test_no_bound_is_taken_from_an_extreme_that_differs_between_runs():
    assert FieldTransform.suggested_by(wave(POINTS)) == []
    assert FieldTransform.suggested_by(300 + wave(POINTS)) == []
    (found,) = FieldTransform.suggested_by(-np.exp(wave(POINTS)))
    assert (found.lower, found.upper) == (None, 0)
    zero, walls = FieldTransform.suggested_by(boundary_layer(POINTS))
    assert (zero.upper, round(walls.lower, 2), round(walls.upper, 2)) == (None, 0, 1)


def test_gradients_of_a_field_are_used():
    x = uq.designs.sobol(6, 2, seed=0)
    with_them = uq.fit(x, wave(x), central_differences(wave, x), method="gek-ne")
    assert error(with_them, wave) < error(uq.fit(x, wave(x), method="kriging"), wave) / 10


def test_a_fronts_place_and_its_gradient_do_not_jitter_with_the_cells():
    x, alignment = POINTS[:16], Alignment("rise", "shift", 0.0, 1.0, 0.5)
    coarse = alignment.places(Z[::3], front(x)[:, ::3])  # the front is about a cell wide
    np.testing.assert_allclose(coarse, 0.25 + 0.5 * x[:, 0], atol=0.01 * Z[3])
    found = AlignedReduction(front(x), central_differences(front, x), np.ones(2), Z, alignment)
    slope = np.polyfit(x[:, 0], found.scores[:, 0], 1)[0]
    np.testing.assert_allclose(found.gradients[:, 0], [[slope, 0]] * 16, atol=0.01 * slope)


def test_the_remainder_is_what_the_others_components_miss_of_each_run():
    fields = np.random.default_rng(0).standard_normal((12, 30)) * np.linspace(0, 2, 30) ** 3
    missed = []
    for row in range(12):
        others = np.delete(fields, row, axis=0)
        axes = np.linalg.svd(others - others.mean(axis=0))[2][:3]
        own = fields[row] - others.mean(axis=0)
        missed.append(own - own @ axes.T @ axes)
    scores, modes = Components(fields, np.empty((0, 30)), np.empty(0, dtype=int)).remainder(3)
    np.testing.assert_allclose(scores @ modes, missed, atol=1e-9)


@pytest.mark.slow
def test_what_no_component_holds_is_in_the_std():
    def rough(x, seed):
        return wave(x) + 0.1 * Z * np.random.default_rng(seed).standard_normal((len(x), len(Z)))

    x = uq.designs.sobol(24, 2, seed=0)
    model = uq.fit(x, rough(x, 0), quick=True)
    is_held = np.abs(model.predict(POINTS) - rough(POINTS, 1)) <= 1.645 * model.predict_std(POINTS)
    assert 0.84 < is_held[:, 50:].mean() < 0.96


def test_a_few_columns_of_different_sizes_are_each_predicted_well():
    def outputs(x):
        return np.column_stack([1e9 * np.sin(2 * x[:, 0]), 1e-6 * x[:, 1] ** 2])

    frame = pd.DataFrame(uq.designs.sobol(16, 2, seed=0), columns=["a", "b"])
    model = uq.fit(frame, pd.DataFrame(outputs(frame.to_numpy())), method="kriging")
    gaps = model.predict({"b": POINTS[:, 1], "a": POINTS[:, 0]}) - outputs(POINTS)
    assert (gaps.std(axis=0) < 0.02 * outputs(POINTS).std(axis=0)).all()


@given(st.sampled_from(MOTIONS), st.floats(0, 1), st.floats(0.05, 0.95))
def test_an_alignment_keeps_the_order_and_brings_the_feature_to_zero(motion, place, usual):
    alignment = Alignment("rise", motion, 0.0, 1.0, usual)
    warped = alignment.forward(Z, place)
    assert (np.diff(warped) > 0).all()
    assert abs(np.interp(0, warped, Z) - place) <= Z[1]
    if motion in ("pinned", "rigid"):
        np.testing.assert_allclose(warped[[0, -1]], [-usual, 1 - usual])


def test_a_few_runs_with_gaps_go_and_otherwise_the_gaps_do():
    fields = np.ones((10, 6))
    fields[:, 0] = fields[9] = fields[3, 2:4] = np.nan
    runs, entries, notes = usable_part(fields, "p")
    assert (list(np.flatnonzero(~runs)), list(np.flatnonzero(~entries))) == ([3, 9], [0])
    assert notes[0].startswith("1 run with gaps")
    fields[:3, 5] = np.nan
    runs, entries, notes = usable_part(fields, "p")
    assert (list(np.flatnonzero(~runs)), list(np.flatnonzero(entries))) == ([9], [1, 4])
    with pytest.raises(uq.InputError, match="no entry of 'p'"):
        usable_part(np.where(np.eye(4), 1, np.nan), "p")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": np.ones((5, 4))}, r"y has shape \(5, 4\); expected 4 rows.*transposed"),
        ({"gradients": np.ones((4, 2, 5))}, r"expected \(4, 5, 2\)"),
        ({"coordinates": [1, 2]}, r"coordinates has shape \(2,\); expected \(5,\) or \(5, k\)"),
        ({"transform": "log"}, "transform is for an output of one number"),
        ({"y": np.ones(4), "coordinates": [1]}, "coordinates are for a field"),
        ({"kernal": "gaussian"}, "did you mean 'kernel'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        uq.fit(**{"x": POINTS[:4], "y": np.arange(20.0).reshape(4, 5)} | arguments)


def test_memory_grows_with_the_entries_and_not_their_square():
    x = uq.designs.sobol(8, 2, seed=0)
    fields = np.tile(wave(x), 1000)
    with memory_under(8 * fields.nbytes):
        model = uq.fit(x, fields, method="kriging")
    with pytest.raises(uq.InputError, match="ask for fewer at a time"):
        model.predict(np.zeros((2000, 2)))


def test_a_saved_model_predicts_the_same_and_a_damaged_one_is_refused(aligned, tmp_path):
    aligned.save(path := tmp_path / "front.npz")
    loaded = uq.load(path)
    np.testing.assert_array_equal(loaded.predict(POINTS), aligned.predict(POINTS))
    np.testing.assert_allclose(loaded.predict_std(POINTS), aligned.predict_std(POINTS), rtol=0.01)
    assert repr(loaded) == repr(aligned)
    with path.open("rb") as file:
        header, arrays = read_archive(file)
    write_archive(path, header, arrays | {"modes": arrays["modes"][:, 1:]})
    with pytest.raises(uq.InputError, match="damaged"):
        uq.load(path)
    write_archive(path, header | {"version": 99}, arrays)
    with pytest.raises(uq.InputError, match="upgrade uqflow"):
        uq.load(path)


@pytest.mark.parametrize("name", ["plain", "transformed", "aligned"])
def test_files_of_version_1(name):
    expected = json.loads((DATA / "fields-v1" / "predictions.json").read_text())
    model, x = uq.load(DATA / "fields-v1" / f"{name}.npz"), expected["x"]
    np.testing.assert_allclose(model.predict(x), expected[name]["mean"], atol=1e-6)
    np.testing.assert_allclose(model.predict_std(x), expected[name]["std"], rtol=0.01, atol=1e-6)


@pytest.mark.slow
def test_a_field_keeps_to_its_bounds_also_when_it_is_saved(tmp_path):
    x, places = uq.designs.sobol(10, 2, 0), np.linspace(0, 1, 12)
    fields = np.maximum(x[:, :1] + x[:, 1:] * places - 0.8, 0)
    new = uq.designs.sobol(200, 2, 1)
    assert uq.fit(x, fields, quick=True).predict(new).min() < 0
    uq.fit(x, fields, quick=True, bounds=(0, None)).save(tmp_path / "model.npz")
    model = uq.load(tmp_path / "model.npz")
    assert model.predict(new).min() == model.draw(new, 5).min() == 0
    runs = {"a": x[:, 0], "b": x[:, 1], "y": fields}
    options = {"quick": True, "bounds": (0, None)}
    field = uq.analyse(runs, dict.fromkeys("ab", stats.uniform()), surrogate=options)["y"]
    assert field.quantile(0.05).min(axis=None) == field.draw(50).min() == 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(24, 40), (24, 1)], ids=["by entry", "by run"])
def test_a_known_error_of_a_field_is_no_part_of_it(shape):
    x, new, places = uq.designs.sobol(24, 1, 0), np.linspace(0.1, 0.9, 50), np.linspace(1, 2, 40)
    noisy = x * places + 0.05 * np.random.default_rng(0).standard_normal(shape)
    model = uq.fit(x, noisy, value_error=0.05, quick=True)
    assert np.sqrt(np.mean((model.predict(new) - np.outer(new, places)) ** 2)) < 0.025
    assert model.predict_std(new).mean() < 0.035
    assert not any(each.scatter for each in model.models)
