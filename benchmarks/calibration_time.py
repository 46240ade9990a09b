"""The CPU time of calibrating three inputs to a curve of 50 measurements, in 30 solves.

--beside is a checkout of another version, which takes turns with this one.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

CURVES = {
    "cooling": "x[0] + 3 * x[1] * np.exp(-x[2] * t / 2)",
    "ringing": "x[0] * np.exp(-0.3 * x[1] * t) * np.cos(2 * x[2] * t)",
}
STUDY = """
import time, numpy as np, uqflow as uq
from scipy import stats
t, seed, calibrate = np.linspace(0, 6, 50), {seed}, uq.calibrate
def curve(x): return {curve}
rng = np.random.default_rng(seed)
observed = {{"y": uq.Field(rng.normal(curve(rng.uniform(0.7, 1.3, 3)), 0.03), {{"t": t}})}}
priors, start = dict.fromkeys("abc", stats.uniform(0.5, 1)), time.process_time()
def solver(x): return {{"y": uq.Field(curve(x), {{"t": t}})}}
result = calibrate(solver, priors, observed, 0.03, 30, seed)
str(result.statistics), str(result.verdict)
print(time.process_time() - start)
"""


def seconds(folder, name, seed):
    code = STUDY.format(curve=CURVES[name], seed=seed)
    environment = os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    folders = {"seconds": Path(__file__).parent.parent, "beside": args.beside.resolve()}
    rows = [
        {"name": name} | {key: seconds(folder, name, seed) for key, folder in folders.items()}
        for name in CURVES
        for seed in range(args.seeds)
    ]
    table = pd.DataFrame(rows).groupby("name").mean().eval("ratio = seconds / beside")
    table.to_csv(args.out / "calibration_time.csv", float_format="%.3g")
    print(table)


if __name__ == "__main__":
    main()
