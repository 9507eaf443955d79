"""The rows or the drives that a run trained on, so that scoring it on them gets a warning."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Protocol

import numpy as np

from mmw_agents.evaluation.report.training_report import Report
from mmw_agents.registry import Agent
from mmw_agents.registry.spec import AgentSpec
from mmw_gym import load_trace
from mmw_gym.env.config import SettledConfig, as_ranges
from mmw_gym.io.atomic import atomic_write
from mmw_gym.support.errors import InputError, doubt

_FILE = "trained_rows.npy"
_BATCH_ROWS = 256


class _Rows(Protocol):
    def __len__(self) -> int: ...

    def read(self, rows: np.ndarray) -> dict[str, np.ndarray]: ...


def note_trained_rows(folder: Path, sources: Iterable[_Rows]) -> None:
    """Store a checksum of each row's channel in a run's folder, unless they are there."""
    if not (folder / _FILE).exists():
        with atomic_write(folder / _FILE) as scratch:
            np.save(scratch, np.unique(np.concatenate([_checksums(rows) for rows in sources])))


def warn_of_trained_rows(agents: Mapping[str, Agent], rows: _Rows) -> None:
    """Warn of each agent that is a run's folder, or a model in one, which trained on `rows`."""
    scored = None
    for name, agent in agents.items():
        if (trained := _read(agent)) is None:
            continue
        scored = _checksums(rows) if scored is None else scored
        if count := np.isin(scored, trained).sum():
            doubt(
                f"{name} was trained on the channels of {count:,} of these {len(scored):,} rows, "
                "which flatters it; score the test split, or a dataset of another seed"
            )


def warn_of_trained_points(agents: Mapping[str, Agent], config: SettledConfig) -> None:
    """Warn of each agent from a run that trained on points of the trace that this env draws."""
    for name, agent in agents.items():
        if config.trace is None or not (folder := _folder(agent)):
            continue
        try:
            settings = Report.read(folder).settings
        except InputError:  # a model with no run around it
            continue
        trace = load_trace(config.trace)
        if "held-out points" in settings and settings["checksums"]["trace"] == trace.checksum():
            drawn = config.trace_points or range(trace.shape[2])
            if count := len(set(drawn) & set(settings["env"]["trace_points"])):
                doubt(
                    f"{name} was trained on {count:,} of these {len(drawn):,} points, which "
                    f"flatters it; pass --trace-points {as_ranges(settings['held-out points'])}"
                )


def _folder(agent: Agent) -> Path | None:
    """Of a trained model."""
    if not isinstance(agent, str | os.PathLike):
        return None
    spec = AgentSpec.parse(agent)
    if (model := spec.model_path) is None or spec.options.get("untrained"):
        return None
    return model if model.is_dir() else model.parent


def _read(agent: Agent) -> np.ndarray | None:
    if (folder := _folder(agent)) is None:
        return None
    path = folder / _FILE
    try:
        return np.load(path, allow_pickle=False) if path.is_file() else None
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is damaged; delete it, and resume the run") from error


def _checksums(rows: _Rows) -> np.ndarray:
    """uint64 `[row]`, of the true RSS alone: other weights or labels do not make a row new."""
    digests = bytearray()
    for start in range(0, len(rows), _BATCH_ROWS):
        batch = rows.read(np.arange(start, min(start + _BATCH_ROWS, len(rows))))
        for rss_dbm in np.ascontiguousarray(batch["rss_dbm"], "<f4"):
            digests += hashlib.sha256(rss_dbm).digest()[:8]
    return np.frombuffer(digests, "<u8")
