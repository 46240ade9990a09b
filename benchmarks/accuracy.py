"""Accuracy at equal solves beside the peers, the coverage of the intervals, and early stops.

It takes hours, and resumes. After a change to uqflow alone, --keep-peers halves that.
"""

import argparse
from functools import partial
from hashlib import sha256
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow
from benchmarks import trials
from benchmarks.functions import FUNCTIONS, QUALITIES
from benchmarks.peers import FURTHER_VALUE_PEERS, GRADIENT_PEERS, VALUE_PEERS
from benchmarks.trials import MOMENTS, OURS, OURS_ON_VALUES, OURS_STRIPPED, POLICIES
from uqflow.console.terminal import print_table
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import BLUE, GREEN, RED, figure, plain_log_ticks, write_table

PEERS = [*VALUE_PEERS, *GRADIENT_PEERS]
PEERS_ON_VALUES = [*VALUE_PEERS, *FURTHER_VALUE_PEERS]
ALL_PEERS = [*PEERS, *FURTHER_VALUE_PEERS]
HEAT_BUDGETS = [(4, 16), (8, 24), (16, 40), (32, 60), (32, 100)]
BUYING = ("park", "otl circuit", "friedman", "wing weight")
LADDER = (8, 16, 24, 40, 60, 100)
STOPS = [
    ("heat 4", "skewness"),
    ("heat 8", "skewness"),
    ("wave front", "std"),
    ("ishigami", "std"),
    ("borehole", "skewness"),
    ("friedman", "std"),
]


class Benchmark:
    def __init__(self, seeds, few, jobs, out, cache, keep_peers):
        self.few, self.keep_peers = range(min(few, seeds)), keep_peers
        self.seeds, self.jobs, self.out, self.cache = range(seeds), jobs, out, cache
        sources = sorted(Path(uqflow.__file__).parent.rglob("*.py"))
        self.version = sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]

    def run(self, trial, columns, cases):
        """A row for each case: its arguments, then its result."""
        cases = list(cases)
        keys = [repr(case) + ("" if _is_not_ours(case) else self.version) for case in cases]
        work = {key: partial(trial, *case) for key, case in zip(keys, cases, strict=True)}
        results = run_all(work, trial.__name__, self.jobs, self.cache)
        rows = [
            results[key] if isinstance(results[key], dict) else {"error": results[key]}
            for key in keys
        ]
        return pd.DataFrame(cases, columns=columns).join(pd.DataFrame(rows))

    def kept(self, name, index, peers=PEERS):
        """The peers' medians in the table that was last written, if they are to be kept."""
        if not (self.keep_peers and (path := self.out / f"{name}.csv").exists()):
            return pd.DataFrame(columns=[*index, *peers], dtype=float).set_index(index)
        return pd.read_csv(path, index_col=index)[peers]

    def medians(self, trial, columns, cases, kept):
        """Median errors over the seeds: a column for each method, in rows like those of `kept`."""
        index, cases = kept.index.names, pd.DataFrame(cases, columns=columns)
        is_kept = cases["method"].isin(kept.columns) & cases.set_index(index).index.isin(kept.index)
        rows = self.run(trial, columns, cases[~is_kept].itertuples(index=False, name=None))
        table = rows.groupby([*index, "method"], sort=False)["error"].median().unstack(sort=False)
        return table.reindex(columns=table.columns.union(kept.columns, sort=False)).fillna(kept)

    def studies(self, cases):
        rows = self.run(trials.whole_study, ["name", "budget", "design", "target", "seed"], cases)
        truths = self.run(trials.true_moments, ["name"], zip(rows["name"].unique()))
        for moment in MOMENTS:
            truth = rows["name"].map(truths.set_index("name")[moment])
            rows[f"{moment} error"] = (rows[f"{moment} estimate"] / truth - 1).abs()
            lower, upper = rows[f"{moment} lower"], rows[f"{moment} upper"]
            rows[f"{moment} held"] = truth.between(lower, upper)
            rows[f"{moment} far"] = (rows[f"{moment} estimate"] - truth).abs() > 1.5 * (
                upper - lower
            )
        return rows

    def functions(self):
        """Median RMS errors. With one input, `propagate` buys no gradients, so neither do we."""
        single = [name for name, function in FUNCTIONS.items() if function.dimension == 1]
        on_values = [*VALUE_PEERS, OURS_ON_VALUES]
        cases = [
            (name, quality, method, seed)
            for seed, name, quality in product(self.seeds, FUNCTIONS, QUALITIES)
            for method in [OURS, *PEERS, OURS_ON_VALUES]
            if quality == "exact" or method not in on_values
            if name in single or method != OURS_ON_VALUES
        ]
        kept = self.kept("accuracy_functions", ["name", "gradients"])
        table = self.medians(trials.rms_error, ["name", "gradients", "method", "seed"], cases, kept)
        table[on_values] = table[on_values].groupby("name").transform("first")
        with_gradients = table.loc[single, OURS]
        table[OURS] = table[OURS_ON_VALUES].fillna(table[OURS])
        table = _with_ratio(table).assign(**{"uqflow, made to use gradients": with_gradients})
        table = table.reset_index()
        table.insert(1, "held_out", [FUNCTIONS[name].held_out for name in table["name"]])
        means = table.groupby(["gradients", "held_out"])["ratio"].agg(
            geometric_mean=lambda ratios: np.exp(np.log(ratios).mean()), worst="max"
        )
        return {"accuracy_functions": table, "accuracy_ratios": means.reset_index()}

    def values(self):
        """Median RMS errors without gradients, beside every peer that takes none."""
        cases = product(FUNCTIONS, ["exact"], [OURS_ON_VALUES, *PEERS_ON_VALUES], self.few)
        kept = self.kept("accuracy_values", ["name"], PEERS_ON_VALUES)
        table = self.medians(trials.rms_error, ["name", "gradients", "method", "seed"], cases, kept)
        table["ratio"] = table[OURS_ON_VALUES] / table[PEERS_ON_VALUES].min(axis=1)
        table.loc["geometric mean"] = np.exp(np.log(table).mean())
        return {"accuracy_values": table.reset_index()}

    def stripped(self):
        """The median error with gradients, over that of the same samples without them."""
        columns, seeds = ["name", "gradients", "method", "seed"], self.seeds
        given = self.run(trials.rms_error, columns, product(FUNCTIONS, QUALITIES, [OURS], seeds))
        bare = self.run(
            trials.rms_error, columns, product(FUNCTIONS, ["exact"], [OURS_STRIPPED], seeds)
        )
        errors = given.groupby(["name", "gradients"], sort=False)["error"].median()
        ratios = errors.unstack(sort=False).div(bare.groupby("name")["error"].median(), axis=0)
        return {"accuracy_stripped": ratios.loc[list(FUNCTIONS)].reset_index()}

    def buying(self):
        """Geometric mean errors with noisy gradients, for each policy of buying them."""
        cases = product(BUYING, POLICIES, self.few)
        rows = self.run(trials.buying, ["name", "policy", "seed"], cases)
        logs = np.log(rows.set_index(["name", "policy"])["error"])
        table = np.exp(logs.groupby(["name", "policy"], sort=False).mean()).unstack(sort=False)
        table["runs with a gradient"] = (
            rows.query("policy == 'default'").groupby("name")["share"].mean()
        )
        return {"accuracy_buying": table.reset_index()}

    def airfoil(self):
        cases = product(["airfoil"], (10, 14, 30), [OURS, *PEERS], self.seeds[:10])
        columns = ["name", "solves", "method", "design"]
        kept = self.kept("accuracy_airfoil", ["solves"])
        table = self.medians(trials.airfoil_error, columns, cases, kept)
        return {"accuracy_airfoil": _with_ratio(table).reset_index()}

    def heat(self):
        cases = [(f"heat {d}", budget, "adaptive", ()) for d, budget in HEAT_BUDGETS]
        rows = self.studies((*case, seed) for seed in self.seeds for case in cases)
        groups = rows.groupby(["name", "budget"], sort=False)
        table = groups["skewness error"].agg(
            median_error="median", under_one_percent=lambda errors: (errors < 0.01).mean()
        )
        return {
            "accuracy_heat": table.join(groups[[f"{m} held" for m in MOMENTS]].mean()).reset_index()
        }

    def intervals(self):
        cases = product(self.seeds, FUNCTIONS)
        rows = self.studies(
            (name, FUNCTIONS[name].solves, "adaptive", (), seed) for seed, name in cases
        )
        held = [f"{moment} held" for moment in MOMENTS]
        rows["held"] = rows[held].mean(axis=1)
        rows["good but far off"] = rows["good"] & rows[[f"{m} far" for m in MOMENTS]].any(axis=1)
        shares = [*held, "held", "good", "good but far off"]
        coverage = rows.groupby("name", sort=False)[shares].mean()
        coverage.loc["all"] = coverage.mean()
        return {"accuracy_intervals": coverage.reset_index()}

    def designs(self):
        """The geometric mean, over seeds and three moments, of adaptive error over fixed error."""
        cases = [(name, function.solves) for name, function in FUNCTIONS.items()]
        cases += [(f"heat {d}", budget) for d, budget in HEAT_BUDGETS[:2]]
        both = product(self.few, cases, ("adaptive", "fixed"))
        rows = self.studies((*case, design, (), seed) for seed, case, design in both)
        logs = np.log(rows.set_index(["name", "design"])[[f"{m} error" for m in MOMENTS]])
        means = logs.groupby(["name", "design"], sort=False).mean()
        gaps = means.xs("adaptive", level="design") - means.xs("fixed", level="design")
        gaps.loc["all"] = gaps.mean()
        return {"accuracy_designs": np.exp(gaps).reset_index()}

    def stops(self):
        cases = [(name, 200, "adaptive", ((moment, "1%"),)) for name, moment in STOPS]
        rows = self.studies((*case, seed) for seed in self.seeds for case in cases)
        rows["statistic"] = rows["name"].map(dict(STOPS))
        rows["right"] = [row[f"{row['statistic']} error"] < 0.01 for _, row in rows.iterrows()]
        rows["right"] = rows["right"].astype(float).where(rows["stopped"])
        groups = rows.groupby(["name", "statistic"], sort=False)
        table = groups.agg(
            solves=("solves", "median"), stopped=("stopped", "mean"), right=("right", "mean")
        )
        return {"accuracy_stops": table.reset_index()}

    def convergence(self):
        """With 32 inputs, the two slowest peers are left out."""
        paper = ["paper's Kriging", "paper's GEK"]
        quick = [peer for peer in PEERS if peer not in ("SMT KRG", "GPyTorch")]
        few = [(n, method, seed) for seed, n, method in product(self.seeds, LADDER, paper + PEERS)]
        many = [(n, m, seed, 32) for seed, n, m in product(self.seeds, LADDER[4:], paper + quick)]
        tables, kept = {}, self.kept("accuracy", ["inputs", "solves"])
        for d, cases, budgets in ((4, few, LADDER[:4]), (32, many, LADDER[4:])):
            columns = ["solves", "method", "seed", "inputs"][: len(cases[0])]
            theirs = kept[kept.index.get_level_values("inputs") == d].droplevel("inputs")
            tables[d] = self.medians(trials.heat_skewness_error, columns, cases, theirs)
            ours = self.studies(
                (f"heat {d}", n, "adaptive", (), seed) for seed in self.seeds for n in budgets
            )
            tables[d].insert(0, OURS, ours.groupby("budget")["skewness error"].median())
        _draw_convergence(tables, len(self.seeds), self.out / "accuracy.png")
        return {"accuracy": pd.concat(tables, names=["inputs"]).reset_index()}


def _draw_convergence(tables, seeds, path):
    styles = {OURS: {"color": GREEN, "linewidth": 2.5, "marker": "o"}}
    styles |= {"paper's Kriging": {"color": BLUE}, "paper's GEK": {"color": RED}}
    for peer, marker in zip(PEERS, "sxv+d", strict=True):
        styles[peer] = {"color": "0.55", "linewidth": 0.8, "marker": marker}
    with figure(path, columns=2, height=3.6, sharey=True, width_ratios=[2, 1]) as panels:
        for axes, (d, table) in zip(panels, tables.items(), strict=True):
            for method in filter(table.__contains__, styles):
                axes.loglog(table.index, 100 * table[method], label=method, **styles[method])
            axes.axhline(1, color="black", linestyle=":", linewidth=1)
            plain_log_ticks(axes.xaxis, axes.yaxis)
            axes.set(xlabel="solves", title=f"Heat problem, {d} inputs", xticks=table.index)
        panels[0].set_ylabel(f"error of the skewness, %: median of {seeds} seeds")
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def _is_not_ours(case):
    """A peer's result or a true moment, which no change to uqflow can outdate."""
    return len(case) == 1 or any(part in ALL_PEERS for part in case)


def _with_ratio(table):
    return table[[OURS, *PEERS]].assign(ratio=table[OURS] / table[PEERS].min(axis=1))


def main():
    parts = ["heat", "functions", "values", "stripped", "intervals", "buying", "designs", "stops"]
    parts += ["airfoil", "convergence"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--few", type=int, default=10, help="seeds for values, buying and designs")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--cache", type=Path, default=Path("out/accuracy.progress.jsonl"))
    parser.add_argument("--keep-peers", action="store_true", help="as in the tables under --out")
    args = parser.parse_args()
    args.cache.parent.mkdir(parents=True, exist_ok=True)
    benchmark = Benchmark(args.seeds, args.few, args.jobs, args.out, args.cache, args.keep_peers)
    for part in args.parts:
        for name, table in getattr(benchmark, part)().items():
            print_table(name, list(table.columns), table.round(4).itertuples(index=False))
            write_table(table, args.out / f"{name}.csv")


if __name__ == "__main__":
    main()
