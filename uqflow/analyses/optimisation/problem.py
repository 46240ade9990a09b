"""From the runs and the criteria to the search for the best design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from uqflow.analyses.failures import failure_classifier
from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.optimisation import trust_region
from uqflow.analyses.optimisation.criteria import Criterion
from uqflow.analyses.optimisation.formulas import Name
from uqflow.analyses.optimisation.landscape import Landscape
from uqflow.analyses.optimisation.search import Search
from uqflow.analyses.optimisation.space import DesignSpace
from uqflow.estimators.surrogate import Surrogate
from uqflow.records.table import RunTable

FAILING = "the run fails"  # the name of the model that is positive where runs do
_SHARP = 1.0  # the most noise of a classifier that has found a region in which runs fail
# A local model is fitted at every step, and a small region leaves little for a search to find.
_LOCAL: dict[str, Any] = {"kernel": "gaussian", "anisotropy": "per-input", "trend": "constant"}
_LOCAL |= {"bend_inputs": False, "smooth": True, "quick": True}


def fit_outputs(
    criteria: Sequence[Criterion], table: RunTable, options: AnalysisOptions, *, quick: bool
) -> Surrogates:
    """A model of each output that the criteria name. In a trust region, of the runs near it."""
    names = {name for each in criteria for name in each.names} & table.outputs.keys()
    own, space, defaults = table.only(names), DesignSpace(options.inputs), {}
    if space.is_large:
        # Only the values can show by how much the gradients are off, so those take the blame.
        local = _LOCAL if space.dimension else _LOCAL | {"value_error": 0.0}
        defaults = {} if options.surrogate else dict.fromkeys(names, local)
        if not (space.dimension or table.cheaper):
            bound = [each.given(space.names) for each in criteria]
            exact = Landscape(space, bound, dict.fromkeys(names, cast(Any, None)), (), 0)
            centre = trust_region.region_after(exact, own, len(criteria) - 1).centre
            own = own.of_runs(trust_region.near_runs(own, space, centre))
    found = replace(Surrogates.of(own, options, quick=quick, defaults=defaults), whole=table)
    if space.dimension or not space.is_large:
        return found
    # A fit's notes are for runs that are spread out. Those along one path set off false ones.
    quiet = {
        name: replace(model, provenance=replace(model.provenance, notes=()))
        for name, model in found.models.items()
    }
    return replace(found, models=quiet)


def search_on(criteria: Sequence[Criterion], surrogates: Surrogates, size: int) -> Search:
    """With a last constraint that keeps out of any region in which runs fail."""
    options, models = surrogates.options, dict[str, Surrogate](surrogates.models)
    table = (surrogates.whole or surrogates.table).only(models)
    # Scatter that a fit finds of a simulator with nothing random is only detail that it has missed.
    may_scatter = DesignSpace(options.inputs).dimension or options.surrogate.get("scatter")
    random_outputs = [name for name, model in models.items() if may_scatter and model.scatter]
    space = DesignSpace(options.inputs, len(random_outputs))
    stated = len(criteria)
    if table.failed.any():
        classifier, noise = failure_classifier(table.x, table.failed, options.original)
        if noise < _SHARP:
            models[FAILING] = classifier
            criteria = [*criteria, Criterion(FAILING, Name(FAILING), 1, 0.0)]
    bound = [each.given(space.names) for each in criteria]
    landscape = Landscape(space, bound, models, random_outputs, options.seed)
    search = Search(landscape, space.nearest(table.x[:, space.columns]), size=size)
    if not space.is_large:
        return search
    if not (space.dimension or options.planned_for):
        centre, radius = trust_region.region_after(landscape, table, stated - 1)
    else:  # no run shows a statistic, so the models say which design is the best so far
        merits = search.merit(landscape.terms(search.tried, search.rough_samples))
        centre, radius = search.tried[merits.argmin()], trust_region.FIRST_RADIUS
    return replace(search, centre=centre, radius=radius)
