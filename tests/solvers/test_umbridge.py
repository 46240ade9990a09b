"""Against the real umbridge server on loopback, and a stand-in for a proxy or a C++ server."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest
from scipy import stats
from support import ROOT, server

import uqflow as uq
from uqflow.errors import ServerLostError, SolverUnavailableError
from uqflow.inputs import Inputs
from uqflow.solvers import UMBridge, remote
from uqflow.solvers.discrete import knowing_discrete

MODELS = f"""
import os, sys, time
sys.path.insert(0, {str(ROOT / "solvers")!r})
from beam_server import Beam, serve

class Split(Beam):
    def get_input_sizes(self, config): return [1, 2]
    def get_output_sizes(self, config): return [2]
    def __call__(self, x, config):
        time.sleep(config.get("sleep", 0))
        if config.get("crash"): os._exit(139)
        (a,), (b, c) = x
        return [[a * b / c, float("nan") if a < 0 else config.get("gain", 1) * c]]
    def gradient(self, out, wrt, x, sens, config):
        (a,), (b, c) = x
        parts = [[b / c], [a / c, -a * b / c**2]][wrt], [[0], [0, config.get("gain", 1)]][wrt]
        return [sens[0] * first + sens[1] * second for first, second in zip(*parts)]

class Plain(Beam):
    def supports_gradient(self): return False

class Curve(Split):
    def get_output_sizes(self, config): return [1, 3]
    def __call__(self, x, config):
        (a,), (b, c) = x
        return [[a], [a * t + b * c * t**2 for t in range(3)]]
    def gradient(self, out, wrt, x, sens, config): return [[sens[0]], [0, 0]][wrt]
    def supports_apply_jacobian(self): return True
    def apply_jacobian(self, out, wrt, x, vec, config):
        (a,), (b, c) = x
        return [(c * vec[0] + b * vec[1]) * t**2 if wrt else vec[0] * t for t in range(3)]

serve([Split("split"), Plain("plain"), Curve("curve")], int(sys.argv[1]))
"""


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(remote, "_PATIENCE", 0.3)


@pytest.fixture(scope="module")
def url():
    with server("-c", MODELS) as address:
        yield address


def test_several_vectors_outputs_and_a_config(url):
    solution = UMBridge(url, "split", outputs=["f", "g"], config={"gain": 5}).solve([2, 3, 4], True)
    assert (solution.value, solution.cost) == ({"f": 1.5, "g": 20}, 3)
    np.testing.assert_allclose([*solution.gradient.values()], [[0.75, 0.5, -0.375], [0, 0, 5]])


def test_a_vector_is_a_field_whose_gradient_costs_a_solve_for_each_continuous_input(url):
    solver = UMBridge(url, "curve", outputs=["a", "y"], fields={"y": {"t": [0, 1, 2]}})
    run = solver.solve([2, 3, 4], True)
    assert (run.value["a"], run.value["y"].values.tolist()) == (2, [0, 14, 52])
    assert run.gradient["y"].tolist() == [[0, 0, 0], [1, 4, 3], [2, 16, 12]]
    assert run.cost == solver.max_cost(True) == 5

    inputs = {"a": stats.norm(), "b": uq.distributions.choice(["x", "y"]), "c": stats.norm()}
    run = knowing_discrete(solver, Inputs(inputs)).solve([2, 1, 4], True)
    np.testing.assert_array_equal(run.gradient["y"][2], [2, np.nan, 4])
    np.testing.assert_array_equal(run.gradient["a"], [1, np.nan, 0])
    assert run.cost == 4

    run = UMBridge(url, "split", outputs=["y"], fields=["y"]).solve([2, 3, 4], True)
    assert (run.value["y"].values.tolist(), run.gradient, run.cost) == ([1.5, 4], None, 1)


@pytest.mark.parametrize("length", [2, 4])
def test_a_field_of_the_wrong_length_is_refused(url, length):
    with pytest.raises(uq.SolverError, match=r"vectors of sizes \[1, 3\]"):
        UMBridge(url, "curve", outputs=["a", "y"], fields={"y": length}).solve([2, 3, 4])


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


@pytest.mark.slow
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
    with pytest.raises(uq.SolverError, match="takes 3 inputs, not 1"):
        UMBridge(url, "split").check(["a"], np.ones((1, 1)))
    assert "g: entry 2 of output vector 1" in UMBridge(url, "split", outputs=["f", "g"]).explain(
        None
    )


@pytest.mark.slow
def test_time_behind_an_abandoned_run_does_not_count(url, monkeypatch):
    slow, quick = (UMBridge(url, "split", config={"sleep": s}, time_limit=0.5) for s in (2.5, 0))
    with pytest.raises(uq.SolverError, match="time limit of 0.5 s"):
        slow.solve([1, 2, 3])
    with monkeypatch.context() as patch:
        patch.setattr(remote, "_QUEUE_SECONDS", 0)
        with pytest.raises(SolverUnavailableError, match="still busy"):
            quick.solve([1, 2, 3])
    assert quick.solve([2, 3, 4]).value["output 1"] == 1.5


def test_a_server_that_goes_away_stops_the_study_instead_of_failing_its_runs():
    with server("-c", MODELS) as address:
        solver = UMBridge(address, "plain")
        solver.solve([1, 2, 3], gradient=True)
        with pytest.raises(ServerLostError):
            UMBridge(address, "split", config={"crash": True}).solve([1, 2, 3])
    with pytest.raises(uq.SolverError, match="^cannot reach"):
        uq.propagate(solver, dict.fromkeys("abc", stats.uniform(5, 1)), 10)


FACTS = {"models": ["m"], "support": {"Gradient": True}, "inputSizes": [1], "outputSizes": [1, 1]}
GOOD = 200, {"output": [[1], [None]]}


@pytest.fixture
def scripted():
    """Yields a solver whose runs get the given statuses and bodies in turn, and then the last."""
    answers = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"] or 0))
            status, body = 200, FACTS
            if self.path in ("/Evaluate", "/Gradient"):
                status, body = answers.pop(0) if answers[1:] else answers[0]
            if status:  # or else the connection just ends
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

        def do_GET(self):
            self.do_POST()

    def solver(*given):
        answers.extend(given)
        return UMBridge(f"http://127.0.0.1:{listener.server_port}", outputs=["f", "g"])

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        yield solver
        listener.shutdown()


@pytest.mark.parametrize("status", [429, 502, 503, 504, None])
def test_a_passing_outage_is_waited_out_and_null_is_nan(scripted, status):
    values = scripted((status, {}), GOOD).solve([1]).value
    np.testing.assert_equal(values, {"f": 1, "g": np.nan})


@pytest.mark.parametrize(
    ("status", "body", "message", "stops"),
    [
        (503, "upgrading", "503: .upgrading", True),
        (403, "", "403", True),
        (400, {"error": {"type": "ModelNotFound", "message": "gone"}}, "ModelNotFound: gone", True),
        (
            400,
            {"error": {"type": "InvalidInput", "message": "x < 0"}},
            "InvalidInput: x < 0",
            False,
        ),
        (200, {"error": {"type": "Diverged", "message": "at 3 s"}}, "Diverged: at 3 s", False),
        (200, {"output": [[], [1, 2]]}, r"no vectors of sizes \[1, 1\]", False),
        (None, "", "gave no answer", False),
    ],
)
def test_a_fault_fails_the_run_or_stops_the_study(scripted, status, body, message, stops):
    with pytest.raises(uq.SolverError, match=message) as caught:
        scripted((status, body)).solve([1])
    assert isinstance(caught.value, SolverUnavailableError) == stops


def test_a_failed_gradient_loses_nothing_else(scripted):
    with pytest.warns(uq.UqflowWarning, match="without its gradient.*500"):
        solution = scripted(GOOD, (200, {"output": [3]}), (500, "")).solve([1], gradient=True)
    np.testing.assert_equal(
        (solution.value["f"], solution.gradient), (1, {"f": [3], "g": [np.nan]})
    )
