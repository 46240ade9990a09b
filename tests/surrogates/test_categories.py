import numpy as np
import pandas as pd
import pytest
from support import rms

import uqflow as uq
from uqflow.sklearn import KrigingRegressor

GRADES = np.array(["steel", "brass", "iron", "zinc"])
GAINS, SHIFTS = np.array([1.0, -0.6, 2.0, 0.9]), np.array([0.0, 3.0, -1.0, 0.5])


def runs(count, seed):
    """The inputs, with the grade as a position; the values; and the gradients."""
    x = uq.designs.latin_hypercube(count, 3, seed)
    x[:, 1] = grade = (4 * x[:, 1]).astype(int)
    slopes = [3 * np.cos(3 * x[:, 0]), np.full(count, np.nan), 2 * x[:, 2]]
    y = GAINS[grade] * (np.sin(3 * x[:, 0]) + x[:, 2] ** 2) + SHIFTS[grade]
    return x, y, (GAINS[grade] * slopes).T


def framed(x):
    return pd.DataFrame({"a": x[:, 0], "grade": GRADES[x[:, 1].astype(int)], "b": x[:, 2]})


(X, Y, SLOPES), (NEW, TRUTH, NEW_SLOPES) = runs(28, 0), runs(200, 1)


@pytest.fixture(scope="module")
def model():
    return uq.fit(framed(X), Y)


def test_categories_share_what_they_have_in_common(model):
    errors = model.predict(framed(NEW)) - TRUTH
    apart = np.empty(len(NEW))
    for grade in range(4):
        own, new = X[:, 1] == grade, NEW[:, 1] == grade
        apart[new] = uq.fit(X[own, ::2], Y[own], method="kriging").predict(NEW[new, ::2])
    assert rms(errors) < rms(apart - TRUTH) / 10
    assert np.mean(np.abs(errors) < 1.645 * model.predict_std(framed(NEW))) > 0.8


@pytest.mark.slow
def test_other_labels_in_another_order_change_nothing(model):
    def relabelled(x):
        return np.column_stack([x[:, 0], np.take([40, 7.5, -2, 11], x[:, 1].astype(int)), x[:, 2]])

    other = uq.fit(relabelled(X)[::-1], Y[::-1], categorical=[1])
    assert other.categories == {1: (-2, 7.5, 11, 40)}
    for method in ("predict", "predict_std"):
        found = getattr(other, method)(relabelled(NEW))
        np.testing.assert_allclose(found, getattr(model, method)(framed(NEW)), rtol=1e-6)


def test_points_in_every_form_and_a_saved_model(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded, point = uq.load(tmp_path / "model.npz"), {"grade": "steel", "b": 0.2, "a": 0.7}
    assert loaded.categories == {"grade": ("brass", "iron", "steel", "zinc")}
    assert str(loaded) == str(model)
    forms = point, [point], pd.Series(point), pd.DataFrame([point]), [0.7, "steel", 0.2]
    for form in (*forms, np.array([[0.7, 2, 0.2]])):
        np.testing.assert_allclose(loaded.predict(form), model.predict(point), rtol=1e-9)
    np.testing.assert_allclose(loaded.predict_std(point), model.predict_std(point), rtol=1e-4)
    assert list(model.hyperparameters)[:3] == ["range 0", "range 2", "std"]


@pytest.mark.parametrize(
    ("grade", "message"),
    [("Steel", "did you mean 'steel'"), (1.5, "1.5 at row 0, which is no category"), (4, "is 4")],
)
def test_a_value_that_is_no_category_is_refused(model, grade, message):
    with pytest.raises(uq.InputError, match=message):
        model.predict({"a": 0.5, "grade": grade, "b": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"quick": True}, {"method": "gek-ne", "trend": "linear"}])
def test_gradients_of_the_other_inputs(options):
    given = pd.DataFrame({"b": SLOPES[:16, 2], "a": SLOPES[:16, 0]})
    fitted = uq.fit(framed(X[:16]), Y[:16], given, **options)
    assert rms(fitted.predict(framed(NEW)) - TRUTH) < 0.02
    np.testing.assert_allclose(fitted.predict_gradient(framed(NEW)), NEW_SLOPES, atol=0.5)


def test_the_matrix_free_solver_agrees_with_the_dense_one(monkeypatch):
    options = {"method": "gek-ne", "categorical": [1], "correlation_range": 0.5, "variance": 4.0}
    dense = uq.fit(X, Y, SLOPES, **options)
    monkeypatch.setattr("uqflow.surrogates.conditioning.MOST_DENSE_EQUATIONS", 10)
    free = uq.fit(X, Y, SLOPES, **options)
    assert not free.posterior.is_exact
    np.testing.assert_allclose(free.predict(NEW), dense.predict(NEW), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"quick": True}, {"method": "kriging"}])
def test_a_category_with_no_run_is_in_doubt_even_if_the_others_agree(options):
    y, x = np.sin(3 * X[:, 0]), framed(X)
    x["grade"] = pd.Categorical(x["grade"], [*GRADES, "gold"])
    with pytest.warns(uq.UqflowWarning, match="no run has 'gold' for input 'grade'"):
        fitted = uq.fit(x, y, **options)
    points = {"a": 0.5, "grade": ["iron", "gold"], "b": 0.5}
    np.testing.assert_allclose(fitted.predict(points), np.sin(1.5), atol=0.01)
    seen, unseen = fitted.predict_std(points)
    assert seen < 0.01
    assert unseen > 0.9 * y.std()
    assert fitted.extrapolates(points)[:, 1].tolist() == [False, True]


@pytest.mark.slow
def test_a_clipped_output_and_bent_inputs(tmp_path):
    x, y, _ = runs(48, 2)
    uq.fit(framed(x), np.maximum(y, 0.8), quick=True, bend_inputs=True).save(tmp_path / "m.npz")
    fitted = uq.load(tmp_path / "m.npz")
    assert fitted.describe()["regions"] == "clipped at 0.8"
    assert fitted.members[0].input_warp.rates[1] == 0
    assert rms(fitted.predict(framed(NEW)) - np.maximum(TRUTH, 0.8)) < 0.05


@pytest.mark.slow
def test_noise_is_not_passed_off_as_differences_between_categories():
    x, _, _ = runs(48, 3)
    y = x[:, 0] + SHIFTS[x[:, 1].astype(int)] + np.random.default_rng(0).normal(0, 0.2, 48)
    fitted = uq.fit(x, y, categorical=[1], quick=True)
    assert fitted.posterior.process.kernel.likeness == "even"
    assert rms(fitted.predict(NEW) - NEW[:, 0] - SHIFTS[NEW[:, 1].astype(int)]) < 0.2


def test_categories_alone():
    cells = pd.DataFrame([(a, b) for a in "pqrs" for b in "uvwx"], columns=["a", "b"])
    y, known = np.add.outer(SHIFTS, GAINS).ravel(), np.arange(16) % 5 > 0
    fitted = uq.fit(cells[known], y[known], quick=True)
    np.testing.assert_allclose(fitted.predict(cells), y, atol=0.05)


def test_a_trend_of_your_own_sees_the_categories_as_given():
    y = 5.0 * (X[:, 1] == 2) * X[:, 0]
    trend = [lambda x: (x[:, 1] == 2) * x[:, 0]]
    fitted = uq.fit(X, y, method="kriging", trend=trend, categorical=[1])
    assert fitted.predict([10, 2, 0]) == pytest.approx(50)


def test_in_scikit_learn():
    regressor = KrigingRegressor("kriging").fit(framed(X), Y)
    assert regressor.score(framed(NEW), TRUTH) > 0.999


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X, {"categorical": [3]}, "from 0 to 2"),
        (X, {"categorical": [False, True, False]}, "must list columns"),
        (X, {"categorical": {1: ["a", "b"]}}, "no category"),
        (X + 1, {"categorical": [1], "log_inputs": [1]}, "no logarithm"),
        (framed(X), {"categorical": ["grades"]}, "did you mean 'grade'"),
        (framed(X), {"anisotropy": "rotated"}, "no direction"),
        (framed(X).replace("zinc", None), {}, "'grade' has no value at row"),
        (framed(X).replace("zinc", "304"), {}, "both numbers and text"),
        (framed(X).assign(run=[f"run {i}" for i in range(28)]), {}, "another text in every row"),
    ],
)
def test_bad_arguments_are_refused(x, options, message):
    with pytest.raises(uq.InputError, match=message):
        uq.fit(x, Y, **options)
