"""A program gets a category's text, and it stays text."""

import json
import shutil

import numpy as np
import pytest
from support import ROOT, needs

import uqflow as uq
from uqflow.files.dakota import read_parameters
from uqflow.inputs import Inputs
from uqflow.solvers import Command, Dakota, OpenFOAM
from uqflow.solvers.discrete import knowing_discrete
from uqflow.solvers.openfoam import Column
from uqflow.solvers.python import Imported

ODD = 'a "b"; $(touch made) \\ é'


def knowing(solver, *texts):
    return knowing_discrete(solver, Inputs({"kind": uq.distributions.choice(["plain", *texts])}))


def filled(folder, name, text, category):
    (template := folder / f"{name}.template").write_text(text)
    solver = knowing(Command(["echo", "y = 1"], ["kind"], ["y"], template=template), category)
    solver.solve_in(folder, np.ones(1), False)
    return (folder / name).read_text()


def test_an_argument_arrives_as_it_is_whatever_the_solver_calls_the_input(tmp_path):
    command = ["sh", "-c", 'printf %s "$1" > got; echo 1', "sh", "--grade={grade}"]
    knowing(Command(command, ["grade"], ["y"]), ODD).solve_in(tmp_path, np.ones(1), False)
    assert (tmp_path / "got").read_text() == f"--grade={ODD}"
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("script", ["echo {kind}", "echo '{kind}'", "{kind}"])
def test_it_never_becomes_code_in_a_command(script):
    with pytest.raises(uq.InputError, match="would not stay text"):
        knowing(Command(["sh", "-c", script], ["kind"], ["y"]), ODD)


def test_in_templates(tmp_path):
    assert filled(tmp_path, "deck", "{{ kind }}|{{ kind:>6s}}", "S-35") == "S-35|  S-35"
    assert filled(tmp_path, "run.sh", 'grade="{{ kind }}"', "mild steel") == 'grade="mild steel"'
    assert json.loads(filled(tmp_path, "in.json", '{"a": "{{ kind }}"}', ODD)) == {"a": ODD}
    with pytest.warns(uq.UqflowWarning, match="line 1.*for syntax"):
        assert filled(tmp_path, "deck", "{{ kind }}", "a,b") == "a,b"


@pytest.mark.parametrize(
    ("name", "text", "category", "message"),
    [
        ("run.sh", "grade={{ kind }}", "mild steel", "would not stay text"),
        ("deck", "{{ kind }}", "two\nlines", "would not stay text"),
        ("in.json", '{"a": {{ kind }}}', "steel", "in double quotes"),
        ("deck", "{{ kind:.0f }}", "steel", "does not keep"),
        ("deck", "{{ kind:.3}}", "steel", "does not keep"),
    ],
)
def test_a_template_that_would_break_is_refused(tmp_path, name, text, category, message):
    with pytest.raises(uq.InputError, match=message):
        filled(tmp_path, name, text, category)


def test_dakotas_string_variables(tmp_path):
    driver = ["sh", "-c", "echo 1 > results.out"]
    for aprepro, text in ((False, "steel"), (True, "mild steel")):
        solver = knowing(Dakota(driver, ["kind"], ["y"], aprepro=aprepro), text)
        solver.solve_in(tmp_path, np.ones(1), False)
        parameters = read_parameters(tmp_path / "params.in")
        assert (parameters.variables, parameters.derivative_variables) == ({"kind": text}, [])
    with pytest.raises(uq.InputError, match="aprepro"):
        knowing(Dakota(driver, ["kind"], ["y"]), "mild steel")


def test_a_command_that_a_study_file_imports(tmp_path):
    (tmp_path / "own_command.py").write_text(
        "from uqflow.solvers import Command\n"
        "solver = Command('expr length {kind}', ['kind'], ['y'])\n"
    )
    assert knowing(Imported("own_command:solver", tmp_path), "ab").solve([1]).value == {"y": 2}


@pytest.mark.slow
@needs("simpleFoam")
def test_a_scheme_in_openfoam(tmp_path):
    case = shutil.copytree(ROOT / "studies/channel", tmp_path / "case")
    entries = {"kind": "system/fvSchemes:divSchemes/default"}
    wall = {"kind": "0/U:boundaryField/walls/type"}
    outputs = {"p": Column("postProcessing/probes/*/p", 1)}
    solver = knowing(OpenFOAM(case, wall, ["blockMesh", "simpleFoam"], outputs), "noSlip")
    assert solver.solve([1]).value["p"] == pytest.approx(0.6, rel=0.01)
    with pytest.raises(uq.SolverError, match="exited with code 1"):  # there is no such type
        solver.solve_in(tmp_path / "run", np.zeros(1), False)
    assert "type = 'plain'" in solver.explain(tmp_path / "run")
    schemes = OpenFOAM(case, entries, ["simpleFoam"], outputs)
    _, text = schemes.case.edited(entries["kind"], "Gauss linearUpwind grad(U)")
    assert "{ default Gauss linearUpwind grad(U); }" in text
    for text in ("a; b c", "#calc 1", "$other", "a // b", "grad(U", "()"):
        with pytest.raises(uq.InputError, match="would not stay text"):
            knowing(schemes, text)
    with pytest.raises(uq.InputError, match="has 0 numbers"):
        schemes.check(["kind"], np.ones((4, 1)))
