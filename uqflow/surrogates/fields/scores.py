"""The models of a field's scores: how many, and which of them get a search of their own."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from uqflow.errors import UqflowWarning
from uqflow.gp.trends import TRENDS
from uqflow.surrogates.fields.reduction import Reduction
from uqflow.surrogates.fields.samples import FieldSamples, Stack
from uqflow.surrogates.level_below import LevelBelow
from uqflow.surrogates.levels.choice import fit_levels
from uqflow.surrogates.levels.left_out import left_out_at_all_levels
from uqflow.surrogates.model import Model

MOST_SCORES, _MOST_SEARCHES = 40, 8
# Shares of the squared error, below which a further score or a search is not worth its time.
_WORTH_A_SCORE, _WORTH_A_SEARCH = 0.01, 0.1
_NEGLIGIBLE = 1e-10  # a squared error, over the variance
_UNPREDICTABLE, _PATIENCE = 0.9, 3


@dataclass(frozen=True)
class ScoreFits:
    """Fits each score of a `reduction` of the `samples`, at all levels of their `stack`."""

    samples: FieldSamples
    stack: Stack
    reduction: Reduction
    fit: Callable[..., Model]
    options: Mapping[int, Mapping[str, Any]]  # of `fit`, by level
    error: float | None = None  # the std of each entry's, if it is known
    _structures: dict[tuple[int | None, int], dict[str, Any]] = field(default_factory=dict)

    def __call__(self, index: int, like: int | None = None) -> Model:
        """Each level in the structure that it has for the score `like`, if one is given."""
        fits = {
            level: partial(self._at_level, level, rows, index, like) for level, rows in self.stack
        }
        with warnings.catch_warnings(action="ignore", category=UqflowWarning):
            if (finest := max(fits)) == 0:
                return fits[0]()
            return fit_levels(fits, self.options[finest])

    def with_options(self, **changes: Any) -> "ScoreFits":
        options = {level: {**each, **changes} for level, each in self.options.items()}
        return replace(self, options=options, _structures={})

    def _at_level(
        self, level: int, rows: slice, index: int, like: int | None, **link: Any
    ) -> Model:
        scores, gradients = self.reduction.scores, self.reduction.gradients
        shared = self._structures.get((like, level), {})
        arguments = shared | dict(self.options[level]) | ({"quick": True} if shared else {})
        slopes = None if gradients is None else gradients[rows, index]
        if slopes is not None and np.isnan(slopes).all():
            slopes = None
        fit = partial(
            self.fit, self.samples.x[rows], scores[rows, index], slopes, **arguments | link
        )
        model = fit(value_error=0.0) if self.error == 0 else fit()
        if self.error:  # only the runs can tell how alike the entries' errors are
            least, most = self.reduction.score_errors(self.error)
            if not least <= (found := float(np.median(model.value_error))) <= most:
                model = fit(value_error=np.clip(found, least, most))
        self._structures[index, level] = _structure_of(model)
        return replace(model, input_names=self.samples.input_names)


def fit_scores(fit_score: ScoreFits, tolerance: float, *, may_search: bool) -> list[Model]:
    """Models of the leading scores.

    Each step goes to the largest part of the field's left-out error: it adds the next score, in the
    structure that was found for an earlier one, or gives a score a search of its own. An RMS
    error below the `tolerance` is worth neither.
    """

    def errors_of(model: Model) -> tuple[float, float]:
        """At a new point, and at one where the cheaper levels have been run."""
        observed, predicted, std = model.left_out_table()[:3]
        gaps = (observed - [left_out_at_all_levels(model)[1], predicted])[:, np.isfinite(std)]
        whole, own = (gaps**2).sum(axis=1) / max(gaps.shape[1], 1)
        return whole, own

    variances, models, searched = fit_score.reduction.variances, [fit_score(0)], {0}
    found = [errors_of(models[0])]
    while True:
        kept, (errors, own_errors) = len(models), np.transpose(found)
        total = max(sum(errors) + variances[kept:].sum(), _NEGLIGIBLE * variances.sum())
        floor = max(_WORTH_A_SCORE * total, tolerance**2)
        is_lost = own_errors > _UNPREDICTABLE * variances[:kept]
        may_add = kept < MOST_SCORES and is_lost[-_PATIENCE:].sum() < _PATIENCE
        of_adding = variances[kept : kept + _PATIENCE].max(initial=0) * may_add
        open_ones = (
            set(range(kept)) - searched if may_search and len(searched) < _MOST_SEARCHES else ()
        )
        worst = max(open_ones, key=errors.__getitem__, default=None)
        if worst is not None and errors[worst] > max(_WORTH_A_SEARCH * total, of_adding, floor):
            searched.add(worst)
            models[worst] = fit_score(worst)
            found[worst] = errors_of(models[worst])
        elif of_adding > floor:
            models.append(fit_score(kept, like=max(searched)))
            found.append(errors_of(models[-1]))
        else:
            return models


def _structure_of(model: Model) -> dict[str, Any]:
    """The options of `fit` that leave the search nothing to choose but the errors."""
    if model.method != "auto":
        return {}
    process = model.posterior.process
    kernel, *anova = process.kernel.name.split()
    geometry = "anova" if anova else "rotated" if model.is_rotated else "per-input"
    is_warped = bool(model.members[0].input_warp.rates.size)
    trend = process.trend.base if isinstance(process.trend, LevelBelow) else process.trend
    return {
        "kernel": kernel,
        "anisotropy": geometry,
        "trend": trend.name if trend.name in TRENDS else "constant",
        "transform": "none",
        "bend_inputs": is_warped,
        "smooth": not model.parts,
    }
