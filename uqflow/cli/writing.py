"""The tables that commands write, without replacing a file that holds something else."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from uqflow.errors import InputError


def write_table(
    path: Path | None, columns: dict[str, Any], may_replace: Callable[[bytes, bytes], bool]
) -> None:
    """Write or print a table. A file that is there stays, unless `may_replace(old, new)`."""
    from uqflow.files.atomic import write_atomically
    from uqflow.files.tables import as_csv

    content = as_csv(columns)
    if path is None:
        text = content.decode("utf-8-sig")
        try:
            text.encode(sys.stdout.encoding or "utf-8")
        except UnicodeEncodeError:  # escaped names could not be read back
            sys.stdout.buffer.write(content)
        else:
            print(text, end="")
        return
    if path.suffix.casefold() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"the table is written as CSV, so name it {path.with_suffix('.csv')}")
    if path.is_file() and (old := path.read_bytes()) and not may_replace(old, content):
        raise InputError(f"{path} exists and holds something else; remove it or use another --out")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    print(f"wrote {path}")


def is_extended(old: bytes, new: bytes) -> bool:
    """A design may only grow, as people type their results into it."""
    return new.startswith(old)


def is_prediction(old: bytes, _: bytes) -> bool:
    """Does its header end with an output and its std, as `predict` left it?"""
    return bool(re.search(rb""","?'?(.+?)"?,"?std\(\1\)"?$""", old.splitlines()[0]))
