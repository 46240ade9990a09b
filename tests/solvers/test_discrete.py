"""A discrete input has no derivative. If its values are whole, it reaches a program as 3."""

import re

import numpy as np
import pytest
from scipy import stats
from sittings import sitting, stored

import uqflow as uq
from uqflow.cli import main
from uqflow.inputs import Inputs
from uqflow.solvers import Command, Dakota, FiniteDifferences
from uqflow.solvers.discrete import knowing_discrete

INPUTS = {
    "n": stats.randint(-2, 5),
    "size": stats.rv_discrete(values=([1.0, 2.5], [0.7, 0.3])),
    "b": stats.uniform(1, 1),
}
# The shell's arithmetic refuses 3.0.
SCRIPT = 'echo y = $(({n} * 2)); echo "d(y)/d(b) = 0"'


@pytest.mark.parametrize("wrap", [lambda s: s, lambda s: FiniteDifferences(s, [1, 1, 1e-4])])
def test_in_a_command_and_a_template(wrap, tmp_path):
    template = tmp_path / "deck.template"
    template.write_text("{{ n }}|{{ n:3 }}|{{ n:.1f }}|{{ n:.3 }}|{{ size }}|{{ b }}")
    solver = Command(["sh", "-c", SCRIPT], list(INPUTS), ["y"], template=template)
    x, y = stored(sitting(wrap(solver), tmp_path, inputs=INPUTS), "y")
    assert len(y) == 6
    np.testing.assert_array_equal(y, 2 * x[:, 0])
    decks = [path.read_text() for path in sorted(tmp_path.glob("runs/**/deck"))]
    assert decks == [f"{n:.0f}|{n:3.0f}|{n}|{n}|{size}|{b}" for n, size, b in x.tolist()]
    assert solver.integers == ()


def test_in_the_gradient_check():
    solver = Command(["sh", "-c", SCRIPT], list(INPUTS), ["y"], gradients=True)
    assert uq.check_gradient(solver, INPUTS)["mismatch"].to_dict() == {"b": 0}


def test_a_study_takes_gradients_without_the_discrete_inputs():
    script = 'echo y = {b}; echo "d(y)/d(b) = 1"; : {n} {size}'
    solver = Command(["sh", "-c", script], list(INPUTS), ["y"], gradients=True)
    result = uq.propagate(solver, INPUTS, 16, design="fixed", gradients=True)
    assert (result.samples["d(y)/d(b)"] == 1).all()
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(1.5, rel=1e-3)


def test_in_dakotas_parameters(tmp_path):
    solver = Dakota(["sh", "-c", "echo 1.0 > results.out"], list(INPUTS), ["y"], integers=["n"])
    solver.solve_in(tmp_path, np.array([3.0, 1.0, 1.0]), gradient=False)
    assert re.search(r" 3 n\n +1\.0+e\+00 size\n", (tmp_path / "params.in").read_text())
    with pytest.raises(uq.InputError, match="did you mean 'size'"):
        Dakota("driver", list(INPUTS), ["y"], integers=["sizes"])


def test_a_dakota_driver_is_asked_for_the_continuous_derivatives_alone(tmp_path):
    driver = ["sh", "-c", "echo 1.0 y [ 7.0 ] > results.out"]
    solver = knowing_discrete(Dakota(driver, list(INPUTS), ["y"], gradients=True), Inputs(INPUTS))
    solution = solver.solve_in(tmp_path, np.array([3.0, 1.0, 1.0]), gradient=True)
    np.testing.assert_array_equal(solution.gradient["y"], [np.nan, np.nan, 7])
    assert re.search(
        r" 1 derivative_variables\n +3 DVV_1:b\n", (tmp_path / "params.in").read_text()
    )


STUDY = """
[study]
budget = 12
[inputs]
n = { distribution = "poisson", mean = 3 }
m = { distribution = "binomial", n = 4, p = 0.5 }
b = { distribution = "uniform", lower = 0, upper = 1 }
[solver]
gradients = "finite-difference"
"""


def test_in_a_design_whose_budget_pays_no_difference_for_them(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["design", str(tmp_path / "study.toml")]) == 0
    assert re.fullmatch(r"n,m,b\n(\d+,\d,0\.\d+\n){6}", capsys.readouterr().out)


def test_in_the_table_of_runs(tmp_path):
    uq.propagate(np.sum, INPUTS, 6, out=tmp_path, surrogate={"method": "kriging"})
    rows = (tmp_path / "samples.csv").read_text().splitlines()[1:]
    assert [bool(re.match(r"-?\d,\d\.\d,", row)) for row in rows] == [True] * 6
