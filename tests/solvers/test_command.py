import sys
import time

import numpy as np
import psutil
import pytest
from scipy import stats

import uqflow as uq
from uqflow.files.dakota import read_parameters
from uqflow.solvers import Command, Dakota, TimeLimited

X = np.array([0.1, 2.0])


def python(code):
    return [sys.executable, "-c", code]


def is_gone(pid):
    deadline = time.monotonic() + 10
    while time.monotonic() < deadline:
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.05)
    return False


def test_a_template_keeps_every_other_byte(tmp_path):
    template, run = tmp_path / "deck.template", tmp_path / "a run"
    template.write_bytes(b"\xb5 {# x}\r\nA={{a}} B={{ wall load:8.3f }}\r\n")
    run.mkdir()
    Command(["echo", "1"], ["a", "wall load"], ["y"], template=template).solve_in(run, X, False)
    assert (run / "deck").read_bytes() == b"\xb5 {# x}\r\nA=0.1 B=   2.000\r\n"
    with pytest.raises(uq.InputError, match="line 2.*did you mean 'wall_load'"):
        Command(["echo"], ["a", "wall_load"], ["y"], template=template)


@pytest.mark.parametrize(
    "printed", ["1.5", "y = 1.5", "y=9\nY : 1.5D0 m\nxy = 7", '{"x": 2, "y": 15e-1}', "y  1.5, z 3"]
)
def test_results_are_found_in_the_usual_forms(printed):
    assert Command(["echo", printed], ["a", "b"], ["y"]).solve(X).value == {"y": 1.5}


@pytest.mark.parametrize(
    "printed",
    [
        "y\n1.5",
        "first y = 3\nfinal y = 1.5",
        "yield y = 3\ny = 1.5",
        "INFO y = 3\nINFO y = 1.5.\nwriting y: done",
        '{"y": 1.5, "limits": {"y": 9}}',
        '{"y": "1.5", "limits": {"y": 9}}',
    ],
)
def test_the_result_is_told_from_other_mentions_of_its_name(printed):
    assert Command(["echo", printed], ["a", "b"], ["y"]).solve(X).value == {"y": 1.5}


def test_a_study_resumes_after_a_move_but_not_with_other_arguments(tmp_path):
    def study(*words):
        solver = Command(["echo", "y={a}", *words], ["a"], ["y"])
        return uq.propagate(solver, {"a": stats.uniform()}, 4, out=tmp_path)

    study("/here/mesh", "--log=/here/log", "coarse/grid", "1/2")
    assert study("/far away/now/mesh", "--log=/there/log", "coarse/grid", "1/2").solves == 4
    for changed in (("fine/grid", "1/2"), ("coarse/grid", "3/2")):
        with pytest.raises(uq.InputError, match="has changed.*arguments"):
            study("/here/mesh", "--log=/here/log", *changed)


def test_differences_are_refused_where_the_template_would_round_them_away(tmp_path):
    (template := tmp_path / "deck.template").write_text("y = {{ a:10.3f }}\n{{ b:.9e }}")
    solver = Command(["cat", "deck"], ["a", "b"], ["y"], template=template)
    inputs = dict.fromkeys("ab", stats.uniform())
    with pytest.raises(uq.InputError, match="rounds a too coarsely"):
        uq.propagate(solver, inputs, 12, gradients="finite-difference")


def test_names_that_look_alike_each_get_their_own_number():
    printed = "T = 1\nt = 9\nd(T)/d(t) = 2\nd(T)/d(R) = 3\nd(T)/d(r) = 4"
    solver = Command(["echo", printed], ["t", "R", "r"], ["T"], gradients=True)
    solution = solver.solve(np.ones(3), gradient=True)
    assert (solution.value["T"], *solution.gradient["T"]) == (1, 2, 3, 4)

    solver = Command(["echo", "stress = 1\nmax stress = 2"], ["a", "b"], ["stress", "max stress"])
    assert solver.solve(X).value == {"stress": 1, "max stress": 2}


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_study_resumes_under_another_name_of_the_interpreter(monkeypatch):
    def identity(interpreter, code):
        monkeypatch.setattr(sys, "executable", interpreter)
        return Command(python(code), ["a"], ["y"]).identity

    assert identity("/a/python", "1") == identity("/b/python3", "1") != identity("/a/python", "2")


def test_an_infinite_time_limit_is_no_limit():
    words = ["sh", "-c", "sleep 0.1; echo 1"]
    assert Command(words, ["a", "b"], ["y"], time_limit=np.inf).solve(X).value == {"y": 1}


def test_arguments_carry_inputs_and_never_meet_a_shell(tmp_path):
    words = [
        "echo",
        "y={a} d(y)/d(a)={b} d(y)/d(b)=3",
        f"; touch {tmp_path}/x $(touch {tmp_path}/x)",
    ]
    solution = Command(words, ["a", "b"], ["y"], gradients=True).solve(X, gradient=True)
    assert (solution.value["y"], *solution.gradient["y"]) == (0.1, 2, 3)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (python("raise SystemExit('no licence')"), r"(?s)code 1.*command: .*folder: .*no licence"),
        (["echo", "y = 1,5"], "gives 'y' as '1,5'"),
        (["echo", "y 1 = 350"], "no number for 'y'"),
        (["echo", "y\n100\n200"], "no number for 'y'"),
        (["echo", "max y = 350\nmin  y = 12"], "both max y = 350 and min y = 12"),
        (["echo", "y = 100\ny = 1.#QNAN"], "gives 'y' as '1.#QNAN'"),
        (["echo", "step y\n1 345.6"], "no number for 'y'"),
        (["echo", "y = 350\nyield y = 500"], "both y = 350 and yield y = 500; give a pattern"),
        (["echo", "y = 100\ny = *****"], r"gives 'y' as '\*"),
        (["no-such-simulator"], "cannot start 'no-such-simulator'"),
    ],
)
def test_a_failure_shows_the_command_and_its_output(tmp_path, words, message):
    with pytest.raises(uq.SolverError, match=message):
        Command(words, ["a", "b"], ["y"]).solve_in(tmp_path, X, False)


def test_a_time_limit_ends_the_whole_process_group(tmp_path):
    words = ["sh", "-c", "sleep 600 & echo $! > child; wait"]
    with pytest.raises(uq.SolverError, match="time limit of 1 s"):
        Command(words, ["a", "b"], ["y"], time_limit=1).solve_in(tmp_path, X, False)
    assert is_gone(int((tmp_path / "child").read_text()))


def test_a_program_that_exits_cleanly_when_stopped_has_still_failed(tmp_path):
    words = ["sh", "-c", "trap 'exit 0' TERM; echo y = 1; sleep 600 & wait"]
    with pytest.raises(uq.SolverError, match="time limit of 1 s"):
        Command(words, ["a", "b"], ["y"], time_limit=1).solve_in(tmp_path, X, False)


def test_a_time_limit_reaches_the_programs_of_a_python_solver_and_keeps_their_files(tmp_path):
    stubborn = Command(["sh", "-c", "trap '' TERM; echo $$ > pid; sleep 600"], ["a", "b"], ["y"])
    with pytest.raises(uq.SolverError, match="time limit"):
        TimeLimited(stubborn, 10).solve_in(tmp_path, X, False)
    assert is_gone(int((tmp_path / "solver" / "pid").read_text()))


def test_a_python_solver_can_have_a_time_limit_and_a_log(tmp_path):
    def solver(x):
        print("working", flush=True)
        time.sleep(x[0])
        return x[1], x

    assert TimeLimited(solver, 120).solve_in(tmp_path, X, True).value == 2
    assert (tmp_path / "stdout.log").read_text() == "working\n"
    with pytest.raises(uq.SolverError, match="exited without a result"):
        TimeLimited(lambda _: sys.exit(0), 120).solve_in(tmp_path, X, True)
    with pytest.raises(uq.SolverError, match="time limit"):
        TimeLimited(solver, 1).solve_in(tmp_path, np.array([600.0, 0]), True)


@pytest.mark.parametrize("aprepro", [False, True])
def test_a_dakota_driver_gets_every_digit_and_the_right_request(tmp_path, aprepro):
    driver = python("import sys; open(sys.argv[2], 'w').write('1 f\\n2 g\\n[3 4] [ 5 6 ]')")
    solver = Dakota(driver, ["a", "b"], ["f", "g"], aprepro=aprepro, gradients=True)
    solution = solver.solve_in(tmp_path, X / 3, True)
    assert (solution.value, solution.gradient) == ({"f": 1, "g": 2}, {"f": [3, 4], "g": [5, 6]})
    parameters = read_parameters(tmp_path / "params.in")
    assert parameters.variables == dict(zip("ab", X / 3, strict=True))
    assert (parameters.requests, parameters.derivative_variables) == ({"f": 3, "g": 3}, ["a", "b"])
