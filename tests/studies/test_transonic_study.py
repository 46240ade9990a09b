import numpy as np
import pandas as pd
import pytest
from support import ROOT, needs

from uqflow.errors import InputError
from uqflow.studies import transonic, transonic_runs
from uqflow.studies.transonic import Case
from uqflow.studies.transonic_runs import POOL, derivatives, read_runs, table_path, write_runs

RESULTS = ROOT / "results"


def pool(bumps):
    return read_runs(table_path(RESULTS, bumps), bumps)


def test_a_design_pays_two_solves_for_a_run_with_its_own_adjoint():
    runs = pool(32)
    plain, inexact = (
        Case(32, "defaults", each, 20, 1).runs(runs) for each in ("none", "continuous")
    )
    assert (plain.shape, inexact.shape) == ((20, 33), (10, 66))
    same = runs[runs["drag"].isin(inexact["drag"])]
    np.testing.assert_array_equal(
        inexact.filter(like="d(drag)"), same[derivatives("continuous", 32)]
    )


@pytest.mark.slow
def test_a_design_with_the_continuous_adjoint_repeats_its_stored_row():
    case = Case(32, "defaults", "continuous", 20, 2)
    row, kept = transonic.trial(case, pool(32)), pd.read_csv(RESULTS / "transonic_designs.csv")
    kept = kept.set_index(list(Case._fields)).sort_index().loc[case]
    for moment in transonic.MOMENTS:
        assert kept[f"{moment} lower"] < row[f"{moment} estimate"] < kept[f"{moment} upper"]
        plain = pool(32)["drag"][:POOL].agg(moment)
        assert row[f"{moment} lower"] < plain < row[f"{moment} upper"]


def test_errors_are_in_percent_of_the_std_and_intervals_are_counted():
    rows = pd.DataFrame([Case(8, "defaults", "none", 30, design) for design in (0, 1)])
    rows["verdict"] = "good", "poor"
    for moment, estimates in {"mean": np.array([10.02, 9.86]), "std": np.full(2, 2.1)}.items():
        for end, step in {"estimate": 0, "lower": -0.04, "upper": 0.04}.items():
            rows[f"{moment} {end}"] = estimates + step
    truth = pd.DataFrame({"bumps": [16, 8], "mean": [0, 10], "std": [1, 2]})
    summary = transonic.summarise(transonic.judged(rows, truth)).iloc[0]
    expected = {"mean": 5, "std": 5, "mean half-width": 2, "mean holds": 1, "std holds": 0}
    expected |= {"good": 1, "caution": 0, "poor": 1}
    assert summary[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_the_figure_is_redrawn_from_the_summary(tmp_path):
    transonic.main(["--redraw", "--runs", str(RESULTS), "--out", str(tmp_path)])
    assert (tmp_path / "transonic.png").stat().st_size > 20_000
    text = (RESULTS / "transonic.csv").read_text()
    (tmp_path / "transonic.csv").write_text(text.replace("kriging", "krigging"))
    with pytest.raises(InputError, match="did you mean 'kriging'"):
        transonic.main(["--redraw", "--runs", str(tmp_path), "--out", str(tmp_path)])


def test_a_pool_that_lacks_runs_names_the_command_that_makes_them(tmp_path):
    write_runs(pool(32)[:-1], table_path(tmp_path, 32))
    with pytest.raises(InputError, match="transonic_runs --bumps 32"):
        transonic.main(["--bumps", "32", "--runs", str(tmp_path), "--out", str(tmp_path)])


@pytest.mark.slow
def test_the_study_repeats_its_reference_and_its_named_methods(tmp_path):
    words = ["--bumps", "32", "--solves", "10", "--designs", "1", "--jobs", "1"]
    transonic.main([*words, "--runs", str(RESULTS), "--out", str(tmp_path)])
    ours, kept = (pd.read_csv(at / "transonic_designs.csv") for at in (tmp_path, RESULTS))
    both = ours.merge(kept, on=list(Case._fields)).query("method != 'defaults'")
    assert len(both) == 5
    for moment in transonic.MOMENTS:
        np.testing.assert_allclose(both[f"{moment} error_x"], both[f"{moment} error_y"], atol=0.3)


@needs("SU2_CFD_AD")
@pytest.mark.slow
def test_su2_makes_a_missing_run_of_the_pool_again(tmp_path):
    kept = pool(32)
    write_runs(kept.drop(100), table_path(tmp_path, 32))
    transonic_runs.main(["--bumps", "32", "--jobs", "1", "--out", str(tmp_path)])
    made = read_runs(table_path(tmp_path, 32), 32)
    pd.testing.assert_frame_equal(made.drop(100), kept.drop(100))
    np.testing.assert_allclose(made.loc[100, :"drag"], kept.loc[100, :"drag"], rtol=1e-6)
    for adjoint, tolerance in ("discrete", 1e-4), ("continuous", 1e-2):
        ours, theirs = (runs.loc[100, derivatives(adjoint, 32)] for runs in (made, kept))
        assert np.linalg.norm(ours - theirs) < tolerance * np.linalg.norm(theirs)
