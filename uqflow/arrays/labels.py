"""A label beats a position: how frames, series, dicts and named tuples meet a study's names.

Nothing here imports pandas; its objects are known by their attributes.
"""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from uqflow.errors import InputError, UqflowWarning, listing


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns")


def is_series(given: Any) -> bool:
    return hasattr(given, "iloc") and not is_frame(given)


def labelled(given: Any) -> list[tuple[str, Any]] | None:
    """Each label with its entry or column; None if there are only positions, or mere numbers."""
    if isinstance(given, Mapping):
        return [(str(label), entry) for label, entry in given.items()]
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return list(zip(given._fields, given, strict=True))
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return [(field, given[field]) for field in fields]
    if hasattr(given, "iloc"):
        pairs = list(given.items())
    else:
        pairs = [(label, given[label]) for label in getattr(given, "columns", ())]
    if not any(isinstance(label, str) for label, _ in pairs):
        return None
    return [(str(label), entry) for label, entry in pairs]


def labels_of(given: Any) -> list[str]:
    return [label for label, _ in labelled(given) or ()]


def as_names(given: Iterable[str] | None) -> list[str] | None:
    """A list from one name, or from any collection of them, such as a frame's columns."""
    if given is None:
        return None
    return [given] if isinstance(given, str) else [str(name) for name in given]


def find(labels: Sequence[str], names: Sequence[str], *, slopes: bool = False) -> dict[str, int]:
    """The place among `labels` of each name that is there, in any letter case.

    Labels of `slopes` may also be written as "d(y)/d(name)", "dy_dname" or "grad_name".
    """
    places: dict[str, int] = {}

    def claim(name: str, found: list[int]) -> None:
        found = [place for place in found if place not in places.values()]
        if name not in places and len(found) == 1:
            places[name] = found[0]

    for spelt in (str, _folded):
        known: dict[str, list[int]] = {}
        for place, label in enumerate(labels):
            known.setdefault(spelt(label), []).append(place)
        for name in names:
            claim(name, known.get(spelt(name), []))
    # The longest first, lest "width" take the label "d_flange_width".
    for name in sorted(set(names) - places.keys(), key=len, reverse=True) if slopes else ():
        ending = re.compile(rf"(?:(?:^|[\W_])d\(?|[\W_]){re.escape(name)}\)?$")
        claim(name, [place for place, label in enumerate(labels) if ending.search(label)])
    return places


def _folded(label: str) -> str:
    return label.strip().casefold()


def may_go_by_position(labels: Sequence[str], names: Sequence[str], found: dict[str, int]) -> bool:
    """Is there one label for each name, and does none of them speak against its position?"""
    in_place = all(found.get(name, place) == place for place, name in enumerate(names))
    return in_place and len(labels) == len(names)


def warn_of_position(subject: str, labels: Sequence[str], names: Sequence[str]) -> None:
    warnings.warn(
        f"{subject} has the labels {listing(map(repr, labels))}, which are taken in order as "
        f"{listing(map(repr, names))}; use those names, or a plain array",
        UqflowWarning,
        stacklevel=4,
    )


def warn_of_shuffled_numbers(subject: str, given: Any) -> None:
    """Columns that pandas merely numbered are no names, but their order may have been changed."""
    columns = list(getattr(given, "columns", ()))
    if set(columns) == set(counted := range(len(columns))) and columns != list(counted):
        warnings.warn(
            f"{subject} has its columns in the order {listing(columns)}, and they are taken as "
            "they stand; give them names, or pass a plain array",
            UqflowWarning,
            stacklevel=5,
        )


def order_of(
    subject: str, labels: Sequence[str], names: Sequence[str], *, slopes: bool = False
) -> list[int]:
    """The place of each name among `labels`. Labels that are no names are passed over.

    Other labels in place of the names may be deliberate, so they go by position, with a warning.
    """
    found = find(labels, names, slopes=slopes)
    if not (missing := [name for name in names if name not in found]):
        return [found[name] for name in names]
    if not may_go_by_position(labels, names, found):
        raise InputError(
            f"{subject} needs one entry each for {listing(map(repr, missing))}, but has the labels "
            f"{listing(map(repr, labels))}; rename them, or pass a plain array in the order "
            f"{listing(names)}"
        )
    warn_of_position(subject, labels, names)
    return list(range(len(names)))


def by_name(subject: str, given: Any, names: Sequence[str], *, slopes: bool = False) -> Any:
    """The entries or columns of these names, in their order. Without labels, `given` as it is."""
    if not names:
        return given
    if isinstance(given, list) and given and labelled(given[0]):  # a record for each row
        return [by_name(subject, row, names, slopes=slopes) for row in given]
    if is_series(given) and len(names) == 1 and names[0] not in given.index:
        return given  # a column of the only input, whose labels are those of rows
    if (pairs := labelled(given)) is None:
        return given
    places = order_of(subject, [label for label, _ in pairs], names, slopes=slopes)
    if hasattr(given, "iloc"):
        return given.iloc[:, places] if is_frame(given) else given.iloc[places]
    try:
        columns = np.broadcast_arrays(*(pairs[place][1] for place in places), subok=True)
    except ValueError:
        raise InputError(f"the entries of {subject} differ in length") from None
    return np.ma.stack(columns, axis=-1)


def by_row(subject: str, given: Any, x: Any) -> Any:
    """`given` in the order of the rows of `x`, if both have the same row labels in other orders."""
    if not (hasattr(given, "iloc") and hasattr(x, "iloc")) or given.index.equals(x.index):
        return given
    own, wanted = given.index, x.index
    if not (own.is_unique and wanted.is_unique and set(own) == set(wanted)):
        return given
    # An index 0, 1, 2... may be labels, or just what pandas gives to anything new.
    own_counts, wanted_counts = (list(index) == list(range(len(index))) for index in (own, wanted))
    if own_counts or wanted_counts:
        taken, other = (
            ("position", f"{subject}.loc[x.index] to match them by index")
            if own_counts
            else ("index", f"{subject}.to_numpy() to match them by position")
        )
        message = f"the rows of x and {subject} are in different orders and are matched by {taken}"
        warnings.warn(f"{message}; pass {other}", UqflowWarning, stacklevel=4)
    return given if own_counts else given.loc[wanted]
