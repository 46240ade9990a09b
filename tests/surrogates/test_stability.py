import numpy as np
import pytest

import uqflow as uq
from uqflow.studies.definiteness import factorises


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("samples", [24, 64])
def test_the_limits_are_safe_and_close_to_real_failures(samples, gradients, dtype):
    case = {"gradients": gradients, "dtype": dtype}
    error = uq.stability.smallest_safe_error(samples, **case)
    theta = uq.stability.largest_safe_range(samples, **case)
    assert factorises(samples, 1.0, error, **case)
    assert not factorises(samples, 1.0, error / 50, **case)
    assert factorises(samples, theta, 0.0, **case)
    assert not factorises(samples, 2.5 * theta, 0.0, **case)


def test_each_limit_puts_equation_30_at_the_machine_epsilon():
    error = uq.stability.smallest_safe_error(32, length=3.0)
    theta = uq.stability.largest_safe_range(32, length=3.0, variance=5.0)
    at_limits = uq.stability.smallest_eigenvalue(32, [9, theta], [error, 0], 3.0, variance=5.0)
    np.testing.assert_allclose(at_limits, np.finfo(float).eps)
    assert uq.stability.dace_nugget(22) == 2.0**-47
    assert uq.stability.nyquist_wavenumber(11, 2.0) == pytest.approx(5 * np.pi)
