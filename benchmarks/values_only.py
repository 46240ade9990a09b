"""The smooth functions without gradients, beside the peers that take none."""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.functions import FUNCTIONS
from benchmarks.peers import FURTHER_VALUE_PEERS, VALUE_PEERS
from benchmarks.trials import OURS_ON_VALUES, rms_error
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table
from uqflow.terminal import print_table

PEERS = [*VALUE_PEERS, *FURTHER_VALUE_PEERS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = list(product(FUNCTIONS, [OURS_ON_VALUES, *PEERS], range(args.seeds)))
    work = {repr(case): partial(rms_error, case[0], "exact", *case[1:]) for case in cases}
    rows = pd.DataFrame(cases, columns=["name", "method", "seed"])
    rows["error"] = list(run_all(work, "fits", -1, None).values())
    table = rows.pivot_table("error", "name", "method", "median", sort=False)
    table["ratio"] = table[OURS_ON_VALUES] / table[PEERS].min(axis=1)
    print_table("Values alone", ["", *table.columns], table.round(4).itertuples())
    print(f"geometric mean of the ratios: {np.exp(np.log(table['ratio']).mean()):.3f}")
    write_table(table.reset_index(), args.out / "values_only.csv")


if __name__ == "__main__":
    main()
