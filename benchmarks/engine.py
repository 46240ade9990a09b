"""Held-out errors on the B777 engine data of SMT (BSD-3-Clause, the SMT developers)."""

import argparse
import warnings
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from uqflow.console.terminal import print_table
from uqflow.studies.figures import write_table


def random_rows(x):
    return np.random.default_rng(0).permutation(len(x))[:256]


def whole_levels(x):
    """The rows at the median Mach number or the median altitude, which no sample then shares."""
    medians = np.quantile(x[:, :2], 0.5, axis=0, method="lower")
    return np.flatnonzero(np.isclose(x[:, :2], medians).any(axis=1))


HELD_OUT = {"random rows": random_rows, "whole levels": whole_levels}


def errors(folder, held_out, training):
    x, values, slopes = (
        np.loadtxt(folder / f"b777_engine_{name}.dat") for name in ("inputs", "outputs", "derivs")
    )
    order, test = np.random.default_rng(0).permutation(len(x)), HELD_OUT[held_out](x)
    train = order[~np.isin(order, test)][:training]
    for output, name in enumerate(("thrust", "fuel consumption")):
        y, gradients = values[:, output], slopes[:, 3 * output : 3 * output + 3]
        row = {"held out": held_out, "output": name, "training": len(train)}
        fits = {"kriging": ("kriging", None), "gek-le": ("gek-le", gradients[train])}
        fits |= {"auto, values": ("auto", None), "auto, gradients": ("auto", gradients[train])}
        for label, (method, given) in fits.items():
            with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
                model = uq.fit(x[train], y[train], given, method)
            row[label] = np.sqrt(np.mean((model.predict(x[test]) - y[test]) ** 2)) / y[test].std()
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="default: the copy in the installed smt")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    folder = args.data or Path(find_spec("smt").origin).parent / "examples" / "b777_engine"
    cases = product(HELD_OUT, (100, 800))
    table = pd.DataFrame(row for case in cases for row in errors(folder, *case))
    print_table("RMS error over std", list(table.columns), table.itertuples(index=False))
    write_table(table, args.out / "engine.csv")


if __name__ == "__main__":
    main()
