"""The categorical columns of x: from the user's text to numbers, and from those to codes.

A number is a text's position in the list of its categories, or else the category itself. The
codes follow from the outputs, so that no name or order that the user gave can change a fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, as_floats, is_missing
from uqflow.arrays.labels import find, is_frame, is_series, labelled
from uqflow.errors import InputError, listing, require_choice, suggestion
from uqflow.inputs.choice import Labels, read_labels

Categorical = Sequence[int | str] | Mapping[Any, Sequence[float | str]]


@dataclass(frozen=True)
class Categories:
    """Both fields are by column."""

    labels: Mapping[int, Labels] = field(default_factory=dict)
    order: Mapping[int, Sequence[int]] = field(default_factory=dict)  # each code's place in labels

    @classmethod
    def of(cls, x: Any, names: Sequence[str], given: Categorical | None) -> "Categories":
        """Those that `given` lists, and any columns with labels that hold text or categories."""
        pairs = labelled(x) or (list(x.items()) if is_frame(x) else [])
        columns = [] if is_series(x) else [column for _, column in pairs]
        asked = [given] if isinstance(given, str | Integral) else [] if given is None else given
        if not columns and len(asked):
            columns = list(_table(x).T)
        stated = {
            _column(key, names, len(columns)): asked[key] if isinstance(asked, Mapping) else None
            for key in asked
        }
        labels = {}
        for i, column in enumerate(columns):
            subject = _subject(i, names)
            if i in stated or _is_categorical(subject, column):
                values = _distinct(subject, column) if stated.get(i) is None else stated[i]
                labels[i] = read_labels(f"the categories of {subject}", values)
        return cls(labels)

    @property
    def columns(self) -> list[int]:
        return list(self.labels)

    @property
    def counts(self) -> dict[int, int]:
        return {column: len(labels) for column, labels in self.labels.items()}

    def numbers(self, x: Any, names: Sequence[str], inputs: int | None = None) -> Any:
        """`x`, with its labels if it has any, and with each text replaced by its position."""
        if not self.labels or (isinstance(x, np.ndarray) and x.dtype.kind in "fiub"):
            return x
        if isinstance(x, list) and x and labelled(x[0]):
            return [self.numbers(row, names, inputs) for row in x]
        is_column = is_series(x) and inputs in (None, 1) and not set(names) & set(x.index)
        if is_column or not (pairs := labelled(x)):
            table = _table(x, inputs)
            for i in self.labels.keys() & range(table.shape[1]):
                table[:, i] = self._positions(i, table[:, i], names)
            return table
        found = find([label for label, _ in pairs], names)
        for i in self.labels:
            if (place := found.get(names[i], i) if names else i) < len(pairs):
                pairs[place] = pairs[place][0], self._positions(i, pairs[place][1], names)
        return dict(pairs) if names else np.column_stack([column for _, column in pairs])

    def require_known(self, x: Array, names: Sequence[str]) -> None:
        """Refuse points (m, d) with a number that stands for no category."""
        for i, labels in self.labels.items():
            if (wrong := np.flatnonzero(~np.isin(x[:, i], _numbers(labels)))).size:
                by_position = ", or their positions from 0" * isinstance(labels[0], str)
                raise InputError(
                    f"{_subject(i, names)} is {x[wrong[0], i]:g} at row {wrong[0]}, which is no "
                    f"category; they are {listing(map(repr, labels))}{by_position}"
                )

    def ranked(self, x: Array, y: Array) -> "Categories":
        """With codes in the order of the categories' mean outputs; last, those with no sample."""
        ordered = np.delete(x, self.columns, axis=1)

        def key(rows: NDArray[np.bool_]) -> tuple[bool, float, list[list[float]]]:
            mean = float(np.sort(y[rows]).sum() / max(rows.sum(), 1))
            return not rows.any(), mean, sorted(np.column_stack([y[rows], ordered[rows]]).tolist())

        order = {}
        for i, labels in self.labels.items():
            keys = [key(x[:, i] == number) for number in _numbers(labels)]
            order[i] = sorted(range(len(keys)), key=keys.__getitem__)
        return replace(self, order=order)

    def encoded(self, x: Array) -> Array:
        """From numbers that are known to be categories, to their codes."""
        x = x.copy() if self.labels else x
        for i, labels in self.labels.items():
            by_code = _numbers(labels)[list(self.order[i])]
            x[:, i] = np.argsort(by_code)[np.searchsorted(np.sort(by_code), x[:, i])]
        return x

    def decoded(self, x: Array) -> Array:
        x = x.copy()
        for i, labels in self.labels.items():
            codes = np.rint(x[:, i]).astype(np.intp)
            x[:, i] = _numbers(labels)[list(self.order[i])][codes]
        return x

    def unseen(self, codes: Array, names: Sequence[str]) -> list[str]:
        """A note for each input with categories that none of these samples has."""
        notes = []
        for i, labels in self.labels.items():
            if absent := sorted(p for c, p in enumerate(self.order[i]) if c not in codes[:, i]):
                notes.append(
                    f"no run has {listing(repr(labels[place]) for place in absent)} for "
                    f"{_subject(i, names)}, so the output there is a guess from the other "
                    "categories, with wide intervals"
                )
        return notes

    def state(self) -> list[Any]:
        """What a model file keeps of them."""
        return [[i, labels, self.order[i]] for i, labels in self.labels.items()]

    @classmethod
    def from_state(cls, state: Sequence[Any]) -> "Categories":
        if any(sorted(order) != list(range(len(labels))) for _, labels, order in state):
            raise ValueError("the categories do not fit their codes")
        labels = {int(i): read_labels("its categories", labels) for i, labels, _ in state}
        return cls(labels, {int(i): order for i, _, order in state})

    def _positions(self, column: int, entries: Any, names: Sequence[str]) -> Array:
        cells, labels = np.array(entries, dtype=object), self.labels[column]
        texts = {label: i for i, label in enumerate(labels) if isinstance(label, str)}
        subject = _subject(column, names)
        for cell in set(cells.flat) - texts.keys() if texts else ():
            if isinstance(cell, str):
                raise InputError(f"{subject} has no category {cell!r}; {suggestion(cell, texts)}")
            # A table reads the category "2" as a number, which may be another one's position.
            if _is_number(cell) and texts.get(f"{cell:g}", cell) != cell:
                raise InputError(f"{subject} has the number {cell:g}; give its categories as text")
        numbers = [texts.get(cell, cell) if isinstance(cell, str) else cell for cell in cells.flat]
        return as_floats(subject, numbers).reshape(cells.shape)


NO_CATEGORIES = Categories()


def _numbers(labels: Labels) -> Array:
    return np.array(range(len(labels)) if isinstance(labels[0], str) else labels, dtype=float)


def _subject(column: int, names: Sequence[str]) -> str:
    return f"input {names[column]!r}" if names else f"column {column} of x"


def _table(x: Any, inputs: int | None = None) -> Any:
    """As objects, (m, d). A flat list is a column, unless it is one point of several `inputs`."""
    table = np.array(x, dtype=object)
    if table.ndim > 2 or not table.size or any(np.ndim(cell) for cell in table.flat[:1]):
        if not table.size and inputs:
            return table.reshape(0, inputs)
        raise InputError("x must be a rectangular table, with a row for each point")
    return table if table.ndim == 2 else table.reshape((-1, 1) if inputs in (None, 1) else (1, -1))


def _column(key: Any, names: Sequence[str], count: int) -> int:
    if isinstance(key, str) and names:
        require_choice("categorical:", key, names)
        return names.index(key)
    if isinstance(key, bool) or not isinstance(key, Integral) or int(key) not in range(count):
        raise InputError(
            f"categorical must list columns of x, from 0 to {count - 1} or by their labels: {key!r}"
        )
    return int(key)


def _is_number(cell: Any) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except (TypeError, ValueError):
        return False


def _is_categorical(subject: str, column: Any) -> bool:
    """Has it pandas' categorical type, or is it text that is not just numbers?"""
    if hasattr(column, "cat"):
        return True
    if getattr(getattr(column, "dtype", None), "kind", "O") not in "OUT":
        return False
    cells = np.array(column, dtype=object).ravel()
    if not (words := [cell for cell in cells if isinstance(cell, str) and not _is_number(cell)]):
        return False
    if any(map(_is_number, cells)):
        raise InputError(
            f"{subject} holds both numbers and text, such as {words[0]!r}; mend it or, if all "
            "are categories, list it in categorical="
        )
    if len(set(words)) == len(cells) > 2:
        raise InputError(
            f"{subject} has another text in every row, like a name; leave it out or, if those are "
            "categories, list it in categorical="
        )
    return True


def _distinct(subject: str, column: Any) -> list[Any]:
    cells = np.array(column, dtype=object).ravel()
    if missing := [row for row, cell in enumerate(cells) if is_missing(cell)]:
        raise InputError(f"{subject} has no value at row {missing[0]}")
    if hasattr(column, "cat"):
        return list(column.cat.categories)
    return sorted(set(cells), key=lambda cell: (isinstance(cell, str), cell))
