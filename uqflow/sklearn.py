"""`uq.fit` as a scikit-learn regressor. Nothing else in uqflow needs scikit-learn."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.labels import by_row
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
    """The parameters are those of `uq.fit`, and `options` holds any others. `model_` is the fit."""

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
        """In cross-validation, pass `params={"gradients": gradients}` to have them split too."""
        options = {"kernel": self.kernel, "trend": self.trend, **(self.options or {})}
        errors = {"value_error": self.value_error, "gradient_error": self.gradient_error}
        arguments = aligned({"gradients": gradients, **errors, **options}, input_names(X), X)
        X, y = validate_data(self, X, by_row("y", y, X), dtype=np.float64, y_numeric=True)
        self.model_ = fit(X, y, method=self.method, **arguments)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        mean = self.model_.predict(X)
        return (mean, self.model_.predict_std(X)) if return_std else mean
