import random
import sys

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.runs.random_state import warn_of_copied_random_state
from uqflow.solvers.interface import as_solver
from uqflow.solvers.python import Imported, TimeLimited

pytestmark = pytest.mark.filterwarnings("error")


class Noisy:
    def __init__(self, source):
        self.sources = {"noise": source}

    def solve(self, x, gradient=False):
        return x[0]


def closure(rng):
    return lambda x: x[0] + rng.random()


def drawing(noise):
    return lambda x: x[0] + noise.rvs()


@pytest.mark.parametrize(
    "solver",
    [
        closure(np.random.default_rng()),
        closure(random.Random(0)),
        drawing(stats.norm()),
        Noisy(np.random.RandomState(0)),
        Noisy(np.random.normal),
    ],
)
def test_a_generator_is_named_if_it_would_be_copied(solver):
    warn_of_copied_random_state(as_solver(solver), in_workers=False)
    for each, in_workers in ((as_solver(solver), True), (TimeLimited(solver, 1), False)):
        with pytest.warns(uq.UqflowWarning, match="repeat the same draws"):
            warn_of_copied_random_state(each, in_workers=in_workers)


def test_a_solver_that_draws_afresh_or_not_at_all_is_left_in_peace():
    for solver in (lambda x: np.random.default_rng().random(), Noisy(stats.norm())):
        warn_of_copied_random_state(as_solver(solver), in_workers=True)


def test_a_modules_generator_repeats_only_if_it_has_a_seed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "noisy_module.py").write_text(
        "import numpy as np\n"
        "SEEDED, FREE = np.random.default_rng(0), np.random.default_rng()\n"
        "def noise(): return SEEDED.random()\n"
        "def seeded(x): return noise()\n"
        "def free(x): return FREE.random()\n"
    )
    warn_of_copied_random_state(Imported("noisy_module:free", tmp_path), in_workers=True)
    with pytest.warns(uq.UqflowWarning, match="random generator"):
        warn_of_copied_random_state(Imported("noisy_module:seeded", tmp_path), in_workers=True)
