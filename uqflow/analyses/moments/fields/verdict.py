"""The checks that only a field needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from uqflow.analyses.checks.evidence import MATTERS, Evidence
from uqflow.analyses.checks.of_models import FEWEST_TO_CHECK, predicts_nothing
from uqflow.analyses.checks.of_runs import beyond_the_sample
from uqflow.analyses.moments.fields.distribution import FieldDistribution
from uqflow.analyses.moments.statistics import quantile_name
from uqflow.display.verdict import Finding, caution
from uqflow.estimators.sampled_inputs import FEWEST_ROWS
from uqflow.surrogates.fields.reduction import FEW_ENTRIES

_UNRESOLVED = 0.4  # an entry's left-out error, over its std
_CHANCE = 1.5  # how far the left-out errors of some entries exceed a random variance by chance


def unresolved_entries(evidence: Evidence, found: FieldDistribution) -> Iterator[Finding]:
    """Find the part of a field that is predicted far worse than the whole."""
    model = found.model
    squares, variances = model.left_out_variances
    errors, stds = np.sqrt([(squares - _CHANCE * found.random_variance).clip(0), variances])
    least = MATTERS * stds.max() * (len(stds) > FEW_ENTRIES)  # a few may each have their units
    is_poor = (errors > _UNRESOLVED * stds) & (stds > least)
    if len(model.scores) < FEWEST_TO_CHECK or predicts_nothing(evidence) or not is_poor.any():
        return
    places = model.coordinates[model.covered][is_poor]
    spans = zip(model.coordinate_names, places.min(axis=0), places.max(axis=0), strict=True)
    where = ", ".join(f"{name} from {low:.3g} to {high:.3g}" for name, low, high in spans)
    text = (
        f"It is not resolved at {is_poor.sum():,} of {len(stds):,} entries ({where}): left-out "
        f"runs are off by over {_UNRESOLVED:.0%} of the std there, as where a front or a phase "
        "moves, or where there is noise"
    )
    yield caution("unresolved-entries", text)


def unresolved_quantiles(levels: Sequence[float], found: FieldDistribution) -> Iterator[Finding]:
    """Find the quantiles that lie beyond the sampled points, or beyond the inputs' own sample."""
    shares = {quantile_name(level): min(level, 1 - level) for level in levels}
    if min(shares.values(), default=1) * found.sample_size < 3:
        text = f"a quantile lies beyond the {found.sample_size:,} sampled points"
        yield caution("far-tail", text)
    least = FEWEST_ROWS / found.fewest_rows
    yield from beyond_the_sample([name for name, share in shares.items() if share < least])
