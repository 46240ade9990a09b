"""How the best design's objective settled as runs were added."""

from dataclasses import replace

import numpy as np

from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.optimisation.search import Search
from uqflow.analyses.optimisation.trust_region import terms_of_runs
from uqflow.arrays import Array
from uqflow.records.table import RunTable
from uqflow.surrogates.checking.history import as_of

_SHARES, _FEWEST_RUNS = (0.4, 0.55, 0.7, 0.85), 4


def history(search: Search, surrogates: Surrogates, table: RunTable) -> tuple[Array, Array]:
    """Shares of the solves, and the searched objective of the best design until then.

    With nothing random that is the best feasible run. Otherwise it is the optimum on models of just
    the runs until then, as those saw it.
    """
    costs = np.cumsum(1 + table.has_gradient)
    if not search.landscape.space.dimension:
        terms = terms_of_runs(search.landscape, table)
        feasible = np.where([*map(search.is_feasible, terms.T)], terms[0], np.nan)
        return costs / costs[-1], np.fmin.accumulate(feasible)
    shares, objectives = [], []
    for count in sorted({round(share * len(costs)) for share in _SHARES} - {*range(_FEWEST_RUNS)}):
        models = {name: as_of(each, table.x[:count]) for name, each in surrogates.models.items()}
        if all(models.values()):
            known = {name: model for name, model in models.items() if model}
            landscape = replace(search.landscape, models={**search.landscape.models, **known})
            earlier = replace(search, landscape=landscape, tried=search.tried[:count], size=1024)
            terms = replace(earlier, size=search.size).judged(earlier.optima[0].design).terms
            shares.append(costs[count - 1] / costs[-1])
            objectives.append(terms[0] if earlier.is_feasible(terms) else np.nan)
    return np.array(shares), np.array(objectives)
