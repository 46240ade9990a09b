import subprocess
import sys

import pytest

from uqflow.runs.digests import code_digests, file_digests

SCRIPT = '''
import functools, types
import numpy as np
import pandas as pd

SCALE, TABLE, FRAME = 2, np.array([1.0, 2.0]), pd.DataFrame({"k": [1.5]})
OPTIONS = types.SimpleNamespace(cells=10, budget=20)
UNUSED = 7

@functools.cache
def helper(a, power=3):
    return a**power

LAWS = {"soft": lambda a: a / 4}

class Beam:
    def __init__(self, length):
        self.length = length

    def stiffness(self):
        return 12 * self.length

def make(offset):
    beam = Beam(5.0)

    def solver(x, shift):
        """Deflection."""
        mode = x[0] in {"one", "two", "three"}  # a comment
        parts = helper(x[0]), TABLE[0], FRAME.k[0], OPTIONS.cells, LAWS["soft"](x[1])
        return SCALE * sum(parts) + offset + shift + beam.stiffness() + mode

    return functools.partial(solver, shift=0.25)

solver = make(0.5)
'''


def digests(script):
    exec(script, names := {"__name__": "model"})
    return code_digests(names["solver"])


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("+ offset", "- offset", "the code of func"),
        ("SCALE, TABLE, FRAME = 2", "SCALE, TABLE, FRAME = 3", "SCALE"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "TABLE"),
        ("[1.5]", "[1.6]", "FRAME"),
        ("cells=10", "cells=11", "OPTIONS.cells"),
        ("a**power", "a*power", "helper"),
        ("power=3", "power=4", "helper"),
        ("a / 4", "a / 5", "LAWS"),
        ("Beam(5.0)", "Beam(6.0)", "beam.length"),
        ("12 *", "13 *", "beam.stiffness"),
        ("make(0.5)", "make(0.6)", "offset"),
        ("shift=0.25", "shift=0.5", "shift"),
    ],
)
def test_whatever_the_solver_uses_is_in_a_digest_of_its_own(old, new, part):
    before, after = digests(SCRIPT), digests(SCRIPT.replace(old, new))
    (changed,) = [key for key in before if before[key] != after[key]]
    assert part in changed


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a comment", "# another\n\n"),
        ("Deflection.", "Of the tip."),
        ("UNUSED = 7", "UNUSED = 8"),
        ("budget=20", "budget=40"),
    ],
)
def test_what_cannot_change_a_result_is_in_none(old, new):
    assert digests(SCRIPT) == digests(SCRIPT.replace(old, new))


@pytest.mark.slow
def test_another_process_gets_the_same_digests():
    code = SCRIPT + "from uqflow.runs.digests import code_digests; print(code_digests(solver))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.strip() == str(digests(SCRIPT))


def test_a_part_that_resists_inspection_hides_no_other():
    class Lazy:
        def __getattribute__(self, name):
            raise RuntimeError("not connected")

    def make(first, second):
        return lambda x: first.value * second

    assert code_digests(make(Lazy(), 1)) != code_digests(make(Lazy(), 2))


def test_the_files_of_a_study_within_a_folder_are_passed_over(tmp_path):
    for name in ("mesh/points", "out/runs.sqlite", "out/samples.csv", ".git/index"):
        (path := tmp_path / "case" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(name)
    assert list(file_digests([tmp_path / "case"])) == ["case/mesh/points"]
