"""Models of curves and fields with cheaper levels of fidelity."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import central_differences, rms

import uqflow as uq
from uqflow.surrogates.fields import regridding
from uqflow.surrogates.fields.components import Components
from uqflow.surrogates.fields.fitting import fit_field
from uqflow.surrogates.fields.samples import FieldSamples, Stack

Z = np.linspace(0, 1, 31)
X, POINTS = uq.designs.sobol(32, 2, seed=0), uq.designs.sobol(128, 2, seed=9)


def coarse(x, z=Z):
    return np.sin(7 * x[:, :1]) * np.cos(3 * z) + np.cos(5 * x[:, 1:] + 2 * x[:, :1]) * (z - 0.3)


def fine(x, z=Z):
    return 1.2 * coarse(x, z) + z + 0.1 * x[:, :1] * np.cos(9 * z)


def unrelated(x):
    return 50 * (x[:, :1] - 0.5) ** 2 * np.sin(14 * Z) + 40 * x[:, :1] * x[:, 1:] * np.cos(3 * Z)


def fitted(*levels, **options):
    """Each level is a function and its points."""
    x, y = np.vstack([x for _, x in levels]), np.vstack([each(x) for each, x in levels])
    level = np.repeat(range(len(levels)), [len(x) for _, x in levels])
    return uq.fit(x, y, level=level, **{"quick": True} | options)


def error(model):
    truth = fine(POINTS)
    return rms(model.predict(POINTS) - truth) / rms(truth - truth.mean(axis=0))


def samples(coordinates, fields, names="xyz", **others):
    coordinates = np.reshape(coordinates, (len(coordinates), -1))
    names = tuple(names[: coordinates.shape[1]])
    return FieldSamples(X[: len(fields)], fields, None, coordinates, names, (), **others)


def regridded(cheap, finest):
    return regridding.on_grid_of(finest, cheap, np.ones(len(finest.coordinates), dtype=bool))


@pytest.fixture(scope="module")
def alone():
    return uq.fit(X[:7], fine(X[:7]), quick=True)


@pytest.fixture(scope="module")
def linked():
    return fitted((coarse, X), (fine, X[:7]))


def test_a_cheaper_level_cuts_the_error_and_the_intervals_hold(alone, linked):
    assert linked.levels_used == (0, 1)
    assert linked.describe()["levels"] == "0, 1"
    assert error(linked) < 0.1 * error(alone)
    misses = np.abs(linked.predict(POINTS) - fine(POINTS))
    assert np.mean(misses <= 1.645 * linked.predict_std(POINTS)) > 0.85


def test_it_is_saved_with_its_levels(linked, tmp_path):
    linked.save(tmp_path / "model.npz")
    loaded = uq.load(tmp_path / "model.npz")
    assert loaded.describe() == linked.describe()
    np.testing.assert_allclose(loaded.predict(POINTS), linked.predict(POINTS), atol=1e-9)
    np.testing.assert_allclose(loaded.predict_std(POINTS), linked.predict_std(POINTS), rtol=1e-4)


def test_a_useless_level_leaves_the_model_of_the_finest_alone(alone):
    model = fitted((unrelated, X[:16]), (fine, X[:7]))
    assert model.levels_used == (1,)
    np.testing.assert_allclose(model.predict(POINTS), alone.predict(POINTS), atol=1e-9)


def test_paired_runs_show_that_a_level_helps_but_do_not_flatter_the_error():
    model = fitted((coarse, X[:7]), (fine, X[:7]))
    assert model.levels_used == (0, 1)
    assert model.relative_error > 0.5 * error(model) > 0.1


def test_a_cheap_adjoint_serves_fine_values_at_other_points_and_a_bad_level_goes():
    cheap = X[16:]
    gradients = np.full((31, len(Z), 2), np.nan)
    gradients[:16] = central_differences(coarse, cheap)
    levels = (coarse, cheap), (unrelated, X[:8]), (fine, X[:7])
    model = fitted(*levels, gradients=gradients, method="gek-ne")
    assert model.levels_used == (0, 2)
    assert model.models[0].below.posterior.process.sites.has_gradient
    assert error(model) < 0.05


def test_a_left_out_run_takes_its_cheaper_twin_with_it():
    fields, none = np.random.default_rng(0).standard_normal((6, 40)), np.empty(0, dtype=int)
    stack = Stack(np.repeat([1, 0], 6), np.tile(range(6), 2))
    both = Components(np.vstack([fields, 3 * fields + 1]), np.empty((0, 40)), none, stack)
    scores, modes = both.remainder(4)
    for run, missed in enumerate(scores @ modes):
        others = np.delete(fields, run, axis=0)
        own, span = fields[run] - others.mean(axis=0), (others - others.mean(axis=0)).T
        np.testing.assert_allclose(missed, own - span @ np.linalg.lstsq(span, own)[0], atol=1e-8)


@pytest.mark.parametrize(("axes", "count"), [(1, 30), (2, 600), (3, 4000)])
def test_scattered_points_in_unlike_units_come_to_the_finer_grid(axes, count):
    rng, units = np.random.default_rng(0), np.array([1e-3, 1e3, 1])[:axes]
    own, other = rng.random((count, axes)), rng.uniform(0.1, 0.9, (200, axes))
    own, other = (each[np.argsort(each[:, 0])] for each in (own, other))
    values, truth = (np.sin(each @ [3, 2, 1][:axes])[None] for each in (own, other))
    cheap = samples((own * units)[:, ::-1], values, "xyz"[:axes][::-1])
    assert rms(regridded(cheap, samples(other * units, truth)).fields - truth) < 0.005


def test_arrays_and_lines_that_turn_back_are_matched_by_relative_position():
    def array(*shape):
        indices = np.indices(shape).reshape(2, -1).T
        return samples(indices, (indices / np.subtract(shape, 1) @ [1, 2])[None], is_indexed=True)

    def loop(count):  # as around an airfoil
        way = np.linspace(-1, 1, count)
        return samples(np.abs(way), way[None])

    for cheap, finest in ((array(4, 6), array(9, 7)), (loop(11), loop(41))):
        np.testing.assert_allclose(regridded(cheap, finest).fields, finest.fields, atol=1e-6)


def test_gaps_of_a_cheaper_level_are_bridged_and_its_size_is_limited(monkeypatch):
    finest, fields = samples(Z, fine(X[:3])), coarse(X)
    fields[:, 1::2] = np.nan
    monkeypatch.setattr(regridding, "MOST_FIELD_NUMBERS", 5 * len(Z))
    found = regridded(replace(samples(Z, fields[::-1]), x=X[::-1]), finest)
    np.testing.assert_array_equal(found.x, X[[2, 1, 0, 31, 30]])
    np.testing.assert_allclose(found.fields, coarse(found.x), atol=0.01)


@pytest.mark.parametrize(
    ("cheap", "runs", "note"),
    [
        (samples(POINTS[:31], coarse(X)), 4, "it has 31 points with 2 coordinates, and the finest"),
        (samples(Z, np.nan * coarse(X)), 4, "level 0 is not used, as no entry"),
        (samples(Z, coarse(X)), 2, "the finest level has 2 samples, and it takes 3"),
    ],
)
def test_a_level_that_cannot_be_used_gets_a_note(cheap, runs, note):
    model = fit_field({0: cheap, 1: samples(Z, fine(X[:runs]))}, uq.fit, {"method": "kriging"})
    assert model.levels_used == (1,)
    assert any(note in each for each in model.notes)


@pytest.mark.slow
def test_a_study_buys_cheap_runs_on_a_coarser_grid():
    def solver(function, z):
        return lambda x: {"u": uq.Field(function(x[None], z)[0], z)}

    levels = uq.solvers.Levels([solver(coarse, Z[::2]), solver(fine, Z)], costs=[0.1, 1])
    inputs = {"a": stats.uniform(), "b": stats.uniform()}
    field = uq.propagate(levels, inputs, 10, surrogate={"method": "kriging"})["u"]
    assert len(field.model.models[0].below.points) > 20
    assert error(field.model) < 0.05
    truth = fine(uq.designs.sobol(2**14, 2, seed=1)).mean(axis=0)
    assert ((field.mean["lower"] <= truth) & (truth <= field.mean["upper"])).mean() > 0.85
