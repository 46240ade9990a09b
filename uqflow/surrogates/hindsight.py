"""A fitted model as it would be with fewer or more samples, at the same hyperparameters."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from uqflow.arrays import Array, Indices
from uqflow.gp.posterior import Posterior
from uqflow.gp.process import Process
from uqflow.surrogates.members import Member
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Composite

_SAME_POINT = 1e-6  # in scaled inputs


def given_only(model: Model, x: Array) -> Model | None:
    """The model conditioned on just its samples at `x` (k, d), for predictions and draws.

    Nothing is fitted again, so it costs one factorisation for each member. The result is None if
    those samples do not determine the trend, or if the model is matrix-free.
    """
    if isinstance(model, Composite):
        parts = [given_only(part, x) for part in model.models]
        kept = tuple(part for part in parts if part is not None)
        return replace(model, models=kept) if len(kept) == len(parts) else None
    samples = samples_at(model.points, model.scaling.of_plain(x))
    members = [each for member in model.members if (each := _given_only(member, samples))]
    if len(members) < len(model.members):
        return None
    own: dict[str, Any] = {
        "points": model.points[samples],
        "sample_of_row": np.arange(len(samples)),
    }
    return replace(model, **own, members=tuple(members), held_out=None, refits=None)


def samples_at(points: Array, x: Array) -> Indices:
    """Those of the scaled `points` that are among `x`."""
    gaps, _ = KDTree(x).query(points, distance_upper_bound=_SAME_POINT)
    return np.flatnonzero(np.isfinite(gaps))


def as_if_run_at(model: Model, x: Array) -> Model:
    """The model if runs at `x` (k, d) had given just what it predicts. It is surer, and no more."""
    scaled = model.scaling.of_plain(x)
    gaps, _ = KDTree(model.points).query(scaled, distance_upper_bound=_SAME_POINT)
    if not (model.posterior.is_exact and (is_new := np.isinf(gaps)).any()):
        return model
    points = scaled[is_new]

    def told(member: Member) -> Member:
        old, warped = member.posterior, member.input_warp.forward(points)
        more = old.process.observations.with_values(warped, old.mean(warped), np.zeros(len(points)))
        process = replace(old.process, observations=more)
        return replace(member, posterior=Posterior.of(process, old.hyper, None, old.inflation))

    members = tuple(map(told, model.members))
    return replace(model, points=np.vstack([model.points, points]), members=members)


def _given_only(member: Member, samples: Indices) -> Member | None:
    old, whole = member.posterior, member.posterior.process.observations
    if not (old.is_exact and len(samples)):
        return None
    if len(samples) == len(whole.values):
        return member
    biases = whole.biases[:, samples][:, :, samples] if len(whole.biases) else whole.biases
    observations = replace(whole.of_samples(samples), biases=biases)
    process = replace(old.process, observations=observations)
    if len(Process.of(process.kernel, process.trend, observations).terms) < len(process.terms):
        return None
    return replace(member, posterior=Posterior.of(process, old.hyper, old.nugget, old.inflation))
