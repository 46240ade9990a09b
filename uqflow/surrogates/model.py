"""The fitted model: its predictions, hyperparameters, checks and file."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, as_floats, require, typical_size
from uqflow.errors import listing, require_choice
from uqflow.files import markup
from uqflow.gp.likelihood import Likelihood
from uqflow.gp.linalg import threads_for
from uqflow.surrogates import model_file, validation
from uqflow.surrogates.conditioning import is_dense
from uqflow.surrogates.estimation.maximum_likelihood import profile
from uqflow.surrogates.estimation.subsets import searchable
from uqflow.surrogates.mixture import Mixture


class Model(Mixture):
    """A fitted surrogate, as `fit` and `load` return it. Print it for a summary.

    It was fitted to n samples of d inputs, and predicts at m points. All is in your own units.

    "auto" may average several members. The hyperparameters, the variogram and the profiles are
    then those of the first and weightiest, in terms of its transformed inputs and output.

    Attributes:
        input_names: From a study, or from the labels of `x`. Empty if there were none.
        output_name: From a study, or else "output".

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), np.cos(x), method="gek-ne")
        >>> model.method, model.correlation_range.shape
        ('gek-ne', (1,))
    """

    def variogram(self, bins: int = 12) -> validation.Variogram:
        """Compare how fast the detrended values differ with distance, in the data and in the model.

        Args:
            bins: Into how many equal groups the pairs of samples are sorted by distance.

        Returns:
            A `Variogram`.

        Examples:
            >>> model.variogram(bins=3).pairs
            array([5., 5., 5.])
        """
        return validation.variogram(self.posterior, bins, self.scaling.spread)

    def likelihood_profile(self, name: str, values: ArrayLike | None = None) -> validation.Profile:
        """Follow the likelihood along one hyperparameter, to see how well the data fix it.

        Args:
            name: A key of `hyperparameters`.
            values: Where to evaluate it, (k,). By default from a tenth of the estimate to ten
                times.

        Returns:
            A `Profile`.

        Examples:
            >>> model.likelihood_profile("range 0", [1.0, 2.0]).log_likelihood.shape
            (2,)
        """
        fitted = self.hyperparameters
        require_choice("hyperparameter", name, fitted)
        grid = (
            fitted[name] * np.logspace(-1, 1, 21) if values is None else as_floats("values", values)
        )
        require("values", grid, np.isfinite(grid) & (grid > 0), "positive and finite")
        process = self.posterior.process
        searched = process if is_dense(process.sites) else searchable(process)
        likelihood = Likelihood(searched, self.provenance.restricted)
        with threads_for(likelihood.process.sites.size):
            heights = profile(
                likelihood,
                self.provenance.space,
                self.posterior.hyper,
                self._hyperparameter_names.index(name),
                np.log(grid.ravel() / fitted[name]),
            )
        return validation.Profile(name, grid.ravel(), heights, fitted[name])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned file of arrays and JSON, which `uq.load` reads. It holds no code.

        Args:
            path: The file. One that is there is replaced.

        Examples:
            >>> model.save("sine.npz")
        """
        model_file.write(self, path)

    @property
    def method(self) -> str:
        """The method by which it was fitted."""
        return self.provenance.method

    @property
    def below(self) -> Model | None:
        """The model of the cheaper level of fidelity that it rests on, if any."""
        return None

    @property
    def levels_used(self) -> tuple[int, ...]:
        """The levels of fidelity that it rests on, cheapest first. The last is its own."""
        return (*(self.below.levels_used if self.below else ()), self.provenance.level)

    @property
    def correlation_range(self) -> Array:
        """(d,), in each input's units. Along rotated `axes`, in multiples of the input scale.

        It is NaN for a categorical input.
        """
        ranges = self.posterior.hyper.ranges
        ranges[self.scaling.categories.columns] = np.nan
        return ranges if self.is_rotated else ranges * self.scaling.width

    @property
    def categories(self) -> dict[str | int, tuple[str | float, ...]]:
        """Those of each categorical input, by its name or, if there are no names, its column."""
        names, labels = self.input_names, self.scaling.categories.labels
        return {names[column] if names else column: each for column, each in labels.items()}

    @property
    def axes(self) -> Array:
        """(d, d): row a is the direction of range a, in inputs divided by their scale."""
        return self.posterior.hyper.axes.copy()

    @property
    def is_rotated(self) -> bool:
        """Whether the ranges lie along other `axes` than the inputs'."""
        return not np.array_equal(self.axes, np.eye(len(self.axes)))

    @property
    def variance(self) -> float:
        """The prior variance sigma^2."""
        return float(np.square(self.scaling.spread * self.posterior.hyper.std))

    @property
    def value_error(self) -> Array:
        """(n,): the standard deviation of each value's error, given or estimated."""
        return self.error_table()[:, 0]

    @property
    def gradient_error(self) -> Array:
        """(n, d): likewise for the gradients, and NaN where there is none."""
        return self.error_table()[:, 1:]

    @property
    def gradient_snr(self) -> Array:
        """(d,): each derivative's variance over its mean squared error, Eq. (40)."""
        observations = self.posterior.process.observations
        signal, noise = self._in_user_units(observations.data)[:, 1:], self.gradient_error
        snr, seen = np.full(signal.shape[1], np.nan), observations.sites.inputs
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            spread = typical_size(signal[:, seen] - np.nanmean(signal[:, seen], axis=0))
            snr[seen] = (spread / typical_size(noise[:, seen])) ** 2
        return snr

    @property
    def nugget(self) -> float:
        """What was added to the unit diagonal of the correlations to keep them definite."""
        return self.posterior.nugget

    @property
    def hyperparameters(self) -> dict[str, float]:
        """By name: "range 0" and so on, "std" (sigma), and the RMS of each estimated error.

        A gradient's error counts here as the change in output across the input's scale.
        """
        hyper, spread = self.posterior.hyper, self.scaling.spread
        values = [*self.correlation_range, spread * hyper.std, *(spread * hyper.error_factors)]
        pairs = zip(self._hyperparameter_names, map(float, values), strict=True)
        return {name: value for name, value in pairs if not np.isnan(value)}

    @property
    def _hyperparameter_names(self) -> list[str]:
        ranges = [f"range {i}" for i in range(self.points.shape[1])]
        return [*ranges, "std", *self.provenance.error_names]

    def describe(self) -> dict[str, str]:
        """Say what was fitted and chosen.

        Returns:
            The lines of the printed summary, as text by name.

        Examples:
            >>> model.describe()["kernel"]
            'gaussian'
        """
        process, provenance = self.posterior.process, self.provenance
        (n, d), derivatives = process.sites.points.shape, int(process.sites.known.sum())
        rotated = ", along rotated axes, in input widths" if self.is_rotated else ""
        free = not self.posterior.is_exact
        given = "given, or the solver's floor" if free else "given"
        of_values = "estimated" if "value error" in provenance.error_names else given
        lines = {
            "method": provenance.method,
            "data": f"{n} samples of {d} inputs, {derivatives} derivatives",
            "transform": self.members[0].transform.describe(self._in_output_units),
            "kernel": process.kernel.name,
            "trend": process.trend.name,
            "ranges": _numbers(self.correlation_range) + rotated,
            "prior std": f"{self.hyperparameters['std']:.3g}",
            "value error": _error(self.value_error[:, None], of_values),
        }
        if derivatives:
            estimated = any(name.startswith("gradient") for name in provenance.error_names)
            lines["gradient error"] = _error(
                self.gradient_error, "estimated" if estimated else given
            )
            if np.nansum(self.gradient_error):
                lines["gradient SNR"] = _numbers(self.gradient_snr)
        if categories := self.categories:
            lines["categories"] = listing(
                f"{len(each)} of {key}" for key, each in categories.items()
            )
        if logs := np.flatnonzero(self.scaling.logarithmic).tolist():
            lines["log inputs"] = listing(
                self.input_names[i] if self.input_names else i for i in logs
            )
        if (rates := self.members[0].input_warp.rates).size:
            lines["bent inputs"] = (
                f"{_numbers(np.exp(rates))} (scale at the upper end over the lower)"
            )
        if self.scatter:
            lines["scatter"] = f"{self.scatter:.3g} (RMS; part of the output, but not of `predict`)"
        lines |= provenance.choices
        lines["nugget"] = f"{self.nugget:.2g}"
        if free:
            lines["solver"] = (
                "matrix-free; the std is approximate, and only some samples were left out"
            )
        check = self.leave_one_out()
        if np.isfinite(check.score):
            lines["leave-one-out"] = (
                f"Q2 {check.score:.6g}; {check.coverage:.0%} in their 90% interval"
            )
        is_checked = self.refits or self.held_out is not None
        if is_checked and np.isfinite(score := self.cross_validate().score):
            lines["cross-validated"] = f"Q2 {score:.6g}"
        if provenance.on_bound.size:
            names = self._hyperparameter_names
            lines["on a bound"] = listing(names[index] for index in provenance.on_bound)
        if provenance.notes:
            lines["notes"] = "; ".join(provenance.notes)
        return lines

    def __repr__(self) -> str:
        lines = [f"  {name:<16}{text}" for name, text in self.describe().items()]
        return "\n".join(["uqflow model", *lines])

    def _repr_html_(self) -> str:
        inputs = f"against {listing(self.input_names)}" if self.input_names else ""
        title = markup.paragraph(f"uqflow model of {self.output_name}", inputs)
        return markup.cell(title, markup.table(self.describe().items()))

    def _in_output_units(self, scaled: float) -> str:
        return f"{self.scaling.offset + self.scaling.spread * scaled:.4g}"

    def error_table(self) -> Array:
        """(n, 1 + d): `value_error` and `gradient_error`, side by side."""
        variances = self.posterior.process.observations.error_variance(self.posterior.hyper)
        return self._in_user_units(np.sqrt(variances))

    def _in_user_units(self, compiled: Array) -> Array:
        """Errors or derivatives as a table (rows, 1 + d)."""
        leader, observations = self.members[0], self.posterior.process.observations
        table = np.column_stack(observations.sites.unstack(compiled, np.nan))
        table /= leader.transform.slope(leader.values)[:, None]
        table[:, 0] *= self.scaling.spread
        table[:, 1:] *= leader.input_warp.slope(self.points) * self.scaling.gradient_units(
            self.points
        )
        return table[self.sample_of_row]


def _numbers(values: Iterable[float]) -> str:
    return listing((f"{value:.3g}".replace("nan", "-") for value in values), most=10)


def _error(table: Array, source: str) -> str:
    if not np.nansum(table):
        return "none"
    return f"{_numbers(typical_size(table))} (RMS, {source})"
