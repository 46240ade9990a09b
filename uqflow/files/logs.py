"""Numbers in what a program prints: after a label, or by a pattern."""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from uqflow.errors import InputError
from uqflow.files.text import NUMBER


class Labelled(NamedTuple):
    number: str
    word_before: str  # the label, on its line; it may make the label mean something else


def labelled_numbers(text: str, names: Sequence[str]) -> dict[str, list[Labelled]]:
    """The numbers after each name. Letter case counts only where it tells two names apart."""
    exact = {json.dumps(name)[1:-1]: name for name in names} | {name: name for name in names}
    any_case = {spelling.casefold(): name for spelling, name in exact.items()}
    labels = "|".join(map(re.escape, sorted(exact, key=len, reverse=True)))
    pattern = rf"(?<![\w/])({labels})[\"']?[ \t]*([=:\s])[ \t]*({NUMBER})(?![\w.]|,\d)"
    found: dict[str, list[Labelled]] = {name: [] for name in names}
    for match in re.finditer(pattern, text, re.IGNORECASE):
        label, separator, number = match.groups()
        before = text[max(match.start() - 80, 0) : match.start()].rpartition("\n")[2]
        if separator == "\n" and re.search(r"\w", before):
            continue  # the heading of a table's last column, and the first number of its next row
        word = re.search(r"\b([^\W\d]+)[ -]$", before)
        name = exact.get(label) or any_case.get(label.casefold(), label)
        found.setdefault(name, []).append(Labelled(number, word[1] if word else ""))
    return found


def compile_pattern(name: str, pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise InputError(f"the pattern for {name!r} is no regular expression: {error}") from None
    if compiled.groups != 1:
        raise InputError(f"the pattern for {name!r} needs exactly one group, around the number")
    return compiled
