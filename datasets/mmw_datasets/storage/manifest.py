"""`manifest.json`: what a dataset is and which shards hold it; see docs/formats.md."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mmw_agents.solvers.common.history import NUM_SWEEPS
from mmw_gym.env.config import SettledConfig
from mmw_gym.io.atomic import atomic_write
from mmw_gym.support.errors import InputError

FORMAT_VERSIONS = (1, 2, 3)
MANIFEST_NAME = "manifest.json"
_MAX_MANIFEST_BYTES = 200_000_000


@dataclass(frozen=True)
class Shard:
    """One file of consecutive rows."""

    file: str
    rows: int
    bytes: int
    sha256: str


@dataclass(frozen=True)
class Manifest:
    """The fields of `manifest.json`."""

    package_version: str
    samples: int
    seed: int
    labelers: list[str]
    stride: int | None
    driver: str | None
    rows_per_episode: int
    split_points: dict[str, Any] | None
    config: dict[str, Any]
    sources: dict[str, str]
    radio: dict[str, Any]
    columns: dict[str, dict[str, Any]]
    shards: tuple[Shard, ...] = ()
    labelled_by: tuple[str, ...] = ()
    test_cities: tuple[str, ...] = ()

    @property
    def format_version(self) -> int:
        """The lowest that can describe the rows: 2 adds measured RSS, and 3 the rate model."""
        if "rate_model" in self.radio:
            return 3
        return 2 if "observed_rss_dbm" in self.columns else 1

    @property
    def stored_rows(self) -> int:
        """Below `samples` while the dataset is unfinished."""
        return sum(shard.rows for shard in self.shards)

    @property
    def row_bytes(self) -> int:
        return sum(array.nbytes for array in self.allocate(1).values())

    def rows_by_build(self) -> dict[str, int]:
        """How many of the stored rows each build of mmw-gym labelled."""
        rows: Counter[str] = Counter()
        for shard, build in zip(self.shards, self.labelled_by, strict=True):
            rows[build] += shard.rows
        return dict(rows)

    def with_shard(self, index: int, shard: Shard, build: str) -> "Manifest":
        """With the shard added, or in the place of a damaged one."""
        shards, builds = list(self.shards), list(self.labelled_by)
        shards[index : index + 1], builds[index : index + 1] = [shard], [build]
        return replace(self, shards=tuple(shards), labelled_by=tuple(builds))

    def shard_starts(self) -> np.ndarray:
        """`[shard + 1]`: each shard's first row, then the number of stored rows."""
        return np.cumsum([0, *(shard.rows for shard in self.shards)])

    def allocate(self, rows: int, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
        """Unfilled arrays `[rows, ...]` for the named columns, by default all."""
        return {
            name: np.empty((rows, *self.columns[name]["shape"]), self.columns[name]["dtype"])
            for name in (self.columns if names is None else names)
        }


def shard_name(index: int) -> str:
    return f"shard-{index:05d}.h5"


def describe_columns(config: SettledConfig, has_history: bool) -> dict[str, dict[str, Any]]:
    """Type, shape of one row, and unit of each column."""
    num_rows, num_ues, num_beams = shape = config.num_rows, config.num_ues, config.num_beams
    columns = {
        "rss_dbm": ("float32", list(shape), "dBm"),
        "weights": ("float32", [num_ues], "1"),
        "ue": ("int64", [num_rows], "index from 0; -1 is idle"),
        "beam": ("int64", [num_rows], "index from 0; -1 is idle"),
        "value_bps": ("float64", [], "bit/s"),
        "upper_bound_bps": ("float64", [], "bit/s"),
        "is_optimal": ("bool", [], "true or false"),
        "labeler": ("int64", [], "index from 0 into labelers"),
        "episode": ("int64", [], "count from 0"),
        "step": ("int64", [], "steps since the reset"),
        "env_seed": ("int64", [], "seed of the episode's reset"),
    }
    if config.num_mcs:
        columns["mcs"] = ("int64", [num_rows], "index from 0; -1 is idle")
    if config.is_measured:
        columns["observed_rss_dbm"] = ("float32", list(shape), "dBm; -200 is no report")
        columns["rss_age"] = ("float32", [num_rows, num_beams], "slots")
    if config.is_measured and has_history:
        unit = "dBm; -200 is no report, NaN no sweep"
        columns["earlier_rss_dbm"] = ("float32", [NUM_SWEEPS - 1, *shape], unit)
    if config.trace is not None:
        columns["points"] = ("int64", [num_ues], "index from 0 into the trace's points")
    return {
        name: {"dtype": dtype, "shape": row_shape, "unit": unit}
        for name, (dtype, row_shape, unit) in columns.items()
    }


def write_manifest(folder: Path, manifest: Manifest) -> None:
    fields = {"format_version": manifest.format_version, **asdict(manifest)}
    with atomic_write(folder / MANIFEST_NAME, overwrite=True) as scratch:
        scratch.write_text(json.dumps({**fields, "checksum": _checksum(fields)}, indent=1) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_NAME
    if not path.is_file():
        fault = f"holds no {MANIFEST_NAME}" if folder.is_dir() else "is not a folder"
        raise FileNotFoundError(f"{folder} {fault}; give the folder that a dataset was written to")
    fields = _read_json(path)
    if fields["format_version"] not in FORMAT_VERSIONS:
        raise InputError(
            f"{path} has format version {fields['format_version']!r} and this release reads "
            f"up to {FORMAT_VERSIONS[-1]}; upgrade mmw-gym"
        )
    if fields.pop("checksum", None) != _checksum(fields):
        raise InputError(f"{path} fails its own checksum: it was edited or damaged; restore it")
    try:
        fields["shards"] = tuple(Shard(**shard) for shard in fields["shards"])
        unrecorded = [fields["package_version"]] * len(fields["shards"])
        fields["labelled_by"] = tuple(fields.get("labelled_by", unrecorded))
        fields["test_cities"] = tuple(fields.get("test_cities", ()))
        manifest = Manifest(**{name: fields[name] for name in Manifest.__dataclass_fields__})
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} lacks a field of its format: {error}") from error
    if any(shard.file != shard_name(index) for index, shard in enumerate(manifest.shards)):
        raise InputError(f"{path} must list its shards as {shard_name(0)}, {shard_name(1)}, ...")
    if len(manifest.labelled_by) != len(manifest.shards):
        raise InputError(f"{path} must have one entry in labelled_by for each shard")
    return manifest


def _read_json(path: Path) -> dict[str, Any]:
    if path.stat().st_size > _MAX_MANIFEST_BYTES:
        raise InputError(f"{path} is past the limit of {_MAX_MANIFEST_BYTES:,} bytes")
    try:
        fields = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it") from error
    if not isinstance(fields, dict) or "format_version" not in fields:
        raise InputError(f"{path} has no format_version: it is damaged, or not from mmw-gym")
    return fields


def _checksum(fields: dict[str, Any]) -> str:
    canonical = json.dumps(fields, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()
