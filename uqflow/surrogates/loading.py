"""`load`: from a model file back to a model of any kind."""

from os import PathLike

from uqflow.gp.trends import TrendFunctions
from uqflow.surrogates import model_file
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import COMPOSITES


def load(path: str | PathLike[str], trend: TrendFunctions | None = None) -> Model:
    """Read a model that `Model.save` wrote.

    A file holds no code, so a model with the user's own trend needs the same `trend` again.
    """
    return model_file.read(path, trend, Model, {name: kind.of for name, kind in COMPOSITES.items()})
