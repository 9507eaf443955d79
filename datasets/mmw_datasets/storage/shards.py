"""Shards: HDF5 files with one contiguous, uncompressed array for each column."""

import hashlib
import io
from pathlib import Path

import h5py
import numpy as np

from mmw_agents.parallel.sources import file_checksum
from mmw_datasets.storage.manifest import Manifest, Shard, shard_name
from mmw_gym.io.atomic import atomic_write
from mmw_gym.support.errors import InputError

Columns = dict[str, np.ndarray]
"""Arrays by name, rows first."""

REPAIR_HINT = "run the command that generated the dataset again to repair it"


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


def find_offsets(folder: Path, shard: Shard, manifest: Manifest) -> dict[str, int]:
    """The byte of the shard's file at which each column starts."""
    path, offsets = folder / shard.file, {}
    try:
        with h5py.File(path, "r", locking=False) as file:
            for name, column in manifest.columns.items():
                stored = file[name]
                wanted = (shard.rows, *column["shape"]), np.dtype(column["dtype"])
                offsets[name] = stored.id.get_offset()
                if (stored.shape, stored.dtype) != wanted or offsets[name] is None:
                    raise InputError(f"{name} has another shape, type or layout")
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} does not match the manifest: {error}") from error
    return offsets
