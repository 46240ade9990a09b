import numpy as np
import pytest
from sittings import INPUTS, sitting

import uqflow as uq


def test_a_budget_past_the_limit_of_equations_costs_one_run():
    calls, inputs = [], {f"x{i}": INPUTS["a"] for i in range(50)}

    def plane(x):
        calls.append(x)
        return x.sum(), np.ones(50)

    with pytest.raises(uq.InputError, match="buys 102,000 values and derivatives"):
        sitting(plane, None, 4000, inputs=inputs, gradients=None)
    assert len(calls) == 1


def wing(calls, first_number):
    def solver(x):
        calls.append(x)
        return {"lift": x[0], "moment": x[1] if len(calls) >= first_number else np.nan}

    return solver


def test_an_output_that_is_never_a_number_is_refused_a_third_of_the_way_in():
    with (
        pytest.warns(uq.UqflowWarning, match="'moment' is not a number in any of 5 runs"),
        pytest.raises(uq.SolverError, match="'moment' is not a number"),
    ):
        sitting(wing(calls := [], np.inf), None, 60, outputs=["lift", "moment"])
    assert len(calls) == 20


def test_one_that_is_seldom_a_number_is_only_warned_of():
    with pytest.warns(uq.UqflowWarning, match="so far"):
        sitting(wing(calls := [], 15), None, 60, outputs=["lift", "moment"])
    assert len(calls) == 60
