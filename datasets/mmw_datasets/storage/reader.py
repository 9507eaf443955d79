"""Reads rows at their offsets in the shards, which for scattered rows is far faster than h5py."""

import math
import mmap
from bisect import bisect_right
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from io import FileIO
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from mmw_datasets.storage.manifest import Manifest
from mmw_datasets.storage.shards import REPAIR_HINT, Columns, find_damage, find_offsets
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import count_cores

_MAX_KEPT_BYTES = 64_000_000
_BYTES_WORTH_A_READ = 16_000


class Reader:
    """The rows of a dataset, by their index in it. Threads and forked processes may share one.

    A shard is prepared when a row of it is first asked for: it is checked, and its columns of
    numbers and vectors are kept in memory as far as they fit, so that only the RSS takes a read
    for each row. No file stays open between calls.
    """

    def __init__(self, folder: Path, manifest: Manifest, checksums: bool) -> None:
        self._folder, self._manifest = folder, manifest
        self._paths = [str(folder / shard.file) for shard in manifest.shards]
        self._starts = manifest.shard_starts()
        self._first_rows: list[int] = self._starts.tolist()
        self._layout = manifest.allocate(1)
        self._is_trusted = _shared_zeros((len(self._paths),), bool)
        self._is_trusted[:] = not checksums
        self._is_prepared = _shared_zeros((len(self._paths),), bool)
        self._offsets = {name: _shared_zeros((len(self._paths),), int) for name in self._layout}
        self._kept: Columns = {}
        room_bytes, num_rows = _MAX_KEPT_BYTES, manifest.stored_rows
        for name, row in sorted(self._layout.items(), key=lambda item: item[1].nbytes):
            room_bytes -= num_rows * row.nbytes
            if room_bytes >= 0 and row[0].ndim <= 1:
                self._kept[name] = _shared_zeros((num_rows, *row.shape[1:]), row.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return Reader, (self._folder, self._manifest, True), self._is_trusted.tolist()

    def __setstate__(self, is_trusted: list[bool]) -> None:
        self._is_trusted[:] = is_trusted

    def row(self, row: int) -> dict[str, Any]:
        """Each column's value in one row."""
        shard = bisect_right(self._first_rows, row) - 1
        self._prepare(shard)
        values = {}
        with FileIO(self._paths[shard]) as file:
            for name, layout in self._layout.items():
                if (kept := self._kept.get(name)) is not None:
                    values[name] = kept[row] if kept.ndim == 1 else kept[row].copy()
                else:
                    self._fill(array := np.empty_like(layout), file, name, shard, row)
                    values[name] = array[0]
        return values

    def rows(self, rows: np.ndarray, names: Iterable[str] | None) -> Columns:
        """Arrays `[N, ...]` of `rows` `[N]`, for the named columns or for all."""
        shards = self._starts.searchsorted(rows, side="right") - 1
        self._prepare_all(list(dict.fromkeys(shards[~self._is_prepared[shards]].tolist())))
        columns = self._manifest.allocate(len(rows), names)
        unread = {name: values for name, values in columns.items() if name not in self._kept}
        for name in columns.keys() - unread.keys():
            self._kept[name].take(rows, axis=0, out=columns[name])
        runs = _runs(rows, shards) if unread else []
        for name, values in list(unread.items()) if len(runs) > 1 else ():
            if (runs[-1][1] - runs[0][1]) * values.strides[0] < len(runs) * _BYTES_WORTH_A_READ:
                self._pick(unread.pop(name), name, rows, shards)
        for shard, its_runs in groupby(runs if unread else (), itemgetter(0)):
            with FileIO(self._paths[shard]) as file:
                for _, row, start, stop in its_runs:
                    for name, values in unread.items():
                        self._fill(values[start:stop], file, name, shard, row)
        return columns

    def _pick(self, values: np.ndarray, name: str, rows: np.ndarray, shards: np.ndarray) -> None:
        """Read rows that lie close together in one go for each shard, with those between them."""
        for shard in np.unique(shards).tolist():
            wanted = rows[places := np.flatnonzero(shards == shard)]
            first = int(wanted.min())
            block = np.empty((wanted.max() + 1 - first, *values.shape[1:]), values.dtype)
            with FileIO(self._paths[shard]) as file:
                self._fill(block, file, name, shard, first)
            values[places] = block[wanted - first]

    def _prepare_all(self, shards: list[int]) -> None:
        """On all cores, since the first shuffled batches wait for the checksums of all shards."""
        if len(shards) == 1:
            self._prepare(shards[0])
        elif shards:
            with ThreadPoolExecutor(count_cores()) as threads:
                list(threads.map(self._prepare, shards))

    def _prepare(self, index: int) -> None:
        if self._is_prepared[index]:
            return
        shard = self._manifest.shards[index]
        if damage := find_damage(self._folder, shard, checksum=not self._is_trusted[index]):
            raise InputError(f"in {self._folder}, {damage}; {REPAIR_HINT}")
        for name, offset in find_offsets(self._folder, shard, self._manifest).items():
            self._offsets[name][index] = offset
        first = self._first_rows[index]
        with FileIO(self._paths[index]) as file:
            for name, kept in self._kept.items():
                self._fill(kept[first : first + shard.rows], file, name, index, first)
        self._is_trusted[index] = self._is_prepared[index] = True

    def _fill(self, values: np.ndarray, file: FileIO, name: str, shard: int, row: int) -> None:
        """Read a column's consecutive rows, from `row` on."""
        skipped_bytes = (row - self._first_rows[shard]) * values.strides[0]
        file.seek(self._offsets[name].item(shard) + skipped_bytes)
        done = file.readinto(values)  # type: ignore[arg-type]
        while done < values.nbytes:  # a file system may answer in parts
            if not (more := file.readinto(values.data.cast("B")[done:])):
                raise InputError(f"{file.name} is truncated; {REPAIR_HINT}")
            done += more


def _runs(rows: np.ndarray, shards: np.ndarray) -> list[tuple[int, int, int, int]]:
    """Each stretch of consecutive rows in a shard: the shard, the first row, and its slice."""
    is_edge = np.ones(len(rows) + 1, bool)
    is_edge[1:-1] = (rows[1:] != rows[:-1] + 1) | (shards[1:] != shards[:-1])
    edges = is_edge.nonzero()[0]
    order = rows[edges[:-1]].argsort()
    starts, stops = edges[order], edges[order + 1]
    fields = shards[starts], rows[starts], starts, stops
    return list(zip(*(field.tolist() for field in fields), strict=True))


def _shared_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Forked processes write to the same array, so a loader's workers prepare each shard once."""
    size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    return np.ndarray(shape, dtype, mmap.mmap(-1, max(size_bytes, 1)))
