"""Any distribution of one input, SciPy's or the user's, as just its quantile function."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from uqflow.arrays import Array
from uqflow.errors import InputError

FAMILY = stats.rv_continuous | stats.rv_discrete
PROBE = np.array([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
NEARLY_ALL = np.array([1e-6, 1 - 1e-6])
REAL_CONSTANT = "constant number"  # a program gets it as 2.0, and not as the whole number 2
USUAL_NAMES = {  # each with SciPy's
    "normal": "norm",
    "gaussian": "norm",
    "lognormal": "lognorm",
    "triangular": "triang",
    "weibull": "weibull_min",
    "gumbel": "gumbel_r",
    "exponential": "expon",
    "binomial": "binom",
}

Quantiles = Callable[[Array], Array]


class Chosen:
    """An input that someone sets, and that has no distribution. Its question gives it a range."""

    purpose: ClassVar[str]  # for a message, if another question is given it


@dataclass(frozen=True)
class Marginal:
    """One input's distribution. `function` takes an array of probabilities to their quantiles."""

    function: Quantiles
    is_discrete: bool = False
    categories: tuple[str, ...] = ()  # if it has any, its values are positions in this list
    values: tuple[float, ...] = ()  # of a choice: those that can occur, in ascending order
    probabilities: tuple[float, ...] = ()  # of those values
    sample_size: int = 0  # of the measurements by which alone it is known, if any
    name: str = ""  # of its kind, for the report
    chosen: Chosen | None = None  # what it stands for, if it only spreads the runs
    mode_of: str = ""  # the random field, if it is one of the standard normal numbers that make one

    @classmethod
    def constant(cls, value: float | str) -> "Marginal":
        """An input that always has this value. A text is its one category."""
        texts, number = ((value,), 0.0) if isinstance(value, str) else ((), float(value))
        kind = "constant" if isinstance(value, str | Integral) else REAL_CONSTANT
        return cls(
            partial(np.full_like, fill_value=number), True, texts, (number,), (1.0,), 0, kind
        )

    @classmethod
    def mode(cls, field: str) -> "Marginal":
        return cls(special.ndtri, name="normal", mode_of=field)

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1

    @classmethod
    def of(cls, distribution: Any, subject: str) -> "Marginal":
        """From a constant, or anything with `ppf` or with `icdf`, as SciPy's newer classes have."""
        if isinstance(distribution, Chosen):
            raise InputError(f"{subject} is {distribution.purpose}; give a value or a distribution")
        if isinstance(distribution, Real | np.bool_):
            if not np.isfinite(float(distribution)):
                raise InputError(f"{subject} must be finite, but is {distribution}")
            return cls.constant(cast(float, distribution))
        if isinstance(distribution, str) and distribution.strip():
            if re.fullmatch(r"[\w.]+\(.*\)|[-+\d.e]*\d", distribution):
                raise InputError(f"{subject} is the text {distribution!r}; give it without quotes")
            return cls.constant(distribution)
        if isinstance(distribution, Marginal) and (
            distribution.is_constant or distribution.mode_of
        ):
            return distribution
        inverse = inverse_cdf(distribution, subject)
        try:
            with np.errstate(all="ignore"):
                quantiles = np.asarray(inverse(PROBE), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{subject} has unusable parameters: {error}") from None
        if quantiles.shape != PROBE.shape or np.size(inverse(PROBE[3:4])) != 1:
            raise InputError(f"{subject} has arrays for parameters; give each input its own")
        if not 0 < (np.ptp(quantiles) or np.ptp(inverse(NEARLY_ALL))) < np.inf:
            raise InputError(f"{subject} has no finite spread; check its parameters")
        if isinstance(distribution, Marginal):
            return distribution
        name = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
        name = next((usual for usual, own in USUAL_NAMES.items() if own == name), str(name))
        if _has_steps(distribution, quantiles[3]):
            return cls(partial(_stepwise, inverse), is_discrete=True, name=name)
        is_slow = _is_slow(distribution)
        return cls(Interpolated(inverse, distribution.cdf) if is_slow else inverse, name=name)

    def ppf(self, probabilities: ArrayLike, /) -> Array:
        return np.asarray(self.function(np.asarray(probabilities, dtype=float)), dtype=float)

    def share_below(self, value: float) -> float:
        """The probability of being less than `value`, by bisection on the quantiles."""
        if np.isinf(value):
            return float(value > 0)
        low, high = 0.0, 1.0
        for _ in range(52):
            middle = (low + high) / 2
            low, high = (middle, high) if self.ppf([middle])[0] < value else (low, middle)
        return high if high == 1 else low


def evenly(lower: float, upper: float) -> Marginal:
    """Even over a range or, if that spans two decades or more, over its logarithm."""
    is_wide = 0 < 100 * lower <= upper
    found = stats.loguniform(lower, upper) if is_wide else stats.uniform(lower, upper - lower)
    return Marginal(found.ppf)


def inverse_cdf(distribution: Any, subject: str) -> Any:
    if isinstance(distribution, type):
        raise InputError(f"{subject} lacks its parameters: write {distribution.__name__}(...)")
    if isinstance(distribution, FAMILY):  # a histogram, or a class of the user's, may need none
        name = distribution.name
        if distribution.numargs or getattr(stats, name, None) is distribution:
            raise InputError(f"{subject} lacks its parameters: write {name}(...)")
    inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if inverse is None:
        raise InputError(
            f"{subject} must be a number or a distribution of one variable, such as "
            f"scipy.stats.norm(0, 1) or uq.distributions.from_samples(data), but is "
            f"{distribution!r:.80}"
        )
    return inverse


def _has_steps(distribution: Any, median: float) -> bool:
    """Is it discrete? SciPy's newer classes all have a `pmf`, which fails for transformed ones."""
    if isinstance(getattr(distribution, "dist", distribution), stats.rv_discrete):
        return True
    if hasattr(distribution, "pdf") and np.isfinite(distribution.pdf(median)):
        return False
    return hasattr(distribution, "pmf") and bool(distribution.pmf(median) > 0)


def _stepwise(inverse: Quantiles, probabilities: Array) -> Array:
    """A discrete distribution's quantiles, from few calls: SciPy may search for each one.

    Between two levels with the same quantile, all have it.
    """
    levels, back = np.unique(probabilities, return_inverse=True)
    values, gaps = np.full(len(levels), np.nan), np.array([[0, len(levels) - 1]])
    values[gaps[0]] = inverse(levels[gaps[0]])
    while len(gaps := gaps[(np.diff(gaps)[:, 0] > 1) & (np.diff(values[gaps])[:, 0] != 0)]):
        middles = gaps.sum(axis=1) // 2
        values[middles] = inverse(levels[middles])
        gaps = np.column_stack([gaps[:, 0], middles, middles, gaps[:, 1]]).reshape(-1, 2)
    return np.asarray(np.fmax.accumulate(values)[back].reshape(probabilities.shape))


def _is_slow(distribution: Any) -> bool:
    """Does SciPy find each quantile by a search of its own, for milliseconds or more?"""
    family = getattr(distribution, "dist", distribution)
    return isinstance(family, stats.rv_continuous) and (
        type(family)._ppf is stats.rv_continuous._ppf or family.name in ("norminvgauss", "kstwo")
    )


class Interpolated:
    """Quantiles for the large samples that go to the surrogate, from a table. Few are exact."""

    _FEW, _SCORES = 300, np.linspace(-5.5, 5.5, 23)

    def __init__(self, ppf: Callable[[Any], Any], cdf: Callable[[Array], Any]) -> None:
        self._ppf, self._cdf = ppf, cdf

    def __call__(self, probabilities: Array) -> Array:
        if probabilities.size <= self._FEW:
            return np.asarray(self._ppf(probabilities))
        scores = special.ndtri(probabilities).clip(*self._table.x[[0, -1]])
        return np.asarray(self._table(scores))

    @cached_property
    def _table(self) -> Any:
        """x against its normal score, refined by the cdf until the scores lie close together."""
        from scipy.interpolate import PchipInterpolator

        with warnings.catch_warnings(action="ignore"):  # of integrals in the far tails
            x = np.array([self._quantile(p) for p in special.ndtr(self._SCORES)])
            x = np.unique(x[np.isfinite(x)])
            scores = special.ndtri(self._cdf(x))
            for _ in range(12):
                if not len(wide := np.flatnonzero(np.diff(scores.clip(-6, 6)) > 0.01)):
                    break
                middles = (x[wide] + x[wide + 1]) / 2
                x = np.insert(x, wide + 1, middles)
                scores = np.insert(scores, wide + 1, special.ndtri(self._cdf(middles)))
        x, scores = x[np.isfinite(scores)], scores[np.isfinite(scores)]
        # From the median outwards, as a cdf by quadrature may turn back in a far tail.
        centre = np.abs(scores).argmin()
        scores[centre:] = np.maximum.accumulate(scores[centre:])
        scores[centre::-1] = np.minimum.accumulate(scores[centre::-1])
        scores, firsts = np.unique(scores, return_index=True)
        return PchipInterpolator(scores, x[firsts])

    def _quantile(self, probability: float) -> float:
        try:
            return float(self._ppf(probability))
        except (ValueError, RuntimeError):  # the search may fail in a far tail
            return np.nan
