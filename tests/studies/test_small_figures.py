import numpy as np
import pandas as pd
import pytest
from support import rms

from uqflow.studies import definiteness, heat_solver, sine_example, spline_example


@pytest.fixture
def table_of(tmp_path):
    def run(module):
        module.main(["--out", str(tmp_path)])
        assert (tmp_path / f"{module.NAME}.png").read_bytes().startswith(b"\x89PNG")
        return pd.read_csv(tmp_path / f"{module.NAME}.csv")

    return run


def test_fig_2_gradients_bring_the_mean_closer_and_narrow_the_band(table_of):
    table = table_of(sine_example)
    errors = [rms(table[f"{method}_mean"] - table["truth"]) for method in ("gek-le", "kriging")]
    assert errors[0] < errors[1] / 4
    assert (table["gek-le_std"] <= table["kriging_std"]).all()
    assert table["gek-le_std"].min() > 0.05


@pytest.mark.slow
def test_fig_3_the_estimates_lie_just_on_the_safe_side(table_of):
    table = table_of(definiteness)
    assert (table["error_estimate"] / table["error_measured"]).between(2, 20).all()
    # With few samples, the first failure is a matter of luck in the rounding.
    assert (table["range_measured"] / table["range_estimate"]).between(1, 5).all()


def test_fig_4_converges_at_second_order(table_of):
    changes = table_of(heat_solver)[["value_change", "gradient_change"]].to_numpy()[2:]
    np.testing.assert_allclose(changes[:-1] / changes[1:], 4, rtol=0.06)


def test_the_spline_example_is_best_at_the_middle_theta(table_of):
    table = table_of(spline_example)
    assert table["rms_error"][:3].argmin() == 1
    assert 1.75 < table["theta"][3] < 5
    assert spline_example.forrester(np.zeros(1))[0] == pytest.approx(3.02721, abs=1e-5)
