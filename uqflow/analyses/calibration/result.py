"""What a calibration found."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from uqflow.analyses.answer import Answer, as_figure
from uqflow.analyses.calibration import verdict as checks
from uqflow.analyses.calibration.all_outputs import of_all_outputs
from uqflow.analyses.calibration.endings import Ending
from uqflow.analyses.calibration.panels import CalibrationPanels
from uqflow.analyses.calibration.posterior import WALKERS, Posterior
from uqflow.analyses.calibration.predictions import LEVELS, compared, next_tests, predicted
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.random_fields.view import Curves, FieldView
from uqflow.arrays import Array
from uqflow.display import verdict
from uqflow.display.blocks import (
    Block,
    Charts,
    Data,
    DataFile,
    Heading,
    Note,
    Statement,
    Table,
    as_json,
)
from uqflow.display.rounding import percent
from uqflow.errors import InputError, UqflowWarning, counted, listing, suggestion
from uqflow.estimators.intervals import Interval
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import as_csv
from uqflow.plots.charts import Panel
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.model import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POSTERIOR = "posterior.csv"
_SPREAD = "of prior's spread"
_ENDS = list(Interval._fields)


class CalibrationResult(Answer):
    """What `calibrate` returns, and `Study.result` for a `Calibration` question.

    It also has `given`, `annotate`, `plot_failures`, `samples` and `levels`, as a `Result` does.

    Attributes:
        posterior: A data frame of 8,192 equally weighted draws, with a column for each input. It
            can be the inputs of `propagate` or `reliability`.
        verdict: Whether to trust it: a `grade`, a `headline` and the `reasons`.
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

    def __init__(self, found: Posterior, surrogates: Surrogates | None = None) -> None:
        """`surrogates` are those of the simulator's own outputs, if it has them already."""
        super().__init__(surrogates or of_all_outputs(found.emulation))
        self._found, self.emulation, options = found, found.emulation, self.surrogates.options
        self._experiments = experiments = found.emulation.likelihood.experiments
        self._inputs, self._seed, self._scores = experiments.priors, options.seed, found.scores
        self.draws, self.posterior = found.draws, self._frame(found.draws)
        self.best_point = found.emulation.likelihood.points(found.best[None])[0]
        self._bands = dict[tuple[str, int], Interval]()
        # Predictions are for each experiment, but with those conditions that a what-if has set.
        is_tested = options.inputs.is_chosen[experiments.is_condition]
        self._tested = (
            np.unique(experiments.settings * is_tested, axis=0)
            if is_tested.any()
            else experiments.settings[:1]
        )
        self._labels = {
            name: column
            for (name, column), is_kept in zip(
                experiments.written(self._tested).items(), is_tested, strict=True
            )
            if is_kept
        }
        x = np.vstack(
            [self._points(i, WALKERS // len(self._tested) + 1) for i in range(len(self._tested))]
        )
        shared = checks.shared(replace(found.emulation, options=options), x, found.doubt)
        self.verdict = verdict.judge([*found.findings, *shared])

    @property
    def models(self) -> Mapping[str, Model | FieldModel]:
        """The `Model` or `FieldModel` of each output. They are best near the posterior."""
        return self.surrogates.all_models

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A data frame with a row for each input, or for each category of a categorical one.

        `estimate` is the median, and `lower` to `upper` the 90% credible interval. It also has the
        `mean` and `std`, and `narrowing`: the posterior's spread over the prior's. A category's
        estimate is its probability.
        """
        inputs, rows = self._inputs, {}
        for name, column, ratio in zip(
            inputs.names, self.draws.T, self._found.narrowing, strict=True
        ):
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

        It has the columns of `prediction`. With conditions it has these rows for each experiment,
        unless `given` has set them.
        """
        names = [*self.table.outputs]
        return self._by_experiment(
            lambda i: pd.DataFrame([np.array(self._band(name, i)) for name in names], names, _ENDS)
        )

    @cached_property
    def next_test(self) -> pd.Series:
        """The conditions of the one further experiment that would narrow the posterior most.

        Its last entry, `narrowing`, is the share of the posterior's spread that would be left.
        """
        if not self._experiments.names:
            raise InputError("no input is a uq.Condition, so there is no test to choose")
        return next_tests(self.emulation, self._scores).iloc[0].rename("next test")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """A data frame with a row for each place that was measured, beside its prediction.

        Its columns are the `output`, a field's coordinates, what was `measured`, the std of that
        one's `noise`, and those of `prediction`. Repeats are averaged, unless they are correlated.
        """
        rng = np.random.default_rng([self._seed, 15])
        return compared(self.emulation, self._scores[:WALKERS], rng)

    def prediction(self, output: str) -> pd.DataFrame:
        """Predict an output over the posterior, whether it was measured or not.

        The band is of the simulator's output. It has the surrogate's doubt, but no noise and no
        discrepancy.

        Args:
            output: The name of a number or a field.

        Returns:
            A data frame of the median as `estimate`, and the 90% band from `lower` to `upper`. A
            field has a row for each entry, with its coordinates as the index, and NaN where most
            of the posterior's curves have ended. With conditions, it has those for each experiment.

        Examples:
            >>> print(f"{tuned.prediction('period')['estimate'].item():.1f}")
            1.0
        """
        if output not in (names := self.table.names):
            raise InputError(f"there is no output {output!r}; {suggestion(output, names)}")
        return self._by_experiment(partial(self._prediction, output))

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
            self._experiments,
            self.table,
            self.emulation.measured,
            self.draws,
            self.best_point,
            self._found.narrowing,
            self.comparison,
            self.prediction,
            self.annotations,
        )

    def summary(self, output: str) -> dict[str, Any]:
        if output not in self.table.outputs:
            return {}
        if not self._labels:
            return {"prediction": as_json(self.prediction(output))[output]}
        table = self.prediction(output).droplevel(-1).reset_index()
        return {"predictions": [*as_json(table).values()]}

    @property
    def title(self) -> str:
        names = self._inputs.names
        return (
            f"Calibration of {listing(names) if len(names) < 5 else counted(len(names), 'input')}"
        )

    def on(self, surrogates: Surrogates) -> CalibrationResult:
        options, emulation = surrogates.options, self.emulation
        experiments = replace(self._experiments, inputs=options.inputs)
        if np.array_equal(experiments.priors.quantiles(), self._inputs.quantiles()):
            return CalibrationResult(self._found, surrogates)
        likelihood = replace(emulation.likelihood, experiments=experiments)
        emulation = replace(emulation, options=options, likelihood=likelihood)
        return CalibrationResult(Posterior.of(emulation), surrogates)

    def warn(self, depth: int = 1) -> None:
        """The verdict has what the fits have noticed."""
        for note in (*self.failure_note(), *self.stray_annotations()):
            warnings.warn(note, UqflowWarning, stacklevel=2 + depth)

    def blocks(self) -> Iterator[Block]:
        table = self.statistics[_ENDS].rename_axis("input")
        numbers = self.best_fit.drop([*self._inputs.categories]).astype(float)
        table = table.assign(**{"best fit": numbers, _SPREAD: self.statistics["narrowing"]})
        table = (
            pd.concat([table, self.noise.rename("std of the {}".format)])
            if len(self.noise)
            else table
        )
        yield Table(table, id="posterior", formats={"best fit": "{:.5g}".format, _SPREAD: percent})
        if self.surrogates.options.planned_for and self.table.outputs:
            yield Table(self._flat(self.predictions))

    def details(self) -> Iterator[Block]:
        panels, size = self.panels, len(self._inputs)
        yield Note(f"Estimates are medians. {POSTERIOR} has {len(self.draws):,} equal draws.")
        if self._experiments.names:
            *conditions, (_, left) = self.next_test.items()
            where = ", ".join(f"{name} = {_short(value)}" for name, value in conditions)
            effect = f". It would leave {percent(left)} of the posterior's spread."
            yield Statement(["The most telling further test is at ", where, effect])
            yield Data("next_test", self.next_test.to_dict())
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
        is_measured = self.predictions.index.get_level_values(-1).isin(self.comparison["output"])
        unmeasured = self.predictions[~is_measured]
        if curves or len(unmeasured):
            yield Heading("Outputs that were not measured")
        if len(unmeasured):
            yield Table(self._flat(unmeasured), id="predictions")
        if curves:
            yield Charts(_named("The prediction of", curves), "The median and the 90% band.")
        yield Data("statistics", as_json(self.statistics))
        yield Data("best_fit", self._frame(self.best_point[None]).to_dict("records")[0])
        yield Data("noise", as_json(self.noise))
        yield Data("modes", (np.bincount(self._found.modes) / len(self.draws)).tolist())
        yield Data("comparison", list(as_json(self.comparison).values()))
        yield DataFile(POSTERIOR, self.posterior)

    def along(self, view: FieldView, points: Array) -> dict[str, Curves]:
        return {"The posterior": view.band(self._points(0, 4 * WALKERS))}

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

    def _flat(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """With the output and any conditions in one label."""
        if self._labels:
            labels = [f"{name} at {listing(map(_short, at))}" for *at, name in predictions.index]
            predictions = predictions.set_axis(labels)
        return predictions.rename_axis("output")

    def _points(self, experiment: int, count: int) -> Array:
        """So many draws, at the conditions of one experiment or at those of a what-if."""
        inputs, is_condition = self.surrogates.options.inputs, self._experiments.is_condition
        asked = inputs.sample(count, self._seed)[:, is_condition]
        settings = np.where(inputs.is_chosen[is_condition], self._tested[experiment], asked)
        return self._experiments.in_turn(self.draws[:count], settings)

    def _by_experiment(self, table_of: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        if not self._labels:
            return table_of(0)
        keys = [*zip(*self._labels.values(), strict=True)]
        return pd.concat([*map(table_of, range(len(keys)))], keys=keys, names=[*self._labels])

    def _prediction(self, output: str, experiment: int) -> pd.DataFrame:
        band = self._band(output, experiment)
        if output in self.table.outputs:
            return pd.DataFrame([np.array(band)], [output], _ENDS)
        field = self.surrogates.fields[output]
        places = pd.DataFrame(field.coordinates, columns=field.coordinate_names)
        return places.assign(**band._asdict()).set_index([*field.coordinate_names])

    def _band(self, output: str, experiment: int) -> Interval:
        if (output, experiment) not in self._bands:
            rng = np.random.default_rng([self._seed, 14])
            x = self._points(experiment, (4 if output in self.table.outputs else 1) * WALKERS)
            band = predicted(self.models[output], x, rng)
            for ending in self._endings.get(output, ()):
                places = self.surrogates.fields[output].coordinates[:, 0]
                band = Interval(*np.where(ending.reaches(x, places), band, np.nan))
            self._bands[output, experiment] = band
        return self._bands[output, experiment]

    @cached_property
    def _endings(self) -> dict[str, list[Ending]]:
        runs, inputs = self.emulation.runs, self.emulation.options.original
        return {name: Ending.of(field, runs.x, inputs) for name, field in runs.fields.items()}

    def _frame(self, x: Array) -> pd.DataFrame:
        """Its categories keep the priors' order, in which a solver knows them."""
        inputs = self._inputs
        frame = pd.DataFrame(inputs.written(dict(zip(inputs.names, x.T, strict=True))))
        return frame.astype(
            {name: pd.CategoricalDtype([*each]) for name, each in inputs.categories.items()}
        )


def _short(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _named(meaning: str, panels: Mapping[str, Panel]) -> dict[str, Panel]:
    return {f"{meaning} {name}": panel for name, panel in panels.items()}
