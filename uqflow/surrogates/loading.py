"""`load`: from a model file back to a model of any kind."""

from __future__ import annotations

from os import PathLike

from uqflow.gp.trends import TrendFunctions
from uqflow.surrogates import model_file
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import COMPOSITES


def load(path: str | PathLike[str], trend: TrendFunctions | None = None) -> Model:
    """Read a model that `Model.save` or a study wrote.

    Args:
        path: The file, such as model.npz in a study's folder.
        trend: The same functions again, if it was fitted with your own trend. A file holds no code.

    Returns:
        The `Model`.

    Raises:
        InputError: If the file is no model, or comes from a later release.

    Examples:
        >>> uq.fit([0, 1, 2], [0, 1, 4], method="kriging").save("square.npz")
        >>> uq.load("square.npz").predict([2.0]).round(3)
        array([4.])
    """
    return model_file.read(path, trend, Model, {name: kind.of for name, kind in COMPOSITES.items()})
