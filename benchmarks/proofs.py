"""What `exact` proves on hard instances, beside an earlier release. It takes about 15 minutes.

The earlier release has no RF chains, so it gets the same matrices as plain problems.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from release import ROOT, add_release_flag, call, source_of
from saved_problems import save_instances, solve_all

from mmw_cli.output import print_table

MUNICH, CHAINS = {"trace": "munich"}, {"num_aps": 4, "rf_chains": 4}
LARGE, RANDOM = {"num_aps": 25, "num_ues": 60}, {"weights": "random"}
CROWDED = {"ap_spacing_m": 30} | RANDOM
FAIR = {"steps": 50}

# Each case: its name, the count of instances, how they are made, and the agent.
CASES = [
    ("Munich 9x25, fair", 30, MUNICH | FAIR, "exact:time_limit_s=10"),
    ("Munich 9x25, random", 30, MUNICH | RANDOM, "exact:time_limit_s=60"),
    ("UMi 4x4x25, random", 50, CHAINS | RANDOM, "exact"),
    ("UMi 4x4x25, fair", 50, CHAINS | FAIR, "exact"),
    ("UMi 25x60, random", 50, LARGE | RANDOM, "exact"),
    ("UMi 25x60, fair", 50, LARGE | FAIR, "exact"),
    ("Munich 9x25, equal", 10, MUNICH, "exact"),
    ("30 m 16x40, random", 5, CROWDED | {"num_aps": 16, "num_ues": 40}, "exact"),
    ("30 m 25x60, random", 5, CROWDED | LARGE, "exact"),
    ("30 m 49x120, random", 5, CROWDED | {"num_aps": 49, "num_ues": 120}, "exact"),
]


def row_of(result: dict[str, list[float]]) -> list[str]:
    is_open = ~np.array(result["is_optimal"])
    gaps = np.divide(result["upper_bound_bps"], result["value_bps"])[is_open] - 1
    open_s = np.array(result["solve_s"])[is_open]
    return [
        f"{(~is_open).sum()} of {len(is_open)}",
        f"{np.median(result['iterations']):,.0f}",
        f"{1e3 * np.median(result['solve_s']):,.0f}",
        f"{100 * gaps.mean():.0f} % in {np.median(open_s):.1f} s" if is_open.any() else "",
    ]


def check_agreement(name: str, *results: dict[str, list[float]]) -> None:
    highest_bps = np.max([result["value_bps"] for result in results], axis=0)
    lowest_bound_bps = np.min([result["upper_bound_bps"] for result in results], axis=0)
    if (highest_bps > lowest_bound_bps * (1 + 1e-9)).any():
        raise SystemExit(f"{name}: one solve's schedule beats another's bound")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_flag(parser)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "instances.npz")
        for name, count, arguments, agent in CASES:
            if options.only not in name:
                continue
            save_instances(path, count, **arguments)
            runs = {options.release: (source_of(options.release), agent), "now": (ROOT, agent)}
            if name == CASES[0][0]:
                runs["now, 2 threads"] = ROOT, f"{agent}:threads=2"
            results = [call(source, solve_all, spec, str(path)) for source, spec in runs.values()]
            check_agreement(name, *results)
            budget = agent.partition("=")[2] + " s" if "=" in agent else "default"
            rows += [[name, budget, run, *row_of(r)] for run, r in zip(runs, results, strict=True)]
    header = ["instances", "budget", "release", "proven", "median nodes", "median (ms)", "open gap"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
