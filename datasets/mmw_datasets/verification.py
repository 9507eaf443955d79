"""Checks a dataset from its bytes up to its labels."""

import hashlib
from pathlib import Path

import numpy as np

from mmw_agents import Solver, make_solver
from mmw_agents.parallel.pool import Progress
from mmw_agents.solution import BOUND_TOLERANCE
from mmw_datasets.dataset import Dataset, Record
from mmw_datasets.generation.labels import interference_free_bps
from mmw_datasets.generation.sampling import env_seed, step_of
from mmw_datasets.splits import points_of
from mmw_datasets.storage.manifest import Manifest, read_manifest
from mmw_datasets.storage.shards import REPAIR_HINT, find_damage
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.errors import InputError

_VALUE_TOLERANCE = 1e-9
_MAX_FAULTS_NAMED = 20


def verify(path: PathLike, *, progress: Progress | None = None) -> str:
    """Check every shard's checksum and every row; an `InputError` names the shards that fail.

    `progress` is called with the rows checked and the rows stored.

    Returns:
        A fingerprint of the rows: a SHA-256 that does not depend on how they fall into shards.
    """
    folder = Path(path).expanduser()
    manifest = read_manifest(folder)
    dataset = Dataset(folder, manifest, checksums=False)
    rival, fingerprint = make_solver("ngub1"), hashlib.sha256()
    faults, can_repair = [], False
    for shard, start in zip(manifest.shards, manifest.shard_starts().tolist(), strict=False):
        if progress is not None:
            progress(start, len(dataset))
        if damage := find_damage(folder, shard, checksum=True):
            faults.append(damage)
            can_repair = True
            continue
        row = start
        try:
            for record in dataset[start : start + shard.rows]:
                _check_place(record, row, manifest)
                _check_label(record, rival)
                fingerprint.update(b"".join(record[name].tobytes() for name in sorted(record)))
                row += 1
        except InputError as error:
            faults.append(f"{shard.file} is wrong at row {row} of the dataset: {error}")
    if len(faults) > _MAX_FAULTS_NAMED:
        faults[_MAX_FAULTS_NAMED:] = [f"{len(faults) - _MAX_FAULTS_NAMED} more shards are bad"]
    if manifest.stored_rows != manifest.samples:
        faults.append(f"it is unfinished, with {len(dataset):,} of {manifest.samples:,} rows")
        can_repair = True
    if faults:
        hint = REPAIR_HINT if can_repair else "generate it again in a new folder"
        raise InputError(f"{folder} fails verification: {'; '.join(faults)}; {hint}")
    return fingerprint.hexdigest()


def _check_place(record: Record, row: int, manifest: Manifest) -> None:
    episode = row // manifest.rows_per_episode
    expected = {
        "episode": episode,
        "step": step_of(manifest, row),
        "env_seed": env_seed(manifest.seed, episode),
    }
    for name, value in expected.items():
        if record[name] != value:
            raise InputError(f"{name} is {record[name]}, not {value}")
    if not 0 <= record.labeler < len(manifest.labelers):
        raise InputError(f"labeler is {record.labeler}, which the manifest does not list")
    if "points" in record:
        allowed = manifest.config.get("trace_points")
        if manifest.split_points is not None:
            allowed = points_of(episode, manifest.split_points)
        are_distinct = (np.diff(record.points, prepend=-1) > 0).all()
        if not are_distinct or not (allowed is None or np.isin(record.points, allowed).all()):
            raise InputError("points repeat, or are not those that this episode may draw from")


def _check_label(record: Record, rival: Solver) -> None:
    problem, schedule = record.problem, record.schedule
    stored_bps, bound_bps = record.value_bps, record.upper_bound_bps
    value_bps = problem.weighted_sum_rate(schedule)
    for name, words in {"beam": "a beam", "mcs": "an MCS"}.items():
        if name in record and not np.array_equal(getattr(schedule, name), record[name]):
            raise InputError(f"an idle AP has {words} other than -1")
    if not abs(stored_bps - value_bps) <= _VALUE_TOLERANCE * value_bps:
        raise InputError(f"value_bps is {stored_bps}, but the schedule is worth {value_bps}")
    if record.is_optimal and bound_bps != stored_bps:
        raise InputError("is_optimal is true, but upper_bound_bps is not value_bps")
    if not stored_bps <= bound_bps <= interference_free_bps(problem) * (1 + BOUND_TOLERANCE):
        raise InputError(
            f"upper_bound_bps is {bound_bps}, not between value_bps and the value without "
            "interference"
        )
    if rival.solve(problem).value_bps * (1 - BOUND_TOLERANCE) > bound_bps:
        raise InputError(f"upper_bound_bps is {bound_bps}, but NGUB1 finds a better schedule")
