"""SU2's config files, as a dict from each key to the text of its value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Self

from uqflow.errors import InputError, suggestion
from uqflow.files.text import read_text
from uqflow.limits import MOST_CONFIG_BYTES

Config = dict[str, str]
Setting = str | float | bool | Sequence["Setting"]

_KEY = r"[A-Za-z]\w*"
_ITEM = re.compile(r"[^\s()\[\]{}:,;]+")  # between the separators of CConfig::TokenizeString


def read_config(path: Path) -> Config:
    """Read as SU2 does: `%` starts a comment, and a backslash continues the line."""
    try:
        lines = read_text(path, MOST_CONFIG_BYTES).split("\n")
    except OSError as error:
        raise InputError(f"the config {path} cannot be read: {error.strerror}") from None
    statements: list[tuple[int, list[str]]] = []
    continues = False
    for number, line in enumerate(lines, 1):
        text = " ".join(line.partition("%")[0].split())
        if text and not (continues and "=" not in text):
            statements.append((number, []))
        if text:
            statements[-1][1].append(text.removesuffix("\\").strip())
        if not line.lstrip().startswith("%"):
            continues = text.endswith("\\")
    config: Config = {}
    for number, parts in statements:
        if not (found := re.fullmatch(rf"({_KEY}) ?=(.*)", " ".join(parts))):
            raise InputError(f"{path}, line {number}: expected KEY= value, not {parts[0]!r:.60}")
        key, value = found[1].upper(), found[2].strip()
        if config.setdefault(key, value) != value:
            raise InputError(
                f"{path}, line {number}: {key} was already set, to {config[key]:.60}. Keep one"
            )
    return config


def write_config(path: Path, config: Config) -> None:
    """A key without a value is left out, and so has SU2's default."""
    path.write_text("".join(f"{key}= {text}\n" for key, text in config.items() if text), "utf-8")


def as_config(settings: Mapping[str, Setting], where: str) -> Config:
    """Python's values as SU2 spells them."""

    def text(value: object) -> str:
        if isinstance(value, bool):
            return "YES" if value else "NO"
        if isinstance(value, list | tuple):
            if any(isinstance(each, list | tuple) for each in value):
                return "; ".join(map(text, value))
            return f"( {', '.join(map(text, value))} )"
        if isinstance(value, str | Real | Path) and str(value).isprintable():
            return str(value)
        raise InputError(f"{where} has {value!r:.60}; give a number, a line of text or a list")

    for key in settings:
        if not re.fullmatch(_KEY, key):
            raise InputError(f"{where} has {key!r}, which is not a key such as MACH_NUMBER")
    return {key.upper(): text(value) for key, value in settings.items()}


def items(config: Config, key: str) -> list[str]:
    return _ITEM.findall(config.get(key, ""))


def word(config: Config, key: str, default: str = "") -> str:
    """A key's first item, in capitals, since SU2 takes its options in either case."""
    return next(iter(items(config, key)), default).upper()


def is_incompressible(config: Config) -> bool:
    return word(config, "SOLVER").startswith("INC_")


def is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0.]+([eE].*)?", text))


def is_item(text: str) -> bool:
    """Would SU2 read it as one item, and as nothing more?"""
    return bool(re.fullmatch(r"[\w.+-]+", text, re.ASCII))


@dataclass(frozen=True)
class Entry:
    """The item of a key's value at `position`, from 0."""

    key: str
    position: int

    @classmethod
    def parse(cls, text: str, config: Config) -> Self:
        """From "AOA" or "DV_VALUE[3]". The config must have it, so that a slip shows at once."""
        if not (found := re.fullmatch(rf"({_KEY})(?:\[(\d{{1,9}})\])?", text.strip())):
            raise InputError(f'{text!r} is not an entry such as "AOA" or "DV_VALUE[0]"')
        key, position = found[1].upper(), int(found[2] or 0)
        if not (present := items(config, key)):
            near = suggestion(key, config)
            raise InputError(f"the config has no {key}. Give it there or in settings; or, {near}")
        if position >= len(present) or (found[2] is None and len(present) > 1):
            raise InputError(
                f"{text} must name one item of {key}= {config[key]:.80}, "
                f"from {key}[0] to {key}[{len(present) - 1}]"
            )
        return cls(key, position)

    def text(self, config: Config) -> str:
        return items(config, self.key)[self.position]

    def set(self, config: Config, value: float | str) -> None:
        old = config[self.key]
        start, end = list(_ITEM.finditer(old))[self.position].span()
        # A key that counts, such as MGLEVEL, needs a whole number to look like one.
        new = value if isinstance(value, str) else repr(value).removesuffix(".0")
        config[self.key] = old[:start] + new + old[end:]
