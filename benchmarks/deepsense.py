"""A trained predictor beside a tuned filter on DeepSense 6G's measured drives.

Their licence is non-commercial, so the trace and the weights are written to a temporary folder.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from page import Table, measure, save_picture

from mmw_agents import make_policy
from mmw_gym import MmwSelEnv, load_trace
from mmw_gym.plots import new_figure

SCENARIOS = ",".join(f"s{number}_*" for number in range(1, 8))
SETS = {
    "Track, later drives": [],
    "Sparse, later drives": ["--env", "MmwSel-Sparse-v0"],
    "Track, unseen scenarios 3, 4, 6 and 7": ["--held-out", "s3_*,s4_*,s6_*,s7_*"],
}
AGENTS = "search", "filtered", "tuned filter", "trained"


def mmw(*arguments: object) -> str:
    command = [sys.executable, "-m", "mmw_cli", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def plot_drive(trace_path: Path, run: Path, point: int) -> None:
    """The beam that each agent serves on, with this drive as the only UE."""
    trace = load_trace(trace_path)
    length = int(trace.ue_slots[point])
    env = MmwSelEnv(
        task="MmwSel-Track-v0", trace=trace, trace_points=[point], num_ues=1, num_slots=length
    )
    rss_dbm, time_s = trace.rss_dbm[:length, 0, point], trace.slot_s * np.arange(length)
    figure = new_figure(7.5, 4.4)
    beams, losses = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    beams.plot(time_s, rss_dbm.argmax(axis=1), color="0.2", lw=1.2, label="Strongest beam")
    for name, agent, style in (
        ("Tuned filter", f"{run}:filter=true", {"color": "#d55e00", "marker": "x"}),
        ("Predictor", run, {"color": "#0072b2", "marker": "o", "mfc": "none"}),
    ):
        seen, policy, chosen = env.reset(seed=0)[0], make_policy(agent, env), []
        for _ in range(length):
            chosen.append((action := policy.predict(seen)[0])[1])
            seen = env.step(action)[0]
        lost_db = rss_dbm.max(axis=1) - rss_dbm[np.arange(length), chosen]
        beams.plot(time_s, chosen, ls="none", ms=4, label=name, **style)
        losses.plot(time_s, lost_db, color=style["color"], lw=1)
    beams.set(ylabel="Beam", title=f"Held-out drive {trace.labels('ue')[point]}, on Track")
    losses.set(xlabel="Time (s)", ylabel="Loss against the\nstrongest (dB)")
    beams.legend(frameon=False)
    save_picture(figure, "deepsense")


def deepsense(source: Path) -> Table:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "deepsense.npz")
        mmw("import", source, trace, "--slot-s", 0.1, "--ues", SCENARIOS)
        for number, (name, flags) in enumerate(SETS.items()):
            run = Path(folder, f"run{number}")
            result = json.loads(
                mmw("train", "predictor", "--trace", trace, "--out", run, "--json", *flags)
            )
            shares = [f"{100 * result['scores'][agent]['share']:.1f}" for agent in AGENTS]
            lead = f"{100 * result['lead']:+.1f} ± {100 * result['lead_ci95']:.1f}"
            points = result["settings"]["held-out points"]
            rows.append([name, f"{len(points)}", *shares, lead])
            if number == 0:
                plot_drive(trace, run, points[0])
    return ["Share (%)", "Drives held out", *AGENTS, "Over the tuned filter"], rows


if __name__ == "__main__":
    measure(__doc__, deepsense, needs="DeepSense's folder Gathered_data_DEV")
