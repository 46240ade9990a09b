import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.analyses import aims, sharing
from uqflow.analyses.moments.question import Moments
from uqflow.plots import charts
from uqflow.plots.figures import picture

INPUTS = {"a": stats.uniform(0, 1), "b": stats.uniform(0, 1)}
CHEAP = {"method": "kriging", "correlation_range": 0.6}


def runs_of(outputs):
    a, b = uq.designs.sobol(10, 2, 0).T
    waves = {f"y{k}": np.sin((1 + k / 4) * a) + k / 10 * b**2 for k in range(outputs)}
    return pd.DataFrame({"a": a, "b": b} | waves)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_outputs(monkeypatch):
    monkeypatch.setattr(aims, "_MOST_GOALS", 2)

    def peaks(outputs):
        tracemalloc.start()
        try:
            result = uq.analyse(runs_of(outputs), INPUTS, surrogate=CHEAP)
            assert len(result.statistics) == 7 * outputs
            analysed = tracemalloc.get_traced_memory()[1]
            tracemalloc.reset_peak()
            Moments(result.wanted).next_points(result.surrogates, 1, np.empty((0, 2)))
            return np.array([analysed, tracemalloc.get_traced_memory()[1]])
        finally:
            tracemalloc.stop()

    few, many = peaks(4), peaks(7)
    assert ((many - few) / 3 < 1e6).all()  # the samples of one output take 30 MB


def test_samples_that_were_let_go_come_back_the_same():
    runs = runs_of(4)
    alone = uq.analyse(runs, INPUTS, ["y1"], surrogate=CHEAP)["y1"]
    expected = alone.cdf([0.3, 0.8]), alone.sobol, alone.statistics
    among = uq.analyse(runs, INPUTS, surrogate=CHEAP)["y1"]
    for each in (among, pickle.loads(pickle.dumps(alone))):
        found = each.cdf([0.3, 0.8]), each.sobol, each.statistics
        for table, same in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(table, same, rtol=1e-10)


def test_of_many_outputs_the_least_known_choose_the_runs(monkeypatch):
    monkeypatch.setattr(aims, "_MOST_GOALS", 1)
    runs = runs_of(2).assign(wild=lambda x: 1e-6 * np.sin(9 * x["a"] * x["b"]))

    def chosen(outputs):
        result = uq.analyse(runs, INPUTS, outputs, surrogate=CHEAP)
        return Moments(result.wanted).next_points(result.surrogates, 3, np.empty((0, 2))).tolist()

    assert chosen(["y0", "wild", "y1"]) == chosen(["wild"]) != chosen(["y0"])


@pytest.mark.slow
@pytest.mark.usefixtures("two_threads")
def test_two_jobs_give_the_report_of_one(tmp_path, monkeypatch):
    for module in ("report.page", "analyses.moments.result"):
        monkeypatch.setattr(f"uqflow.{module}.MOST_PLOTTED", 1)
    options = {"surrogate": {"quick": True}, "units": {"y0": "kN"}, "thresholds": [0.5]}
    uq.analyse(runs_of(4), INPUTS, out=tmp_path / "1", **options)

    shares, in_workers = [], sharing._in_workers
    monkeypatch.setattr(sharing, "_in_workers", lambda *work: shares.append(1) or in_workers(*work))
    monkeypatch.setattr(sharing, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(sharing, "worker_count", lambda _: 2)
    uq.analyse(runs_of(4), INPUTS, out=tmp_path / "2", jobs=2, **options)
    assert len(shares) == 4  # the fits, verdicts, drivers and pictures
    for name in ("summary.json", "report.html"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


def test_jobs_are_checked():
    with pytest.raises(uq.InputError, match="jobs must be at least 1"):
        uq.analyse(runs_of(1), INPUTS, jobs=0)


def test_axes_that_are_used_again_give_the_picture_of_new_ones():
    output = uq.analyse(runs_of(1), INPUTS, surrogate=CHEAP, thresholds=[0.5])["y0"]
    bare, band = output.panels.density(output.outline, is_bare=True), np.ones((3, 2))
    named = partial(charts.categories, labels=("a", "b"), names=["c", "d"], y=band, span=band[0])
    curves = [output.effect_panels()[0], output.panels.convergence(output.convergence)[0]]
    for panel in (bare, curves[1], *output.panels.validation(output.validation), named, curves[0]):
        assert picture(panel, reuse=True) == picture(panel)
