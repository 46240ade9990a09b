import numpy as np
import pytest
from scipy import stats

from uqflow.analyses.moments.outline import edge_keeping_smoother
from uqflow.report.moments import features

QUICK = {"quick": True}


def test_the_smoother_takes_out_the_noise_and_leaves_the_steps():
    truth = np.repeat([0, 3, 1.5, 0], [20, 100, 100, 20]) / 450
    counts = np.random.default_rng(0).multinomial(2**17, truth) / 2**17
    smooth = edge_keeping_smoother(counts) @ counts
    assert np.abs(counts - truth).max() > 0.08 * truth.max()
    assert np.abs(smooth - truth).max() < 0.04 * truth.max()  # in the bins beside a step too
    assert np.std(np.diff(smooth[25:115])) < 0.03 * np.std(np.diff(counts[25:115]))


def test_a_density_is_the_true_one_up_to_its_edges(analysed):
    result = analysed(lambda a: {"y": np.exp(a)}, 8, {"a": stats.uniform()})
    outline = result.outline
    y, step = outline.values, outline.values[1] - outline.values[0]
    away = (np.abs(y - 1) > step) & (np.abs(y - np.e) > step)
    truth = np.where((y > 1) & (y < np.e), 1 / y, 0)
    np.testing.assert_allclose(outline.density.estimate[away], truth[away], atol=0.01)
    assert not outline.places.size
    assert features(result, result["y"]) == []


def test_a_flat_region_is_a_mass_and_no_part_of_the_density(analysed):
    result = analysed(lambda a, b: {"y": np.maximum(a + b - 0.8, 0)}, 24, surrogate=QUICK)
    outline = result.outline
    assert outline.places.tolist() == [0]
    assert outline.masses == pytest.approx([0.32], abs=0.01)
    assert np.trapezoid(outline.density.estimate, outline.values) == pytest.approx(0.68, abs=0.01)
    assert outline.density.estimate.max() < 1.05
    assert features(result, result["y"]) == [("Flat region", "It is exactly 0 in 32% of cases.")]


def test_discrete_inputs_give_only_masses(analysed):
    inputs = {"a": stats.randint(0, 3), "b": stats.randint(0, 3)}
    result = analysed(lambda a, b: {"y": a + b}, 32, inputs)
    np.testing.assert_allclose(result.outline.places, range(5), atol=0.01)
    np.testing.assert_allclose(result.outline.masses, np.array([1, 2, 3, 2, 1]) / 9, atol=0.002)
    assert not result.outline.density.estimate.any()
    levels, means = result.plot_effects().axes[0].lines[0].get_data()
    np.testing.assert_allclose([levels, means], [[0, 1, 2], [1, 2, 3]], atol=0.01)


@pytest.mark.slow
def test_a_jump_is_named_and_leaves_a_gap(analysed):
    result = analysed(lambda a, b: {"y": a + b / 3 + 3 * (a > 0.6)}, 30, surrogate=QUICK)
    assert [word for word, _ in features(result, result["y"])] == ["Jump"]
    assert np.interp(2.2, result.outline.values, result.outline.density.upper) < 1e-3
    assert len(result.convergence.runs) > 2
