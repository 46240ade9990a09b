import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.analyses.moments.result import Statistics


@pytest.mark.parametrize(
    "thresholds", [pd.Series({"drag": 2.0, "lift": 1.0}), pd.DataFrame({"drag": [2], "lift": [1]})]
)
def test_labelled_thresholds_go_to_their_own_outputs(thresholds):
    wanted = Statistics(thresholds=thresholds)
    assert [wanted.thresholds_of(name) for name in ("lift", "drag", "moment")] == [[1], [2], []]


def test_a_series_without_names_holds_for_every_output():
    assert Statistics(thresholds=pd.Series([1.0, 2.0], [0.9, 0.99])).thresholds_of("lift") == [1, 2]


def test_a_label_that_is_no_output_is_refused():
    with pytest.raises(uq.InputError, match="thresholds names 'lfit'"):
        uq.Study({"a": stats.norm()}, 5, outputs=["lift"], thresholds=pd.Series({"lfit": 1.0}))
