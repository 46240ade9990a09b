"""The distribution of one input: by name with an engineer's parameters, or from data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special, stats

from uqflow.arrays import as_floats
from uqflow.errors import InputError, listing, require_choice, suggestion
from uqflow.inputs import measured_field
from uqflow.inputs.choice import choice
from uqflow.inputs.marginal import FAMILY, USUAL_NAMES, Interpolated, Marginal
from uqflow.inputs.random_field import KERNELS, RandomField, read_places

__all__ = ["choice", "field_from_samples", "from_density", "from_samples", "named", "truncated"]

Vector = NDArray[np.float64]


class Distribution(Protocol):
    """All that uqflow asks of a distribution. Frozen SciPy distributions have it."""

    def ppf(self, probabilities: Any, /) -> Any: ...


def named(name: str, /, **parameters: float) -> Distribution:
    """Make a distribution from its name and an engineer's parameters.

    Args:
        name: A common name such as "normal", "lognormal" or "weibull", or any of SciPy's.
        **parameters: Its shape parameters, and `mean` and `std` or SciPy's `loc` and `scale`.
            `lower` and `upper` place a bounded distribution that has neither pair, and truncate any
            other. A discrete one takes its shape parameters, `loc` to shift it, and the bounds to
            truncate it.

    Returns:
        A distribution, to use as an input. Its `ppf` method gives the quantiles.

    Examples:
        >>> uq.distributions.named("uniform", lower=200, upper=800).ppf([0.25, 0.5])
        array([350., 500.])
    """
    family = _family(name)
    _check_values(parameters)
    shape_names = (family.shapes or "").replace(",", " ").split()
    usual_names, to_scipy = _USUAL_FORMS.get(family.name, ((), dict))
    aliases = _SHAPE_ALIASES.get(family.name, {})
    allowed = [*usual_names, *aliases, *shape_names, *_COMMON_PARAMETERS]
    for parameter in parameters:
        if parameter not in allowed:
            raise InputError(f"{name} has no {parameter!r}; {suggestion(parameter, allowed)}")

    # Each step takes out of `given` what it uses. The bounds that are left truncate.
    given = {aliases.get(parameter, parameter): value for parameter, value in parameters.items()}
    if usual_names and not given.keys() & {*shape_names, "loc", "scale"}:
        given |= to_scipy(*_take(given, usual_names, name))
    shapes = _take(given, shape_names, name)
    standard = family(*shapes)
    if np.isnan(standard.support()).any():
        raise InputError(f"{name} cannot have {listing(shape_names)} = {listing(shapes)}")
    if isinstance(family, stats.rv_discrete):
        frozen = family(*shapes, given.pop("loc", 0))
    else:
        frozen = family(*shapes, *_placement(standard, given, name, parameters))
    if extra := given.keys() - {"lower", "upper"}:
        raise InputError(f"{name} is already fixed without {listing(sorted(extra))}")
    return truncated(frozen, **given) if given else frozen


def truncated(distribution: Any, lower: float = -np.inf, upper: float = np.inf) -> Distribution:
    """Keep the part of a distribution between two bounds.

    Args:
        distribution: Any that could be an input.
        lower: The least value. A discrete distribution may take the bound itself.
        upper: Likewise, the greatest.

    Returns:
        A distribution, to use as an input. Its `ppf` method gives the quantiles.

    Examples:
        >>> uq.distributions.truncated(stats.norm(0, 1), lower=0).ppf([0.5]).round(3)
        array([0.674])
    """
    whole = Marginal.of(distribution, "the distribution to truncate")
    if whole.categories:
        raise InputError("categories have no order, so they cannot be truncated; list fewer")
    cdf, sf, isf = (
        next((getattr(distribution, name) for name in names if hasattr(distribution, name)), None)
        for names in (["cdf"], ["sf", "ccdf"], ["isf", "iccdf"])  # SciPy's old and new names
    )
    is_slow = isinstance(whole.function, Interpolated)  # its table may not reach the part
    inverse, share = distribution.ppf if is_slow else whole.ppf, cdf
    if whole.is_discrete or cdf is None:
        start, end = whole.share_below(lower), whole.share_below(np.nextafter(upper, np.inf))
    elif sf and isf and cdf(lower) > 0.5:  # there only the survival function keeps its digits
        inverse, share, start, end = isf, sf, sf(lower), sf(upper)
    else:
        start, end = cdf(lower), cdf(upper)
    if not lower < upper or start == end:
        raise InputError(f"the distribution has no probability between {lower:g} and {upper:g}")

    def ppf(p: Vector) -> Vector:
        levels = start + p * (end - start)
        if whole.is_discrete:  # right on a step, rounding could give the value beyond the bound
            margin = 1e-9 * (end - start)
            return whole.ppf(levels.clip(start + margin, end - margin))
        return np.asarray(np.clip(inverse(levels), lower, upper))

    name = f"truncated {whole.name}"
    if is_slow and share:
        return Marginal(Interpolated(ppf, lambda x: (share(x) - start) / (end - start)), name=name)
    kept = [
        (v, p)
        for v, p in zip(whole.values, whole.probabilities, strict=True)
        if lower <= v <= upper
    ]
    values, shares = tuple(v for v, _ in kept), tuple(p / (end - start) for _, p in kept)
    rows = ceil(whole.sample_size * (end - start))
    return Marginal(ppf, whole.is_discrete, (), values, shares, rows, name)


def from_density(values: ArrayLike, density: ArrayLike) -> Distribution:
    """Make a distribution from a table of its density, with straight lines between the rows.

    Args:
        values: Two or more increasing values of the input, (k,).
        density: At each of them, (k,). It need not integrate to one.

    Returns:
        A distribution, to use as an input. Its `ppf` method gives the quantiles.

    Examples:
        >>> uq.distributions.from_density([3, 4, 5], [0, 1, 0]).ppf([0.125, 0.5])
        array([3.5, 4. ])
    """
    x, height = as_floats("values", values), as_floats("density", density)
    if x.ndim != 1 or x.shape != height.shape or len(x) < 2:
        raise InputError("values and density must be lists of the same length, two or more")
    if not (np.isfinite(x).all() and (np.diff(x) > 0).all()):
        raise InputError("values must be finite and increase from each row to the next")
    if not (np.isfinite(height).all() and height.min() >= 0 and height.any()):
        raise InputError("density must be finite, never negative, and somewhere positive")
    mass = np.append(0, np.cumsum(np.diff(x) * (height[1:] + height[:-1]) / 2))
    slope = np.diff(height) / np.diff(x)

    def ppf(p: Vector) -> Vector:
        piece = np.clip(np.searchsorted(mass, p * mass[-1]) - 1, 0, len(slope) - 1)
        rest = p * mass[-1] - mass[piece]
        end_height = np.sqrt(np.maximum(height[piece] ** 2 + 2 * slope[piece] * rest, 0))
        mean_height = np.maximum((height[piece] + end_height) / 2, np.finfo(float).tiny)
        return np.asarray(x[piece] + rest / mean_height)

    return Marginal(ppf, name="tabled density")


def from_samples(samples: ArrayLike) -> Distribution:
    """Make a distribution from measurements, with straight lines between their quantiles.

    It keeps their mean, and never leaves their range. The intervals of probabilities and
    quantiles allow for there being only so many measurements.

    Args:
        samples: Five or more numbers, (k,).

    Returns:
        A distribution, to use as an input. Its `ppf` method gives the quantiles.

    Examples:
        >>> uq.distributions.from_samples([9.8, 10.4, 10.0, 9.9, 10.1]).ppf([0.5, 1.0])
        array([10. , 10.4])
    """
    ordered = np.sort(as_floats("samples", samples), axis=None)
    if not (len(ordered) >= 5 and np.isfinite(ordered).all() and ordered[0] < ordered[-1]):
        raise InputError("samples must be five or more finite numbers, not all the same")
    levels = (np.arange(len(ordered)) + 0.5) / len(ordered)
    ppf: Any = partial(np.interp, xp=levels, fp=ordered)
    return Marginal(ppf, sample_size=len(ordered), name=f"{len(ordered):,} measurements")


def field_from_samples(
    coordinates: ArrayLike, samples: ArrayLike, kernel: str | None = None
) -> RandomField:
    """Learn a random field from measured realisations.

    Its values have the distribution of all the measurements, shifted and widened at places that
    differ by more than chance. The fit's own error is not in a study's intervals.

    Args:
        coordinates: The places, as for `uq.RandomField`.
        samples: Five or more realisations, (n, m).
        kernel: As for `uq.RandomField`. By default the likeliest, as are the correlation lengths.

    Returns:
        A `RandomField`, with the `kernel` and the `correlation_length` that were found.

    Examples:
        >>> z = np.linspace(0, 1, 50)
        >>> measured = uq.RandomField(z, stats.norm(5, 1), 0.2).sample(100)
        >>> uq.distributions.field_from_samples(z, measured).correlation_length.round(1)
        array([0.2])
    """
    places, values = read_places(coordinates), as_floats("samples", samples)
    if values.ndim != 2 or values.shape[1] != len(places) or len(values) < 5:
        raise InputError(
            f"samples must have five or more rows, and a column for each of the {len(places)} "
            f"places, but has the shape {values.shape}"
        )
    require_choice("kernel", kernel or "exponential", KERNELS)
    pooled, scores = from_samples(values), measured_field.normal_scores(values)
    marginal = measured_field.Shifted.of(pooled.ppf, scores)
    scores = (scores - marginal.means) / marginal.stds
    found = measured_field.likeliest_correlation(places, scores, [kernel] if kernel else [*KERNELS])
    return RandomField(coordinates, marginal, *found)


def _family(name: str) -> Any:
    key = name.strip().casefold()
    family = getattr(stats, USUAL_NAMES.get(key, key), None)
    if not isinstance(family, FAMILY):
        known = [n for n, value in vars(stats).items() if isinstance(value, FAMILY)]
        raise InputError(
            f"distribution {name!r} is not known; {suggestion(name, [*USUAL_NAMES, *known])}"
        )
    return family


def _check_values(given: dict[str, float]) -> None:
    for parameter, value in given.items():
        if not np.isfinite(value) or (parameter in ("std", "scale") and value <= 0):
            raise InputError(f"{parameter} cannot be {value:g}")
    if not given.get("lower", -np.inf) < given.get("upper", np.inf):
        raise InputError(f"lower ({given['lower']:g}) must be below upper ({given['upper']:g})")


def _take(given: dict[str, float], names: Sequence[str], distribution: str) -> list[float]:
    if missing := [name for name in names if name not in given]:
        raise InputError(f"{distribution} needs {listing(names)}, and lacks {listing(missing)}")
    return [given.pop(name) for name in names]


def _placement(
    standard: Any, given: dict[str, float], name: str, original: dict[str, float]
) -> tuple[float, float]:
    """SciPy's loc and scale, from whichever pair of parameters is there."""
    if given.keys() & {"loc", "scale"}:
        return given.pop("loc", 0.0), given.pop("scale", 1.0)
    start, end = standard.support()
    if np.isfinite([start, end]).all() and not given.keys() & {"mean", "std"}:
        lower, upper = _take(given, ("lower", "upper"), name)
        scale = (upper - lower) / (end - start)
        return lower - scale * start, scale
    if standard.args and not given.keys() & {"mean", "std"}:
        return 0.0, 1.0
    mean, std = _take(given, ("mean", "std"), name)
    if not np.isfinite(standard.std()):
        raise InputError(f"{name} has no std with {original}; give loc and scale")
    return mean - std / standard.std() * standard.mean(), std / standard.std()


def _positive(**parameters: float) -> None:
    for name, value in parameters.items():
        if value <= 0:
            raise InputError(f"{name} must be positive for this distribution, but is {value:g}")


def _lognormal(mean: float, std: float) -> dict[str, float]:
    _positive(mean=mean)
    ratio = 1 + (std / mean) ** 2
    return {"s": np.sqrt(np.log(ratio)), "scale": mean / np.sqrt(ratio)}


def _gamma(mean: float, std: float) -> dict[str, float]:
    _positive(mean=mean)
    return {"a": (mean / std) ** 2, "scale": std**2 / mean}


def _weibull(mean: float, std: float) -> dict[str, float]:
    _positive(mean=mean)

    def excess(inverse_shape: float) -> float:
        moments = special.gammaln(1 + 2 * inverse_shape) - 2 * special.gammaln(1 + inverse_shape)
        return float(moments - np.log1p((std / mean) ** 2))

    inverse_shape = optimize.brentq(excess, 0, 2000, xtol=1e-14)
    return {"c": 1 / inverse_shape, "scale": mean / special.gamma(1 + inverse_shape)}


def _exponential(mean: float) -> dict[str, float]:
    _positive(mean=mean)
    return {"scale": mean}


def _triangular(lower: float, mode: float, upper: float) -> dict[str, float]:
    if not lower <= mode <= upper:
        raise InputError(f"mode ({mode:g}) must lie between lower and upper")
    return {"c": (mode - lower) / (upper - lower), "loc": lower, "scale": upper - lower}


def _loguniform(lower: float, upper: float) -> dict[str, float]:
    _positive(lower=lower)
    return {"a": lower, "b": upper, "scale": 1.0}


def _whole_numbers(lower: float, upper: float) -> dict[str, float]:
    """Both bounds are included, whereas SciPy's `high` is not."""
    if lower % 1 or upper % 1:
        raise InputError(f"lower ({lower:g}) and upper ({upper:g}) must be whole numbers")
    return {"low": lower, "high": upper + 1}


_COMMON_PARAMETERS = ("mean", "std", "lower", "upper", "loc", "scale")
_SHAPE_ALIASES = {
    "weibull_min": {"shape": "c"},
    "gamma": {"shape": "a"},
    "poisson": {"mean": "mu"},
    "beta": {"alpha": "a", "beta": "b"},
}
# Families whose usual parameters fix their shape too.
_USUAL_FORMS: dict[str, tuple[tuple[str, ...], Callable[..., dict[str, float]]]] = {
    "lognorm": (("mean", "std"), _lognormal),
    "gamma": (("mean", "std"), _gamma),
    "weibull_min": (("mean", "std"), _weibull),
    "expon": (("mean",), _exponential),
    "triang": (("lower", "mode", "upper"), _triangular),
    "loguniform": (("lower", "upper"), _loguniform),
    "randint": (("lower", "upper"), _whole_numbers),
}
