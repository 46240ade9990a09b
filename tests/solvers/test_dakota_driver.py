import sys

import numpy as np
import pytest

import uqflow as uq
from uqflow.files.dakota import read_parameters
from uqflow.solvers import Dakota

X = np.array([0.1, 2.0])


def python(code):
    return [sys.executable, "-c", code]


@pytest.mark.parametrize("aprepro", [False, True])
def test_a_dakota_driver_gets_every_digit_and_the_right_request(tmp_path, aprepro):
    driver = python("import sys; open(sys.argv[2], 'w').write('1 f\\n2 g\\n[3 4] [ 5 6 ]')")
    solver = Dakota(driver, ["a", "b"], ["f", "g"], aprepro=aprepro, gradients=True)
    solution = solver.solve_in(tmp_path, X / 3, True)
    assert (solution.value, solution.gradient) == ({"f": 1, "g": 2}, {"f": [3, 4], "g": [5, 6]})
    parameters = read_parameters(tmp_path / "params.in")
    assert parameters.variables == dict(zip("ab", X / 3, strict=True))
    assert (parameters.requests, parameters.derivative_variables) == ({"f": 3, "g": 3}, ["a", "b"])


@pytest.mark.parametrize(
    ("script", "words", "verbatim"),
    [
        ('test -s "$DAKOTA_PARAMETERS_FILE" && echo $# > "$DAKOTA_RESULTS_FILE"', [], False),
        ('test -s "$2" && echo $# > "$1"', ["{RESULTS}", "{PARAMETERS}"], True),
    ],
)
def test_the_files_are_also_named_in_the_environment_and_by_tokens(script, words, verbatim):
    solver = Dakota(["sh", "-c", script, "driver", *words], ["a", "b"], ["f"], verbatim=verbatim)
    assert solver.solve(X).value == {"f": 2}


def test_old_results_among_the_copied_files_are_not_read(tmp_path):
    (old := tmp_path / "results.out").write_text("99\n")
    (run := tmp_path / "run").mkdir()
    solver = Dakota(["true"], ["a", "b"], ["f"], files=[old])
    with pytest.raises(uq.SolverError, match="did not write results.out"):
        solver.solve_in(run, X, False)
    assert "true params.in results.out" in solver.explain(run)
