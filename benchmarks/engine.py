"""Held-out errors on the B777 engine data of SMT (BSD-3-Clause, the SMT developers)."""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from uqflow.studies.figures import write_table
from uqflow.terminal import print_table


def errors(folder, training):
    x, values, slopes = (
        np.loadtxt(folder / f"b777_engine_{name}.dat") for name in ("inputs", "outputs", "derivs")
    )
    order = np.random.default_rng(0).permutation(len(x))
    test, train = order[:256], order[256:][:training]
    for output, name in enumerate(("thrust", "fuel consumption")):
        y, gradients = values[:, output], slopes[:, 3 * output : 3 * output + 3]
        row = {"output": name, "training": len(train)}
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
    table = pd.DataFrame(row for training in (100, 800) for row in errors(folder, training))
    print_table(
        "RMS error over std, 256 held-out points",
        list(table.columns),
        table.itertuples(index=False),
    )
    write_table(table, args.out / "engine.csv")


if __name__ == "__main__":
    main()
