"""How the TR 38.901 channel changes as UEs move, and its time and memory.

With `pip install sionna-no-rt`, Sionna's rays are timed in the same run. Both get one thread.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from environment import Calls, best_times_s

from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv
from mmw_gym.core.geometry import directions, wrap_deg

MODEL = {"channel_model": "tr38901", "carrier_ghz": 28}
TRACK = {"task": "MmwSel-Track-v0"}
TIMED = {
    "9x25": {},
    "9x25, Track": TRACK,
    "9x25, upa:4x8": {"codebook": "upa:4x8"},
    "9x250": {"num_ues": 250},
    "90x25": {"num_aps": 90},
}
SEEDS = range(1000, 1020)


def motion(scenario: str) -> list[str]:
    """Over episodes of Track: what changes in a step, and how far links out of sight drift."""
    env = MmwSelEnv(**MODEL, **TRACK, scenario=scenario)
    channel, episodes = env.channel, []
    for seed in SEEDS:
        rss_dbm, slots = channel.reset(np.random.default_rng(seed)), []
        for _ in range(env.config.num_slots):
            best_deg = rss_dbm.argmax(axis=2) * 360 / env.config.num_beams
            off_deg = wrap_deg(best_deg - directions(channel.ap_pos_m, channel.ue_pos_m)[0])
            gain_db = rss_dbm.max(axis=2) + channel.path_loss_db - env.config.tx_power_dbm
            slots.append((channel.is_los, best_deg, np.abs(off_deg), gain_db))
            rss_dbm = channel.advance()
        episodes.append(slots)
    is_los, best_deg, off_deg, gain_db = np.transpose(episodes, (2, 1, 0, 3, 4))
    drifts = [
        ", ".join(f"{np.median(values[slot][is_los[slot] == 0]):.1f}" for slot in (0, -1))
        for values in (gain_db, off_deg)
    ]
    stays = (f"{100 * np.mean(values[1:] == values[:-1]):.1f}" for values in (best_deg, is_los))
    return [scenario, *stays, *drifts]


def sionna_drop() -> Callable[[], object]:
    """New UEs on the default grid, and their rays. It sums no beams."""
    helpers = Path(__file__).parents[1] / "tests" / "helpers"
    sys.path.append(str(helpers))
    import torch
    from sionna_rays import SionnaDrops

    torch.set_num_threads(1)
    drops, rng = SionnaDrops("UMi", "19.2", MODEL["carrier_ghz"]), np.random.default_rng(0)
    channel = MmwSelEnv(**MODEL).channel

    def drop() -> object:
        ue_m = np.column_stack([rng.uniform(*channel.area_m, (25, 2)), np.full(25, 1.5)])
        return drops.draw(channel.ap_pos_m[None], ue_m[None], False)

    return drop


def peak_mb(arguments: dict[str, object]) -> float:
    tracemalloc.start()
    channel = MmwSelEnv(**MODEL, **arguments).channel
    channel.reset(np.random.default_rng(0)), channel.advance()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6


def print_speed() -> None:
    calls: Calls = {"Sionna": (sionna_drop(), 2)} if find_spec("sionna") else {}
    for name, arguments in TIMED.items():
        channel = MmwSelEnv(**MODEL, **arguments).channel
        calls[f"drop {name}"] = partial(channel.reset, np.random.default_rng(0)), 10
        calls[f"step {name}"] = channel.advance, 10
    # Medians, since one batch of steps may follow a drop whose links have few rays.
    rounds = [best_times_s(calls, time.process_time, 1) for _ in range(15)]
    times_ms = {name: 1e3 * np.median([times_s[name] for times_s in rounds]) for name in calls}
    table = []
    for name, arguments in TIMED.items():
        ours_ms = np.array([times_ms[f"{what} {name}"] for what in ("drop", "step")])
        ratios = ["", ""]
        if "Sionna" in calls and name.split(",")[0] == "9x25":
            ratios = [f"{ratio:.0f}" for ratio in times_ms["Sionna"] / ours_ms]
        table.append([name, *(f"{ms:.2f}" for ms in ours_ms), f"{peak_mb(arguments):.1f}", *ratios])
    header = ["APs x UEs", "drop (ms)", "step (ms)", "peak MB", "Sionna / drop", "Sionna / step"]
    print_table(header, table)
    if "Sionna" in calls:
        print(f"Sionna draws the rays of a 9x25 drop in {times_ms['Sionna']:.1f} ms.")


def main() -> None:
    print_speed()
    print()
    header = ["Track", "beam stays (%)", "state stays (%)", "NLOS gain (dB)", "NLOS angle (deg)"]
    print_table(header, [motion(scenario) for scenario in ("UMi", "UMa", "InH")])


if __name__ == "__main__":
    main()
