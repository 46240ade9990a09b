"""Text files, and numbers as programs print them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes

from uqflow.errors import InputError

MOST_BYTES = 256 * 2**20
NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+|[-+]\d{3})?|(?i:nan|inf(?:inity)?))"

# Old code pages cannot be told apart, so only the Western one is read without being named.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_WIDE = "utf_16", "utf_32"
_stated: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def tables_in(encoding: str | None) -> Iterator[None]:
    """Within the block, read those tables that are not in UTF by this `encoding`."""
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f'encoding {encoding!r} is not known; try one like "cp1251"') from None
    token = _stated.set(encoding)
    try:
        yield
    finally:
        _stated.reset(token)


def read_bytes(path: Path, limit: int = MOST_BYTES) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size > limit or len(content := file.read(limit + 1)) > limit:
            raise InputError(f"{path} is larger than the limit of {limit >> 20} MB")
    return content


def read_text(path: Path, limit: int = MOST_BYTES) -> str:
    return decode(read_bytes(path, limit))


def decode(content: bytes) -> str:
    """Turn UTF or Western bytes into text with plain line ends."""
    return _plain(str(_read(content)))


def decode_table(content: bytes, path: Path) -> tuple[str, str]:
    """The text of a user's table, and advice for a message on a name that is not found in it."""
    found, stated = _read(content), _stated.get()
    if content.isascii() or found.encoding.startswith("utf"):
        text, advice = str(found), ""
    else:
        try:
            text = content.decode(stated or found.encoding)
        except UnicodeDecodeError as error:
            raise InputError(f"{path} is not in {stated}: see byte {error.start}") from None
        advice = (
            f"The likely cause is its encoding: it is not UTF, and was read as "
            f"{stated or found.encoding}. Save it as UTF-8, or give its code page as `encoding`"
        )
    return _plain(text), advice


def _read(content: bytes) -> CharsetMatch:
    found = from_bytes(content, cp_isolation=_ENCODINGS, threshold=inf)  # any bytes are Latin-1
    # It ranks readings by how much they look like prose, which a short table does not.
    is_wide = b"\0" in content.rstrip(b"\0")
    return min(
        found, key=lambda e: (e.encoding.startswith(_WIDE) != is_wide, e.encoding != "utf_8")
    )


def _plain(text: str) -> str:
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    return re.sub(r"\r{1,2}\n|\r", "\n", text)


def to_float(text: str) -> float:
    """Read a number, also Fortran's 1.5D-3, and its 1.5-103 for an exponent of three digits."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(NUMBER, text):
        raise ValueError(f"{text!r} is not a number")
    return float(re.sub(r"[dD]|(?<=[\d.])(?=[-+])", "e", text))


def gradient_name(output: str, input_name: str) -> str:
    return f"d({output})/d({input_name})"
