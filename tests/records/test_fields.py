"""From what a solver returns to the fields of a run table."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import uqflow as uq
from uqflow.records.outputs import output_names
from uqflow.records.run import Outcome, Run
from uqflow.records.table import tabulate
from uqflow.runs.attempt import attempt
from uqflow.solvers.interface import as_solution
from uqflow.solvers.readings import Names

NAMES = Names(["a", "b"], None)
INPUTS = {"a": stats.uniform(1, 1), "b": stats.uniform(1, 1)}
T = np.array([0.0, 0.5, 2.0])
P = np.array([1.0, 2.0, 4.0])
SLOPES = np.arange(6.0).reshape(3, 2)
GRID = np.arange(6.0).reshape(2, 3)
MESH = [[5, 0], [5, 0.5], [5, 2], [7, 0], [7, 0.5], [7, 2]]


def table_of(*returned, names=NAMES):
    runs = [
        Run(number, np.zeros(2), attempts=[Outcome.of(as_solution(each), 2, True, names)])
        for number, each in enumerate(returned, start=1)
    ]
    return tabulate(runs, names.inputs, names.outputs or output_names(runs))


def field_of(*fields):
    return table_of(*({"p": each} for each in fields)).fields["p"]


def decay(x):
    time = np.linspace(0, 2, 30) ** (1 + x[0] / 10)
    curve = x[1] * np.exp(-x[0] * time)
    gradient = {"p": np.column_stack([-time * curve, curve / x[1]]), "peak": [0, 1]}
    return {"p": uq.Field(curve, {"time": time}), "peak": x[1]}, gradient


@pytest.mark.parametrize(
    ("given", "names", "coordinates"),
    [
        (P.tolist(), ["entry"], [[0], [1], [2]]),
        (P[:, None], ["entry"], [[0], [1], [2]]),
        (pd.Series(P), ["entry"], [[0], [1], [2]]),
        (uq.Field(P, T), ["coordinate"], T[:, None]),
        (uq.Field(P, {"time": T}), ["time"], T[:, None]),
        (pd.Series(P, pd.Index(T, name="t")), ["t"], T[:, None]),
        (pd.Series(P, pd.to_timedelta(T, "s")), ["coordinate"], T[:, None]),
        (uq.Field(P, SLOPES), ["x", "y"], SLOPES),
        (uq.Field(P, pd.DataFrame(SLOPES, columns=["r", "z"])), ["r", "z"], SLOPES),
        (GRID, ["row", "column"], [[i, j] for i in range(2) for j in range(3)]),
        (uq.Field(GRID, {"r": [5, 7], "t": T}), ["r", "t"], MESH),
        (uq.Field(GRID, np.meshgrid([5, 7], T, indexing="ij")), ["x", "y"], MESH),
        (uq.Field(GRID.ravel(), np.transpose(MESH)), ["x", "y"], MESH),
        (uq.Field(GRID.ravel(), MESH), ["x", "y"], MESH),
    ],
)
def test_the_forms_of_a_field(given, names, coordinates):
    field = field_of(given, given)
    assert (field.coordinate_names, field.notes) == (tuple(names), ())
    np.testing.assert_array_equal(field.coordinates, coordinates)
    np.testing.assert_array_equal(field.values, [P if len(coordinates) == 3 else range(6)] * 2)


def test_a_bare_field_is_one_output_and_a_bare_array_several():
    assert table_of(uq.Field(P)).fields.keys() == {"output"}
    assert table_of(P).names == list(table_of(P).outputs) == ["output 1", "output 2", "output 3"]
    table = table_of(([uq.Field(P), 1.0], [SLOPES, [3, 4]]), names=Names(["a", "b"], ["p", "q"]))
    np.testing.assert_array_equal(table.fields["p"].gradients, [SLOPES])
    np.testing.assert_array_equal(table.outputs["q"].gradients, [[3, 4]])


@pytest.mark.parametrize(
    "returned",
    [
        ({"p": P}, SLOPES),
        ({"p": P}, SLOPES.tolist()),
        ({"p": P}, {"b": SLOPES[:, 1], "a": SLOPES[:, 0]}),
        ({"p": P}, pd.DataFrame(SLOPES[:, ::-1], columns=["b", "a"])),
        ({"q": 1, "p": P}, {"p": SLOPES}),
        ({"q": 1, "p": P}, [[1, 2], SLOPES]),
        ({"q": P, "p": P}, np.array([-SLOPES, SLOPES])),
        ({"q": 1, "p": P}, {"p": {"b": SLOPES[:, 1], "a": SLOPES[:, 0]}, "q": [1, 2]}),
        ({"q": 1, "p": P}, {"a": {"p": SLOPES[:, 0], "q": 1}, "b": {"p": SLOPES[:, 1], "q": 2}}),
    ],
)
def test_the_forms_of_its_gradient(returned):
    table = table_of(returned)
    np.testing.assert_array_equal(table.fields["p"].gradients, [SLOPES])
    assert table.solves == Outcome.of(as_solution(returned), 2, True, NAMES).cost == 2


def test_a_lone_gradient_beside_an_array_still_belongs_to_the_number():
    table = table_of(({"history": [1, 2], "q": 1}, [3, 4]))
    assert table.outputs["q"].gradients.tolist() == [[3, 4]]
    assert table.fields["history"].gradients is None


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (({"p": P}, SLOPES.T), r"gradient of 'p' has shape \(2, 3\); expected \(3, 2\)"),
        (({"p": P, "q": 1}, SLOPES), "a dict with a gradient for each"),
        (({"p": P, "q": P}, SLOPES), "a dict with a gradient for each"),
        ({"p": uq.Field(P, T[:2]), "q": 1}, r"'p' has shape \(3,\), but its coordinates"),
        ({"p": uq.Field(GRID, np.meshgrid([5, 7], T))}, r"'p' has shape \(2, 3\), but"),
        ({"p": uq.Field(P, [0, np.nan, 1])}, "not finite at entry 1"),
        (np.zeros(1001), "return uq.Field"),
    ],
)
def test_what_cannot_be_a_field(returned, message):
    with pytest.raises(uq.SolverError, match=message):
        table_of(returned)


def test_a_run_without_a_finite_entry_has_failed_for_that_field():
    table = table_of({"p": P, "q": 1}, {"p": np.nan, "q": 1}, {"p": P * np.inf, "q": 1})
    assert table.failed.tolist() == [False, True, True]
    assert Outcome.of(uq.Solution({"p": P * np.nan}), 2, True).cause == "no value"
    with pytest.warns(uq.UqflowWarning, match="no run so far has a value for 'p'"):
        assert table_of({"p": P * np.nan, "q": 1}).without_empty_outputs().names == ["q"]


def test_a_study_keeps_copies_of_fields_and_their_coordinates_once(tmp_path):
    buffer = np.zeros(3)
    with uq.Study(INPUTS, 4, out=tmp_path) as study:
        for run in study.ask(3):
            buffer[:] = run.id * P
            study.tell(run.id, uq.Field(buffer, {"t": T}))
        assert study.add([1, 1], uq.Field(P, {"t": T})) == study.add([1, 1], uq.Field(P, {"t": T}))
    with uq.Study(INPUTS, 4, out=tmp_path) as again:
        for runs in (study.store.runs, again.store.runs):
            fields = [run.attempts[-1].readings["#0"] for run in runs if run.attempts]
            np.testing.assert_array_equal(
                [each.values for each in fields], np.outer([1, 2, 3, 1], P)
            )
            assert all(each.coordinates is fields[0].coordinates for each in fields)


def test_sizes_past_the_limits_are_refused_after_one_run():
    calls = []

    def solver(x):
        calls.append(x)
        return {"p": np.zeros(size)}

    for size, message in [(2_000_001, "2,000,001 entries"), (1_000_000, "200,000,000 values")]:  # noqa: B007
        with pytest.raises(uq.UqflowError, match=message):
            uq.propagate(solver, INPUTS, 200)
    assert len(calls) == 2


def test_finite_differences_of_a_curve_with_its_own_steps_resume(tmp_path):
    calls = []

    def solver(x):
        calls.append(x)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return decay(x)[0]

    differences, x = uq.solvers.FiniteDifferences(solver, [1e-5, 1e-5]), np.array([1.5, 2.0])
    with pytest.raises(KeyboardInterrupt):
        attempt(differences, x, True, 1, tmp_path, NAMES)
    outcome = attempt(differences, x, True, 1, tmp_path, NAMES)
    assert (len(calls), outcome.cost, outcome.readings["p"].coordinate_names) == (4, 3, ("time",))
    np.testing.assert_allclose(outcome.readings["p"].gradient, decay(x)[1]["p"], atol=1e-4)


def test_the_gradient_check_finds_one_wrong_entry():
    def faulty(x):
        values, gradient = decay(x)
        gradient["p"][0, 1] /= 2
        return values, gradient

    assert uq.check_gradient(decay, INPUTS)["mismatch"].max() < 1e-4
    assert uq.check_gradient(faulty, INPUTS).loc[("p", "b"), "mismatch"] == pytest.approx(0.5)


def test_adaptive_steps_come_to_one_grid_as_exactly_as_they_were_solved():
    rates, ends = [1.0, 1.7, 2.4], [6.0, 5.0, 6.0]
    runs = [
        solve_ivp(lambda _, y, w=w: [y[1], -w * w * y[0]], (0, end), [1, 0], rtol=1e-7, atol=1e-9)
        for w, end in zip(rates, ends, strict=True)
    ]
    returned = [
        (uq.Field(run.y[0][::way], run.t[::way]), np.outer(run.y[1] * run.t / w, [1, 0])[::way])
        for run, w, way in zip(runs, rates, [1, -1, 1], strict=True)
    ]
    field = table_of(*returned).fields["output"]
    time = field.coordinates[:, 0]
    phases = np.where(time <= np.c_[ends], np.outer(rates, time), np.nan)
    assert (time[0], time[-1], 5.0 in time, field.notes) == (0, 6, True, ())
    assert len(runs[2].t) <= len(time) < 1.5 * len(runs[2].t)
    np.testing.assert_allclose(field.values, np.cos(phases), atol=3e-6)  # linearly, 4e-3
    np.testing.assert_allclose(field.gradients[..., 0], -time * np.sin(phases), atol=3e-5)


def test_the_grid_resolves_what_any_run_resolves():
    centres = np.linspace(0.2, 0.8, 5)
    times = [
        np.unique([*np.linspace(0, 1, 30), *np.linspace(c - 0.004, c + 0.004, 25)]) for c in centres
    ]
    field = field_of(
        *(
            uq.Field(np.exp(-(((t - c) / 0.001) ** 2)), t)
            for t, c in zip(times, centres, strict=True)
        )
    )
    assert field.values.max(axis=1) == pytest.approx(np.ones(5), abs=0.04)
    assert field.values.min() > -1e-6


def test_jumps_do_not_ring_and_gaps_stay():
    time, other = np.linspace(0, 1, 21), np.linspace(0, 1, 50)
    twice = np.insert(time, 10, 0.5)
    gap = np.where(np.abs(time - 0.5) < 0.06, np.nan, time**3)
    field = field_of(
        uq.Field(time > 0.52, time),
        uq.Field(twice**2 + (np.arange(22) > 10), twice),
        uq.Field(gap, time),
        uq.Field(other, other),
    )
    (step, event, broken, _), line = field.values, field.coordinates[:, 0]
    assert (np.diff(step) >= 0).all()
    assert (step.min(), step.max()) == (0, 1)
    np.testing.assert_allclose(event, line**2 + (line >= 0.5), atol=1e-12)
    np.testing.assert_allclose(broken, np.where(abs(line - 0.5) < 0.1, np.nan, line**3), atol=1e-12)


def test_very_unequal_steps_do_not_magnify_noise():
    time = np.cumsum(
        np.tile([1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.05], 10)
    )  # as after breakpoints
    noise = np.random.default_rng(0).normal(0, 1e-3, len(time))
    field = field_of(uq.Field(np.sin(6 * time) + noise, time), uq.Field(P, [time[0], 1, time[-1]]))
    np.testing.assert_allclose(field.values[0], np.sin(6 * field.coordinates[:, 0]), atol=0.02)


def test_coordinates_that_differ_by_rounding_or_end_early_leave_the_values_alone():
    time, values = np.linspace(0, 1, 7), np.random.default_rng(0).normal(size=7)
    rounded = uq.Field(values, time.round(6))
    np.testing.assert_array_equal(field_of(uq.Field(values, time), rounded).values, [values] * 2)
    field = field_of(uq.Field(values[:4], time[:4]), uq.Field(values, time))
    np.testing.assert_array_equal(field.values, [[*values[:4], *[np.nan] * 3], values])


def test_runs_that_do_not_match_are_named():
    short = field_of(P, P[:2], P)
    np.testing.assert_array_equal(short.values[1], [1, 2, np.nan])
    assert short.notes[0].startswith("run 2 gave another number of entries than 3")
    plane = field_of(uq.Field(P, SLOPES), uq.Field(P, SLOPES), uq.Field(GRID.ravel(), MESH))
    assert plane.failed.tolist() == [False, False, True]
    assert plane.notes[0].startswith("run 3 gave 6 points in a plane in place of 3 points")


def test_a_mesh_that_differs_in_every_run_stops_a_study_early_or_is_left_out():
    meshes = [uq.Field(np.ones(m), np.ones((m, 2))) for m in range(4, 40)]
    with pytest.warns(uq.UqflowWarning, match="'p' is left out"):
        table = table_of(*({"p": each, "q": P} for each in meshes[:4])).without_empty_outputs()
    assert table.names == ["q"]
    with pytest.raises(uq.InputError, match="run 1 gave 39 points in a plane and run 2 38") as info:
        uq.propagate(lambda _: meshes.pop(), INPUTS, 30)
    assert (len(meshes), "runs are kept" in info.value.__notes__[0]) == (31, True)


def test_a_peak_that_the_common_grid_misses_is_noted():
    rng = np.random.default_rng(0)
    times = np.sort(rng.random((30, 300)))
    spikes = (uq.Field(np.arange(300) == np.diff(t).argmin(), t) for t in times)
    assert field_of(*spikes).notes[0].startswith("the common grid misses peaks of runs")


def test_points_that_move_or_change_their_order():
    shuffled = field_of(uq.Field(P, SLOPES), uq.Field(P[[2, 0, 1]], SLOPES[[2, 0, 1]]))
    assert (shuffled.values.tolist(), shuffled.notes) == ([P.tolist()] * 2, ())
    moved = field_of(uq.Field(P, SLOPES), uq.Field(P, SLOPES + 0.4))
    np.testing.assert_allclose(moved.coordinates, SLOPES + 0.2)
    assert "by up to 5% of the field's extent" in moved.notes[0]
