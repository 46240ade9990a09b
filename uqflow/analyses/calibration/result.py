"""What a calibration found."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqflow.analyses.answer import Answer, as_figure
from uqflow.analyses.calibration import verdict as checks
from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.modes import mode_of_each, most_probable
from uqflow.analyses.calibration.panels import CalibrationPanels
from uqflow.analyses.calibration.predictions import LEVELS, compared, predicted
from uqflow.analyses.calibration.sampler import sample
from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.display import verdict
from uqflow.display.blocks import Block, Charts, Data, DataFile, Heading, Note, Table, as_json
from uqflow.display.rounding import percent
from uqflow.errors import InputError, counted, listing, suggestion
from uqflow.estimators.intervals import Interval
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import as_csv
from uqflow.gp.linalg import threads_for
from uqflow.plots.charts import Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POSTERIOR = "posterior.csv"
_SPREAD = "of prior's spread"
_WALKERS, _MANY_OUTPUTS = 1024, 20
_ENDS = list(Interval._fields)


class CalibrationResult(Answer):
    """What `calibrate` returns, and `Study.result` for a `Calibration` question.

    It also has `annotate`, `plot_failures`, `samples` and `levels`, as a `Result` does.

    Attributes:
        posterior: A data frame of 8,192 equally weighted draws, with a column for each input. It
            can be the inputs of `propagate` or `reliability`.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
        models: The `Model` or `FieldModel` of each output. They are best near the posterior.
        failed: How many runs gave no value.

    Examples:
        >>> def spring(x):
        ...     return {"stretch": 10 / x[0], "period": 2 / x[0] ** 0.5}
        >>> priors = {"stiffness": stats.uniform(1, 9)}
        >>> tuned = uq.calibrate(spring, priors, {"stretch": 2.5}, noise=0.05, budget=10)
        >>> print(f"{tuned.posterior['stiffness'].mean():.1f}")
        4.0
    """

    name = "calibration"
    where_runs_fail = "The surrogate extrapolates there, as if the simulator had gone on smoothly."

    def __init__(self, emulation: Emulation, surrogates: Surrogates | None = None) -> None:
        """`surrogates` are those of the simulator's own outputs, if they are fitted already."""
        super().__init__(surrogates or _of_all_outputs(emulation))
        self.emulation, self.models = emulation, self.surrogates.all_models
        likelihood, self._seed = emulation.likelihood, emulation.options.seed
        self._inputs = inputs = likelihood.inputs
        with threads_for(0):
            rng = np.random.default_rng([self._seed, 13])
            peaks = likelihood.peaks(emulation.table.x, likelihood)
            self.chains = sample(likelihood, peaks, _WALKERS, rng)
            self._scores = scores = rng.permutation(self.chains.draws)
            best = most_probable(likelihood, scores[:_WALKERS])
            terms = likelihood.terms(np.vstack([best, scores[:_WALKERS]]))
        self.draws = x = likelihood.points(scores)
        self.posterior, self.best_point = self._frame(x), likelihood.points(best[None])[0]
        self.narrowing, self._bands = checks.narrowing(x, inputs), dict[str, Interval]()
        ordered = x[:, ~inputs.discrete] if not inputs.joint_sample else x[:, :0]
        self.modes = mode_of_each(ordered) if ordered.size else np.zeros(len(x), dtype=np.intp)

        table = emulation.table
        findings = checks.of_fit(terms, likelihood.noise.count)
        findings += checks.of_residuals(likelihood, emulation.measured, best)
        is_random = any(model.scatter for model in likelihood.emulator.sources)
        findings += checks.of_doubt(terms, int((~table.failed).sum()), is_random=is_random)
        findings += checks.of_jumps(likelihood.emulator.sources, x[:_WALKERS])
        findings += checks.of_interpolation(emulation, best)
        findings += checks.of_priors(x, inputs)
        findings += checks.of_identification(x, inputs, self.narrowing, self.modes.max() + 1)
        findings += checks.of_sample(self.chains, x, table, inputs)
        self.verdict = verdict.judge(findings + checks.shared(emulation, x[:_WALKERS]))

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A data frame with a row for each input, or for each category of a categorical one.

        `estimate` is the median, and `lower` to `upper` the 90% credible interval. It also has the
        `mean` and `std`, and `narrowing`: the posterior's spread over the prior's. A category's
        estimate is its probability.
        """
        inputs, rows = self._inputs, {}
        for name, column, ratio in zip(inputs.names, self.draws.T, self.narrowing, strict=True):
            if name not in inputs.categories:
                rows[name] = [*np.quantile(column, LEVELS), column.mean(), column.std(), ratio]
            for position, text in enumerate(inputs.categories.get(name, ())):
                rows[f"{name} = {text}"] = [np.mean(column == position), *[np.nan] * 4, ratio]
        return pd.DataFrame.from_dict(rows, "index", columns=[*_ENDS, "mean", "std", "narrowing"])

    @cached_property
    def best_fit(self) -> pd.Series:
        """The most probable inputs, by name. With flat priors, they fit the measurements best."""
        return self._frame(self.best_point[None]).iloc[0].rename("best fit")

    @cached_property
    def noise(self) -> pd.DataFrame:
        """Each std that was estimated, of a noise or a discrepancy: estimate, lower and upper."""
        rows = {name: np.quantile(each, LEVELS) for name, each in self._noise_draws.items()}
        return pd.DataFrame.from_dict(rows, "index", columns=_ENDS)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A data frame with a row for each output that is a number, measured or not.

        It has the columns of `prediction`.
        """
        rows = {name: np.array(self._band(name)) for name in self.surrogates.models}
        return pd.DataFrame.from_dict(rows, "index", columns=_ENDS)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """A data frame with a row for each place that was measured, beside its prediction.

        Its columns are the `output`, a field's coordinates, what was `measured`, the std of that
        one's `noise`, and those of `prediction`. Repeats are averaged, unless they are correlated.
        """
        rng = np.random.default_rng([self._seed, 15])
        return compared(self.emulation, self._scores[:_WALKERS], rng)

    def prediction(self, output: str) -> pd.DataFrame:
        """Predict an output over the posterior, whether it was measured or not.

        The band is of the simulator's output. It has the surrogate's doubt, but no noise and no
        discrepancy.

        Args:
            output: The name of a number or a field.

        Returns:
            A data frame of the median as `estimate`, and the 90% band from `lower` to `upper`. A
            field has a row for each entry, with its coordinates as the index.

        Examples:
            >>> print(f"{tuned.prediction('period')['estimate'].item():.1f}")
            1.0
        """
        if output not in self.models:
            raise InputError(f"there is no output {output!r}; {suggestion(output, self.models)}")
        if output in self.surrogates.models:
            return self.predictions.loc[[output]]
        field = self.surrogates.fields[output]
        places = pd.DataFrame(field.coordinates, columns=field.coordinate_names)
        return places.assign(**self._band(output)._asdict()).set_index([*field.coordinate_names])

    def plot(self) -> Figure:
        """Plot each input's prior and posterior, the fit to the measurements, and the pairs.

        Returns:
            A matplotlib figure, with the charts of the report.

        Examples:
            >>> tuned.plot().savefig("calibration.png")
        """
        charts = self.panels.marginals(), self.panels.fits(), self.panels.pairs()
        return as_figure([panel for each in charts for panel in each.values()], across=3)

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ, which the extra `uqflow[arviz]` installs.

        Returns:
            Its usual container, with the posterior, any estimated stds, and a sample of the prior.
            The draws come from over a thousand short chains, and are given as one.

        Examples:
            >>> tuned.to_arviz().posterior["stiffness"].shape
            (1, 8192)
        """
        try:
            import arviz
        except ImportError:
            raise InputError('to_arviz needs ArviZ: pip install "uqflow[arviz]"') from None
        prior = self._frame(self._inputs.sample(len(self.draws), self._seed))
        groups: Any = {
            group: {str(name): np.asarray(draws)[None] for name, draws in frame.items()}
            for group, frame in {
                "posterior": self.posterior.assign(**self._noise_draws),
                "prior": prior,
            }.items()
        }
        is_old = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)

    @property
    def panels(self) -> CalibrationPanels:
        return CalibrationPanels(
            self._inputs,
            self.table,
            self.emulation.measured,
            self.draws,
            self.best_point,
            self.narrowing,
            self.comparison,
            self.prediction,
            self.annotations,
        )

    def summary(self, output: str) -> dict[str, Any]:
        is_number = output in self.surrogates.models
        return {"prediction": as_json(self.prediction(output))[output]} if is_number else {}

    @property
    def title(self) -> str:
        names = self._inputs.names
        return (
            f"Calibration of {listing(names) if len(names) < 5 else counted(len(names), 'input')}"
        )

    def on(self, surrogates: Surrogates) -> CalibrationResult:
        inputs = surrogates.options.inputs
        likelihood = replace(self.emulation.likelihood, inputs=inputs)
        emulation = replace(self.emulation, options=surrogates.options, likelihood=likelihood)
        return CalibrationResult(emulation, surrogates)

    def blocks(self) -> Iterator[Block]:
        table = self.statistics[_ENDS].rename_axis("input")
        numbers = self.best_fit.drop([*self._inputs.categories]).astype(float)
        table = table.assign(**{"best fit": numbers, _SPREAD: self.statistics["narrowing"]})
        table = pd.concat([table, self.noise]) if len(self.noise) else table
        yield Table(table, id="posterior", formats={"best fit": "{:.5g}".format, _SPREAD: percent})

    def details(self) -> Iterator[Block]:
        panels, size = self.panels, len(self._inputs)
        yield Note(f"Estimates are medians. {POSTERIOR} has {len(self.draws):,} equal draws.")
        yield Heading("Prior and posterior")
        most = " These were narrowed most." if len(charts := panels.marginals()) < size else ""
        yield Charts(_named("The prior and posterior of", charts), f"A tick marks each run.{most}")
        yield Heading("Fit to the measurements")
        yield Charts(
            _named("The measurements and the prediction of", panels.fits()),
            "Blue: the simulator over the posterior, with its 90% band. Black: each measurement, "
            "or the mean of its repeats, with 90% of its noise.",
        )
        if pairs := panels.pairs():
            most = " These are the most correlated pairs." if size > 4 else ""
            yield Heading("Pairs")
            yield Charts(_named("Draws of", pairs), f"Blue: draws from the posterior.{most}")
        curves = panels.unmeasured_curves()
        unmeasured = self.predictions.drop(self.comparison["output"], errors="ignore")
        if curves or len(unmeasured):
            yield Heading("Outputs that were not measured")
        if len(unmeasured):
            yield Table(unmeasured.rename_axis("output"), id="predictions")
        if curves:
            yield Charts(_named("The prediction of", curves), "The median and the 90% band.")
        yield Data("statistics", as_json(self.statistics))
        yield Data("best_fit", self._frame(self.best_point[None]).to_dict("records")[0])
        yield Data("noise", as_json(self.noise))
        yield Data("modes", (np.bincount(self.modes) / len(self.modes)).tolist())
        yield Data("comparison", list(as_json(self.comparison).values()))
        yield DataFile(POSTERIOR, self.posterior)

    def field_tables(self) -> dict[str, Callable[[Path], None]]:
        def write(name: str, path: Path) -> None:
            write_atomically(path, as_csv(dict(self.prediction(name).reset_index().items())))

        return {name: partial(write, name) for name in self.surrogates.fields}

    def failure_note(self) -> list[str]:
        return [
            note.replace("statistics extrapolate", "surrogate extrapolates")
            for note in super().failure_note()
        ]

    @property
    def _noise_draws(self) -> dict[str, Array]:
        return self.emulation.likelihood.noise.estimates(self._scores[:, len(self._inputs) :])

    def _band(self, output: str) -> Interval:
        if output not in self._bands:
            rng = np.random.default_rng([self._seed, 14])
            count = 4 * _WALKERS if output in self.surrogates.models else _WALKERS
            self._bands[output] = predicted(self.models[output], self.draws[:count], rng)
        return self._bands[output]

    def _frame(self, x: Array) -> pd.DataFrame:
        """Its categories keep the priors' order, in which a solver knows them."""
        inputs = self._inputs
        frame = pd.DataFrame(inputs.written(dict(zip(inputs.names, x.T, strict=True))))
        return frame.astype(
            {name: pd.CategoricalDtype([*each]) for name, each in inputs.categories.items()}
        )


def _named(meaning: str, panels: Mapping[str, Panel]) -> dict[str, Panel]:
    return {f"{meaning} {name}": panel for name, panel in panels.items()}


def _of_all_outputs(emulation: Emulation) -> Surrogates:
    """The emulator's models of the simulator's own outputs, and new ones of the others."""
    runs, known = emulation.runs, emulation.models
    if not (others := [name for name in runs.names if name not in known]):
        return Surrogates(runs, {name: known[name] for name in runs.outputs}, emulation.options)
    options = emulation.options
    if len(others) > _MANY_OUTPUTS:
        options = replace(options, surrogate={**options.surrogate, "quick": True})
    rest = Surrogates.of(runs.only(others), options, in_detail=True)
    models = {name: known.get(name) or rest.models[name] for name in runs.outputs}
    return replace(rest, table=runs, models=models)
