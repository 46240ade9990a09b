import numpy as np
import pytest

import uqflow as uq
from uqflow.files.dakota import read_parameters, read_results


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-3\n-2\n[1 2]\n[3 4]",
        "1.5D-3 f -2. g [ 1\n2 ][3 4] [[ 1 0 0 1 ]]",
        "\ufeff-2\tG\r\n0.0015\tF\r\n[3 4]\r\n[1 2]\r\n",
        "0.0015 response_fn_1\n-2 response_fn_2\n[1 2]\n[3 4]",
        "57 iterations\n0.0015 f\n-2 g\n[0 0]\n[1 2]\n[3 4]",
        "0.0015 g\n-2 g\n[1 2]\n[3 4]",
        "0.0015 u2[0]\n-2[1 2][3 4]",
        '{"gradients": {"g": [3, 4], "f": [1, 2]}, "functions": {"G": -2, "h": 9, "f": "1.5e-3"}}',
    ],
)
def test_results_in_the_forms_that_drivers_write(file, text):
    expected = {"f": 0.0015, "g": -2}, {"f": [1, 2], "g": [3, 4]}
    assert read_results(file(text), ["f", "g"], inputs=2) == expected


def test_values_beyond_the_outputs_are_warned_of(file):
    text = "0.0015 response_fn_1\n-2 response_fn_2\n9 response_fn_3\n[1 2]\n[3 4]\n[0 0]"
    with pytest.warns(uq.UqflowWarning, match="3 values for 2 outputs"):
        results = read_results(file(text), ["f", "g"], inputs=2)
    assert results == ({"f": 0.0015, "g": -2}, {"f": [1, 2], "g": [3, 4]})


def test_labels_that_differ_only_in_case_are_kept_apart(file):
    values, _ = read_results(file("1 P\n2 p"), ["p", "P"])
    assert values == {"p": 2, "P": 1}


def test_nan_and_inf_in_any_case(file):
    values, _ = read_results(file("NAN f\n-iNf g"), ["f", "g"])
    np.testing.assert_array_equal([*values.values()], [np.nan, -np.inf])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FAIL", "wrote a failure"),
        ('{"fail": "true", "functions": {"f": 1, "g": 2}}', "wrote a failure"),
        ('{"functions": {"f": 1, "h": 2}}', "no number for 'g'"),
        ('{"functions": {"f": 1, "g": 2}, "gradients": {"f": 3}}', "no readable gradient for 'f'"),
        ('{"functions": {"f": 1,', "no valid JSON"),
        ("1 g\n2 eff", "labels value 1 as 'g', which is output 2, and none as 'f'"),
        ("1", "1 values for 2 outputs"),
        ("1 2,5 3", "'2,5' where a value"),
        ("1 2 [1 2]", "no readable gradient for 'g'"),
        ("1 2 [1] [2]", "1 derivatives of 'f', not 2"),
    ],
)
def test_bad_results_are_explained(file, text, message):
    with pytest.raises(uq.SolverError, match=message):
        read_results(file(text), ["f", "g"], inputs=2)


def test_aprepro_parameters_with_awkward_labels(file):
    lines = {"DAKOTA_VARS": 2, "mesh": '"very  fine"', "2é:θ": "1.5e+00", "DAKOTA_FNS": 1}
    lines |= {"ASV_1:a:b": 3, "DAKOTA_DER_VARS": 1, "DVV_1:2é:θ": 2, "DAKOTA_AN_COMPS": 0}
    text = "".join(f"  {{ {tag} = {value} }}\n" for tag, value in lines.items())
    parameters = read_parameters(file(text + "{ DAKOTA_EVAL_ID = 1:7 }"))
    assert parameters.variables == {"mesh": "very  fine", "2é:θ": 1.5}
    assert (parameters.requests, parameters.derivative_variables) == ({"a:b": 3}, ["2é:θ"])
    assert parameters.evaluation == "1:7"
    with pytest.raises(uq.InputError, match="cut short"):
        read_parameters(file(text))
