"""Values written into a program's input: placeholders, their formats, and what those lose."""

import json
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, UqflowWarning, suggestion
from uqflow.files.shell import open_quote
from uqflow.solvers.categories import Point, is_inert, refusal

_PLACEHOLDER = re.compile(r"\{\{\s*([^{}\n]+?)\s*\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?(\d*)")  # the start of Python's format specification
_ARITHMETIC = re.compile(r"[*/+^(]|^-|[\s\d]-|-[\s\d]")
_JSON_WORD = re.compile(r"true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")
_FIELD = 20  # characters that CalculiX and Abaqus read of a number
_COARSE = 0.01  # of an input's standard deviation


def value_text(value: float | str) -> str:
    return value if isinstance(value, str) else number_text(value)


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
    before: str = ""  # the start of that line

    def text(self, number: float | str) -> str:
        if not self.form:
            return value_text(number)
        try:
            return format(number, self.form)
        except ValueError:  # an integer takes no precision, as in .3
            if not _suits(self.form, 1.0):
                raise _no_format(self.form, self.line) from None
            return format(float(number), self.form)

    def seen(self, number: float) -> float:
        """The number as the program reads it back."""
        text = self.text(number)
        try:
            return float(text)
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
        self.check_width(values.tolist())

    def check_constant(self, value: float | str) -> None:
        if isinstance(value, str) and not _suits(self.form, value):
            problem = f"{self.name} is text, which the format {self.form} does not keep"
            raise InputError(f"template, line {self.line}: {problem}")
        if not isinstance(value, str) and abs(self.seen(value) - value) > _COARSE * abs(value):
            raise InputError(
                f"template, line {self.line}: the format {self.form} writes {self.name} = "
                f"{value:.8g} as {self.text(value).strip()}; give it more digits"
            )
        self.check_width([value])

    def check_width(self, values: Sequence[float | str]) -> None:
        where = f"template, line {self.line}: the format {self.form}"
        width = int(found[1] or 0) if (found := _WIDTH.match(self.form)) else 0
        longest = max(map(self.text, values), key=len)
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

    def __init__(self, path: Path, inputs: Sequence[str], *, is_json: bool = False) -> None:
        self.is_json = is_json
        content = path.read_bytes()
        marks = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}
        self.path, self._encoding = path.resolve(), marks.get(content[:2], "utf-8")
        self.text = content.decode(self._encoding, "surrogateescape")
        self.placeholders = []
        for match in _PLACEHOLDER.finditer(self.text):
            line = self.text.count("\n", 0, match.start()) + 1
            before = self.text[self.text.rfind("\n", 0, match.start()) + 1 : match.start()]
            self.placeholders.append(_placeholder(match[1], inputs, line, before))

    def filled(self, point: Point) -> bytes:
        def written(each: Placeholder) -> str:
            if isinstance(values := point[each.name], list):  # a random field
                return (", " if self.is_json else "\n").join(map(each.text, values))
            text = each.text(values)
            return json.dumps(text)[1:-1] if self._escapes(each) else text

        texts = map(written, self.placeholders)
        text = _PLACEHOLDER.sub(lambda _: next(texts), self.text)
        return text.encode(self._encoding, "surrogateescape")

    def _escapes(self, placeholder: Placeholder) -> bool:
        return self.is_json and open_quote(placeholder.before) == '"'

    def check_texts(self, name: str, texts: Sequence[str], *, is_script: bool) -> None:
        """Judge the categories of an input. Of a format that we do not know, we can only warn."""
        for each in (each for each in self.placeholders if each.name == name):
            where = f"template, line {each.line}"
            if not _suits(each.form, "") or any(text not in each.text(text) for text in texts):
                raise InputError(
                    f"{where}: {name} is text, which the format {each.form} does not keep"
                )
            each.check_width(texts)
            for text in () if self._escapes(each) else texts:
                if self.is_json and not _JSON_WORD.fullmatch(text):
                    raise refusal(
                        where, name, text, "In JSON, put its placeholder in double quotes"
                    )
                if is_inert(text, each.before):
                    continue
                if is_script or not text.isprintable():
                    raise refusal(where, name, text, "Rename it, or pass it as an argument")
                warnings.warn(
                    f"{where}: the category {text!r} of {name} is written as it is, and the "
                    "program may take its spaces or signs for syntax. Check that they are meant",
                    UqflowWarning,
                    stacklevel=2,
                )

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


def _placeholder(content: str, inputs: Sequence[str], line: int, before: str) -> Placeholder:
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
    if not (_suits(form, 1.0) or _suits(form, "")):
        raise _no_format(form, line)
    return Placeholder(name, form, line, before)


def _suits(form: str, value: float | str) -> bool:
    try:
        format(value, form)
    except ValueError:
        return False
    return True


def _no_format(form: str, line: int) -> InputError:
    hint = "; for a whole number, use .0f" if form.endswith("d") else ""
    return InputError(f"template, line {line}: {form!r} is no number format{hint}")
