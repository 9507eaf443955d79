"""Speed of the env beside an earlier release, and beside its peers (`pip install mobile-env`)."""

import argparse
import itertools
import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import gymnasium as gym
import numpy as np
from release import add_release_flag, in_turns

from mmw_cli.output import print_table
from mmw_gym.wrappers import UeActions

ENV_ID = "mmw_gym:MmwSel-v0"
TRACK_ID = "mmw_gym:MmwSel-Track-v0"
MEASUREMENT = "sweep_every", "sweep", "measurement_noise_db", "report_beams", "report_delay_slots"
PEER = "mobile-medium-central-v0"
ROUNDS = 20
RELEASE_TURNS = 4

Calls = dict[str, tuple[Callable[[], object], int]]
"""By name, what to time and how many calls make a batch."""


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


def filmer(**arguments: str) -> Callable[[], None]:
    """One step and its frame. Each AP aims at its strongest UE, so there is much to draw."""
    env = UeActions(gym.make(ENV_ID, render_mode="rgb_array", **arguments))
    action = np.argmax(env.reset(seed=0)[0]["rss"].max(axis=2), axis=1)

    def film() -> None:
        env.step(action)
        env.render()

    return film


def dropper(**arguments: str) -> Callable[[], object]:
    env = gym.make(ENV_ID, **arguments)
    env.reset(seed=0)
    return env.reset


def best_times_s(calls: Calls, clock: Callable[[], float], num_rounds: int) -> dict[str, float]:
    """Seconds a call in its best batch. All take turns, since a shared host's speed drifts."""
    rounds = [
        {
            name: timeit.timeit(call, timer=clock, number=count) / count
            for name, (call, count) in calls.items()
        }
        for _ in range(num_rounds)
    ]
    return {name: min(times_s[name] for times_s in rounds) for name in calls}


def time_paths_s() -> dict[str, float]:
    calls: Calls = {
        "step": (stepper(gym.make(ENV_ID)), 400),
        "step through UeActions": (stepper(UeActions(gym.make(ENV_ID))), 400),
        "step with blockage": (stepper(gym.make(ENV_ID, blockage=True)), 100),
        "step on Munich": (stepper(gym.make(ENV_ID, trace="munich")), 1000),
        "fresh drop": (dropper(), 30),
        "fresh drop with upa:4x8": (dropper(codebook="upa:4x8"), 10),
        "step and frame": (filmer(), 3),
        "step and frame on Munich": (filmer(trace="munich"), 3),
    }
    return best_times_s(calls, time.process_time, ROUNDS // RELEASE_TURNS)


def print_beside_release(release: str) -> None:
    turns = in_turns(release, time_paths_s, rounds=RELEASE_TURNS)
    table = []
    for name in turns[0][0]:
        old_ms, new_ms = (1e3 * min(times_s[name] for times_s in side) for side in turns)
        table.append([name, f"{new_ms:.3g}", f"{old_ms:.3g}", f"{old_ms / new_ms:.1f}"])
    print_table(["9x25", "ms", f"ms in {release}", "times as fast"], table)


def print_beside_peers() -> None:
    command = [sys.executable, "-m", "mmw_cli", "--help"]
    calls: Calls = {
        "step, 9x25": (stepper(gym.make(ENV_ID)), 1000),
        "step, 30x75": (stepper(gym.make(ENV_ID, num_aps=30, num_ues=75)), 200),
        "step of Track": (stepper(gym.make(TRACK_ID)), 400),
        "Track unmeasured": (stepper(gym.make(TRACK_ID, **dict.fromkeys(MEASUREMENT))), 400),
        "vector step, 64 envs": (stepper(gym.make_vec(ENV_ID, 64)), 30),
        "mmw --help": (lambda: subprocess.run(command, capture_output=True, check=True), 1),
        "SyncVectorEnv": (stepper(gym.make_vec(ENV_ID, 64, "sync")), 15),
    }
    try:
        calls[PEER] = stepper(gym.make(f"mobile_env:{PEER}")), 10
    except ModuleNotFoundError:
        print("mobile-env is not installed, so it is left out.", file=sys.stderr)
    times_s = best_times_s(calls, time.perf_counter, ROUNDS)
    times_s["ten 9x25 steps"] = 10 * times_s["step, 9x25"]
    peers = {
        "step, 9x25": PEER,
        "step, 30x75": "ten 9x25 steps",
        "step of Track": "Track unmeasured",
        "vector step, 64 envs": "SyncVectorEnv",
    }
    table = []
    for name in (name for name in calls if name not in peers.values()):
        peer_s, beside = times_s.get(peers.get(name, "")), ["", "", ""]
        if peer_s:
            beside = [peers[name], f"{peer_s * 1e3:.3g}", f"{peer_s / times_s[name]:.2f}"]
        table.append([name, f"{times_s[name] * 1e3:.3g}", *beside])
    print_table(["what", "ms", "beside", "its ms", "times as fast"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_flag(parser)
    print_beside_release(parser.parse_args().release)
    print()
    print_beside_peers()


if __name__ == "__main__":
    main()
