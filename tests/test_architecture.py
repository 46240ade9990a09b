import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT


def test_importing_and_asking_for_help_load_no_heavy_library():
    code = (
        "import sys, uqflow.cli; uqflow.cli.commands._parser().format_help(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "pandas", "matplotlib"} & set(loaded)


WITH_THE_NEW_KERNEL = """
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support import central_differences, rms, sample
import uqflow as uq
from uqflow.gp.likelihood import Likelihood

name, (x, y, gradients), (new, truth, _) = "rational-quadratic", sample(15, 2), sample(50, 2, 1)
given = {"kernel": name, "mean": 0.0, "variance": 1.0, "correlation_range": 0.4}
model = uq.fit(x, y, None, "kriging", 0.01, **given)
alpha = np.exp(model.posterior.process.kernel.parameters[0])
assert abs(alpha - 1) > 0.1
peer = GaussianProcessRegressor(kernels.RationalQuadratic(0.4, alpha), alpha=1e-4, optimizer=None)
np.testing.assert_allclose(model.predict(new), peer.fit(x, y).predict(new), atol=1e-6)

posterior = uq.fit(x, y, gradients, "gek-le", 0.01, 0.1, **given).posterior
def likelihood(parameters):
    process = posterior.process
    kernel = process.kernel.at(parameters, None)
    return Likelihood(type(process)(kernel, process.trend, process.terms, process.observations))
hyper, start = posterior.hyper, np.ones(1)
expected = central_differences(lambda point: likelihood(point).evaluate(hyper).deviance, start)
found = likelihood(start).differentiate(hyper)[1].by_kernel
np.testing.assert_allclose(found, expected, rtol=1e-5)

for options in ({"method": "gek-ne"}, {"anisotropy": "per-input"}, {"anisotropy": "anova"}):
    model = uq.fit(x, y, gradients, kernel=name, **options)
    assert name in str(model) and rms(model.predict(new) - truth) < 0.01
    model.save("model.npz")
    assert np.array_equal(uq.load("model.npz").predict_std(new), model.predict_std(new))
"""


def follow(section, tmp_path, last_line):
    """In a copy of the package, write the one file and the one line that the page says."""
    page = (ROOT / "docs" / "architecture.md").read_text().split(f"## {section}\n")[1]
    shutil.copytree(ROOT / "uqflow", tmp_path / "uqflow")
    shutil.copy(ROOT / "tests" / "support.py", tmp_path)
    file, code = re.search(r"say in `(.*?)`.*?```py\n(.*?)```", page, re.DOTALL).groups()
    (tmp_path / file).write_text(code)
    line, table = re.search(r"Add the line `(.*?)` to the table in `(.*?)`", page).groups()
    (tmp_path / table).write_text(
        (tmp_path / table).read_text().replace(last_line, last_line + line)
    )


@pytest.mark.slow
def test_a_kernel_takes_one_new_file_and_one_line_as_the_page_says(tmp_path):
    follow("Add a kernel", tmp_path, '"product:CubicSpline",')
    subprocess.run([sys.executable, "-c", WITH_THE_NEW_KERNEL], cwd=tmp_path, check=True)


WITH_THE_NEW_QUESTION = """
import contextlib, io, json, pathlib
from scipy import stats
import uqflow as uq
from uqflow.analyses.shortfall import Shortfall
from uqflow.cli import main

pathlib.Path("twice.py").write_text("def solve(x): return 1000 * x[0]")
pathlib.Path("study.toml").write_text('''
study = { budget = 8 }
shortfall = { share = 0.2 }
inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
solver = { kind = "python", object = "twice:solve" }
''')
for command in ("run study.toml --out out", "status out", "given study.toml out a=0.9"):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(command.split()) == 0
    assert any(text in printed.getvalue() for text in (" 900", " 899.9")), printed.getvalue()
found = json.loads(pathlib.Path("out/summary.json").read_text())["shortfall"]
assert abs(found["statistics"]["output"]["estimate"] - 900) < 0.1
assert found["validation"]["findings"][0]["code"] == "held-out-error"
result = uq.analyse("out/samples.csv", {"a": stats.uniform()}, question=Shortfall(0.2))
for html in (pathlib.Path("out/report.html").read_text(), result._repr_html_()):
    assert ">900" in html or ">899.9" in html
"""


def test_a_question_takes_one_new_file_and_one_line_as_the_page_says(tmp_path):
    follow("Add a question", tmp_path, '"calibration.question:Calibration",')
    subprocess.run([sys.executable, "-c", WITH_THE_NEW_QUESTION], cwd=tmp_path, check=True)
