"""Which column of a header bears a name, however loosely it is spelt."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

# A sign that makes another quantity of a name, as in y+, y', |y| and -y, or else a word.
_TOKEN = re.compile(r"[+*'\N{PRIME}^|~]|^-|-$|[^\W_]+")
_UNIT = re.compile(r"\s*\[[^\]]*\]$|\s+\((?:[^()]|\([^()]*\))*\)$|\s*%$")
_CLOSE_UNIT = re.compile(r"\((?:[^()]|\([^()]*\))*\)$")  # y(mm), but it may as well be y(max)
_LONGEST_NAME = 1000  # characters; longer cells are prose


def match_columns(names: Sequence[str], header: Sequence[str]) -> dict[str, list[int]]:
    """For each name that a header has, the columns that bear it.

    Strict matches go first, lest a loose one take their column.
    """
    places: dict[str, list[int]] = {}
    left = {place: _spellings(cell, is_ours=False) for place, cell in enumerate(header) if cell}
    ours = [_spellings(name, is_ours=True) for name in names]
    for level, spellings in enumerate(zip(*ours, strict=True)):
        columns: dict[str, list[int]] = {}
        for place, theirs in left.items():
            columns.setdefault(theirs[level], []).append(place)
        for name, spelling in zip(names, spellings, strict=True):
            if name not in places and spelling and spelling in columns:
                places[name] = columns.pop(spelling)
                for place in places[name]:
                    del left[place]
    return places


def with_units_joined(words: Sequence[str]) -> list[str]:
    """The names in a header that was split at spaces: `y [m s]` is one name."""
    names: list[str] = []
    depth = 0
    for word in words:
        if names and (depth > 0 or word.startswith(("[", "("))):
            names[-1] += f" {word}"
        else:
            names.append(word)
        depth = sum(map(names[-1].count, "[(")) - sum(map(names[-1].count, "])"))
    return names


@lru_cache(maxsize=2**14)
def _spellings(name: str, *, is_ours: bool) -> tuple[str, ...]:
    """From the strictest to the loosest. Only a column may drop its unit."""

    def words(text: str) -> str:
        return " ".join(_TOKEN.findall(text.strip()))

    text = unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).replace("\u200b", "").strip()
    exact = text.lstrip("'")  # which keeps a spreadsheet from running a name
    folded = re.sub(r"^('|\*+)(.+?)\1$", r"\2", text).lstrip("'").casefold()  # 'y' or **y**
    if is_ours:
        as_in_r = re.sub(r"\W", ".", folded)
        return exact, folded, as_in_r, *[words(folded)] * 3
    bare = (words(unit.sub("", folded)) for unit in (_UNIT, _CLOSE_UNIT))
    return exact, folded, folded, words(folded), *bare
