"""A zip of NumPy arrays with one JSON header. Reading it never runs code."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from uqflow.errors import InputError
from uqflow.files.atomic import replacing

MOST_BYTES = 2**30
# All that reading a damaged archive, or using what it holds, can raise.
DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    MemoryError,
)
DAMAGE += (LookupError, ValueError, TypeError, RuntimeError)


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, header=json.dumps(header), **arrays)


def read_archive(file: BinaryIO) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header, and the arrays by name."""
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(f"it unpacks to more than {MOST_BYTES >> 20} MB, the limit")
        # Reading a member whole is what checks its checksum.
        arrays = {Path(name).stem: array_from(archive.read(name)) for name in archive.namelist()}
    return json.loads(arrays.pop("header").item()), arrays


def array_from(content: bytes) -> Any:
    """The array in the bytes of an .npy file."""
    return np.lib.format.read_array(BytesIO(content), allow_pickle=False)
