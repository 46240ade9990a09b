import warnings

import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.inputs import Inputs


@pytest.fixture(scope="session")
def analysed():
    """Makes the result of a function's values at Sobol points; by default with one quick fit."""

    def analyse(function, runs, inputs=None, **options):
        inputs = inputs or {"a": stats.uniform(), "b": stats.uniform()}
        x = Inputs(inputs, options.get("correlation")).sample(runs, seed=1)
        frame = pd.DataFrame(dict(zip(inputs, x.T, strict=True)) | function(*x.T))
        with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
            return uq.analyse(frame, inputs, **{"surrogate": {"method": "kriging"}} | options)

    return analyse
