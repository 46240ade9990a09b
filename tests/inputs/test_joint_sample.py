import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.inputs import Inputs
from uqflow.report.page import render

STEEL = "<b>steel $^$"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    a = rng.normal(size=300)
    return pd.DataFrame(
        {
            "a": a,
            "b": a**2 + rng.normal(size=300) / 2,
            "grade": np.where(a + rng.normal(size=300) > 0, STEEL, "oak"),
            "bolts": rng.choice([2.0, 4.0], 300),
        }
    )


def test_points_are_rows_and_each_is_as_likely(frame):
    inputs = Inputs(frame)
    assert (inputs.independent, inputs.integers) == (False, ["bolts"])
    assert inputs.categories == {"grade": (STEEL, "oak")}
    points = inputs.sample(4096, seed=3)
    drawn = pd.DataFrame(inputs.written(dict(zip(inputs.names, points.T, strict=True))))
    counts = drawn.value_counts()
    assert set(counts.index) == set(frame.itertuples(index=False, name=None))
    assert np.abs(counts - 4096 / 300).max() < 2


def test_a_few_points_are_spread_more_evenly_than_random_rows(frame):
    inputs = Inputs(frame[["a", "b"]])
    means = [inputs.sample(32, seed).mean(axis=0) for seed in range(40)]
    assert (np.std(means, axis=0) < 0.5 * frame[["a", "b"]].std() / np.sqrt(32)).all()


def test_the_digest_knows_the_pairing_but_not_the_order(frame):
    same, paired = frame[::-1], frame.assign(b=frame["b"].to_numpy()[::-1])
    digests = [Inputs(each).joint_sample.digest for each in (frame, same, paired)]
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.head(3), "10 or more rows, but this has 3"),
        (lambda f: f[[]], "a column for each input"),
        (lambda f: f[["a", "a"]], "2 columns named 'a'"),
        (lambda f: f.iloc[[0] * 20], "all rows of the joint sample are the same"),
        (lambda f: f.assign(b=f["b"].mask(f.index == 7)), "'b' .* 1 row, first at index 7"),
        (lambda f: f.assign(b=f["b"].mask(f.index == 7, np.inf)), "no finite value"),
        (lambda f: f.assign(b=[*f["b"][1:], "n/a"]), "all numbers or all text.*'n/a'"),
        (lambda f: f.assign(b=f["bolts"].astype(str)), "numbers as text"),
        (lambda f: f.assign(b=[f"run {i}" for i in f.index]), "only labels the rows"),
        (lambda f: f.assign(b=pd.date_range("2020", periods=300)), "all numbers or all text"),
        (lambda f: pd.DataFrame({"a": np.zeros(1_000_001)}), "the limit for 1 input"),
    ],
)
def test_what_is_no_sample_is_refused(frame, change, message):
    with pytest.raises(uq.InputError, match=message):
        Inputs(change(frame))


def test_a_correlation_is_refused_where_it_means_nothing(frame):
    with pytest.raises(uq.InputError, match="leave out correlation"):
        Inputs(frame, {("a", "b"): 0.5})
    with pytest.raises(uq.InputError, match="'grade' cannot have a correlation"):
        Inputs(
            {"a": stats.norm(), "grade": uq.distributions.choice(["x", "y"])}, [[1, 0.5], [0.5, 1]]
        )


@pytest.mark.slow
def test_statistics_are_those_over_the_rows_and_categories_show_as_text(frame):
    result = uq.propagate(
        lambda x: x[0] + x[1] + 2 * x[2], frame.astype({"grade": "category"}), 16, design="fixed"
    )
    values = frame["a"] + frame["b"] + 2 * (frame["grade"] == "oak")
    found = result.statistics.loc[["mean", "std"], "estimate"]
    np.testing.assert_allclose(found, [values.mean(), values.std(ddof=0)], rtol=0.005)
    assert not len(result.outline.places)
    [axes] = [each for each in result.plot_effects().axes if each.get_xlabel() == "grade"]
    assert [text.get_text() for text in axes.get_xticklabels()] == [r"<b>steel \$^\$", "oak"]
    assert [line.get_linestyle() for line in axes.lines] == ["None"]
    page = render(result, [], "")
    assert "&lt;b&gt;steel $^$" in page
    assert STEEL not in page


def test_no_row_is_run_twice(frame):
    result = uq.propagate(lambda x: np.sin(x[0]) + x[1], frame[["a", "b"]].head(12), 20)
    assert result.solves == len(np.unique(result.table.x, axis=0)) == 12


def test_two_spellings_of_a_category_get_a_warning():
    with pytest.warns(uq.UqflowWarning, match="both 'STEEL' and 'Steel'"):
        Inputs(pd.DataFrame({"metal": ["Steel", "brass"] * 6 + ["STEEL"]}))
