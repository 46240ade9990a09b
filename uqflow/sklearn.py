"""`uq.fit` as a scikit-learn regressor. Nothing else in uqflow needs scikit-learn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.arrays.labels import by_row
from uqflow.surrogates.categories import Categories
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.labelled import aligned, input_names
from uqflow.surrogates.samples import ErrorSetting

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("uqflow.sklearn needs: pip install scikit-learn") from error

__all__ = ["KrigingRegressor"]


class KrigingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """`uq.fit` as a scikit-learn regressor.

    Args:
        method: As for `uq.fit`.
        kernel: As for `uq.fit`.
        trend: As for `uq.fit`.
        value_error: As for `uq.fit`.
        gradient_error: As for `uq.fit`.
        options: Any other arguments of `uq.fit`, by name.

    Attributes:
        model_: The fitted `Model`.

    Examples:
        >>> from uqflow.sklearn import KrigingRegressor
        >>> X = np.linspace(0, 3, 6).reshape(-1, 1)
        >>> regressor = KrigingRegressor("kriging").fit(X, np.sin(X[:, 0]))
    """

    def __init__(
        self,
        method: str = "auto",
        kernel: str | None = None,
        trend: str | None = None,
        value_error: ErrorSetting = None,
        gradient_error: ErrorSetting = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.method = method
        self.kernel = kernel
        self.trend = trend
        self.value_error = value_error
        self.gradient_error = gradient_error
        self.options = options

    def fit(self, X: ArrayLike, y: ArrayLike, gradients: ArrayLike | None = None) -> Self:
        """Fit it to samples.

        Args:
            X: The inputs, (n, d).
            y: The outputs, (n,).
            gradients: (n, d). In cross-validation, pass `params={"gradients": gradients}` to have
                them split too.

        Returns:
            The regressor itself.

        Examples:
            >>> KrigingRegressor("gek-ne").fit(X, np.sin(X[:, 0]), gradients=np.cos(X))
            KrigingRegressor(method='gek-ne')
        """
        options: dict[str, Any] = {
            "kernel": self.kernel,
            "trend": self.trend,
            **(self.options or {}),
        }
        errors = {"value_error": self.value_error, "gradient_error": self.gradient_error}
        names = input_names(X)
        categories = Categories.of(X, names, options.pop("categorical", None))
        given = {"gradients": gradients, **errors, **options}
        arguments = aligned(given, names, X, categories.columns)
        y = by_row("y", y, X)
        X, y = validate_data(
            self, X, y, dtype=None if categories.labels else np.float64, y_numeric=True
        )
        self.model_ = fit(X, y, method=self.method, categorical=categories.labels, **arguments)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the output.

        Args:
            X: The points, (m, d).
            return_std: Also give the standard deviation of each prediction.

        Returns:
            The predictions, (m,), or a pair of those and their standard deviations.

        Examples:
            >>> regressor.predict([[1.0]]).round(2)
            array([0.84])
        """
        check_is_fitted(self)
        X = validate_data(
            self, X, dtype=None if self.model_.categories else np.float64, reset=False
        )
        mean = self.model_.predict(X)
        return (mean, self.model_.predict_std(X)) if return_std else mean
