import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import uqflow as uq
from uqflow.designs import latin_hypercube, sobol


@given(st.integers(1, 30), st.integers(1, 5), st.integers(0, 99), st.booleans())
def test_a_latin_hypercube_has_one_point_in_each_slice(n, d, seed, maximin):
    slices = np.sort(np.floor(latin_hypercube(n, d, seed, maximin=maximin) * n), axis=0)
    assert np.array_equal(slices, np.tile(np.arange(n)[:, None], d))


def test_maximin_keeps_points_apart():
    def closest(maximin):
        return [pdist(latin_hypercube(20, 3, seed, maximin=maximin)).min() for seed in range(10)]

    assert min(closest(True)) > np.median(closest(False))


@pytest.mark.parametrize("design", [latin_hypercube, sobol])
def test_designs_depend_on_their_seed_alone(design):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert np.array_equal(design(9, 2, 1), design(9, 2, 1))
    assert not np.array_equal(design(9, 2, 1), design(9, 2, 2))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    with pytest.raises(uq.InputError, match="samples must be at least 1"):
        design(0, 2, 1)


def test_more_sobol_points_extend_the_design():
    assert np.array_equal(sobol(40, 3, 5)[:7], sobol(7, 3, 5))
