"""Rankings of the inputs, as they are shown and as summary.json has them."""

from typing import Any

import pandas as pd

from uqflow.display.blocks import Shares


def strongest(drivers: pd.DataFrame) -> Shares:
    """Bars of the measure by which an output's `drivers` are ranked."""
    kind = drivers.columns[-1][0]
    meaning = "Shapley effect" if kind == "shapley" else "share of the variance"
    return Shares(meaning, drivers[kind, "estimate"])


def groups_summary(groups: pd.DataFrame | None) -> dict[str, Any]:
    if groups is None:
        return {}
    return {"groups": {order: groups[order].to_dict("index") for order in ("first", "total")}}
