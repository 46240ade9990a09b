import os
import sys
import time

import numpy as np
import pytest
from scipy import stats
from support import is_gone

import uqflow as uq
from uqflow.errors import UnreadableOutputError
from uqflow.solvers import Command, TimeLimited

X = np.array([0.1, 2.0])


def python(code):
    return [sys.executable, "-c", code]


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
        '{"results": {"y": 1.5, "limits": {"y": 9}}}',
        '{"history": [{"y": 9}, {"y": 1.5}]}',
        "step1 y = 3\nstep2 y = 1.5",
        "guess: y = 3\nResult: y = 1.5",
        *(
            f"y = 1.5\n{longer} = 30"
            for longer in ("wall.y", "wall-y", "wall::y", "x*y", "x * y", "y+", "y'", "y 95%", "∆y")
        ),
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
        (["echo", "wall.y = 30"], "no number for 'y', only 'wall.y = 30'"),
        (["echo", '{"y": null, "limits": {"y": 9}}'], "gives 'y' as 'None'"),
        (["echo", '{"tip": {"y": 1}, "root": {"y": 2}}'], "both tip y = 1 and root y = 2"),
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


@pytest.mark.slow
def test_a_time_limit_reaches_the_programs_of_a_python_solver_and_keeps_their_files(tmp_path):
    stubborn = Command(["sh", "-c", "trap '' TERM; echo $$ > pid; sleep 600"], ["a", "b"], ["y"])
    with pytest.raises(uq.SolverError, match="time limit"):
        TimeLimited(stubborn, 10).solve_in(tmp_path, X, False)
    assert is_gone(int((tmp_path / "solver" / "pid").read_text()))


@pytest.mark.slow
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


def shell(script, **options):
    return Command(["sh", "-c", script], ["a", "b"], ["y"], **options)


def test_a_result_under_several_tags_is_warned_of():
    with pytest.warns(uq.UqflowWarning, match="the last is taken, after 'outlet:'"):
        assert shell("echo inlet: y = 1; echo outlet: y = 2").solve(X).value == {"y": 2}


def test_only_the_success_codes_count(tmp_path):
    assert shell("echo 1; exit 1", success_codes=[0, 1]).solve(X).value == {"y": 1}
    with pytest.raises(uq.SolverError, match="exited with code 2"):
        shell("echo 1; exit 2", success_codes=[0, 1]).solve_in(tmp_path, X, False)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("true", "still the copy that came with `files`"),
        ("echo crashed >> data/result", "no number for 'y'"),
        ("echo y = 1 >> data/result", 1),
        ("echo y = 99 > data/result", 99),
    ],
)
def test_a_copied_output_file_gives_only_what_the_run_wrote(tmp_path, script, expected):
    for name in ("data", "run"):
        (tmp_path / name).mkdir()
    (old := tmp_path / "data" / "result").write_text("y = 99\n")
    os.utime(old, (time.time() - 5,) * 2)
    solver = shell(script, files=[old.parent], output_file="data/result")
    if isinstance(expected, str):
        with pytest.raises(UnreadableOutputError, match=expected):
            solver.solve_in(tmp_path / "run", X, False)
    else:
        assert solver.solve_in(tmp_path / "run", X, False).value == {"y": expected}


def test_an_input_file_is_read_as_output_only_if_the_run_wrote_it(tmp_path):
    (template := tmp_path / "deck.template").write_text("{{ a }} {{ b }}\ny = 0\n")
    options = {"template": template, "output_file": "deck"}
    assert shell("echo y = 2 >> deck", **options).solve(X).value == {"y": 2}
    with pytest.raises(uq.SolverError, match="its own input file"):
        shell("true", **options).solve_in(tmp_path, X, False)


def test_a_run_is_explained_also_if_an_output_is_missing(tmp_path):
    (template := tmp_path / "deck.template").write_text("title\ny = {{ a }} m\n")
    solver = Command(["cat", "deck"], ["a", "b"], ["y", "z"], template=template)
    with pytest.raises(UnreadableOutputError):
        solver.solve_in(tmp_path, X, False)
    assert solver.explain(tmp_path).splitlines() == [
        "Command:",
        "  cat deck",
        "Input file deck:",
        "     1  title",
        "     2  y = 0.1 m",
        "Read:",
        "  y = 0.1, from stdout.log, line 2: y = 0.1 m",
        "  z: stdout.log has no number for 'z'; unless it stands as `z = 1.5`, give it a pattern, "
        "or name another file as output_file",
    ]


def test_inputs_in_another_order_than_the_studys_are_noticed():
    solver, points = Command(["echo", "{x1}", "{x2}"], ["x1", "x2"], ["y"]), np.eye(2)
    solver.check(["load", "depth"], points)
    with pytest.warns(uq.UqflowWarning, match="'x1' gets the values of the study's 'x0'"):
        solver.check(["x0", "x1"], points)
    with pytest.raises(uq.InputError, match="'x1' gets the values of the study's 'x2'"):
        solver.check(["x2", "x1"], points)


def _reading(printed, pattern):
    return Command(["echo", printed], ["a", "b"], ["y"], patterns={"y": pattern})


def test_a_pattern_that_matches_a_list_of_numbers_says_so(tmp_path):
    modes = "tip -5.04\ntip -293.9\ntip 293.6"
    solver = _reading(modes, r"tip (\S+)")
    with pytest.warns(uq.UqflowWarning, match="matches several numbers that differ"):
        assert solver.solve_in(tmp_path, X, False).value == {"y": 293.6}
    with pytest.warns(uq.UqflowWarning):
        assert "the last of 3 matches, after -5.04, -293.9" in solver.explain(tmp_path)
    assert _reading(modes, r"\A[\s\S]*?tip (\S+)").solve(X).value == {"y": -5.04}
    assert _reading(modes, r"\A[\s\S]*tip (\S+)").solve(X).value == {"y": 293.6}
    assert _reading("tip 9\ntip 1.501\ntip 1.5", r"tip (\S+)").solve(X).value == {"y": 1.5}


def test_brackets_in_a_pattern_and_arithmetic_in_a_template_are_explained(tmp_path):
    with pytest.raises(
        uq.InputError, match=r"but has 2\. Write a bracket of the text itself as \\\("
    ):
        _reading("", r"displacements (vx,vy) (\S+)")
    (template := tmp_path / "deck.template").write_text("{{ a/2 }}")
    with pytest.raises(uq.InputError, match="'a/2' is no input, and a template does no arithmetic"):
        Command(["echo"], ["a", "b"], ["y"], template=template)


def test_a_missing_result_quotes_the_end_of_the_file_that_should_hold_it():
    script = "echo chatter; seq 1000 > out.dat"
    with pytest.raises(UnreadableOutputError, match="give it a pattern") as caught:
        Command(["sh", "-c", script], ["a", "b"], ["y"], output_file="out.dat").solve(X)
    quoted = str(caught.value).partition("the end of out.dat:")[2].split()
    assert quoted[:15] == [str(line) for line in range(986, 1001)]
