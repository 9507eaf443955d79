"""One way to open every binary format that holds named arrays."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from mmw_gym.io.arrays.hdf5 import Hdf5File, is_hdf5
from mmw_gym.io.arrays.matlab import Mat5File, is_mat5
from mmw_gym.io.arrays.numpy_files import is_numpy_file, list_numpy_file, read_numpy_file
from mmw_gym.support.errors import InputError

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")


class NumpyFile:
    """`shapes` has every real array by name. An NPY file's is named after the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.shapes = list_numpy_file(path, path.stem)

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]:
        return read_numpy_file(self._path, names, self._path.stem)


ArrayFile = NumpyFile | Mat5File | Hdf5File


def open_arrays(path: Path) -> tuple[str, ArrayFile] | None:
    """The format's name and the open file, going by its content; None for any other format."""
    with path.open("rb") as file:
        head = file.read(520)
    if is_numpy_file(path):
        return "NPZ" if head.startswith(b"PK") else "NPY", NumpyFile(path)
    if is_hdf5(head):
        is_matlab = head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
        return "MATLAB 7.3" if is_matlab else "HDF5", Hdf5File(path, is_matlab)
    if is_mat5(head):
        return "MATLAB 5", Mat5File(path)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        advice = "; save it from MATLAB or Octave with -v7" if path.suffix.lower() == ".mat" else ""
        raise InputError(f"it is damaged or not a {path.suffix} file that can be read{advice}")
    return None
