import errno

import numpy as np
import pytest
from sittings import sitting

import uqflow as uq


class Plane:
    identity = "plane"

    def __init__(self, stop_at=None, stop=KeyboardInterrupt):
        self.points, self.stop_at, self.stop = [], stop_at, stop

    def solve(self, x, gradient=False):
        if len(self.points) + 1 == self.stop_at:
            raise self.stop
        self.points.append(tuple(x))
        return uq.Solution(2 * x[0] + 3 * x[1], value_error=0.5)


@pytest.mark.parametrize(
    "stop",
    [KeyboardInterrupt(), uq.SolverUnavailableError("down"), OSError(errno.ENOSPC, "full")],
)
def test_the_finished_solves_of_an_unfinished_gradient_are_kept(tmp_path, stop):
    first, second = Plane(stop_at=6, stop=stop), Plane()
    with pytest.raises((KeyboardInterrupt, uq.SolverUnavailableError)):
        sitting(first, tmp_path, 9, gradients="finite-difference")
    study = sitting(second, tmp_path, 9, gradients="finite-difference")
    assert (len(second.points), len({*first.points, *second.points})) == (4, 9)
    assert study.ledger.budget.spent == 9
    for run in study.store.runs:
        (reading,) = run.attempts[0].readings.values()
        np.testing.assert_allclose([*reading.gradient, reading.value_error], [2, 3, 0.5])


def test_they_are_not_kept_for_another_solver(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sitting(Plane(stop_at=3), tmp_path, 3, gradients="finite-difference")
    other = Plane()
    other.identity = "another plane"
    sitting(other, tmp_path, 3, gradients="finite-difference")
    assert len(other.points) == 3
