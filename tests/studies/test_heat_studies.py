"""Figs. 5 and 6 through the real pipeline. Each band is about three standard errors wide."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from uqflow.studies import heat_dimensionality, heat_noise
from uqflow.studies.heat import heat_study
from uqflow.studies.runner import Case, run_cases, summarise


@pytest.mark.slow
def test_fig_5_gradients_halve_the_cost_at_four_inputs():
    study = replace(heat_study(4, seed=1), ladder=(80,))
    cases = [Case(study, method, {"dimension": 4}) for method in ("kriging", "gek-ne")]
    summary = summarise(run_cases(cases, designs=100, jobs=2), study.target).set_index("method")
    assert 50 <= summary.loc["kriging", "q50"] <= 75
    assert 22 <= summary.loc["gek-ne", "q50"] <= 38
    assert summary.loc["gek-ne", "error_at_80"] < 0.025


@pytest.mark.slow
def test_fig_6_strong_noise_costs_solves_and_faint_noise_none():
    study = replace(heat_study(3, seed=1), ladder=(80,))
    pairs = [(snr, method) for snr in (1, 10_000) for method in ("gek-ne", "gek-le")]
    pairs += [(np.inf, "kriging"), (np.inf, "gek-ne")]
    cases = [Case(study, method, {"snr": snr}, snr) for snr, method in pairs]
    summary = summarise(run_cases(cases, designs=50, jobs=2), study.target)
    cost = summary.set_index(["snr", "method"])["q50"]
    for method in ("gek-ne", "gek-le"):
        assert abs(cost[10_000, method] - cost[np.inf, "gek-ne"]) <= 8
        assert cost[1, method] > cost[np.inf, "kriging"]


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "designs"), [(10, 50), (300, 80)])
def test_fig_6_even_slight_noise_must_be_given_its_true_size(snr, designs):
    study = replace(heat_study(3, seed=1), ladder=(80,), target=np.inf)  # only the fixed cost
    cases = [Case(study, method, {"snr": snr}, snr) for method in ("gek-ne", "gek-le")]
    ignored, known = summarise(run_cases(cases, designs), 0.01)["error_at_80"]
    assert known < ignored / 2


@pytest.mark.slow
def test_the_commands_write_their_tables_and_figures(tmp_path):
    common = ["--designs", "2", "--jobs", "1", "--out", str(tmp_path / "a folder")]
    heat_dimensionality.main(["--dimensions", "1", "2", *common])
    heat_noise.main(["--snr", "100", *common])
    for name, label in (("heat_dimensionality", "dimension"), ("heat_noise", "snr")):
        summary = pd.read_csv(tmp_path / "a folder" / f"{name}.csv")
        assert list(summary.columns[:5]) == [label, "method", "q25", "q50", "q75"]
        assert len(summary) == 4
        assert len(pd.read_csv(tmp_path / "a folder" / f"{name}_designs.csv")) == 8
        assert (tmp_path / "a folder" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert not list(tmp_path.glob("*/*.jsonl"))
