"""Against the real umbridge server, on loopback."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT, server

import uqflow as uq
from uqflow.solvers import UMBridge

MODELS = f"""
import sys, time
sys.path.insert(0, {str(ROOT / "solvers")!r})
from beam_server import Beam, serve

class Split(Beam):
    def get_input_sizes(self, config): return [1, 2]
    def get_output_sizes(self, config): return [2]
    def __call__(self, x, config):
        time.sleep(config.get("sleep", 0))
        (a,), (b, c) = x
        return [[a * b / c, float("nan") if a < 0 else config.get("gain", 1) * c]]
    def gradient(self, out, wrt, x, sens, config):
        (a,), (b, c) = x
        parts = [[b / c], [a / c, -a * b / c**2]][wrt], [[0], [0, config.get("gain", 1)]][wrt]
        return [sens[0] * first + sens[1] * second for first, second in zip(*parts)]

class Plain(Beam):
    def supports_gradient(self): return False

serve([Split("split"), Plain("plain")], int(sys.argv[1]))
"""


@pytest.fixture(scope="module")
def url():
    with server("-c", MODELS) as address:
        yield address


def test_several_vectors_outputs_and_a_config(url):
    solution = UMBridge(url, "split", outputs=["f", "g"], config={"gain": 5}).solve([2, 3, 4], True)
    assert (solution.value, solution.cost) == ({"f": 1.5, "g": 20}, 3)
    np.testing.assert_allclose([*solution.gradient.values()], [[0.75, 0.5, -0.375], [0, 0, 5]])


def test_a_study_resumes_with_the_same_config_only(url, tmp_path):
    def study(**config):
        solver = UMBridge(url, "split", outputs=["f"], config=config)
        return uq.propagate(solver, dict.fromkeys("abc", stats.uniform(1)), 4, out=tmp_path)

    assert study(gain=2, sleep=0).solves == study(sleep=0, gain=2).solves == 4
    with pytest.raises(uq.InputError, match="has changed.*: solver"):
        study(gain=3, sleep=0)


def test_an_infinite_time_limit_is_no_limit(url):
    assert UMBridge(url, "split", time_limit=np.inf).solve([2, 3, 4]).value["output 1"] == 1.5


def test_a_bare_nan_is_read(url):
    assert np.isnan(UMBridge(url, "split").solve([-2, 3, 4]).value["output 2"])


def test_a_model_without_gradients_gets_the_whole_budget_in_values(url):
    result = uq.propagate(UMBridge(url, "plain"), dict.fromkeys("abc", stats.uniform(5, 1)), 10)
    assert len(result.samples) == result.solves == 10


def test_faults_are_explained(url):
    with pytest.raises(uq.SolverError, match="did you mean 'split'"):
        UMBridge(url, "spilt").solve([1, 2, 3])
    with pytest.raises(uq.SolverError, match="several models; name one of 'split', 'plain'"):
        UMBridge(url).solve([1, 2, 3])
    with pytest.raises(uq.SolverError, match="takes 3 inputs, not 2"):
        UMBridge(url, "split").solve([1, 2])
    with pytest.raises(uq.SolverError, match="answered 500"):
        UMBridge(url, "split").solve([1, 2, 0])
    with pytest.raises(uq.SolverError, match="time limit of 0.1 s"):
        UMBridge(url, "split", config={"sleep": 1}, time_limit=0.1).solve([1, 2, 3])


def test_a_server_that_goes_away_stops_the_study_instead_of_failing_its_runs():
    with server("-c", MODELS) as address:
        solver = UMBridge(address, "plain")
        solver.solve([1, 2, 3], gradient=True)
    with pytest.raises(uq.SolverError, match="^cannot reach"):
        uq.propagate(solver, dict.fromkeys("abc", stats.uniform(5, 1)), 10)
