"""The folder that a dataset is written to: its lock, what it already holds, and adding to it.

Shards are only ever added, and a shard counts once the manifest lists it. So whenever a run stops,
the manifest describes whole shards, and anything else can be written again.
"""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rich.filesize import decimal

from mmw_datasets.dataset import Dataset
from mmw_datasets.generation.labels import READS, this_build
from mmw_datasets.generation.sampling import Job, Sampler
from mmw_datasets.storage.manifest import MANIFEST_NAME, Manifest, read_manifest, write_manifest
from mmw_datasets.storage.shards import Columns, find_damage, write_shard
from mmw_gym import Schedule
from mmw_gym.env.actions import idle_action
from mmw_gym.io.folders import claim_folder
from mmw_gym.support.errors import InputError

_SPARE_BYTES = 10_000_000
_REPLAYED_STEPS = 1000
_LISTING_BYTES_PER_SHARD = 200
_LIST_EVERY_S = 1.0


class Folder:
    """A locked dataset folder.

    Attributes:
        manifest: The job's description, with the shards stored so far.
        damaged: What is wrong with stored shards, by index.
        unlisted_bytes: Of the stored shards that the manifest on disk does not list yet.
    """

    def __init__(self, path: Path, job: Job) -> None:
        self.path, self.manifest = path, job.manifest
        self.damaged: dict[int, str] = {}
        self.unlisted_bytes, self._listed_at_s = 0, time.monotonic()
        stored = read_manifest(path) if (path / MANIFEST_NAME).exists() else None
        if stored is not None and stored.shards:
            self._adopt(stored, job)
        for scratch in path.glob(".partial-*"):
            if scratch.suffix in (".h5", ".json"):
                scratch.unlink()

    def missing_rows(self) -> int:
        lost = sum(self.manifest.shards[index].rows for index in self.damaged)
        return self.manifest.samples - self.manifest.stored_rows + lost

    def stored_labels(self) -> dict[int, Schedule]:
        """By row, the intact labels that precede a missing row in its episode."""
        starts, length = self.manifest.shard_starts(), self.manifest.rows_per_episode
        gaps = starts[[*self.damaged, -1]].tolist()
        rows = np.array([row for gap in gaps for row in range(gap - gap % length, gap)], int)
        rows = rows[~np.isin(starts.searchsorted(rows, "right") - 1, list(self.damaged))]
        names = [name for name in ("ue", "beam", "mcs") if name in self.manifest.columns]
        stored = Dataset(self.path, self.manifest, checksums=False).read(rows, names)
        labels = map(Schedule, *(stored[name] for name in names))
        return dict(zip(rows.tolist(), labels, strict=True))

    def check_room(self) -> None:
        needed = self.missing_rows() * self.manifest.row_bytes + _SPARE_BYTES
        free = shutil.disk_usage(self.path).free
        if needed > free:
            raise OSError(
                f"the rows still to write need {decimal(needed)}, but the disk of {self.path} "
                f"has {decimal(free)} free; make room, or ask for fewer samples"
            )

    def save_manifest(self) -> None:
        write_manifest(self.path, self.manifest)
        self.unlisted_bytes, self._listed_at_s = 0, time.monotonic()

    def store(self, index: int, columns: Columns) -> None:
        """Add shard `index`, or replace it if it is damaged."""
        shard = write_shard(self.path, index, columns, self.manifest)
        self.manifest = manifest = self.manifest.with_shard(index, shard, this_build())
        self.unlisted_bytes += shard.bytes
        # Listing each tiny shard by itself would take time quadratic in their number.
        if (
            self.unlisted_bytes > _LISTING_BYTES_PER_SHARD * len(manifest.shards)
            or time.monotonic() > self._listed_at_s + _LIST_EVERY_S
            or manifest.stored_rows == manifest.samples
        ):
            self.save_manifest()

    def _adopt(self, stored: Manifest, job: Job) -> None:
        optional = {name: job.manifest.sources[name] for name in sorted(job.optional_checksums)}
        stored = replace(stored, sources=optional | stored.sources)
        gone = {name for name in stored.sources.keys() - job.manifest.sources if READS in name}
        wanted = job.manifest.sources | {name: stored.sources[name] for name in gone}
        if differences := _differences(stored, replace(job.manifest, sources=wanted)):
            raise InputError(
                f"{self.path} holds a dataset with other settings ({'; '.join(differences)}); "
                "use the same settings or another folder"
            )
        if stored.stored_rows > job.manifest.samples:
            raise InputError(
                f"{self.path} already holds {stored.stored_rows:,} rows; ask for at least as many, "
                "or use another folder"
            )
        self.manifest = replace(stored, samples=job.manifest.samples)
        damage = [find_damage(self.path, shard, checksum=True) for shard in stored.shards]
        self.damaged = {index: fault for index, fault in enumerate(damage) if fault}
        if self.missing_rows():
            self._check_replay(job, stored)

    def _check_replay(self, job: Job, stored: Manifest) -> None:
        """Catches changes that no setting shows. Some appear only after several steps."""
        starts, sampler = stored.shard_starts().tolist(), Sampler(job)
        intact = (index for index in range(len(stored.shards)) if index not in self.damaged)
        rows = (row for index in intact for row in range(starts[index], starts[index + 1]))
        count = -(-_REPLAYED_STEPS // stored.stride) if stored.stride else 1
        dataset, episode = Dataset(self.path, stored, checksums=False), None
        for record in dataset[list(islice(rows, count))]:
            if record.episode != episode:
                env, observation = sampler.reset(episode := int(record.episode))
                idle = idle_action(env.config)
            while env.step_index < record.step:
                observation = env.step(idle)[0]
            # The tolerance lets another processor, which may round differently, continue the work.
            same_rss = np.allclose(env.problem.rss_dbm, record.rss_dbm, rtol=0, atol=1e-2)
            same_weights = record.step > 0 or np.allclose(observation["weights"], record.weights)
            if not (same_rss and same_weights):
                raise InputError(
                    f"the env no longer gives the rows in {self.path}, though its settings read "
                    "the same: a part of it has changed, or an earlier build wrote them without "
                    "the codebook's downtilt; they still load, but new rows need another folder"
                )


@contextmanager
def open_folder(path: Path, job: Job) -> Iterator[Folder]:
    """Create or reopen the dataset at `path`, and keep other runs out of it meanwhile."""
    if any(path.glob("[!.]*")) and not (path / MANIFEST_NAME).exists():
        raise FileExistsError(f"{path} holds files but no dataset; choose a new or empty folder")
    with claim_folder(path):
        folder = Folder(path, job)
        try:
            yield folder
        finally:
            if folder.unlisted_bytes:  # only after an error, which a second one must not hide
                with suppress(OSError):
                    folder.save_manifest()


def _differences(stored: Manifest, wanted: Manifest) -> list[str]:
    old, new = _settings(stored), _settings(wanted)
    return [
        f"{name} is {_brief(old.get(name))}, not {_brief(new.get(name))}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]


def _settings(manifest: Manifest) -> dict[str, Any]:
    """All that decides the rows. A trace counts by its content, whatever it is called."""
    names = ("seed", "labelers", "stride", "driver", "split_points")
    return (
        {name: getattr(manifest, name) for name in names}
        | {"rf_chains": 1, "rate_model": "shannon", "link_adaptation": "ideal"}  # never stored
        | {name: v for name, v in manifest.config.items() if name != "trace"}
        | {f"the checksum of {name}": digest for name, digest in manifest.sources.items()}
    )


def _brief(value: Any) -> str:
    text = "unset" if value is None else str(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
