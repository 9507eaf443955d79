"""Speed of the env, beside its peers if `mobile-env` and `sionna-no-rt` are installed."""

import itertools
import sys
import timeit
from collections.abc import Callable
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
from page import ROOT, Table, measure

from mmw_gym import MmwSelEnv
from mmw_gym.wrappers import UeActions

ENV_ID, ROUNDS = "MmwSel-v0", 20


def stepper(env: gym.Env | gym.vector.VectorEnv) -> Callable[[], None]:
    """One step, on actions drawn beforehand and with any reset included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(50)])

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if isinstance(env, gym.Env) and (terminated or truncated):
            env.reset()

    return step


def filmer() -> Callable[[], None]:
    """One step and its frame. Each AP aims at its strongest UE, so there is much to draw."""
    env = UeActions(gym.make(ENV_ID, render_mode="rgb_array"))
    action = np.argmax(env.reset(seed=0)[0]["rss"].max(axis=2), axis=1)

    def film() -> None:
        env.step(action)
        env.render()

    return film


def dropper(**arguments: str) -> Callable[[], object]:
    env = gym.make(ENV_ID, **arguments)
    env.reset(seed=0)
    return env.reset


def sionna_dropper() -> Callable[[], object]:
    """New UEs on the default grid, and their rays. It sums no beams."""
    sys.path.append(str(ROOT / "tests" / "helpers"))
    import torch
    from sionna_rays import SionnaDrops

    torch.set_num_threads(1)
    drops, rng = SionnaDrops("UMi", "19.2", 60), np.random.default_rng(0)
    channel = MmwSelEnv(channel_model="tr38901").channel

    def drop() -> object:
        ue_m = np.column_stack([rng.uniform(*channel.area_m, (25, 2)), np.full(25, 1.5)])
        return drops.draw(channel.ap_pos_m[None], ue_m[None], False)

    return drop


def environment() -> Table:
    calls = {
        "A step": (stepper(gym.make(ENV_ID)), 1000),
        "With 30 APs and 75 UEs": (stepper(gym.make(ENV_ID, num_aps=30, num_ues=75)), 200),
        "Of 64 vector envs, on two cores": (stepper(gym.make_vec(ENV_ID, 64)), 30),
        "Of Track": (stepper(gym.make("MmwSel-Track-v0")), 400),
        "Of Drive": (stepper(gym.make("MmwSel-Drive-v0")), 200),
        "With a rendered frame": (filmer(), 3),
        "A drop of NYU's channel": (dropper(), 30),
        "A drop of 3GPP's channel": (dropper(channel_model="tr38901"), 10),
    }
    if find_spec("sionna"):
        calls["The same in Sionna, without beams"] = sionna_dropper(), 2
    if find_spec("mobile_env"):
        peer = gym.make("mobile_env:mobile-medium-central-v0")
        calls["A step of mobile-env (medium), which has no beams"] = stepper(peer), 10
    # All take turns, since a shared host's speed drifts.
    rounds = [[timeit.timeit(f, number=n) / n for f, n in calls.values()] for _ in range(ROUNDS)]
    times_ms = (f"{time_ms:.3g}" for time_ms in 1e3 * np.min(rounds, axis=0))
    return ["Env", "ms"], list(zip(calls, times_ms, strict=True))


if __name__ == "__main__":
    measure(__doc__, environment)
