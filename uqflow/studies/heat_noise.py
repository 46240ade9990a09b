"""Fig. 6: what noise in the gradients costs when it is ignored (NE) and when it is known (LE)."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from uqflow.console.terminal import exit_code
from uqflow.studies.figures import (
    STYLES,
    add_repetition_options,
    at_least,
    command_line,
    figure,
    plain_log_ticks,
)
from uqflow.studies.heat import FIXED_COST, heat_study, plot_quartiles, run_and_tabulate
from uqflow.studies.runner import Case

NAME = "heat_noise"
_NOISY = ("gek-ne", "gek-le")
_BASELINES = {"kriging": "Kriging", "gek-ne": "exact gradients"}


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(NAME, __doc__)
    parser.add_argument("--snr", type=snr, nargs="+", default=[1, 3, 10, 30, 100, 1000, 10_000])
    parser.add_argument(
        "--hits", type=at_least(1), default=1, help="sample counts in a row that must be on target"
    )
    add_repetition_options(parser, designs=50)
    args = parser.parse_args(argv)
    study = heat_study(3, args.seed, args.hits)
    pairs = [(level, method) for level in sorted(set(args.snr)) for method in _NOISY]
    pairs += [(np.inf, method) for method in _BASELINES]
    cases = [Case(study, method, {"snr": float(level)}, level) for level, method in pairs]
    draw(run_and_tabulate(NAME, cases, args), args.out / f"{NAME}.png")


def snr(text: str) -> float:
    if not 0 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"must be positive and finite, but is {text}")
    return float(text)


def draw(summary: pd.DataFrame, path: Path) -> None:
    summary = summary.assign(percent=100 * summary[f"error_at_{FIXED_COST}"])
    noisy, exact = summary[np.isfinite(summary["snr"])], summary[np.isinf(summary["snr"])]
    with figure(path, columns=2, sharex=True) as (cost, error):
        for method in _NOISY:
            rows = noisy[noisy["method"] == method]
            plot_quartiles(cost, rows, "snr", STYLES[method])
            error.loglog(rows["snr"], rows["percent"], **STYLES[method])
        for row in exact.itertuples():
            line = {"color": STYLES[row.method]["color"], "linestyle": ":"}
            cost.axhline(row.q50, label=_BASELINES[row.method], **line)
            error.axhline(row.percent, **line)
        cost.set(title="(a) First hit: median and quartiles", xlabel="gradient SNR", ylim=(0, None))
        cost.legend(loc="upper right")
        error.set(title=f"(b) Error at {FIXED_COST} solves", xlabel="gradient SNR")
        error.set_ylabel("median error of the skewness, %")
        plain_log_ticks(error.yaxis)


if __name__ == "__main__":
    sys.exit(exit_code(main))
