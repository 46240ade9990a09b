import errno
import os
import sqlite3
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.records.store import RunStore
from uqflow.solvers import AdvectionDiffusion, FiniteDifferences, TimeLimited

pytestmark = pytest.mark.usefixtures("blank_figures")

INPUTS = {"a": stats.uniform(), "b": stats.norm(0, 0.3)}


class Wave:
    """Counts its solves, and can be made to stop or to fail."""

    identity = "wave"  # when it stops is no part of what it computes

    def __init__(self, stop_after=np.inf, stop=KeyboardInterrupt, gradients=True, cost=None):
        self.points, self.solves = [], 0
        self.stop_after, self.stop, self.gradients, self.price = stop_after, stop, gradients, cost

    def solve(self, x, gradient=False):
        if len(self.points) >= self.stop_after:
            raise self.stop
        gradient &= self.gradients
        self.points.append(tuple(x))
        self.solves += self.price or 1 + gradient
        slopes = np.cos(x @ [3, 1]) * np.array([3, 1]) if gradient else None
        return uq.Solution(np.sin(x @ [3, 1]), slopes, cost=self.price)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.samples, other.samples, check_exact=True)
    pd.testing.assert_frame_equal(one.statistics, other.statistics, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "gradients", "solves", "runs"),
    [
        (Wave(), True, 14, 7),
        (Wave(), False, 15, 15),
        (Wave(gradients=False), None, 15, 15),
        (Wave(cost=3.5), None, 14, 4),
        (Wave(gradients=False), "finite-difference", 15, 5),
    ],
)
def test_every_solve_is_counted_and_the_budget_holds(solver, gradients, solves, runs):
    result = uq.propagate(solver, INPUTS, 15, gradients=gradients)
    assert (result.solves, solver.solves, len(result.samples)) == (solves, solves, runs)
    if gradients == "finite-difference":
        expected = 3 * np.cos(result.samples[["a", "b"]] @ [3, 1])
        np.testing.assert_allclose(result.samples["d(output)/d(a)"], expected, atol=1e-3)


@pytest.mark.slow
def test_the_budget_holds_when_the_study_decides_which_gradients_to_buy():
    result = uq.propagate(solver := Wave(), INPUTS, 15)
    bought = result.samples["d(output)/d(a)"].count()
    assert bought >= 4
    assert result.solves == solver.solves == len(result.samples) + bought
    assert result.solves in (14, 15)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_stopped_study_resumes_to_the_result_of_an_unbroken_one(tmp_path, stop):
    first, second = Wave(stop_after=7, stop=stop), Wave()
    with pytest.raises((KeyboardInterrupt, uq.SolverError)):
        uq.propagate(first, INPUTS, 40, out=tmp_path)
    resumed = uq.propagate(second, INPUTS, 40, out=tmp_path)
    assert len(second.points) == 13
    assert not set(first.points) & set(second.points)
    assert_same(resumed, uq.propagate(Wave(), INPUTS, 40))


@pytest.mark.slow
def test_without_a_folder_an_interruption_still_loses_nothing():
    with pytest.raises(KeyboardInterrupt) as caught:
        uq.propagate(Wave(stop_after=5), INPUTS, 12)
    rest = Wave()
    uq.propagate(rest, INPUTS, 12, out=caught.value.__notes__[0].split("'")[1])
    assert len(rest.points) == 1


def test_a_misspelt_threshold_costs_one_run_and_not_the_budget():
    solver = Wave()
    with pytest.raises(uq.InputError, match="did you mean 'output'"):
        uq.propagate(solver, INPUTS, 40, thresholds={"outptu": [1]})
    assert len(solver.points) == 1


@pytest.mark.slow
def test_turning_gradients_on_later_keeps_to_the_budget(tmp_path):
    uq.propagate(Wave(), INPUTS, 3, gradients=False, out=tmp_path)
    assert uq.propagate(Wave(), INPUTS, 6, gradients=True, out=tmp_path, jobs=2).solves == 5


@pytest.mark.slow
def test_a_wide_lognormal_input_is_modelled_by_its_logarithm():
    result = uq.propagate(
        lambda x: (np.log(x[0]) ** 2, 2 * np.log(x) / x), {"k": stats.lognorm(2)}, 16
    )
    assert "log inputs      k" in str(result.model)
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(4, rel=0.01)


@pytest.mark.slow
def test_a_larger_budget_extends_a_study_and_a_changed_one_is_refused(tmp_path):
    small, more = uq.propagate(Wave(), INPUTS, 8, out=tmp_path), Wave()
    large = uq.propagate(more, INPUTS, 14, out=tmp_path)
    assert (more.solves, large.solves) == (6, 14)
    pd.testing.assert_frame_equal(large.samples[:4], small.samples)
    with pytest.raises(uq.InputError, match="has changed.*distribution of b"):
        uq.propagate(more, INPUTS | {"b": stats.norm(0, 0.31)}, 14, out=tmp_path)
    with pytest.raises(uq.InputError, match="holds 14 solves"):
        uq.propagate(more, INPUTS, 8, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda size: AdvectionDiffusion(2, cells=size),
        lambda size: TimeLimited(AdvectionDiffusion(2, cells=size), 60),
        lambda size: FiniteDifferences(AdvectionDiffusion(2, cells=size), [1e-4] * 2),
    ],
)
def test_runs_of_a_solver_with_other_settings_are_not_mixed_in(tmp_path, make):
    uq.propagate(make(16), INPUTS, 2, gradients=False, out=tmp_path)
    with pytest.raises(uq.InputError, match="has changed.*: solver"):
        uq.propagate(make(32), INPUTS, 4, gradients=False, out=tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("two_threads")
def test_two_workers_give_the_result_of_one():
    assert_same(uq.propagate(Wave(), INPUTS, 24, 3, jobs=2), uq.propagate(Wave(), INPUTS, 24, 3))


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["nan", "exception", "crash"])
def test_failed_runs_are_recorded_and_the_study_goes_on(fault):
    def solver(x):
        if x[0] > 0.8 and fault == "crash":
            os._exit(3)
        return x.sum() if x[0] <= 0.8 else np.nan if fault == "nan" else 1 / 0

    with pytest.warns(uq.UqflowWarning, match="runs failed, and the statistics extrapolate"):
        result = uq.propagate(solver, INPUTS, 16, jobs=2 if fault == "crash" else 1)
    outside = result.samples["a"] > 0.8
    assert 1 <= result.failed == outside.sum() <= 6
    reason = {"nan": "NaN", "exception": "ZeroDivisionError", "crash": "crashed"}[fault]
    assert result.samples["failure"][outside].str.contains(reason).all()
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(0.5, abs=0.01)
    assert result.verdict.grade == "caution"


@pytest.mark.slow
def test_when_the_first_runs_all_fail_the_study_stops_and_can_be_mended(tmp_path):
    calls = []
    with pytest.raises(uq.SolverError, match=r"first 5 runs all failed.*gradient has shape \(3,\)"):
        uq.propagate(lambda x: calls.append(x) or (1.0, [1, 2, 3]), INPUTS, 100, out=tmp_path)
    assert len(calls) == 5
    assert uq.propagate(Wave(), INPUTS, 10, out=tmp_path).failed == 0


@pytest.mark.slow
def test_retries_mend_a_flaky_solver_and_are_paid_for():
    calls = []

    def flaky(x):
        calls.append(x)
        return np.nan if len(calls) in (2, 3) else x.sum()

    result = uq.propagate(flaky, INPUTS, 12, retries=2)
    assert (len(calls), result.solves, len(result.samples), result.failed) == (12, 12, 10, 0)


@pytest.mark.slow
def test_several_outputs_by_name():
    def solver(x):
        return {"sum": x.sum(), "gap": x[0] - x[1]}, {"sum": [1, 1]}

    result = uq.propagate(solver, INPUTS, 16)
    assert result.statistics.loc[("gap", "mean"), "estimate"] == pytest.approx(0.5, abs=1e-3)
    assert result["sum"].model.predict([2, 1])[0] == pytest.approx(3, abs=0.01)
    with pytest.raises(uq.InputError, match="did you mean 'gap'"):
        uq.propagate(solver, INPUTS, 8, outputs=["gaps"])


@pytest.mark.slow
def test_a_studys_model_takes_the_columns_of_a_frame_by_name():
    model = uq.propagate(lambda x: (x[0] - x[1], [1, -1]), INPUTS, 12).model
    assert model.predict(pd.DataFrame({"b": [1.0], "a": [2.0]}))[0] == pytest.approx(1, abs=0.01)


def test_a_solvers_own_errors_reach_the_surrogate():
    def solver(x):
        return uq.Solution(x.sum(), [1, 1], value_error=0.01, gradient_error=[0.1, 0.2])

    model = uq.propagate(solver, INPUTS, 12, surrogate={"method": "gek-le"}).model
    np.testing.assert_allclose(model.value_error, 0.01)
    np.testing.assert_allclose(model.gradient_error, [[0.1, 0.2]] * 6)


@pytest.mark.slow
def test_the_gradient_check_stops_a_wrong_adjoint_before_the_budget_is_spent():
    calls = []

    def wrong(x):
        calls.append(x)
        return x[0] + x[1] ** 2 + x[1], [1, -(2 * x[1] + 1)]

    with pytest.raises(uq.SolverError, match="differs from finite differences"):
        uq.propagate(wrong, INPUTS, 40, check_gradient=True)
    assert len(calls) == 3
    mismatch = uq.check_gradient(wrong, INPUTS)["mismatch"]
    assert mismatch["a"] < 1e-6 < 0.5 < mismatch["b"]
    right = Wave()
    assert uq.propagate(right, INPUTS, 12, check_gradient=True).solves == right.solves == 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 1}, "budget must be at least 2"),
        ({"budget": 1e9, "gradients": False}, "the limit is 20,000"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"outputs": ["a"]}, "'a' names two"),
        ({"surrogate": {"kernal": "x"}}, "did you mean 'kernel'"),
        ({"quantiles": [95]}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(arguments, message):
    solver = Wave()
    with pytest.raises(uq.InputError, match=message):
        uq.propagate(solver, INPUTS, **{"budget": 10} | arguments)
    assert not solver.points


def test_a_store_that_is_in_use_newer_or_damaged_is_refused(tmp_path):
    path = tmp_path / "runs.sqlite"
    with RunStore(path), pytest.raises(uq.UqflowError, match="another process"):
        uq.propagate(Wave(), INPUTS, 8, out=tmp_path)
    database = sqlite3.connect(path)
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(uq.InputError, match="format version 99"):
        RunStore(path)
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(uq.InputError, match="damaged"):
        RunStore(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "gradients", "runs"),
    [
        (uq.solvers.AdvectionDiffusion(1), None, 8),
        (uq.solvers.AdvectionDiffusion(1), True, 4),
        (lambda x: (np.sin(x[0]), np.cos(x)), None, 4),
    ],
)
def test_with_one_input_a_gradient_is_not_bought_unasked(solver, gradients, runs):
    result = uq.propagate(solver, {"a": stats.uniform()}, 8, gradients=gradients, design="fixed")
    assert (len(result.samples), result.solves) == (runs, 8)


def test_a_threshold_that_is_no_number_is_refused_before_any_solve():
    solver = Wave()
    with pytest.raises(uq.InputError, match="thresholds must be numbers"):
        uq.propagate(solver, INPUTS, 8, thresholds=[np.nan])
    assert not solver.points


@pytest.mark.slow
@pytest.mark.parametrize("later", [["drag"], ["drag", "lift"]])
def test_outputs_that_are_named_by_their_order_keep_it(tmp_path, later):
    def study(outputs):
        return uq.propagate(lambda x: [x[0], 9 + x[1]], INPUTS, 6, outputs=outputs, out=tmp_path)

    first = study(["lift", "drag"])
    assert (list(first), "lift" in first, "side" in first) == (["lift", "drag"], True, False)
    assert study(["Lift", "drag"]).samples["Lift"].equals(first.samples["lift"])
    with pytest.raises(uq.InputError, match="'drag' in place 1.*was in place 2"):
        study(later)


@pytest.mark.slow
def test_an_added_output_and_a_changed_pattern_are_both_read_from_the_folders(tmp_path):
    def study(outputs, patterns):
        words = ["echo", "u = {a}, v = {b}"]
        solver = uq.solvers.Command(words, list(INPUTS), outputs, patterns=patterns)
        return uq.propagate(solver, INPUTS, 6, outputs=outputs, out=tmp_path).samples

    study(["u"], {})
    samples = study(["u", "v"], {"u": r"v = (\S+)"})
    np.testing.assert_allclose(samples[["u", "v"]], samples[["b", "b"]], rtol=1e-12)
    assert sorted(path.name for path in tmp_path.glob("*.npz")) == [
        "model-1-u.npz",
        "model-2-v.npz",
    ]


def test_a_named_method_decides_whether_gradients_are_bought():
    assert len(uq.propagate(Wave(), INPUTS, 8, surrogate={"method": "kriging"}).samples) == 8
    one_input = {"peclet": stats.uniform(0, 5)}
    result = uq.propagate(AdvectionDiffusion(1), one_input, 8, surrogate={"method": "gek-ne"})
    assert len(result.samples) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"surrogate": {"anisotropy": "rotate"}}, "did you mean 'rotated'"),
        ({"surrogate": {"likelihood": "ful"}}, "did you mean 'full'"),
        ({"surrogate": {"trend": 2}}, "trend 2 is not known"),
        ({"surrogate": {"value_error": -1}}, "value_error must"),
        ({"surrogate": {"correlation_range": [1, 2, 3]}}, "correlation_range has shape"),
        ({"surrogate": {"nugget": "synth"}}, "nugget must"),
        ({"surrogate": {"bounds": [1, 0]}}, "bounds must"),
        ({"surrogate": {"bounds": [-1, 1], "method": "kriging"}}, "bounds needs method"),
        ({"surrogate": {"method": "gek-le"}, "gradients": False}, "needs gradients"),
    ],
)
def test_a_surrogate_that_cannot_be_fitted_is_refused_before_any_solve(arguments, message):
    solver = Wave()
    with pytest.raises(uq.InputError, match=message):
        uq.propagate(solver, INPUTS, 12, **arguments)
    assert not solver.points


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:c. the output is constant")
def test_a_constant_output_has_no_spread_and_holds_up_no_target():
    def solver(x):
        return {"y": x[0] + x[1], "c": 293.15, "status": "converged"}

    result = uq.propagate(solver, INPUTS, 60, target={"std": "5%"}, thresholds={"c": [293.15]})
    assert (result.solves < 30, list(result)) == (True, ["y", "c"])
    estimates = result["c"].statistics["estimate"]
    assert estimates[["std", "kurtosis", "P(> 293.15)"]].tolist() == [0, 0, 0]
    assert uq.propagate(lambda _: {"c": 2}, INPUTS, 20, target={"std": "5%"}).solves == 20


@pytest.mark.slow
def test_the_verdict_owns_up_to_tails_that_the_runs_do_not_reach():
    def verdict(shape, level):
        inputs = dict.fromkeys("ab", stats.lognorm(shape))
        return str(uq.propagate(lambda x: x[0] * x[1], inputs, 20, quantiles=[level]).verdict)

    assert "tail is heavy" in verdict(0.8, 0.5)
    light = verdict(0.1, 1 - 1e-8)
    assert "tail is heavy" not in light
    assert "q99.999999 is decided far out in a tail" in light


def test_a_misspelt_output_is_named_although_runs_have_folders(tmp_path):
    arguments = {"outputs": ["lif"], "gradients": "finite-difference", "out": tmp_path}
    with pytest.raises(uq.InputError, match="did you mean 'lift'"):
        uq.propagate(lambda x: {"lift": x[0]}, INPUTS, 12, **arguments)


def test_an_output_cannot_take_an_inputs_column(tmp_path):
    def solver(x):
        return {"a": 2 * x[0], "y": x[1]}

    with pytest.raises(uq.InputError, match="'a' names two"):
        uq.propagate(solver, INPUTS, 6, out=tmp_path)
    assert uq.propagate(solver, INPUTS, 6, outputs=["y"], out=tmp_path).solves == 6


def test_the_report_does_not_replace_a_table_of_the_users(tmp_path):
    (tmp_path / "samples.csv").write_text("mine")
    with pytest.raises(uq.InputError, match="would replace"):
        uq.propagate(Wave(), INPUTS, 6, out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_solver_may_refuse_gradients_and_a_licence_is_no_disk():
    class Licensed:
        def solve(self, x, gradient=False):
            if gradient:
                raise NotImplementedError
            if x[0] > 0.875:
                raise RuntimeError("licence quota exceeded")
            return uq.Solution(x[0] + x[1])

    with pytest.warns(uq.UqflowWarning, match="1 run failed"):
        assert len(uq.propagate(Licensed(), INPUTS, 8, design="fixed").samples) == 8


@pytest.mark.slow
def test_asynchronous_workers_do_not_wait_for_a_slow_run(tmp_path):
    """The first run to start ends only once all the others have."""

    def solver(x):
        try:
            (tmp_path / "slow").mkdir()
            deadline = time.monotonic() + 90
            while len(list(tmp_path.glob("done *"))) < 15:
                assert time.monotonic() < deadline
                time.sleep(0.02)
        except FileExistsError:
            (tmp_path / f"done {x[0]}").touch()
        return np.sin(x @ [3, 1])

    result = uq.propagate(solver, INPUTS, 16, jobs=2, gradients=False, asynchronous=True)
    assert (result.solves, len(result.samples), result.verdict.grade) == (16, 16, "good")
    sobol = uq.propagate(Wave(), INPUTS, 16, gradients=False, design="fixed").samples["a"]
    assert result.samples["a"].eq(sobol).tolist() == [True] * 8 + [False] * 8


@pytest.mark.slow
def test_an_error_of_the_study_waits_for_the_runs_under_way(tmp_path):
    def solver(x):
        time.sleep(2 * x[0])
        (tmp_path / f"done {x[0]}").touch()
        return x.sum()

    options = {"jobs": 2, "asynchronous": True, "out": tmp_path}
    with pytest.raises(uq.InputError, match="did you mean 'output'"):
        uq.propagate(solver, INPUTS, 20, thresholds={"outptu": [1]}, **options)
    with RunStore(tmp_path / "runs.sqlite") as store:
        started = [run for run in store.runs if run.attempts]
        assert 2 <= len(started) == len(list(tmp_path.glob("done *")))
        assert [run.number for run in started] == list(range(1, len(started) + 1))


@pytest.mark.slow
def test_an_asynchronous_study_gives_up_although_its_first_run_is_slow(tmp_path):
    def solver(x):
        with suppress(FileExistsError):
            (tmp_path / "slow").mkdir()
            time.sleep(5)
        return 1 / 0

    with pytest.raises(uq.SolverError, match="the first [56] runs all failed"):
        uq.propagate(solver, INPUTS, 60, jobs=2, asynchronous=True)


@pytest.mark.slow
def test_a_study_whose_runs_cost_more_than_was_known_still_opens(tmp_path):
    options = {"jobs": 2, "asynchronous": True, "out": tmp_path}
    assert [uq.propagate(Wave(cost=5), INPUTS, 8, **options).solves for _ in range(2)] == [10, 10]
