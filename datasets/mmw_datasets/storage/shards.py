"""Shards: HDF5 files with one contiguous, uncompressed array for each column."""

import hashlib
import io
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from mmw_agents.portable.sources import file_checksum
from mmw_datasets.storage.manifest import Manifest, Shard, shard_name
from mmw_gym.io.atomic import atomic_write
from mmw_gym.support.errors import InputError

Columns = dict[str, np.ndarray]
"""Arrays by name, rows first."""

REPAIR_HINT = "run the command that generated the dataset again to repair it"
_BYTES_WORTH_ONE_SEEK = 16_384


def write_shard(folder: Path, index: int, columns: Columns, manifest: Manifest) -> Shard:
    # Built in memory, since HDF5 does not recover cleanly from a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["format_version"] = manifest.format_version
        file.attrs.update({name: v for name, v in manifest.radio.items() if v is not None})
        for name, values in columns.items():
            stored = file.create_dataset(name, data=values, track_times=False)
            stored.attrs["unit"] = manifest.columns[name]["unit"]
    content = image.getbuffer()
    with atomic_write(folder / shard_name(index), overwrite=True) as scratch:
        scratch.write_bytes(content)
    digest = hashlib.sha256(content).hexdigest()
    return Shard(shard_name(index), count_rows(columns), len(content), digest)


def count_rows(columns: Columns) -> int:
    return len(next(iter(columns.values())))


def find_damage(folder: Path, shard: Shard, checksum: bool) -> str | None:
    """What is wrong with the shard's file, if anything. Without `checksum` nothing is read."""
    path = folder / shard.file
    if not path.is_file():
        return f"{shard.file} is missing"
    size = path.stat().st_size
    if size != shard.bytes:
        fault = "is truncated" if size < shard.bytes else "has grown"
        return f"{shard.file} {fault} ({size:,} bytes, not {shard.bytes:,})"
    if checksum and file_checksum(path) != shard.sha256:
        return f"{shard.file} fails its checksum"
    return None


class ShardReader:
    """Reads rows at their offsets in the file.

    That is many times faster than h5py for scattered rows, and it keeps no file open, so a reader
    survives both fork and pickling.
    """

    def __init__(self, folder: Path, shard: Shard, manifest: Manifest) -> None:
        self.path = folder / shard.file
        self._offsets = {}
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                for name, column in manifest.columns.items():
                    stored = file[name]
                    wanted = (shard.rows, *column["shape"]), np.dtype(column["dtype"])
                    self._offsets[name] = stored.id.get_offset()
                    if (stored.shape, stored.dtype) != wanted or self._offsets[name] is None:
                        raise InputError(f"{name} has another shape, type or layout")
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.path} does not match the manifest: {error}") from error

    def read_into(self, columns: Columns, places: np.ndarray, rows: np.ndarray) -> None:
        """Copy the shard's `rows` `[N]` to `places` `[N]` of each array in `columns`."""
        first, last = int(rows.min()), int(rows.max())
        skipped = last + 1 - first - len(rows)
        with self.path.open("rb") as file:
            for name, values in columns.items():
                offset, row_bytes = self._offsets[name], values.strides[0]
                if skipped * row_bytes < (len(rows) - 1) * _BYTES_WORTH_ONE_SEEK:
                    block = np.empty((last + 1 - first, *values.shape[1:]), values.dtype)
                    self._fill(block, file, offset + first * row_bytes)
                    values[places] = block[rows - first]
                else:
                    for place, row in zip(places.tolist(), rows.tolist(), strict=True):
                        self._fill(values[place : place + 1], file, offset + row * row_bytes)

    def _fill(self, array: np.ndarray, file: BinaryIO, offset: int) -> None:
        file.seek(offset)
        if file.readinto(array.data) != array.nbytes:  # type: ignore[attr-defined]
            raise InputError(f"{self.path} is truncated; {REPAIR_HINT}")
