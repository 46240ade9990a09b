"""The template route with a real third-party program."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT, needs

from uqflow.cli import main


@pytest.mark.slow
@needs("ngspice")
def test_the_filter_example_agrees_with_circuit_theory(tmp_path):
    assert main(["run", str(ROOT / "studies" / "filter.toml"), "--out", str(tmp_path)]) == 0
    runs = pd.read_csv(tmp_path / "samples.csv")
    centre = 1 / (2 * np.pi * np.sqrt(runs["inductance"] * runs["capacitance"]))
    bandwidth = runs["resistance"] / (2 * np.pi * runs["inductance"])
    np.testing.assert_allclose(runs[["centre", "bandwidth"]].T, [centre, bandwidth], rtol=1e-4)

    summary = json.loads((tmp_path / "summary.json").read_text())
    mean = summary["outputs"]["bandwidth"]["statistics"]["mean"]["estimate"]
    spread = 0.05  # of the inductance, relative; the series is that of E[1 / L]
    expected = 100 / (2 * np.pi * 10e-3) * (1 + spread**2 + 3 * spread**4)
    assert mean == pytest.approx(expected, rel=1e-4)
