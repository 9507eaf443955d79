"""One way to open every binary format that holds named arrays."""

from collections.abc import Collection
from pathlib import Path
from typing import Protocol

import numpy as np

from mmw_gym.io.arrays.child import ChildFile
from mmw_gym.io.arrays.numpy_files import is_numpy_file, list_numpy_file, read_numpy_file
from mmw_gym.support.errors import InputError

_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
_NOT_REAL = {"c": "complex", "O": "pickled"}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class ArrayFile(Protocol):
    """An open file.

    Attributes:
        kind: The format's name.
        shapes: Of every real array, as the file's own tool shows it.
        skipped: What each other variable is, such as "complex".
    """

    kind: str
    shapes: dict[str, tuple[int, ...]]
    skipped: dict[str, str]

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]: ...


class NumpyFile:
    """An `ArrayFile` of NumPy. An NPY file's one array is named after the file."""

    def __init__(self, path: Path, kind: str) -> None:
        self._path, self.kind = path, kind
        headers = list_numpy_file(path, path.stem).items()
        self.shapes = {name: shape for name, (shape, dtype) in headers if dtype.kind in "iuf"}
        self.skipped = {
            name: _NOT_REAL.get(dtype.kind, "not numbers")
            for name, (_, dtype) in headers
            if name not in self.shapes
        }

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]:
        return read_numpy_file(self._path, names, self._path.stem)


def is_array_file(path: Path) -> bool:
    """Whether the file's content or its suffix says so."""
    return path.is_file() and (path.suffix.lower() in _SUFFIXES or _kind(path) is not None)


def open_arrays(path: Path) -> ArrayFile:
    """The open file, in the format that its content shows."""
    if (kind := _kind(path)) is None:
        advice = "; save it from MATLAB or Octave with -v7" if path.suffix.lower() == ".mat" else ""
        raise InputError(f"it is damaged or not a {path.suffix} file that can be read{advice}")
    return NumpyFile(path, kind) if kind in ("NPY", "NPZ") else ChildFile(path, kind)


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(520)
    if is_numpy_file(path):
        return "NPZ" if head.startswith(b"PK") else "NPY"
    if _HDF5_SIGNATURE in (head[:8], head[512:520]):  # MATLAB puts 512 bytes in front
        is_matlab = head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
        return "MATLAB 7.3" if is_matlab else "HDF5"
    return "MATLAB 5" if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") else None
