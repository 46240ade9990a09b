"""The files that Dakota itself writes, with a string, an integer and a field in them."""

import subprocess

import numpy as np
import pytest
from scipy import stats
from support import needs

import uqflow as uq
from uqflow.files.dakota import format_parameters, read_parameters
from uqflow.inputs import Inputs
from uqflow.records.reading import read_runs

pytestmark = [needs("dakota"), pytest.mark.filterwarnings("ignore:.*has no header")]
STUDY = """
environment tabular_data tabular_data_file 'runs.dat' {table} output_precision 16
method sampling samples {samples} seed 1
variables
  uniform_uncertain 1 lower_bounds 0 upper_bounds 1 descriptors 'width'
  geometric_uncertain 1 probability_per_trial 0.6 descriptors 'tries'
  histogram_point_uncertain string 1 pairs_per_variable 2 abscissas 'brass' 'steel' counts 1 1
    descriptors 'metal'
interface fork analysis_drivers 'sh driver.sh' analysis_components 'fine mesh' {parameters}
  parameters_file 'params' results_file 'results' file_save file_tag
responses response_functions 2 scalar_responses 1 field_responses 1 lengths 2
  descriptors 'mass' 'p' no_gradients no_hessians
"""
INPUTS = Inputs(
    {
        "width": stats.uniform(),
        "tries": uq.distributions.named("geom", p=0.6, loc=-1),
        "metal": uq.distributions.choice(["steel", "brass"]),
    }
)


def dakota(folder, table="annotated", parameters="", samples=6):
    """Run it, and return the variables of each run, from its parameters files."""
    (folder / "study.in").write_text(STUDY.format(**locals()))
    (folder / "driver.sh").write_text('echo "${1#*.} mass 2 p_1 3 p_2" > "$2"')
    subprocess.run(["dakota", "-i", "study.in"], cwd=folder, check=True, capture_output=True)
    return [read_parameters(folder / f"params.{run + 1}") for run in range(samples)]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["", "aprepro"])
def test_parameters_are_read_and_written_as_dakota_writes_them(tmp_path, form):
    first = dakota(tmp_path, parameters=form, samples=2)[0]
    assert first.variables["metal"] in ("steel", "brass")
    assert (first.requests, first.evaluation) == ({"mass": 1, "p_1": 1, "p_2": 1}, "1")
    assert first.analysis_components == ["fine mesh"]
    (ours := tmp_path / "ours").write_text(format_parameters(first, aprepro=bool(form)))
    assert read_parameters(ours) == first


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        "annotated",
        "freeform",
        "custom_annotated header",
        "custom_annotated eval_id",
        "custom_annotated interface_id",
        "custom_annotated eval_id interface_id",
        "custom_annotated header interface_id",
    ],
)
def test_each_form_of_table_is_read(tmp_path, table):
    runs = [each.variables for each in dakota(tmp_path, table)]
    has_header = "header" in table or table == "annotated"
    outputs = ["mass", "p"] if has_header else ["mass", "p_1", "p_2"]
    found = read_runs(tmp_path / "runs.dat", INPUTS.names, outputs, joint=INPUTS)
    expected = [[run["width"], run["tries"], run["metal"] == "brass"] for run in runs]
    np.testing.assert_allclose(found.x, expected, rtol=1e-14)
    assert found.outputs["mass"].values.tolist() == [1, 2, 3, 4, 5, 6]
    last = found.fields["p"].values[:, 1] if has_header else found.outputs["p_2"].values
    assert last.tolist() == [3] * 6


@pytest.mark.slow
def test_dakotas_geometric_distribution_counts_from_zero(tmp_path):
    tries = np.sort([each.variables["tries"] for each in dakota(tmp_path, samples=25)])
    np.testing.assert_array_equal(tries[:21], INPUTS.quantiles((np.arange(21) + 0.5) / 25)[:, 1])
