"""Reading a dataset lazily."""

import copy
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mmw_agents.evaluation.pipeline.decisions import Instance
from mmw_agents.parallel import sources
from mmw_datasets import splits
from mmw_datasets.storage.manifest import Manifest, read_manifest
from mmw_datasets.storage.reader import Reader
from mmw_datasets.storage.shards import REPAIR_HINT, Columns, find_damage
from mmw_gym import Problem, Schedule
from mmw_gym.codebooks.spec import parse_spec
from mmw_gym.env.config import describe_size, name_codebook
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_choice, check_int
from mmw_gym.support.errors import InputError

_BATCH_BYTES = 8_000_000


class Record(dict[str, Any]):
    """One row: `record["rss_dbm"]` or `record.rss_dbm`, and so for every column."""

    radio: dict[str, Any]
    codebook: str | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"a record has no {name!r}; its columns: {', '.join(self)}")
        return self[name]

    @property
    def problem(self) -> Problem:
        """The instance, with the radio settings that it was labelled under."""
        return Problem(self["rss_dbm"], self["weights"], **self.radio)

    @property
    def observed_problem(self) -> Problem:
        """What an agent was shown of `problem`."""
        return Instance.of_row(self, self.radio, self.codebook).observed_problem

    @property
    def schedule(self) -> Schedule:
        """The label."""
        return Schedule(self["ue"], self["beam"], self.get("mcs"))


class Splits(NamedTuple):
    """Three datasets that share no episode."""

    train: "Dataset"
    validation: "Dataset"
    test: "Dataset"


class Dataset(Sequence[Record]):
    """A lazy sequence of records, from `load` or `generate`.

    An integer index reads a `Record`. A slice, a list of indices or a mask gives another `Dataset`.

    Attributes:
        path: The folder.
        manifest: The fields of `manifest.json`, as attributes.
        radio: `noise_dbm`, `bandwidth_hz`, `rss_threshold_dbm` and any `rate_model`, for `Problem`.
    """

    def __init__(self, path: Path, manifest: Manifest, checksums: bool) -> None:
        self.path, self.manifest, self.radio = path.resolve(), manifest, manifest.radio
        self._codebook = name_codebook(manifest.config)
        self._rows: range | np.ndarray = range(manifest.stored_rows)
        self._reader = Reader(self.path, manifest, checksums)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        is_integer = type(index) is int or isinstance(index, np.integer)
        if is_integer and -len(self._rows) <= index < len(self._rows):
            _meet_torch()
            return self._record(self._reader.row(int(self._rows[index])))
        if not isinstance(index, slice) and np.ndim(index) == 0:
            return self.__getitems__([index])[0]
        view = copy.copy(self)
        view._rows = self._rows[index] if isinstance(index, slice) else self._locate(index)
        return view

    def __getitems__(self, indices: Sequence[int]) -> list[Record]:
        """Many records in one pass; a torch `DataLoader` calls this for each batch."""
        _meet_torch()
        batch = self.read(indices)
        rows = zip(*batch.values(), strict=True)
        return [self._record(zip(batch, values, strict=True)) for values in rows]

    def __iter__(self) -> Iterator[Record]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        shape = describe_size(self.manifest.config)
        return f"Dataset({len(self):,} rows of {shape}, in {self.path})"

    def read(self, rows: Any = slice(None), columns: Collection[str] | None = None) -> Columns:
        """Arrays `[N, ...]` by column, for a slice, a list of indices or a mask. Default: all."""
        stored = self._locate(rows)
        if columns is not None:
            names = [columns] if isinstance(columns, str) else columns
            columns = [check_choice("column", name, self.manifest.columns) for name in names]
        return self._reader.rows(stored, columns)

    def batches(
        self,
        batch_size: int | None = None,
        columns: Collection[str] | None = None,
        shuffle_seed: int | None = None,
    ) -> Iterator[Columns]:
        """One pass over the rows, as `read` gives them. A batch is about 8 MB by default."""
        if batch_size is None:
            batch_size = max(_BATCH_BYTES // self.manifest.row_bytes, 1)
        check_int("batch_size", batch_size)
        ordered = self
        if shuffle_seed is not None:
            ordered = self[np.random.default_rng(shuffle_seed).permutation(len(self))]
        for start in range(0, len(self), batch_size):
            yield ordered.read(slice(start, start + batch_size), columns)

    def split(self, fractions: Sequence[float] | None = None) -> Splits:
        """Train, validation and test sets, by default 0.8, 0.1 and 0.1 of the episodes.

        An episode stays on one side, also after the dataset is extended. A dataset generated with
        `split_points` has its shares fixed, and its splits have no point of the trace in common.
        """
        shares = self._shares(fractions)
        episodes = self._locate(slice(None)) // self.manifest.rows_per_episode
        sides = splits.split_of(episodes, shares)
        parts = Splits(*(self[sides == side] for side in range(len(shares))))
        for name, part, share in zip(parts._fields, parts, shares, strict=True):
            if share and not part:
                raise InputError(
                    f"the {name} split would be empty, with {len(np.unique(episodes))} episodes "
                    "to share out; generate more rows, or shorter episodes with num_slots"
                )
        return parts

    def make_env(self, **arguments: Any) -> gym.Env:
        """The env that the rows came from; for one split of `split_points`, on its points alone.

        `arguments` replace stored ones. A `trace` or `codebook` from a file, and objects of your
        own, are not stored: pass them again. Files are checked against their stored checksums.
        A codebook given by its path alone keeps its stored options.
        """
        config, division = dict(self.manifest.config), self.manifest.split_points
        if division is not None:
            episodes = self._locate(slice(None)) // self.manifest.rows_per_episode
            if len(np.unique(splits.split_of(episodes, division["fractions"]))) == 1:
                config["trace_points"] = splits.points_of(episodes[0], division)
        if isinstance(arguments.get("codebook"), str | os.PathLike) and "codebook" in config:
            spec = parse_spec(arguments["codebook"])
            if spec.path and not spec.option_text:
                arguments["codebook"] = f"{spec.path}{parse_spec(config['codebook']).option_text}"
        return gym.make("MmwSel-v0", **sources.restore(config | arguments, self.manifest.sources))

    def _shares(self, fractions: Sequence[float] | None) -> Sequence[float]:
        division = self.manifest.split_points
        if fractions is None:
            return splits.DEFAULT_FRACTIONS if division is None else division["fractions"]
        shares = splits.check_fractions("fractions", fractions)
        if division is not None and shares != division["fractions"]:
            raise InputError(
                f"this dataset keeps its points apart in shares of {division['fractions']}, and "
                "other shares would mix them; call split() without fractions"
            )
        return shares

    def _locate(self, rows: Any) -> np.ndarray:
        """The stored rows `[N]` that `rows` of this view are."""
        if isinstance(rows, slice):
            chosen = self._rows[rows]
            if isinstance(chosen, range):
                return np.arange(chosen.start, chosen.stop, chosen.step)
            return chosen
        indices = np.asarray(rows)
        if indices.dtype == bool and indices.shape == (len(self),):
            indices = np.flatnonzero(indices)
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise TypeError(
                f"rows are chosen by a slice, a list of integers or a mask of {len(self)} values; "
                "for a whole column use read(columns=[name])"
            )
        indices = indices.astype(np.int64)
        outside = indices[(indices < -len(self)) | (indices >= len(self))]
        if outside.size:
            raise IndexError(f"there is no row {outside[0]} in a dataset of {len(self)} rows")
        if isinstance(self._rows, range):
            return self._rows.start + indices % max(len(self), 1) * self._rows.step
        return self._rows[indices]

    def _record(self, values: Any) -> Record:
        record = Record(values)
        record.radio, record.codebook = self.radio, self._codebook
        return record


def _meet_torch() -> None:
    """Speed up a `DataLoader`, without importing torch for a program that has none."""
    if sys.modules.get("torch.utils.data"):
        from mmw_datasets import collating

        collating.register(Record)


def load(path: PathLike, *, allow_unfinished: bool = False, checksums: bool = True) -> Dataset:
    """Open a dataset without reading its rows. A missing or truncated shard is an error.

    Args:
        path: The dataset's folder.
        allow_unfinished: Give the rows stored so far, where generation has not reached its end.
        checksums: Check each shard when this process first reads from it. A `DataLoader`'s spawned
            workers repeat that in every epoch, unless they are persistent.
    """
    folder = Path(path).expanduser()
    manifest = read_manifest(folder)
    for shard in manifest.shards:
        if damage := find_damage(folder, shard, checksum=False):
            raise InputError(f"in {folder}, {damage}; {REPAIR_HINT}")
    if manifest.stored_rows < manifest.samples and not allow_unfinished:
        raise InputError(
            f"{folder} is unfinished, with {manifest.stored_rows:,} of {manifest.samples:,} rows; "
            "run the command that generated it again, or load it with allow_unfinished=True"
        )
    return Dataset(folder, manifest, checksums)
