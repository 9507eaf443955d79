"""Real arrays from HDF5 files, which include MATLAB's version 7.3.

A damaged file can crash the HDF5 library or hang it, so a child process does the reading.
"""

import io
import json
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np

from mmw_gym.io.arrays.numpy_files import MAX_DEFLATE_RATIO, check_claim
from mmw_gym.support.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_WORKER = Path(__file__).with_name("hdf5_worker.py")
_PATIENCE_S = 30.0
_SLOWEST_BYTES_PER_S = 2e6
_SMALL_BYTES = 10_000_000


def is_hdf5(head: bytes) -> bool:
    """Whether a file's first bytes are those of HDF5. MATLAB puts 512 bytes in front."""
    return _SIGNATURE in (head[:8], head[512:520])


class Hdf5File:
    """`shapes` has every real array by name, as MATLAB sees it if MATLAB wrote the file."""

    def __init__(self, path: Path, is_matlab: bool) -> None:
        self._path, self._is_matlab = path, is_matlab
        self._datasets = {
            dataset["path"].replace("/", ".") if is_matlab else dataset["path"]: dataset
            for dataset in json.loads(self._ask([], 0))
        }
        step = -1 if is_matlab else 1
        self.shapes = {name: tuple(d["shape"][::step]) for name, d in self._datasets.items()}

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]:
        most_bytes = max(_SMALL_BYTES, MAX_DEFLATE_RATIO * self._path.stat().st_size)
        for name in names:
            check_claim(name, self.shapes[name])
            if self._datasets[name]["is_elsewhere"]:
                raise InputError(f"{name} is stored in other files, which are never opened")
            if self._datasets[name]["bytes"] > most_bytes:
                raise InputError(f"the file is too small for {name} of shape {self.shapes[name]}")
        datasets = [self._datasets[name] for name in names]
        paths = [dataset["path"] for dataset in datasets]
        stream = io.BytesIO(self._ask(paths, sum(dataset["bytes"] for dataset in datasets)))
        arrays = {name: np.load(stream, allow_pickle=False) for name in names}
        return {name: array.T if self._is_matlab else array for name, array in arrays.items()}

    def _ask(self, datasets: list[str], size_bytes: int) -> bytes:
        request = json.dumps({"file": str(self._path), "datasets": datasets}).encode()
        try:
            child = subprocess.run(
                [sys.executable, "-P", _WORKER],
                input=request,
                capture_output=True,
                timeout=_PATIENCE_S + size_bytes / _SLOWEST_BYTES_PER_S,
            )
        except subprocess.TimeoutExpired as error:
            raise InputError("the file is damaged (the HDF5 library got stuck in it)") from error
        if child.returncode != 0:
            lines = child.stderr.decode(errors="replace").strip().splitlines()
            cause = lines[-1] if lines and child.returncode == 1 else "the HDF5 library crashed"
            raise InputError(f"the file is damaged or unreadable ({cause})")
        return child.stdout
