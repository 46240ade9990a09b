"""Write the tables of benchmarks.md from results/. Each follows a comment that names it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

PAGE = Path(__file__).with_name("benchmarks.md")
RESULTS = PAGE.parent.parent / "results"


def number(value):
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def share(value):
    return f"{value:.0%}"


def percent(value):
    return "over 1,000%" if value > 10 else f"{number(100 * value)}%"


def ratio(value):
    """Bold, if it is a loss."""
    return f"**{value:.3g}**" if value >= 1.005 else number(value)


def whole(value):
    return f"{value:,.0f}"


def read(name):
    return pd.read_csv(RESULTS / f"{name}.csv")


def table(rows, *columns, means=()):
    """Each column is a key, a heading and a format. Some get a last row with their mean."""
    rows = read(rows) if isinstance(rows, str) else rows
    first = columns[0][0]
    if "held_out" in rows:
        rows = rows.assign(**{first: rows[first] + np.where(rows["held_out"], " *", "")})
    last = {first: "*Geometric mean*"} | {key: gmean(rows[key].dropna()) for key in means}
    lines = [[heading for _, heading, _ in columns], ["---"] * len(columns)]
    for row in rows.to_dict("records") + [last] * bool(means):
        lines.append(["" if pd.isna(row.get(key)) else form(row[key]) for key, _, form in columns])
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def smooth():
    sloped, plain = read("accuracy_functions"), read("accuracy_values").set_index("name")
    rows = sloped[sloped["gradients"] == "exact"].set_index("name")
    rows = rows.join(sloped.pivot(index="name", columns="gradients", values="ratio"))
    return rows.assign(none=plain["ratio"]).reset_index()


def fits(part):
    return read("speed").query("part == @part")


NAME, ERROR, HELD = ("name", "Problem", str), ("error", "Error", number), "Intervals that hold"
KINDS = "exact", "noisy", "biased", "none"
TABLES = {
    "few runs": lambda: table(
        "few_runs",
        ("fits", "Fits", str),
        ("count", "Count", whole),
        ("stated over true error", "Stated error over the true", number),
        ("under a half", "Under a half", share),
        ("predictions held", f"{HELD}: predictions", share),
        ("statistics held", "statistics", share),
        ("under 70%", "Fits with under 70%", share),
        ("under 70% of the good", "Of those called good", share),
    ),
    "smooth": lambda: table(
        smooth(),
        NAME,
        ("uqflow", "Error, exact gradients", number),
        *((kind, f"Ratio: {kind}" if kind == "exact" else kind, ratio) for kind in KINDS),
        means=KINDS,
    ),
    "heat": lambda: table(
        "accuracy_heat",
        ("name", "Problem, inputs", str),
        ("budget", "Solves", whole),
        ("median_error", "Median error of the skewness", percent),
        ("under_one_percent", "Studies under 1%", share),
    ),
    "buying": lambda: table(
        "accuracy_buying",
        NAME,
        ("default", "Default", number),
        ("always", "`gradients=True`", number),
        ("never", "`gradients=False`", number),
    ),
    "rough": lambda: table(
        "rough", NAME, ERROR, ("ratio", "Ratio", ratio), ("coverage", HELD, share), means=["ratio"]
    ),
    "fields": lambda: table(
        "fields",
        NAME,
        ERROR,
        ("ratio", "Ratio", ratio),
        ("predictions_held", f"{HELD}: predictions", share),
        *((f"{each}_held", each, share) for each in ("mean", "std", "quantiles")),
        means=["ratio"],
    ),
    "sizes": lambda: table(
        read("sizes").query("version == 'current'"),
        ("size", "Size", whole),
        ("of", "Of", str),
        ("jobs", "Jobs", whole),
        ("seconds", "Seconds", number),
        ("peak_mb", "Peak MB", whole),
    ),
    "mixed": lambda: table(
        "mixed",
        NAME,
        ("runs", "Runs", whole),
        ("uqflow", "Error", number),
        ("ratio", "Ratio", ratio),
        ("coverage", HELD, share),
        ("best_peer_coverage", "SMT's", share),
        means=["ratio"],
    ),
    "rare": lambda: table(
        "rare",
        NAME,
        ("solves", "Solves", whole),
        ("error", "Error", percent),
        ("held", HELD, share),
        ("ak-mcs", "AK-MCS", percent),
        ("form", "FORM", percent),
        ("subset", "Subset simulation", percent),
    ),
    "rare gradients": lambda: table(
        "rare_gradients",
        NAME,
        ("none", "Values only", whole),
        ("exact", "Exact gradients", whole),
        ("noisy", "Gradients 10% off", whole),
    ),
    "levels": lambda: table(
        read("levels").eval("over_mfk = levels / mfk"),
        NAME,
        ("informative", "Cheaper level", {True: "informative", False: "useless or misleading"}.get),
        ("levels", "Error", number),
        ("ratio", "Over the finest alone", ratio),
        ("over_mfk", "Over MFK", ratio),
        ("predictions_held", f"{HELD}: predictions", share),
        ("statistics_held", "statistics", share),
    ),
    "level fields": lambda: table(
        "level_fields",
        NAME,
        ("ratio", "Over the finest alone", ratio),
        ("predictions_held", HELD, share),
    ),
    "calibration": lambda: table(
        "calibration",
        NAME,
        ("distance", "Distance: median", number),
        ("worst", "worst", number),
        ("solves", "Solves for 0.04", whole),
        ("pyvbmc", "PyVBMC's", whole),
        ("ratio", "Ratio", ratio),
        ("held", HELD, share),
        means=["ratio"],
    ),
    "calibration time": lambda: table(
        "calibration_time",
        NAME,
        ("seconds", "CPU seconds", number),
        ("ratio", "Over release 0.2", ratio),
    ),
    "design": lambda: table(
        "design",
        NAME,
        ("solves", "Solves", whole),
        ("success", "Good designs", share),
        ("loss", "Median loss", percent),
        ("good_but_unsafe", "Unsafe, yet called good", whole),
        ("cpu_seconds", "CPU seconds", whole),
        ("dakota_solves", "Dakota's solves", whole),
        ("botorch_loss", "BoTorch's loss", percent),
    ),
    "adjoint": lambda: table(
        read("design_adjoint").sort_values(["gradients", "variables"], ascending=[False, True]),
        NAME,
        ("variables", "Variables", whole),
        ("solves", "Solves", whole),
        ("gradients", "Gradients", str),
        ("uqflow", "Gap", number),
        ("slsqp", "SLSQP's", number),
        ("ratio", "Ratio", ratio),
    ),
    "wing": lambda: table(
        "wing",
        ("wing", "Wing", str),
        ("fuel", "Mean fuel, tonnes", "{:.1f}".format),
        ("overstressed", "Overstressed", lambda value: percent(round(value, 6))),
    ),
    "random fields": lambda: table(
        "random_fields",
        NAME,
        ("mean", "Median error: mean", number),
        *((each, each, number) for each in ("std", "q95")),
        ("held", HELD, share),
        ("error", "RMS of the three", number),
        ("ratio", "Over OpenTURNS", ratio),
        ("no_adjoint", "Without an adjoint", number),
        ("plain", "Plain sample", number),
        ("cpu_seconds", "CPU seconds", whole),
        means=["ratio"],
    ),
    "small fits": lambda: table(
        fits("small"),
        ("work", "Work", str),
        ("tool", "Tool", str),
        ("time_over_uqflow", "Time over uqflow's", number),
        ERROR,
    ),
    "large fits": lambda: table(
        fits("large"),
        ("work", "Work", str),
        ("seconds", "Seconds", whole),
        ("megabytes", "Peak MB", whole),
        ERROR,
        ("held", HELD, share),
    ),
    "overhead": lambda: table(
        "overhead", ("work", "Work", str), ("runs", "Runs", whole), ("seconds", "Seconds", number)
    ),
    "engine": lambda: table(
        "engine",
        ("held out", "Held out", str),
        ("output", "Output", str),
        ("training", "Samples", whole),
        *(
            (each, each, number)
            for each in ("kriging", "gek-le", "auto, values", "auto, gradients")
        ),
    ),
}


def page():
    def filled(found):
        return f"{found[1]}\n\n{TABLES[found[2]]()}"

    return re.sub(r"(<!-- table: (.+) -->)\n(?:\n(?:\|.*\n)+)?", filled, PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(page())
