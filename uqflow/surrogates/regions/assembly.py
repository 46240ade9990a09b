"""Composite models from the fits of their parts."""

from dataclasses import replace

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.censoring import propagate_signs
from uqflow.surrogates.conditioning import condition
from uqflow.surrogates.members import Member
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.boundary import Boundary, Mask
from uqflow.surrogates.regions.models import Clipped, Piecewise, clipped_std, mixed_std
from uqflow.surrogates.samples import Samples

_MOST_CENSORED = 600


def constant(model: Model, samples: Samples, level: float) -> Clipped:
    """`model` is any fit to these samples, all of which have the value `level`."""
    table = np.array([samples.y, *np.outer([level, 0, level, 0], np.ones(len(samples.y)))])
    return Clipped.of((model,), left_out=table, errors=_exact(samples), limits=(level, level))


def bounded(model: Model, bounds: Array) -> Clipped:
    own = {"left_out": model.left_out_table(), "errors": model.error_table()}
    return Clipped.of((model,), **own, limits=tuple(bounds.tolist()))


def censoring_deviance(
    latent: Model, samples: Samples, free: Mask, limits: tuple[float, float]
) -> float:
    """-2 ln of the probability that `latent`, fitted to the `free` samples, clips the others."""
    return _censor(latent, latent.members[0], samples, free, limits)[-1]


def clipped(latent: Model, samples: Samples, free: Mask, limits: tuple[float, float]) -> Clipped:
    """`latent` is fitted to the `free` samples. It also learns that the rest lie past a limit."""
    members = []
    for member in latent.members:
        points, values, errors, _ = _censor(latent, member, samples, free, limits)
        old = member.posterior
        warped = member.input_warp.forward(points)
        more = old.process.observations.with_values(warped, values, errors)
        process = replace(old.process, observations=more)
        posterior, _ = condition(process, old.hyper, None, old.inflation, lambda _: None)
        members.append(replace(member, posterior=posterior))
    model = replace(latent, points=np.vstack([latent.points, points]), members=tuple(members))

    table, errors = np.array([samples.y] * 5), _exact(samples)
    table[1:3, free], errors[free] = latent.left_out_table()[1:3], latent.error_table()
    others = samples.plain_x[~free]
    table[1:3, ~free] = latent.predict(others), latent.predict_std(others)
    std = np.where(np.isnan(table[2]), np.nan, clipped_std(table[1], table[2], limits))
    table[1:] = [table[1].clip(*limits), std] * 2
    return Clipped.of((model,), left_out=table, errors=errors, limits=limits)


def piecewise(
    sides: tuple[Model, Model], samples: Samples, inside: Mask, boundary: Boundary
) -> Piecewise:
    """The first of the `sides` is fitted to the samples `inside`, and the second to the rest."""
    own, other = np.empty((5, len(inside))), np.empty((2, len(inside)))
    errors = _exact(samples)
    for model, rows in zip(sides, (inside, ~inside), strict=True):
        own[:, rows], errors[rows] = model.left_out_table(), model.error_table()
        beyond = samples.plain_x[~rows]
        other[:, ~rows] = model.predict(beyond), model.predict_std(beyond)
    std = mixed_std(boundary.scores, (own[1], own[2]), (other[0], other[1]))
    own[1:3] = np.where(boundary.scores > 0, own[1], other[0]), std
    return Piecewise.of((*sides, boundary.model), left_out=own, errors=errors)


def _censor(
    latent: Model, member: Member, samples: Samples, free: Mask, limits: tuple[float, float]
) -> tuple[Array, Array, Array, float]:
    """The clipped samples as scaled points, pseudo-values and errors, and their deviance."""
    rows = np.flatnonzero(~free)
    rows = rows[:: 1 + len(rows) // _MOST_CENSORED]
    scaling, posterior = latent.scaling, member.posterior
    points, at_limit = (
        scaling.inputs(samples.x[rows]),
        (samples.y[rows] - scaling.offset) / scaling.spread,
    )
    warped = member.input_warp.forward(points)
    # A run can pass a limit by its noise, and the rounding in a long range counts as that too.
    noise = member.scatter.at(points) ** 2 + 100 * posterior.nugget * posterior.prior_variance
    covariance = posterior.covariance(warped) + np.diag(noise)
    is_upper = np.abs(samples.y[rows] - limits[1]) < np.abs(samples.y[rows] - limits[0])
    signs = np.where(is_upper, 1.0, -1.0)
    pseudo = propagate_signs(posterior.mean(warped) - at_limit, covariance, signs)
    return points, at_limit + pseudo.values, pseudo.errors(noise), pseudo.deviance


def _exact(samples: Samples) -> Array:
    return np.where(np.isnan(samples.observed), np.nan, 0.0)
