"""Where to sample: seeded designs in the unit cube. Nothing here uses global random state."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uqflow.errors import InputError

__all__ = ["latin_hypercube", "sobol"]

Seed = int | Sequence[int] | np.random.Generator


def latin_hypercube(
    samples: int, dimension: int, seed: Seed, *, maximin: bool = False
) -> NDArray[np.float64]:
    """Spread points so that one lies in each of `samples` equal slices of every input.

    Args:
        samples: How many points.
        dimension: How many inputs.
        seed: A number, a list of numbers or a NumPy generator.
        maximin: Take, out of many such designs, the one whose closest two points are farthest
            apart.

    Returns:
        Points in the unit cube, (samples, dimension).

    Examples:
        >>> points = uq.designs.latin_hypercube(4, 2, seed=0)
        >>> np.sort(np.floor(4 * points[:, 0]))
        array([0., 1., 2., 3.])
    """
    import pydoe

    _check(samples, dimension)
    rng = np.random.default_rng(seed)
    criterion = "maximin" if maximin and samples > 1 else None
    tries = int(np.clip(2e7 / (samples**2 * dimension), 1, 200))
    return np.asarray(pydoe.lhs(dimension, samples, criterion, iterations=tries, seed=rng))


def sobol(samples: int, dimension: int, seed: Seed) -> NDArray[np.float64]:
    """Take the first points of a scrambled Sobol sequence. More with the same seed extend them.

    Args:
        samples: How many points.
        dimension: How many inputs.
        seed: A number, a list of numbers or a NumPy generator.

    Returns:
        Points inside the open unit cube, (samples, dimension).

    Examples:
        >>> few, more = uq.designs.sobol(4, 2, seed=0), uq.designs.sobol(10, 2, seed=0)
        >>> np.array_equal(few, more[:4])
        True
    """
    from scipy.stats import qmc

    _check(samples, dimension)
    sequence = qmc.Sobol(dimension, bits=30, rng=np.random.default_rng(seed))
    return np.asarray(sequence.random_base2((samples - 1).bit_length())[:samples] + 2.0**-31)


def _check(samples: int, dimension: int) -> None:
    for name, count in (("samples", samples), ("dimension", dimension)):
        if count < 1:
            raise InputError(f"{name} must be at least 1, but is {count}")
