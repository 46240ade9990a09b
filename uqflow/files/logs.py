"""Numbers in what a program prints: after a label, or by a pattern."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress

from uqflow.errors import InputError
from uqflow.files.text import NUMBER

_WHOLE = rf"{NUMBER}(?![\w#]|\.\S|,\d)"
_BROKEN = r"(?:[-+.]*\d|\*\*|null\b|none\b)\S*"
_ANOTHER_ROW = re.compile(rf"[ \t]*\n[ \t]*{NUMBER}[ \t]*(?:\n|$)")
_WORD_AT_END = re.compile(r"\b([^\W\d]+)(?:-|\.?[ \t]+)$")


class Log:
    """Letter case counts only where it tells two of `names` apart."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        # For each name, the latest number after each word that stood before it, the latest last.
        self._found: dict[str, dict[str, str]] = {}
        exact = {json.dumps(name)[1:-1]: name for name in names} | {name: name for name in names}
        any_case = {spelling.casefold(): name for spelling, name in exact.items()}
        labels = "|".join(map(re.escape, sorted(exact, key=len, reverse=True)))
        value = rf"(?:([=:\s])[ \t]*({_WHOLE})|[=:][ \t]*({_BROKEN}))"
        for match in re.finditer(rf"(?<![\w/])({labels})[\"']?[ \t]*{value}", text, re.IGNORECASE):
            label, separator, number, broken = match.groups()
            before = text[max(match.start() - 80, 0) : match.start()].rpartition("\n")[2]
            if separator and _is_heading(before, separator, text[match.end() : match.end() + 80]):
                continue
            name = exact.get(label) or any_case.get(label.casefold(), label)
            word = found[1].casefold() if (found := _WORD_AT_END.search(before)) else ""
            by_word = self._found.setdefault(name, {})
            by_word.pop(word, None)
            by_word[word] = number or broken
        for name, entry in _json_object(text).items():
            quoted = isinstance(entry, str) and re.fullmatch(NUMBER, entry)
            if quoted or isinstance(entry, int | float):  # before any of the same name further in
                self._found[name] = {"": str(entry)}

    def last(self, name: str) -> str | None:
        """The text of the last number after `name`, unless a word before it makes that doubtful."""
        if name not in self._found:
            return None
        *earlier, (word, number) = self._found[name].items()
        for other, rival in earlier if word not in ("", "final") else ():
            if rival != number:
                both = f"{other} {name} = {rival}".strip(), f"{word} {name} = {number}"
                raise InputError(f"has both {' and '.join(both)}; give a pattern for {name!r}")
        return number


def _is_heading(before: str, separator: str, after: str) -> bool:
    """Is the label that of a table's column, or its number an index as in "stress 1 = 350"?"""
    if separator == "\n" and (before.strip() or _ANOTHER_ROW.match(after)):
        return True
    return separator.isspace() and after.lstrip(" \t").startswith(("=", ":"))


def _json_object(text: str) -> dict[str, object]:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(text), dict):
            return content
    return {}


def compile_pattern(name: str, pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise InputError(f"the pattern for {name!r} is no regular expression: {error}") from None
    if compiled.groups != 1:
        raise InputError(f"the pattern for {name!r} needs exactly one group, around the number")
    return compiled
