"""All that is public is documented, its examples run, and the reference pages are up to date."""

import dataclasses
import doctest
import inspect
import runpy
import shutil
from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import uqflow as uq

FOLDER = ROOT / "docs" / "reference"
generate = SimpleNamespace(**runpy.run_path(str(FOLDER / "generate.py")))
PUBLIC = {name: each for page in generate.API for name, each in generate.documented(page).items()}
MADE_BY_UQFLOW = (
    "Model",
    "Result",
    "Finding",
    "OutputResult",
    "FieldResult",
    "ReliabilityResult",
    "CalibrationResult",
    "OptimisationResult",
)  # so their arguments are not public


def faults(thing):
    """What the docstring of a function, class or property lacks, or has in excess."""
    if not (inspect.isfunction(thing) or inspect.isclass(thing)):
        return [] if thing.__doc__ else ["no docstring"]
    parts = generate.sections(thing)
    found = [f"no {part}" for part in ("text", "examples") if part not in parts]
    if inspect.isfunction(thing):
        if inspect.signature(thing).return_annotation not in (None, "None"):
            found += ["no returns"] * ("returns" not in parts)
    elif issubclass(thing, Exception) or thing is uq.Solver or thing.__name__ in MADE_BY_UQFLOW:
        return found
    entries = parts.get("parameters") or parts.get("attributes", []) * dataclasses.is_dataclass(
        thing
    )
    described = {each.name.lstrip("*") for each in entries if each.description}
    taken = set(inspect.signature(thing).parameters) - {"self"}
    if "numpy._typing" in str(inspect.signature(thing)):
        found.append("help() spells out its types; use `from __future__ import annotations`")
    found += [f"{name} is not described" for name in sorted(taken - described)]
    return found + [f"{name} is no argument" for name in sorted(described - taken)]


def test_each_exported_name_has_its_page():
    modules = [uq, *map(resolve_name, ["uqflow.solvers.openfoam", "uqflow.sklearn"])]
    for module in modules:
        for each in (getattr(module, name) for name in module.__all__):
            if inspect.ismodule(each):
                modules.append(each)
            else:
                assert each in PUBLIC.values()
    assert uq.solvers in modules


def test_arguments_results_and_examples_are_documented():
    things = dict(PUBLIC)
    for name, owner in PUBLIC.items():
        things |= {f"{name}.{key}": each for key, each in generate.members(owner).items()}
    assert {"uqflow.Model.predict", "uqflow.Result.annotate", "uqflow.Study.done"} < things.keys()
    assert {name: faults(each) for name, each in things.items() if faults(each)} == {}


def test_a_gap_in_a_docstring_is_noticed():
    def scale(x, factor) -> float:
        """Multiply.

        Args:
            x: A number.
            by: Another.
        """

    assert faults(scale) == [
        "no examples",
        "no returns",
        "factor is not described",
        "by is no argument",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples(name, tmp_path, monkeypatch, blank_figures):
    monkeypatch.chdir(tmp_path)
    if name.endswith("OpenFOAM"):
        shutil.copytree(ROOT / "studies" / "channel", "channel")
    if name.endswith("SU2"):
        shutil.copytree(ROOT / "studies" / "transonic", "transonic")
    things = [PUBLIC[name], *generate.members(PUBLIC[name]).values()]
    text, names = "\n\n".join(each.__doc__ for each in things), {"np": np, "pd": pd}
    test = doctest.DocTestParser().get_doctest(
        text, names | {"stats": stats, "uq": uq}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert (failed, attempted > 0) == (0, True)


def test_the_pages_are_up_to_date():
    written = {path.name: path.read_text("utf-8") for path in FOLDER.glob("*.md")}
    assert written == generate.pages(), "run: python docs/reference/generate.py"
