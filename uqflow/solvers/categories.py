"""The text of a category on its way to a program, where it must stay text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from uqflow.errors import InputError
from uqflow.files.shell import open_quote

Categories = Mapping[str, Sequence[str]]  # by input
Point = Mapping[str, Any]  # a number, a category's text, or a random field's list of numbers


def with_texts(point: Mapping[str, float], categories: Categories) -> dict[str, float | str]:
    """The point with each category's text in the place of its position."""
    written: dict[str, float | str] = dict(point)
    for name, texts in categories.items():
        if point[name] not in range(len(texts)):
            raise InputError(
                f"{name} is {point[name]}, but must be a position from 0 to {len(texts) - 1}"
            )
        written[name] = texts[int(point[name])]
    return written


def is_inert(text: str, before: str) -> bool:
    """Is it mere data to a shell and to most formats, in a line that starts with `before`?"""
    pattern = r"""[^"'`\\$!%]*""" if open_quote(before) else r"[\w.+/-]+"
    return text.isprintable() and bool(re.fullmatch(pattern, text))


def refusal(where: str, name: str, text: str, advice: str) -> InputError:
    return InputError(f"{where}: the category {text!r} of {name} would not stay text. {advice}")
