"""What other designs might gain over the best so far, given the surrogates' uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from uqflow.analyses.optimisation.search import Found, Search
from uqflow.arrays import Array, chunks

_DRAWS, _ANCHORS = 32, 192
_RADII, _NEARBY = (0.01, 0.04, 0.15), 24  # shares of the search's radius; designs within each


@dataclass(frozen=True)
class Prospects:
    """Designs all over the box and about the best one, which is the first."""

    designs: Array  # (N, k)
    means: Array  # (terms, N)
    deviations: Array  # (terms, draws, N): what each drawn function changes

    @classmethod
    def of(cls, search: Search, best: Found) -> "Prospects":
        landscape, space = search.landscape, search.landscape.space
        rng = np.random.default_rng([landscape.seed, 26, len(search.tried)])
        nearby = [space.around(best.design, search.radius * r, _NEARBY, rng) for r in _RADII]
        optima = [each.design for each in search.optima]
        designs = np.vstack([best.design, *nearby, *optima, search.pool]).clip(*search.box)
        samples, anchors = search.rough_samples, []
        for sample in (distinct := [*dict.fromkeys(samples.values())]):
            count = _ANCHORS // len(distinct)
            rows = rng.integers(len(sample.weights), size=count)
            anchors.append(space.paired(rng.permutation(designs)[:count], sample[rows]))
        drawn = landscape.drawn(np.vstack(anchors), _DRAWS, rough=not space.dimension)
        parts = [designs[each] for each in chunks(len(designs), len(sample.weights), 1 << 13)]
        means = np.hstack([landscape.terms(each, samples) for each in parts])
        draws = np.concatenate([landscape.terms(each, samples, drawn) for each in parts], axis=-1)
        deviations = np.nan_to_num(draws - means[:, None])
        # The rough samples err much alike at designs that are alike.
        means += np.nan_to_num(best.terms - means[:, 0])[:, None]
        return cls(designs, means, deviations)

    def improvements(self, search: Search, caution: float = 1.0) -> Array:
        """(N,): the expected improvement, times the probability of meeting the constraints.

        It is in the objective's scale. While no design is feasible, it is that probability alone.
        The models' errors are taken as `caution` times what they say.
        """
        scaled = np.nan_to_num(self.means.T / search.scales, nan=np.inf).T.clip(-1e50, 1e50)
        stds = caution * (_spread(self.deviations).T / search.scales).T + 1e-9
        chances = np.exp(log_ndtr((1e-6 - scaled[1:]) / stds[1:]).sum(axis=0))
        if not any(map(search.is_feasible, self.means.T)):
            return np.asarray(chances)
        contrasts = self.deviations[0] - self.deviations[0][:, :1]
        gains, std = (
            scaled[0, 0] - scaled[0],
            caution * _spread(contrasts) / search.scales[0] + 1e-12,
        )
        scores = (gains / std).clip(-30, 30)
        return np.asarray(
            chances
            * (gains * ndtr(scores) + std * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)).clip(0)
        )

    def winners(self, search: Search) -> Array:
        """(draws, k): the best design on each set of drawn functions."""
        return np.asarray(
            self.designs[search.merit(self.means[:, None] + self.deviations).argmin(axis=1)]
        )


def _spread(deviations: Array) -> Array:
    """A std over the draws that one wild draw does not rule."""
    return np.asarray(np.quantile(np.abs(deviations), 0.68, axis=-2))
