"""The x that a solver gets: a flat array whose entries can also be read by name."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, suggestion


class Layout(NamedTuple):
    places: Mapping[str, int | slice]  # where each input lies in x
    categories: Mapping[str, Sequence[str]]

    @property
    def sizes(self) -> dict[str, int]:
        """How many entries each input has: one, but for a random field."""
        return {k: e.stop - e.start if isinstance(e, slice) else 1 for k, e in self.places.items()}


class UnknownInputError(InputError, KeyError):
    __str__ = InputError.__str__  # KeyError would quote the message


class Point(np.ndarray[Any, np.dtype[np.float64]]):
    """`x["load"]` is that input's value, or a category's text. What is computed of it is plain."""

    layout: Layout

    def __new__(cls, values: ArrayLike, layout: Layout) -> "Point":
        point = np.array(values, dtype=float).view(cls)
        point.layout = layout
        return point

    def __array_finalize__(self, source: Any) -> None:
        is_copy = isinstance(source, Point) and source.shape == self.shape
        self.layout = source.layout if is_copy else Layout({}, {})

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __reduce__(self) -> tuple[Any, ...]:
        return Point, (np.asarray(self), self.layout)

    def __getitem__(self, key: Any) -> Any:
        value = np.asarray(self)[self._place(key)]
        texts = self.layout.categories.get(key) if isinstance(key, str) else None
        return texts[int(value)] if texts else value

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[self._place(key)] = value

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def _place(self, key: Any) -> Any:
        if not isinstance(key, str):
            return key
        if key not in (places := self.layout.places):
            raise UnknownInputError(f"x has no input {key!r}; {suggestion(key, places)}")
        return places[key]


def named_like(x: ArrayLike, values: Any) -> Any:
    """Give other `values` the names that `x` has, if any."""
    return Point(values, x.layout) if isinstance(x, Point) else values
