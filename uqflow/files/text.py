"""Text files in whatever encoding they were saved, and numbers as programs print them."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from uqflow.errors import InputError

MOST_BYTES = 256 * 2**20
NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3})?|(?i:nan|inf(?:inity)?))"

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp932", "gbk")


def read_bytes(path: Path, limit: int = MOST_BYTES) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > limit or len(content := file.read(limit + 1)) > limit:
            raise InputError(f"{path} is larger than the limit of {limit >> 20} MB")
    return content


def read_text(path: Path, limit: int = MOST_BYTES) -> str:
    return decode(read_bytes(path, limit))


def decode(content: bytes, expected: Iterable[str] = ()) -> str:
    """Text with plain line ends. An old code page is guessed by the `expected` words."""
    if encoding := _wide_encoding(content):
        text = content.decode(encoding, "replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode(_code_page(content, expected), "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    return re.sub(r"\r{1,2}\n|\r", "\n", text)


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the byte order mark or else by the many zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _code_page(content: bytes, expected: Iterable[str]) -> str:
    words = [word.casefold() for word in expected]

    def words_spelled(page: str) -> int:
        head = content[:100_000].decode(page, "replace").casefold()
        return sum(word in head for word in words)

    return max(_CODE_PAGES, key=words_spelled)


def to_float(text: str) -> float:
    """Read a number, also Fortran's 1.5D-3, and its 1.5-103 for an exponent of three digits."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(NUMBER, text):
        raise ValueError(f"{text!r} is not a number")
    return float(re.sub(r"[dD]|(?<=[\d.])(?=[-+])", "e", text))


def gradient_name(output: str, input_name: str) -> str:
    return f"d({output})/d({input_name})"
