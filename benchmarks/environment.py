"""Speed of the env beside its peers, and of `mmw --help`. Needs `pip install mobile-env`."""

import itertools
import subprocess
import sys
import timeit
from collections.abc import Callable

import gymnasium as gym

from mmw_cli.output import print_table

ENV_ID = "mmw_gym:MmwSel-v0"
TRACK_ID = "mmw_gym:MmwSel-Track-v0"
MEASUREMENT = "sweep_every", "sweep", "measurement_noise_db", "report_beams", "report_delay_slots"
PEER = "mobile-medium-central-v0"
ROUNDS = 20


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


def best_times_s(calls: dict[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """Seconds a call in its best batch. All take turns, since a shared host's speed drifts."""
    rounds = [
        {name: timeit.timeit(call, number=count) / count for name, (call, count) in calls.items()}
        for _ in range(ROUNDS)
    ]
    return {name: min(times_s[name] for times_s in rounds) for name in calls}


def main() -> None:
    command = [sys.executable, "-m", "mmw_cli", "--help"]
    calls = {
        "step, 9x25": (stepper(gym.make(ENV_ID)), 1000),
        "step, 30x75": (stepper(gym.make(ENV_ID, num_aps=30, num_ues=75)), 200),
        "step with blockage": (stepper(gym.make(ENV_ID, blockage=True)), 100),
        "step on Munich": (stepper(gym.make(ENV_ID, trace="munich")), 2000),
        "step of Track": (stepper(gym.make(TRACK_ID)), 400),
        "Track unmeasured": (stepper(gym.make(TRACK_ID, **dict.fromkeys(MEASUREMENT))), 400),
        "fresh drop": (gym.make(ENV_ID).reset, 50),
        "vector step, 64 envs": (stepper(gym.make_vec(ENV_ID, 64)), 30),
        "mmw --help": (lambda: subprocess.run(command, capture_output=True, check=True), 1),
        "SyncVectorEnv": (stepper(gym.make_vec(ENV_ID, 64, "sync")), 15),
    }
    try:
        calls[PEER] = stepper(gym.make(f"mobile_env:{PEER}")), 10
    except ModuleNotFoundError:
        print("mobile-env is not installed, so it is left out.", file=sys.stderr)
    times_s = best_times_s(calls)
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


if __name__ == "__main__":
    main()
