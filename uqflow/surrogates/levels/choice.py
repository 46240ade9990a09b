"""Fitting the levels in turn, each on a cheaper one if that helps it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from uqflow.errors import InputError, UqflowWarning, counted, listing
from uqflow.surrogates.level_below import FEWEST_TO_LINK
from uqflow.surrogates.levels.left_out import checked_at_all_levels
from uqflow.surrogates.levels.model import with_links
from uqflow.surrogates.model import Model
from uqflow.surrogates.options import Options
from uqflow.surrogates.regions.assembly import bounded

FitLevel = Callable[..., Model]  # `fit`, with the samples of one level and the user's options


def fit_levels(levels: Mapping[int, FitLevel], options: Mapping[str, Any]) -> Model:
    """The model of the highest level. `options` are those that the user has given."""
    check_options(options)
    *cheaper, finest = sorted(levels)
    below: list[Model] = []

    def fitted(level: int, **changes: Any) -> Model:
        model = checked_at_all_levels(with_links(levels[level](cheaper=tuple(below), **changes)))
        return replace(model, provenance=replace(model.provenance, level=level))

    with warnings.catch_warnings(action="ignore", category=UqflowWarning):
        for level in cheaper:
            model = fitted(level)
            # Detail that few runs cannot resolve passes for noise. The finer runs tell which it is.
            is_noisy = "value error" in model.provenance.error_names and not options.get("scatter")
            below += [fitted(level, value_error=0.0), model] if is_noisy else [model]
        return _explained(_within(fitted(finest), options.get("bounds")), list(levels))


def check_options(options: Mapping[str, Any]) -> None:
    if options.get("mean") is not None or not isinstance(options.get("trend") or "", str):
        raise InputError(
            "with levels of fidelity the cheaper level is the trend, so mean and your own trend "
            "functions cannot be given"
        )


def _within(model: Model, bounds: tuple[float | None, float | None] | None) -> Model:
    """A sum of two models has no transform that would keep it within the stated bounds."""
    if bounds is None or model.below is None:
        return model
    return bounded(model, Options(bounds=bounds).output_bounds)


def _explained(model: Model, levels: list[int]) -> Model:
    """With the notes of the levels that it rests on, and a word on those that it leaves out."""
    notes, choices = list(model.provenance.notes), dict(model.provenance.choices)
    below = model.below
    while below:
        notes += [f"at level {below.provenance.level}, {note}" for note in below.provenance.notes]
        below = below.below
    if unused := sorted(set(levels) - set(model.levels_used)):
        choices["left out"] = f"level {listing(unused)}, as the finest is predicted as well without"
        if (rows := model.left_out_table().shape[1]) < FEWEST_TO_LINK:
            choices["left out"] = f"level {listing(unused)}"
            notes.append(
                f"the finest level has {counted(rows, 'sample')}, and it takes {FEWEST_TO_LINK} "
                "to make use of a cheaper one"
            )
    return replace(model, provenance=replace(model.provenance, notes=tuple(notes), choices=choices))
