"""A model as it would have been when only the first runs had been made."""

from uqflow.arrays import Array
from uqflow.surrogates.hindsight import given_only
from uqflow.surrogates.levels.model import with_links
from uqflow.surrogates.model import Model


def as_of(model: Model, x: Array) -> Model | None:
    """The model of just its samples at `x` (k, d), or None if those are too few for one.

    It is chosen and fitted again, since what later samples have taught would flatter it. A model
    that cannot be, such as the classifier of failed runs, keeps its hyperparameters.
    """
    earlier = model.refits.as_of(model, x) if model.refits else given_only(model, x)
    return earlier and with_links(earlier)
