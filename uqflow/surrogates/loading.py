"""`load`: from a model file back to a model of any kind."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import cast

from uqflow.errors import InputError, listing
from uqflow.files.archive import DAMAGE, read_archive
from uqflow.gp.trends import TrendFunctions
from uqflow.surrogates import model_file
from uqflow.surrogates.fields import field_file
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.levels.model import Linked
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import COMPOSITES


def load(path: str | PathLike[str], trend: TrendFunctions | None = None) -> Model:
    """Read a model that `Model.save` or a study wrote.

    Args:
        path: The file, or the folder of a study that has one model.
        trend: The same functions again, if it was fitted with your own trend. A file holds no code.

    Returns:
        The `Model`, or for a curve or a field a `FieldModel`.

    Raises:
        InputError: If the file is no model, or comes from a later release.

    Examples:
        >>> uq.fit([0, 1, 2], [0, 1, 4], method="kriging").save("square.npz")
        >>> uq.load("square.npz").predict([2.0]).round(3)
        array([4.])
    """
    composites: dict[str, Callable[..., Model]] = {model_file.LINKED: Linked.of}
    composites |= {name: kind.of for name, kind in COMPOSITES.items()}
    build = partial(model_file.build, trend=trend, kind=Model, composites=composites)
    path = _model_in(Path(path)) if Path(path).is_dir() else Path(path)
    with path.open("rb") as file:
        try:
            header, arrays = read_archive(file)
            if header["format"] == field_file.FORMAT:
                return cast(Model, FieldModel(**field_file.parts_from(header, arrays, build)))
            if header["format"] != model_file.FORMAT:
                raise ValueError("wrong format")
            model_file.require_version(header["version"], model_file.VERSION)
            return build(header, arrays)
        except InputError as error:
            raise InputError(f"cannot load {path}: {error}") from None
        except DAMAGE as error:
            raise InputError(f"{path} is damaged or is not a uqflow model ({error})") from None


def _model_in(folder: Path) -> Path:
    if len(files := sorted(folder.glob("model*.npz"))) != 1:
        found = (
            f"name one of {listing(each.name for each in files)}"
            if files
            else "it has no model.npz"
        )
        raise InputError(f"{folder} is a folder; {found}")
    return files[0]
