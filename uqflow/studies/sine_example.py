"""Fig. 2: simple Kriging and GEK of sin(pi x) from three samples with observation errors."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uqflow.console.terminal import exit_code
from uqflow.studies.figures import BLUE, command_line, figure, write_table
from uqflow.surrogates.fitting import fit

NAME = "sine_example"
NODES = np.array([-0.75, 0.0, 0.75])  # the paper's text does not give them
ERROR = 0.2


def main(argv: Sequence[str] | None = None) -> None:
    out = command_line(NAME, __doc__).parse_args(argv).out
    values, slopes = np.sin(np.pi * NODES), np.pi * np.cos(np.pi * NODES)
    x = np.linspace(-1, 1, 201)
    table = pd.DataFrame({"x": x, "truth": np.sin(np.pi * x)})
    titles = {"kriging": "(a) Kriging: values", "gek-le": "(b) GEK: values and gradients"}
    with figure(out / f"{NAME}.png", columns=2, sharey=True) as panels:
        for axes, (method, title) in zip(panels, titles.items(), strict=True):
            prior: dict[str, Any] = {"mean": 0.0, "variance": 0.5, "correlation_range": 0.5}
            model = fit(NODES, values, slopes, method, ERROR, ERROR, **prior)
            mean = table[f"{method}_mean"] = model.predict(x)
            std = table[f"{method}_std"] = model.predict_std(x)
            axes.plot(x, table["truth"], "k--", linewidth=1, label=r"$\sin \pi \xi$")
            axes.plot(x, mean, color=BLUE, label="posterior mean")
            axes.fill_between(
                x, mean - std, mean + std, color=BLUE, alpha=0.15, lw=0, label="±1 std"
            )
            axes.errorbar(NODES, values, ERROR, fmt="ko", capsize=2, label="observations")
            axes.set(title=title, xlabel=r"$\xi$")
        panels[0].legend(loc="upper left")
    write_table(table, out / f"{NAME}.csv")


if __name__ == "__main__":
    sys.exit(exit_code(main))
