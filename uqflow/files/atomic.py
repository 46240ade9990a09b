"""Files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """Yield a new file, which takes the place of `target` once all of it is on the disk.

    A link is followed, and permissions are kept. A pipe or a device is simply written to.
    """
    if target.exists() and not target.is_file():
        with target.open("wb") as file:
            yield file
        return
    real = target.resolve()
    draft = real.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # the file is new, or its disk has no permissions
            shutil.copymode(real, draft)
        draft.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(target: Path, content: bytes) -> None:
    with replacing(target) as file:
        file.write(content)
