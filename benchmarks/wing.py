"""What the wing of studies/wing.toml gains over nominal optima, each judged on fresh real runs.

The nominal wings take each random input at its mean. One keeps a factor of 1.5 on the stress.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import uqflow as uq
from solvers.wing import solver
from uqflow.analyses.optimisation.space import DesignSpace
from uqflow.cli.study_file import StudyFile
from uqflow.console.terminal import print_table
from uqflow.studies.figures import write_table

FILE = StudyFile(Path(__file__).parent.parent / "studies" / "wing.toml")
SPACE, RUNS = DesignSpace(FILE.inputs), 256


def robust():
    inputs = dict(zip(FILE.inputs.names, FILE.inputs.marginals, strict=True))
    inputs |= dict(zip(SPACE.names, SPACE.variables, strict=True))
    objective, *limits = (each.text for each in FILE.question().criteria)
    seed = FILE.settings.seed
    return uq.optimise(solver, inputs, FILE.budget, seed, minimise=objective, subject_to=limits)


def nominal(factor):
    inputs = dict(zip(FILE.inputs.names, FILE.inputs.sample(4096, 0).mean(axis=0), strict=True))
    for name, each in zip(SPACE.names, SPACE.variables, strict=True):
        inputs[name] = uq.DesignVariable(each.lower, each.upper)
    limits = ["abs(lift_deficit) <= 0.01", f"{factor} * stress_ratio <= 1"]
    return uq.optimise(solver, inputs, FILE.budget, minimise="fuel", subject_to=limits)


def judged(design):
    """The strength only divides the stress, so its distribution is integrated exactly."""
    x = SPACE.points(design.to_numpy()[None], SPACE.even_sample(RUNS, 1))[0]
    runs, strength = pd.DataFrame(solver.solve(each).value for each in x), FILE.inputs.marginals[-1]
    chances = [*map(strength.share_below, runs["stress_ratio"] * x[:, -1])]
    return {"fuel": runs["fuel"].mean(), "overstressed": sum(chances) / RUNS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"))
    out, rows = parser.parse_args().out, []
    with warnings.catch_warnings(action="ignore"):
        wings = {"robust": robust(), "nominal": nominal(1), "nominal, factor 1.5": nominal(1.5)}
    for name, result in wings.items():
        rows.append({"wing": name, **result.design, **judged(result.design)})
    write_table(table := pd.DataFrame(rows), out / "wing.csv")
    print_table("Wings", list(table.columns), table.round(4).itertuples(index=False))


if __name__ == "__main__":
    main()
