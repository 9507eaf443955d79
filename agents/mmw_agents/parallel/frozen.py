"""Agents and envs as they are when a run starts. Nothing that happens later reaches them."""

import hashlib
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from mmw_agents.parallel import sources
from mmw_agents.parallel.snapshot import Snapshot
from mmw_agents.registry import Blueprint
from mmw_agents.registry.catalog import SolverInfo
from mmw_agents.solution import Seed, Solver
from mmw_gym import MmwSelEnv, load_trace
from mmw_gym.env.config import SettledConfig

Wrapper = Callable[[gym.Env], gym.Env]
Wrappers = Wrapper | Sequence[Wrapper]
"""A function from an env to the wrapped env, or several, innermost first."""

_TRUSTED_PACKAGES = ("mmw_agents.", "stable_baselines3.", "sb3_contrib.")


class FrozenAgent:
    """An agent's code, weights and state, with the wrappers that it stands behind.

    Attributes:
        is_own: It is all our code or SB3's, which begins each episode afresh when it is attached.
    """

    def __init__(self, name: str, blueprint: Blueprint, wrappers: Wrappers = ()) -> None:
        self.name, wrappers = name, wrappers_of(blueprint, wrappers)
        # An object is built once, so that it reads its files once. If it cannot be copied, its
        # class may be.
        built = blueprint.built()
        self.snapshot = Snapshot((built.builder(bool(wrappers)), wrappers))
        if self.snapshot.obstacle and built is not blueprint:
            self.snapshot = Snapshot((blueprint.builder(bool(wrappers)), wrappers))
        source = blueprint.source
        is_known = isinstance(source, SolverInfo | Path)
        is_known |= type(source).__module__.startswith(_TRUSTED_PACKAGES)
        self.is_own = is_known and not wrappers and not self.snapshot.has_user_code
        with keeping_global_streams():
            self.start(0)  # so that a mistake shows before the long work

    def start(self, seed: Seed) -> tuple[Solver, list[Wrapper]]:
        """A fresh copy's solver, and its wrappers."""
        builder, wrappers = self.snapshot.thaw()
        return builder(seed), wrappers


class FrozenEnv:
    """An env's arguments, with its trace and its codebook's file in memory.

    Attributes:
        described, checksums: As from `sources.describe`.
        key: Tells it from every env that may behave otherwise.
    """

    name = "a part of the env"

    def __init__(self, config: SettledConfig) -> None:
        arguments = config.to_dict()
        self.described, self.checksums = sources.describe(arguments)
        # A trace is large and never changes, so all copies share it.
        trace = arguments.pop("trace", None)
        self._shared = {} if trace is None else {"trace": load_trace(trace)}
        self._codebook = None
        if codebook := sources.named_files(arguments).get("codebook"):
            # Not as a `Codebook`: the env refuses a downtilt beside one, and its channel needs it.
            path, arguments["codebook"] = codebook
            files = filter(Path.is_file, [path, *path.rglob("[!.]*")])
            self._codebook = path.name, {f.relative_to(path.parent): f.read_bytes() for f in files}
        self.snapshot = Snapshot(arguments)
        facts = self.snapshot.contents.key(), self.checksums
        self.key = hashlib.sha256(repr(facts).encode()).hexdigest()

    def make(self, **changes: Any) -> MmwSelEnv:
        """A new env, without the warnings that the arguments gave when they were checked."""
        arguments: dict[str, Any] = self.snapshot.thaw() | self._shared | changes
        with warnings.catch_warnings(action="ignore"):
            if self._codebook is None:
                return MmwSelEnv(**arguments)
            name, files = self._codebook
            with TemporaryDirectory() as folder:
                for place, content in files.items():
                    (folder / place).parent.mkdir(parents=True, exist_ok=True)
                    (folder / place).write_bytes(content)
                arguments["codebook"] = f"{Path(folder, name)}{arguments['codebook']}"
                return MmwSelEnv(**arguments)


def wrappers_of(blueprint: Blueprint, wrappers: Wrappers) -> list[Wrapper]:
    """Those that the agent stands behind: all if it is a policy, and else none."""
    listed = [wrappers] if callable(wrappers) else list(wrappers)
    return listed if blueprint.is_policy else []


def can_travel(part: FrozenAgent | FrozenEnv) -> bool:
    """Whether it can go to other processes. If not, a warning says why."""
    if obstacle := part.snapshot.obstacle:
        warnings.warn(
            f"{part.name} cannot be copied ({obstacle}), so it runs in this process, may carry "
            "its state from one episode to the next, and no stored work is reused for it",
            stacklevel=2,
        )
    return not obstacle


def is_unchanged(part: FrozenAgent | FrozenEnv) -> bool:
    """Whether the files that it names are as they were. If not, a warning says so."""
    if changed := part.snapshot.contents.changed_files():
        warnings.warn(
            f"{changed[0]} has changed during the run; if {part.name} reads it as it works, its "
            "results mix both versions",
            stacklevel=2,
        )
    return not changed


def seed_global_streams(seed: Sequence[int]) -> None:
    """For code that draws from those of Python, NumPy or torch, so that its episode repeats."""
    number = int(np.random.SeedSequence(seed).generate_state(1)[0])
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(number)


@contextmanager
def keeping_global_streams() -> Iterator[None]:
    """Leave the caller's random streams as they were."""
    torch = sys.modules.get("torch")
    states = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        if torch:
            torch.set_rng_state(states[2])
