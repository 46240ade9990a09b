import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from uqflow.sklearn import KrigingRegressor

X = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (8, 2)), [*"stuvwxyz"], ["a", "b"])
Y = 5 * X.a + X.b**2
SLOPES = pd.DataFrame({"dy_db": 2 * X.b, "dy_da": 5.0})
NEW = pd.DataFrame({"b": [1.5, 1.2], "note": "new", "a": [1.1, 1.8]})
PLAIN = NEW[["a", "b"]].to_numpy()


@pytest.fixture(scope="module")
def model():
    return uq.fit(X, Y, method="kriging")


def test_every_argument_of_fit_goes_by_its_labels():
    arrays = X.to_numpy(), Y.to_numpy(), SLOPES.to_numpy()[:, ::-1], "gek-le"
    options = {"gradient_error": [0.1, 0.2], "correlation_range": [1, 3], "log_inputs": [1]}
    expected = uq.fit(*arrays, **options).predict(PLAIN)
    options = {
        "gradient_error": pd.Series({"b": 0.2, "a": 0.1}),
        "correlation_range": {"b": 3, "a": 1},
        "log_inputs": ["b"],
    }
    assert np.array_equal(
        uq.fit(X, Y[::-1], SLOPES[::-1], "gek-le", **options).predict(NEW), expected
    )
    regressor = KrigingRegressor("gek-le", options=options).fit(X, Y[::-1], SLOPES[::-1])
    assert np.array_equal(regressor.predict(NEW[["a", "b"]]), expected)


def test_points_go_by_their_labels_in_a_saved_model_too(model, tmp_path):
    model.save(tmp_path / "model.npz")
    expected, loaded = model.predict(PLAIN), uq.load(tmp_path / "model.npz")
    for form in (NEW, NEW.to_dict("list"), NEW.to_records(), list(NEW.itertuples())):
        assert np.array_equal(loaded.predict(form), expected)
    for form in (NEW.iloc[0], NEW.iloc[0].to_dict(), next(NEW.itertuples())):
        assert loaded.predict(form) == pytest.approx(expected[:1])


def test_other_labels_go_by_position_unless_one_speaks_against_it(model):
    with pytest.warns(uq.UqflowWarning, match="'p', 'q', which are taken in order as 'a', 'b'"):
        found = model.predict(pd.DataFrame(PLAIN, columns=["p", "q"]))
    assert np.array_equal(found, model.predict(PLAIN))
    with pytest.warns(uq.UqflowWarning, match="in the order 1, 0"):
        model.predict(pd.DataFrame(PLAIN)[[1, 0]])
    with pytest.raises(uq.InputError, match="needs one entry each for 'a'"):
        model.predict(pd.DataFrame(PLAIN, columns=["b", "q"]))


def test_rows_that_pandas_merely_counted_get_a_warning(model):
    x, y = X.reset_index(drop=True), Y.reset_index(drop=True)
    fresh = pd.Series(y[::-1].to_numpy())
    for arguments, way in (((x, y[::-1]), "index"), ((x[::-1], fresh), "position")):
        with pytest.warns(uq.UqflowWarning, match=f"are matched by {way}"):
            assert np.array_equal(
                uq.fit(*arguments, method="kriging").predict(NEW), model.predict(NEW)
            )


def test_pandas_missing_value_is_a_missing_derivative():
    slopes = SLOPES.astype(object).assign(dy_da=pd.NA)
    assert np.isnan(uq.fit(X, Y, slopes, "gek-ne").gradient_error).all(axis=0).tolist() == [1, 0]


def test_one_column_of_gradient_errors_holds_for_every_input():
    residuals = pd.DataFrame({"residual": np.linspace(0.1, 0.8, 8)}, X.index)
    plain, labelled = (
        uq.fit(X, Y, SLOPES, "gek-le", gradient_error=errors).predict(NEW)
        for errors in (residuals.to_numpy(), residuals)
    )
    assert np.array_equal(labelled, plain)
    with pytest.raises(uq.InputError, match="needs one entry each for 'b'"):
        uq.fit(X, Y, SLOPES, "gek-le", gradient_error=residuals.set_axis(["a"], axis=1))
