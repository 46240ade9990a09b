"""The package as users get it: built, installed outside the checkout, and run from elsewhere."""

import json
import shutil
import site
import subprocess
import sys
import tomllib
import venv

import pytest
from support import ROOT, needs, server


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, folder):
    """Into a new environment that borrows this one's dependencies, but not its uqflow."""
    venv.create(folder)
    python = folder / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert str(folder) in run(python, "-c", "import uqflow; print(uqflow.__file__)", cwd=folder)
    return python


@pytest.mark.slow
def test_from_a_wheel_the_example_studies_run(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    python = install(next(tmp_path.glob("*.whl")), tmp_path / "environment")
    work = tmp_path / "my work"
    for name in ("studies", "solvers"):
        shutil.copytree(ROOT / name, work / name)
    assert list(tmp_path.glob("environment/lib/*/site-packages/uqflow/solvers/airfoil/case/0/U"))

    with server(work / "solvers" / "beam_server.py") as url:
        remote = work / "studies" / "beam_umbridge.toml"
        remote.write_text(remote.read_text().replace("http://127.0.0.1:4242", url))
        for name in ("beam", "beam_dakota", "beam_template", "beam_umbridge"):
            run(python.with_name("uqflow"), "run", f"studies/{name}.toml", "--out", name, cwd=work)
            summary = json.loads((work / name / "summary.json").read_text())
            mean = summary["outputs"]["deflection"]["statistics"]["mean"]["estimate"]
            assert mean == pytest.approx(0.653, abs=0.003)
            assert (work / name / "report.html").exists()


@needs("git")
@pytest.mark.slow
def test_from_a_git_url_the_paper_study_runs(tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(ROOT / "uqflow", clone / "uqflow")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    for words in (["init"], ["add", "."], ["commit", "--message", "test"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *words, cwd=clone)
    python = install(f"git+{clone.as_uri()}", tmp_path / "environment")
    options = ["--dimensions", "1", "--designs", "2", "--jobs", "2"]
    run(python, "-m", "uqflow.studies.heat_dimensionality", *options, cwd=tmp_path)
    assert (tmp_path / "results" / "heat_dimensionality.png").exists()


@pytest.mark.slow
def test_the_lower_bounds_can_be_installed_together():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest = [each.replace(">=", "==") for each in project["dependencies"]]
    pip = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--quiet"]
    assert subprocess.run([*pip, *oldest], check=False).returncode == 0
