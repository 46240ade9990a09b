import numpy as np
import pytest
from scipy import stats
from support import rms, sample, smooth

import uqflow as uq
from uqflow.analyses.gradient_worth import forecast_error

INPUTS = dict.fromkeys("abc", stats.uniform())
QUICK = {"quick": True}


class Adjoint:
    identity = "adjoint"

    def __init__(self, noise, cost=2):
        self.noise, self.cost, self.asked = noise, cost, []

    def solve(self, x, gradient=False):
        self.asked.append(gradient)
        (value,), (slopes,) = smooth(x[None])
        slopes += self.noise * np.random.default_rng(x.view(np.uint64)).standard_normal(len(x))
        return uq.Solution(value, slopes if gradient else None, cost=self.cost if gradient else 1)


def error(result):
    x, y, _ = sample(300, 3, seed=9)
    return rms(result.model.predict(x) - y)


@pytest.mark.slow
def test_gradients_that_are_mostly_noise_make_way_for_values(tmp_path):
    solver = Adjoint(noise=1)
    result = uq.propagate(solver, INPUTS, 40, surrogate=QUICK, out=tmp_path)
    assert all(solver.asked[:10])
    assert not any(solver.asked[-8:])
    assert result.solves == 40
    assert "gradients were worth less" in result.stopped

    insisting = Adjoint(noise=1)
    assert error(result) < error(
        uq.propagate(insisting, INPUTS, 40, surrogate=QUICK, gradients=True)
    )
    assert all(insisting.asked)

    resumed = Adjoint(noise=1)
    assert (
        uq.propagate(resumed, INPUTS, 40, surrogate=QUICK, out=tmp_path).stopped == result.stopped
    )
    assert not resumed.asked


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "cost"), [(0, 2), (1, 1)], ids=["exact", "free"])
def test_gradients_that_pay_are_bought_to_the_end(noise, cost):
    solver = Adjoint(noise, cost)
    assert uq.propagate(solver, INPUTS, 12 * cost, surrogate=QUICK).solves == 12 * cost
    assert all(solver.asked)


@pytest.mark.slow
def test_a_function_that_gives_its_gradient_in_any_case_keeps_giving_it():
    def function(x):
        return Adjoint(noise=1).solve(x, gradient=True)

    assert len(uq.propagate(function, INPUTS, 24, surrogate=QUICK).samples) == 12


@pytest.mark.parametrize("gradients", [True, False])
def test_the_forecast_is_the_std_of_a_model_that_has_those_runs(gradients):
    (x, y, slopes), at = sample(14, 3), sample(50, 3, seed=1)[0]
    slopes[8:] = slopes[8:] if gradients else np.nan
    fixed = {"correlation_range": 0.7, "variance": 2.0, "gradient_error": 0.1, "method": "gek-le"}
    now, later = uq.fit(x[:8], y[:8], slopes[:8], **fixed), uq.fit(x, y, slopes, **fixed)
    forecast = now.scaling.spread * forecast_error(now, x[8:], at, gradients=gradients)
    assert forecast == pytest.approx(rms(later.predict_std(at)), rel=1e-4)
