"""Reading NPY and NPZ files that may be damaged: never unpickled, and sized before allocating."""

import io
import lzma
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from mmw_gym.support.checks import MAX_RSS_VALUES
from mmw_gym.support.errors import InputError

MAX_DEFLATE_RATIO = 1100
"""Deflate cannot shrink data further, so a header that claims more is wrong."""

_MAX_HEADER_BYTES = 16_384
# What zipfile and NumPy's header parser raise when bytes are wrong.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, tokenize.TokenError),
    *(EOFError, OSError, OverflowError, RuntimeError, SyntaxError, TypeError, ValueError),
)


def is_numpy_file(path: Path) -> bool:
    """Whether `path` starts as an NPY or NPZ file does, whatever its suffix."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(6).startswith((np.lib.format.MAGIC_PREFIX, b"PK\x03\x04", b"PK\x05\x06"))


def list_numpy_file(path: Path, lone_name: str) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    """The shape and type of a file's arrays, by name, without loading any."""
    with _members(path, lone_name) as members:
        return {name: _read_header(file) for name, file, _ in members}


def read_numpy_file(path: Path, names: Collection[str], lone_name: str) -> dict[str, Any]:
    """The arrays that have one of `names`. An NPY file's one array is called `lone_name`."""
    with _members(path, lone_name) as members:
        return {member[0]: _read_array(*member) for member in members if member[0] in names}


def check_claim(name: str, shape: tuple[int, ...]) -> None:
    """Refuse the shape in an array's header if it is impossible or past the size limit."""
    if min(shape, default=0) < 0:
        raise InputError(f"the file is damaged ({name} has shape {shape})")
    if math.prod(shape) > MAX_RSS_VALUES:
        raise InputError(
            f"{name} has shape {shape}, past the size limit of {MAX_RSS_VALUES:,} values"
        )


@contextmanager
def _members(path: Path, lone_name: str) -> Iterator[Iterator[tuple[str, IO[bytes], int]]]:
    """Yield each array's name, its open file and the most bytes that it can hold."""
    size_bytes = path.stat().st_size
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            if file.read(6) == np.lib.format.MAGIC_PREFIX:
                yield iter([(lone_name, file, size_bytes)])
                return
            with zipfile.ZipFile(file) as archive:
                most_bytes = MAX_DEFLATE_RATIO * size_bytes
                yield (
                    (entry.filename[:-4], archive.open(entry), min(entry.file_size, most_bytes))
                    for entry in archive.infolist()
                    if entry.filename.endswith(".npy")
                )
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the file is damaged ({str(error)[:100]})") from error


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    file.seek(0)
    head = io.BytesIO(file.read(_MAX_HEADER_BYTES))  # NumPy would allocate any length claimed
    try:
        if np.lib.format.read_magic(head) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(head)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(head)
    except ValueError as error:
        raise InputError("the file is damaged (an array's header is unreadable)") from error
    return shape, dtype


def _read_array(name: str, file: IO[bytes], size_bytes: int) -> np.ndarray:
    shape, dtype = _read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
    check_claim(name, shape)
    if math.prod(shape) * dtype.itemsize > size_bytes:
        raise InputError(f"the file is cut short: too small for {name} of shape {shape}")
    file.seek(0)
    try:
        array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        raise InputError(f"the file is cut short inside {name}") from error
    if isinstance(file, zipfile.ZipExtFile) and file.read(1):  # the checksum comes at the end
        raise InputError(f"the file is damaged ({name} is longer than its header says)")
    return array
