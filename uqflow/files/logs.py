"""Numbers in what a program prints: after a label, or by a pattern."""

import json
import re
import warnings
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from math import isclose
from string import digits
from typing import NamedTuple

from uqflow.errors import InputError, UqflowWarning
from uqflow.files.text import NUMBER, to_float

_MOST_RIVALS = 4  # earlier matches of a pattern that are shown
_SETTLED = 0.01  # the most that an iteration's last step is taken to change its result
_WHOLE = rf"{NUMBER}(?![\w#]|\.\S|,\d)"
_BROKEN = r"(?:[-+.]*\d|\*\*|null\b|none\b)\S*"
_ANOTHER_ROW = re.compile(rf"[ \t]*\n[ \t]*{NUMBER}[ \t]*(?:\n|$)")
_LABEL_GOES_ON = re.compile(r"[^\s,;|=:]*[ \t]*[=:]")
# These three are matched against the part of the line before a label.
_LONGER_NAME = re.compile(
    r"""(?: [\w)\]}'] (?: [^\w\s,;:=|>"'(\[{] | \*\* | :: | -> )  # wall.y, x*y, wall::y
          | [\w)\]] [ \t]+ [*/^+] [ \t]*                         # x * y
          | [\N{INCREMENT}\N{PARTIAL DIFFERENTIAL}\N{NABLA}\N{SQUARE ROOT}]
        )$""",
    re.VERBOSE,
)
_WORD_AT_END = re.compile(r"\b([^\W\d]\w*)(?::|[ \t]+-[ \t]*|[.:]?[ \t]+)$")
_FINAL = ("", "final", "result", "converged", "info")  # words that mark the number that counts
_OPEN_QUOTATION = re.compile(r"""(?<![\w'])["'][^"']*$""")


class Found(NamedTuple):
    """The text of a number, and its offset in the whole text."""

    number: str
    offset: int
    is_tagged: bool = False  # as in "done: y = 1", where the word may be no part of a name
    matches: int = 1  # of a pattern, of which this is the last
    earlier: tuple[str, ...] = ()  # the few before it

    def quoted(self, file: str, text: str) -> str:
        """The number with its place and its line, for a person to verify."""
        index = text.count("\n", 0, self.offset)
        line = text.split("\n", index + 1)[index].strip()
        quotation = f"{self.number.strip()}, from {file}, line {index + 1}: {line:.200}"
        if self.earlier:
            quotation += f" (the last of {self.matches} matches, after {', '.join(self.earlier)})"
        return quotation


class Log:
    """The numbers that follow `names` in a text.

    Letter case counts only where it tells two of the names apart.
    """

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        # For each name, the latest number after each word that stood before it, the latest last.
        self._found: dict[str, dict[str, Found]] = {}
        self._longer: dict[str, str] = {}  # a longer name that was passed over
        exact = {json.dumps(name)[1:-1]: name for name in names} | {name: name for name in names}
        any_case = {spelling.casefold(): name for spelling, name in exact.items()}
        labels = "|".join(map(re.escape, sorted(exact, key=len, reverse=True)))
        value = rf"(?:([=:\s])[ \t]*({_WHOLE})|[=:][ \t]*({_BROKEN}))"
        for match in re.finditer(rf"(?<![\w/])({labels})([\"']?)[ \t]*{value}", text, re.I):
            label, quote, separator, number, broken = match.groups()
            before = text[max(match.start() - 80, 0) : match.start()].rpartition("\n")[2]
            if separator and _is_heading(before, separator, text[match.end() : match.end() + 80]):
                continue
            name = exact.get(label) or any_case.get(label.casefold(), label)
            is_primed = quote and not _OPEN_QUOTATION.search(before)  # y' is not y
            if is_primed or _LONGER_NAME.search(before):
                self._longer[name] = (before[-30:] + match[0]).strip()
                continue
            word = found[1] if (found := _WORD_AT_END.search(before)) else ""
            word = word.casefold().rstrip(digits)  # step2 follows step1
            by_word = self._found.setdefault(name, {})
            by_word.pop(word, None)
            is_tagged = re.search(r":\s+$", before) is not None
            by_word[word] = Found(number or broken, match.end() - 1, is_tagged)
        if content := _json_object(text):
            for name in names:
                self._take_from_json(name, content)

    def _take_from_json(self, name: str, content: dict[str, object]) -> None:
        """Take the outermost numbers of that name. The keys above each count as words before it."""
        level = {"": content}
        while level:
            numbers = {
                keys.strip(): Found(str(each[name]), self._offset(name, str(each[name])))
                for keys, each in level.items()
                if name in each and re.fullmatch(f"{NUMBER}|None|True|False", str(each[name]))
            }
            if numbers:
                self._found[name] = numbers
                return
            level = {
                f"{keys} {key.casefold().rstrip(digits)}": entry
                for keys, each in level.items()
                for key, entry in each.items()
                if isinstance(entry, dict)
            }

    def _offset(self, name: str, number: str) -> int:
        """Where JSON has the key with that number, or else where it first has the key."""
        key = json.dumps(name)
        found = re.search(rf'{re.escape(key)}\s*:\s*"?{re.escape(number)}', self.text)
        return found.start() if found else max(self.text.find(key), 0)

    def last(self, name: str) -> Found | None:
        """The last number after `name`, unless a word before it makes that doubtful."""
        if name not in self._found:
            if longer := self._longer.get(name):
                raise InputError(
                    f"has no number for {name!r}, only {longer!r}; if that is it, give a pattern"
                )
            return None
        *earlier, (word, found) = self._found[name].items()
        for other, rival in earlier if word not in _FINAL else ():
            if rival.number == found.number:
                continue
            if not found.is_tagged:
                both = f"{other} {name} = {rival.number}".strip(), f"{word} {name} = {found.number}"
                raise InputError(f"has both {' and '.join(both)}; give a pattern for {name!r}")
            warnings.warn(
                f"{name!r} is printed with several values, and the last is taken, after "
                f"'{word}:'. To be sure of the right one, give a pattern",
                UqflowWarning,
                stacklevel=2,
            )
        return found


def _is_heading(before: str, separator: str, after: str) -> bool:
    """Is the label that of a table's column, or its number more of a name, as in "y 95% = 3"?"""
    if separator == "\n" and (before.strip() or _ANOTHER_ROW.match(after)):
        return True
    goes_on = _LABEL_GOES_ON.match(after)
    return goes_on is not None and (separator.isspace() or separator + goes_on[0].strip() == ":=")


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
        raise InputError(
            f"the pattern for {name!r} needs exactly one group in brackets, around the number, but "
            f"has {compiled.groups}. Write a bracket of the text itself as \\( or \\)"
        )
    return compiled


def last_match(pattern: re.Pattern[str], text: str) -> Found | None:
    """What the one group of a pattern holds where it last matches."""
    latest = deque(enumerate(pattern.finditer(text), start=1), maxlen=_MOST_RIVALS + 1)
    if not latest:
        return None
    count, match = latest.pop()
    earlier = tuple((each[1] or "").strip() for _, each in latest)
    offset = max(match.start(1), match.start())
    return Found(match[1] or "", offset, matches=count, earlier=earlier)


def warn_if_unsettled(name: str, found: Found) -> None:
    """The last match is surely meant if it ends an iteration, but not if it is one of a list."""
    with suppress(ValueError, IndexError):
        if not isclose(to_float(found.number), to_float(found.earlier[-1]), rel_tol=_SETTLED):
            warnings.warn(
                f"the pattern for {name!r} matches several numbers that differ, and the last is "
                "taken; --dry-run shows them. Start it with \\A[\\s\\S]*? to take the first, or "
                "with \\A[\\s\\S]* if the last is right",
                UqflowWarning,
                stacklevel=2,
            )
