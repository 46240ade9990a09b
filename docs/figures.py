"""Draw the figures of the manual's concepts: python -m docs.figures. It takes a few minutes."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import uqflow as uq
from benchmarks.functions import FUNCTIONS

PICTURES = Path(__file__).resolve().parent / "pictures"
BLUE, PALE, RED, GREY = "#0072B2", "#CFE5F3", "#D55E00", "#55626F"
GRADES = {"poor": "#B3261E", "caution": "#B26A00", "good": "#1B7F4B"}


def row(count, **shared):
    return plt.subplots(1, count, figsize=(9, 3.1), layout="constrained", **shared)


def unit_inputs(function):
    return {f"x{i}": stats.uniform() for i in range(function.dimension)}


def wave(x):
    return np.sin(9 * x) + 2 * x


def draw_fit(axes, function, x, gradients=None):
    model, grid = uq.fit(x[:, None], function(x), gradients), np.linspace(0, 1, 400)
    mean, reach = model.predict(grid[:, None]), 1.645 * model.predict_std(grid[:, None])
    axes.fill_between(grid, mean - reach, mean + reach, color=PALE, label="its 90% interval")
    axes.plot(grid, mean, color=BLUE, label="surrogate")
    axes.plot(grid, function(grid), "--", color=GREY, linewidth=1, label="simulator")
    axes.plot(x, function(x), "o", color=RED, label="runs")
    axes.set_xlabel("input")


def surrogate():
    figure, (left, right) = row(2, sharey=True)
    x = np.array([0.03, 0.3, 0.45, 0.72, 0.97])
    slopes = 9 * np.cos(9 * x) + 2
    draw_fit(left, wave, x)
    draw_fit(right, wave, x, slopes[:, None])
    step = np.array([[-0.03], [0.03]])
    right.plot(x + step, wave(x) + step * slopes, color=RED)
    left.set(title="Five runs", ylabel="output")
    right.set_title("The same runs, with gradients")
    right.legend(loc="upper left", reverse=True)
    return figure


def missed_peak():
    figure, axes = plt.subplots(figsize=(9, 2.8), layout="constrained")
    x = np.linspace(0, 1, 11)
    draw_fit(axes, lambda x: wave(x) + 2 * np.exp(-(((x - 0.55) / 0.01) ** 2)), x)
    axes.set_ylabel("output")
    axes.legend(loc="upper left", ncols=2, reverse=True)
    return figure


def spread_and_doubt():
    figure, (left, right) = row(2)
    function, budgets = FUNCTIONS["franke"], [12, 18, 27, 40]
    results = [uq.propagate(function, unit_inputs(function), n, gradients=False) for n in budgets]
    values = function(uq.designs.sobol(2**18, function.dimension, seed=1))
    for axes, rows in ((left, ["q05", "q95"]), (right, ["mean"])):
        for name in rows:
            estimate, lower, upper = np.transpose([each.statistics.loc[name] for each in results])
            reach = estimate - lower, upper - estimate
            axes.errorbar(budgets, estimate, reach, fmt="o", color=BLUE, capsize=4)
        axes.set(xlabel="solves", xticks=budgets)
    left.axhspan(*np.quantile(values, [0.05, 0.95]), color=PALE, label="true spread, 5% to 95%")
    left.set(title="The spread stays", ylabel="quantiles of the output")
    right.axhline(values.mean(), linestyle="--", color=GREY, linewidth=1, label="true mean")
    right.set(title="The doubt shrinks", ylabel="mean of the output")
    left.legend(loc="center")
    right.legend()
    return figure


def error_against_solves():
    figure, panels = row(2, sharey=True)
    budgets, seeds = [12, 24, 48], range(5)
    for axes, name in zip(panels, ["wing weight", "ishigami"], strict=True):
        function = FUNCTIONS[name]
        inputs, d = unit_inputs(function), function.dimension
        truth = function(uq.designs.sobol(2**20, d, seed=1)).std()

        def random_runs(n, seed, function=function, d=d):
            return function(np.random.default_rng(seed).random((n, d))).std(ddof=1)

        def study(n, seed, gradients, function=function, inputs=inputs):
            result = uq.propagate(function, inputs, n, seed, gradients=gradients)
            return result.statistics.loc["std", "estimate"]

        lines = {
            ("random runs", GREY): [[random_runs(n, s) for s in range(500)] for n in budgets],
            ("uqflow", BLUE): [[study(n, s, False) for s in seeds] for n in budgets],
            ("with gradients", RED): [[study(n, s, True) for s in seeds] for n in budgets],
        }
        for (label, colour), found in lines.items():
            errors = np.median(100 * np.abs(np.divide(found, truth) - 1), axis=1)
            axes.semilogy(budgets, errors, "o-", color=colour, label=label)
        axes.set(title=f"{name.capitalize()}, {d} inputs", xlabel="solves", xticks=budgets)
        axes.yaxis.set_major_formatter("{x:g}%")
    panels[0].set_ylabel("error of the std")
    panels[1].legend(loc="lower left")
    return figure


def verdicts():
    figure, panels = row(3, sharex=True, sharey=True)
    function = FUNCTIONS["ishigami"]
    for axes, budget in zip(panels, [16, 60, 100], strict=True):
        result = uq.propagate(function, unit_inputs(function), budget, gradients=False)
        check, grade = result.validation, result.verdict.grade
        axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
        axes.plot(check.observed, check.predicted, "o", color=GRADES[grade], markersize=4)
        axes.set(title=f"{budget} solves: {grade}", xlabel="a run's true value")
    panels[0].set_ylabel("predicted from the other runs")
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UqflowWarning)  # some budgets are too small on purpose
    plt.rcParams |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    for draw in (surrogate, missed_peak, spread_and_doubt, verdicts, error_against_solves):
        draw().savefig(PICTURES / f"{draw.__name__}.png", dpi=130)
