"""Rollouts as a Minari dataset."""

import json
import shutil
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmw_datasets.dataset import Dataset, load
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import require


def export_minari(dataset: Dataset | PathLike, dataset_id: str, **env_arguments: Any) -> None:
    """Store rollouts of stride 1 in Minari's local folder, with the labels as actions.

    Each episode is played again, for its rewards and its last observation, and compared with the
    stored rows. An existing `dataset_id` is never replaced.

    Args:
        dataset: Whole episodes, as in a dataset or one of its splits. The last may be cut short.
        dataset_id: Such as "mmw/exact-v0".
        env_arguments: `trace` and `codebook`, if they were files; see `Dataset.make_env`.
    """
    minari = require("minari", "minari")
    require("PIL", "minari")
    dataset = dataset if isinstance(dataset, Dataset) else load(dataset)
    episodes = _split_episodes(dataset)
    env = _recoverable_env(dataset, env_arguments)
    folder = _free_folder(dataset_id)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # authors are not ours to name
        minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=env,
            algorithm_name=", ".join(dataset.manifest.labelers),
            description=f"Rollouts labelled by a solver, from seed {dataset.manifest.seed}.",
            requirements=["mmw-gym"],
            data_format="hdf5",
        )
    # Minari fixes an id at creation. Hidden while it fills, not even a kill leaves a part in view.
    scratch = folder.rename(folder.with_name(f".partial-{uuid.uuid4().hex}"))
    try:
        created = minari.MinariDataset(scratch / "data")
        for episode in episodes:
            created.update_dataset_from_buffer([_replay(episode, env_arguments)])
        scratch.rename(_free_folder(dataset_id))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _split_episodes(dataset: Dataset) -> Iterator[Dataset]:
    if dataset.manifest.stride != 1:
        raise InputError("Minari needs every step of a rollout; generate a dataset with --stride 1")
    rows = dataset.read(columns=["episode", "step"])
    follows = (np.diff(rows["step"]) == 1) & (np.diff(rows["episode"]) == 0)
    starts = [0, *(np.flatnonzero(~follows) + 1).tolist()]
    if not dataset or rows["step"][starts].any():
        raise InputError("Minari needs episodes in order from their first step; export a split")
    stops = [*starts[1:], len(dataset)]
    return (dataset[start:stop] for start, stop in zip(starts, stops, strict=True))


def _recoverable_env(dataset: Dataset, env_arguments: dict[str, Any]) -> Any:
    env: Any = dataset.make_env(**env_arguments)
    try:
        json.dumps(env.spec.kwargs)
    except TypeError as error:
        raise InputError(
            "Minari stores the env's arguments as JSON, so they cannot be objects; "
            "save a trace with save_trace and pass its path"
        ) from error
    return env


def _free_folder(dataset_id: str) -> Path:
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError) as error:
        raise InputError(f"{dataset_id!r} is no Minari id; write one like mmw/exact-v0") from error
    folder = get_dataset_path(dataset_id)
    if folder.exists():
        raise FileExistsError(
            f"Minari already has {dataset_id}; choose another id or run: minari delete {dataset_id}"
        )
    return folder


def _replay(episode: Dataset, env_arguments: dict[str, Any]) -> Any:
    from minari.data_collector import EpisodeBuffer

    env: Any = episode.make_env(**env_arguments).unwrapped
    seed = int(episode[0].env_seed)
    observations, actions, rewards = [env.reset(seed=seed)[0]], [], []
    for record in episode:
        same_rss = np.allclose(env.problem.rss_dbm, record.rss_dbm, rtol=0, atol=1e-2)
        if not same_rss or not np.allclose(observations[-1]["weights"], record.weights, rtol=1e-3):
            raise InputError(
                f"the env does not repeat step {record.step} of episode {record.episode}; export "
                f"with the env's stored arguments and mmw-gym {episode.manifest.package_version}"
            )
        actions.append(env.encode(record.schedule))
        observation, reward, *_ = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
    return EpisodeBuffer(
        seed=seed,
        observations={key: np.stack([o[key] for o in observations]) for key in observations[0]},
        actions=np.stack(actions),  # type: ignore[arg-type]
        rewards=rewards,
        terminations=[False] * len(rewards),
        truncations=[False] * (len(rewards) - 1) + [True],
    )
