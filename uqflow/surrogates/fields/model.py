"""The fitted model of a curve or a field."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.arrays import Array, chunks
from uqflow.errors import InputError, counted, listing, require_count
from uqflow.files import markup
from uqflow.limits import MOST_FIELD_NUMBERS
from uqflow.surrogates.fields import field_file
from uqflow.surrogates.fields.basis import Basis
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import clipped_std

_GUIDES = 3


@dataclass(frozen=True, repr=False, eq=False)
class FieldModel:
    """A fitted surrogate of a curve or a field, as `fit` and `load` return it for m entries.

    A few scores stand for the field: those of its principal components and, if a curve has a
    feature that moves, its place. Each score has a `Model`. What the components miss of a run that
    was left out counts as error. An entry that some samples lack is predicted as NaN.

    Attributes:
        models: The `Model` of each score.
        basis: What turns scores into the covered entries. Its last modes are what the scores miss.
        scores: Those of the samples, for every mode. With levels of fidelity, of the finest's.
        left_out_scores: Their predictions from samples at other points, for each of the `models`.
        covered: Which entries it predicts, (m,).
        notes: What the fit has warned of.
        coordinates: Where each entry lies, (m, k).
        coordinate_names: One for each of the k.
        output_name: From a study, or else "output".
        limits: The `bounds` that it was given. No prediction or draw leaves them.

    Examples:
        >>> rate, time = np.linspace(1, 2, 8), np.linspace(0, 1, 21)
        >>> curves = uq.fit(rate, np.exp(-np.outer(rate, time)), coordinates=time)
        >>> curves.predict([1.5]).shape
        (1, 21)
    """

    models: tuple[Model, ...]
    basis: Basis
    scores: Array
    left_out_scores: Array
    covered: NDArray[np.bool_]
    coordinates: Array
    coordinate_names: tuple[str, ...]
    notes: tuple[str, ...]
    output_name: str
    limits: tuple[float, float] = (-np.inf, np.inf)

    def predict(self, x: ArrayLike) -> Array:
        """Predict the field. Outside the samples it is a guess, as `predict_std` shows.

        Args:
            x: The points, (k, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            A field for each point, (k, m).

        Examples:
            >>> curves.predict([1.5])[0, ::10].round(3)
            array([1.   , 0.472, 0.223])
        """
        return self.fields_of(self.predict_scores(x))

    def predict_std(self, x: ArrayLike) -> Array:
        """Say how far each entry of each prediction may be off.

        Args:
            x: The points, (k, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            The standard deviations, (k, m).

        Examples:
            >>> print(curves.predict_std([1.5]).max() < 0.001)
            True
        """
        self.require_few_enough(len(scores := self.predict_scores(x)))
        stds = np.ones((len(scores), len(self.basis.modes)))
        stds[:, : len(self.models)] = np.transpose([each.predict_std(x) for each in self.models])
        std = np.sqrt(self.basis.variance(scores, stds))
        if np.isfinite(self.limits).any():
            std = clipped_std(self.basis.fields(scores), std, self.limits)
        return self.on_all_entries(std)

    def draw(self, x: ArrayLike, count: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Draw random fields that agree with the samples.

        Args:
            x: The points at which to draw them, (k, d), up to 10,000.
            count: How many to draw at each.
            seed: A number, or a NumPy generator.

        Returns:
            Draws from the posterior, (count, k, m).

        Examples:
            >>> curves.draw([1.5, 3.0], count=10).shape
            (10, 2, 21)
        """
        require_count("count", count)
        rng = np.random.default_rng(seed)
        scores = np.stack([model.draw(x, count, rng) for model in self.models], axis=-1)
        return self.fields_of(self.with_remainder(scores, rng))

    def extrapolates(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Say which inputs lie far outside the samples: by over half their span.

        Args:
            x: The points, (k, d). A data frame or a dict is matched by the inputs' names.

        Returns:
            A truth value for each point and input, (k, d).

        Examples:
            >>> curves.extrapolates([1.5, 30.0]).tolist()
            [[False], [True]]
        """
        return self.models[0].extrapolates(x)

    @property
    def input_names(self) -> tuple[str, ...]:
        """From a study, or from the labels of `x`. Empty if there were none."""
        return self.models[0].input_names

    @property
    def levels_used(self) -> tuple[int, ...]:
        """The levels of fidelity that it rests on, cheapest first. The last is its own."""
        return tuple(sorted({level for model in self.models for level in model.levels_used}))

    @property
    def left_out_error(self) -> Array:
        """(m,): each entry's RMS error, where each sample is predicted from the others."""
        return self.on_all_entries(np.sqrt(self.left_out_variances[0]))

    @property
    def relative_error(self) -> float:
        """That error over the whole field, as a share of the std of the samples."""
        errors, variances = self.left_out_variances.sum(axis=1)
        return float(np.sqrt(errors / variances)) if variances else 0.0

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned file of arrays and JSON, which `uq.load` reads. It holds no code.

        Args:
            path: The file. One that is there is replaced.

        Examples:
            >>> curves.save("decay.npz")
        """
        field_file.write(vars(self), path)

    def describe(self) -> dict[str, str]:
        """Say what was fitted and chosen.

        Returns:
            The lines of the printed summary, as text by name.

        Examples:
            >>> curves.describe()["entries"]
            '21, along coordinate'
        """
        first = self.models[0].describe()
        lines = {
            "method": first["method"],
            "data": first["data"],
            "entries": f"{len(self.covered):,}, along {listing(self.coordinate_names)}",
            "scores": str(len(self.models)),
            **self.basis.describe(),
        }
        if len(self.levels_used) > 1:
            lines["levels"] = listing(self.levels_used)
        lines["cross-validated"] = f"the error is {100 * self.relative_error:.2g}% of the std"
        return lines | ({"notes": "; ".join(self.notes)} if self.notes else {})

    def predict_scores(self, x: ArrayLike) -> Array:
        return np.column_stack([model.predict(x) for model in self.models])

    @property
    def least_known(self) -> list[Model]:
        """The models of the few scores that most of the error comes from."""
        errors = ((self.scores[:, : len(self.models)] - self.left_out_scores) ** 2).sum(axis=0)
        order = np.argsort(-errors, kind="stable")[:_GUIDES]
        return [self.models[i] for i in order if errors[i] >= 0.1 * errors.max()]

    def with_remainder(self, scores: Array, rng: np.random.Generator) -> Array:
        """The `scores` (..., models), followed by random ones of the remainder."""
        further = len(self.basis.modes) - len(self.models)
        return np.concatenate([scores, rng.standard_normal((*scores.shape[:-1], further))], axis=-1)

    def on_all_entries(self, values: Array) -> Array:
        """`values` (..., covered), with NaN put in for the others."""
        if self.covered.all():
            return values
        result = np.full((*values.shape[:-1], len(self.covered)), np.nan)
        result[..., self.covered] = values
        return result

    @cached_property
    def left_out_variances(self) -> Array:
        """(2, covered): the mean squared left-out error, and the variance of the samples."""
        predicted = np.zeros_like(self.scores)
        predicted[:, : len(self.models)] = self.left_out_scores
        result = np.empty((2, self.basis.size))
        for part in chunks(self.basis.size, len(predicted), cells=1 << 22):
            basis = self.basis.at(part)
            observed = basis.lift(self.scores)
            gaps = observed - basis.lift(predicted), observed - observed.mean(axis=0)
            result[:, part] = [basis.mean_product(each, each) for each in gaps]
        return result.clip(0)

    def require_few_enough(self, fields: int) -> None:
        if (numbers := fields * len(self.covered)) > MOST_FIELD_NUMBERS:
            raise InputError(
                f"{counted(fields, 'field')} would take {8e-9 * numbers:.1f} GB, and the limit is "
                f"{MOST_FIELD_NUMBERS:,} numbers; ask for fewer at a time"
            )

    def fields_of(self, scores: Array) -> Array:
        self.require_few_enough(scores.size // scores.shape[-1])
        return self.on_all_entries(self.basis.fields(scores).clip(*self.limits))

    def __repr__(self) -> str:
        lines = [f"  {name:<16}{text}" for name, text in self.describe().items()]
        return "\n".join(["uqflow model of a field", *lines])

    def _repr_html_(self) -> str:
        title = markup.paragraph(f"uqflow model of {self.output_name}")
        return markup.cell(title, markup.table(self.describe().items()))
