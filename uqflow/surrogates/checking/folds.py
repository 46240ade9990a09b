"""Which samples are held out together.

A sample with a near twin is easier to predict than a new point, so twins must leave together.
What a new point would find is measured on recombined points: the samples, each column shuffled.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uqflow.arrays import Array, Indices

_FOLDS = 5
_NEAR = 0.3  # of the usual distance from a new point to the nearest sample
_NEIGHBOURS = 8  # so many links of each sample are enough to join a cluster


def twin_groups(points: Array) -> Indices:
    """A label for each of the scaled `points` (n, d), which near twins share.

    Twins are repeats, tight clusters, and rows that differ in one input only, as in the designs of
    Saltelli and Morris. A group of most of the samples is the design itself, and so is no group.
    """
    n, rng = len(points), np.random.default_rng(0)
    links = _to_first_alike(points)
    for more in (_close_pairs(points, rng), _pairs_one_input_apart(points, rng)):
        labels = _components(np.vstack([links, more]), n)
        is_small = np.bincount(labels)[labels] <= n / 2
        links = np.vstack([links, more[is_small[more[:, 0]]]])
    return _components(links, n)


def folds_of(points: Array, groups: Indices) -> Indices:
    """The fold of each sample. The groups are dealt out from the edge of the design inwards."""
    sizes = np.bincount(groups)
    radii = np.bincount(groups, np.linalg.norm(points, axis=1)) / sizes
    folds, filled = np.empty(len(sizes), dtype=np.intp), np.zeros(_FOLDS)
    for group in np.lexsort([-radii.round(9), -sizes]):
        folds[group] = filled.argmin()
        filled[folds[group]] += sizes[group]
    return folds[groups]


def _close_pairs(points: Array, rng: np.random.Generator) -> Indices:
    n, tree = len(points), KDTree(points)
    # Shuffling the inputs keeps a lattice, and shuffling the principal axes a correlation.
    axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, bias=True))).eigenvectors
    recombined = rng.permuted(points, axis=0), rng.permuted(points @ axes, axis=0) @ axes.T
    usual = min(np.median(tree.query(each)[0]) for each in recombined)
    reach = _NEAR * max(usual, 0.1 / n)
    gaps, others = tree.query(points, k=[*range(1, _NEIGHBOURS + 1)], distance_upper_bound=reach)
    rows, ranks = np.nonzero(np.isfinite(gaps))
    return np.column_stack([rows, others[rows, ranks]])


def _pairs_one_input_apart(points: Array, rng: np.random.Generator) -> Indices:
    """None where a new point would have such a neighbour too, as on a grid."""
    (n, d), links = points.shape, [np.empty((0, 2), dtype=np.intp)]
    both, has_neighbour = np.vstack([points, rng.permuted(points, axis=0)]), np.zeros(n, bool)
    # A row's key is the sum of a random one for each of its values, so one is quickly left out.
    keys = np.column_stack(
        [rng.integers(0, 2**52, (n,))[np.unique_inverse(each)[1]] for each in both.T]
    )
    for others in (keys.sum(axis=1, keepdims=True) - keys).T if d > 1 else ():
        pairs = _to_first_alike(others[:, None])
        links.append(pairs[:n][pairs[:n, 0] != pairs[:n, 1]])
        has_neighbour |= pairs[n:, 1] < n
    return links[0] if has_neighbour.mean() > 0.5 else np.vstack(links)


def _to_first_alike(rows: Array) -> Indices:
    """Pairs (n, 2) that link each row to the first that equals it."""
    _, firsts, kinds = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.column_stack([np.arange(len(rows)), firsts[kinds.ravel()]])


def _components(links: Indices, count: int) -> Indices:
    graph = coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
