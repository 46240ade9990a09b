"""Numbers written into a program's input: placeholders, their formats, and what those lose."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, UqflowWarning, suggestion

_PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?(\d*)")  # the start of Python's format specification
_ARITHMETIC = re.compile(r"[*/+^(]|^-|[\s\d]-|-[\s\d]")
_FIELD = 20  # characters that CalculiX and Abaqus read of a number
_COARSE = 0.01  # of an input's standard deviation


def number_text(number: float) -> str:
    """The number in at most 20 characters: exactly if that fits, else to 13 digits or more."""
    text, decimals = repr(number), 15
    if "." not in text:  # Fortran's fixed formats and YAML both misread 1e-05
        text = text.replace("e", ".0e")
    while len(text) > _FIELD:
        text, decimals = f"{number:.{decimals}e}", decimals - 1
    return text


@dataclass(frozen=True)
class Placeholder:
    name: str
    form: str  # a format specification, such as 10.3f; empty for the default
    line: int

    def text(self, number: float) -> str:
        if not self.form:
            return number_text(number)
        try:
            return format(number, self.form)
        except ValueError:  # an integer takes no precision, as in .3
            return format(float(number), self.form)

    def seen(self, number: float) -> float:
        """The number as the program reads it back."""
        try:
            return float(self.text(number))
        except ValueError:  # a form such as 5% or 1,000 is the program's own affair
            return number

    def check(self, values: Array) -> None:
        """Warn if the format rounds these typical values coarsely, or is too narrow for them."""
        where = f"template, line {self.line}: the format {self.form}"
        worst = max(values.tolist(), key=lambda value: abs(self.seen(value) - value))
        if abs(self.seen(worst) - worst) > _COARSE * values.std() > 0:
            warnings.warn(
                f"{where} writes {self.name} = {worst:.8g} as {self.text(worst).strip()}, so the "
                "simulator and the model see different values. Unless you mean to round, give it "
                "more digits",
                UqflowWarning,
                stacklevel=2,
            )
        width = int(found[1] or 0) if (found := _WIDTH.match(self.form)) else 0
        longest = max(map(self.text, values.tolist()), key=len)
        if len(longest) > width > 0:
            warnings.warn(
                f"{where} writes {self.name} as {longest}, which is over {width} characters and "
                "shifts the rest of the line. If its columns are fixed, change the format",
                UqflowWarning,
                stacklevel=2,
            )


class Template:
    """A file in which `{{ load }}` or `{{ load:10.3f }}` stands for an input.

    Filling it keeps every other byte, whatever encoding the simulator expects.
    """

    def __init__(self, path: Path, inputs: Sequence[str]) -> None:
        content = path.read_bytes()
        marks = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
        self.path, self._encoding = path.resolve(), marks.get(content[:2], "utf-8")
        self.text = content.decode(self._encoding, "surrogateescape")
        self.placeholders = [
            _placeholder(match[1], inputs, line=self.text.count("\n", 0, match.start()) + 1)
            for match in _PLACEHOLDER.finditer(self.text)
        ]

    def filled(self, point: Mapping[str, float]) -> bytes:
        numbers = (each.text(point[each.name]) for each in self.placeholders)
        text = _PLACEHOLDER.sub(lambda _: next(numbers), self.text)
        return text.encode(self._encoding, "surrogateescape")

    def check(self, name: str, values: Array, *, is_only_route: bool) -> None:
        """Judge the formats of an input. Refuse one of which no change would reach the program."""
        own = [each for each in self.placeholders if each.name == name]
        is_flat = all(len(set(map(each.seen, values.tolist()))) == 1 for each in own)
        if own and is_flat and is_only_route and np.ptp(values) > 0:
            text = own[0].text(float(values[0])).strip()
            raise InputError(
                f"template, line {own[0].line}: the format {own[0].form} writes {text} for every "
                f"{name} from {values.min():.6g} to {values.max():.6g}, so it would seem to have "
                f"no effect. Give it more digits or, to hold it fixed, write {text} there"
            )
        for each in own:
            each.check(values)


def _placeholder(content: str, inputs: Sequence[str], line: int) -> Placeholder:
    """A name may hold colons itself, so the longest one that fits is taken."""
    cuts = [len(content), *(i for i in reversed(range(len(content))) if content[i] == ":")]
    cut = next((i for i in cuts if content[:i].rstrip() in inputs), cuts[-1])
    name, form = content[:cut].rstrip(), content[cut + 1 :]
    if name not in inputs and _ARITHMETIC.search(name):
        raise InputError(
            f"template, line {line}: {name!r} is no input, and a template does no arithmetic. Let "
            "the command be a script of yours that works it out and then starts the program"
        )
    if name not in inputs:
        raise InputError(f"template, line {line}: {name!r}? {suggestion(name, inputs)}")
    try:
        format(1.0, form)
    except ValueError:
        hint = "; for a whole number, use .0f" if form.endswith("d") else ""
        raise InputError(f"template, line {line}: {form!r} is no number format{hint}") from None
    return Placeholder(name, form, line)
