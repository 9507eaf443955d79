"""What more RF chains earn at 4 APs and 25 UEs, and how near the quick agents come to the best.

The instances are the first of env seeds 0 to 99, in UMi with random weights. The earlier release
has no chains, so its `learned` gets the same matrices as plain problems.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from release import add_release_flag, call, source_of
from saved_problems import save_instances, solve_all

from mmw_cli.output import print_table

RF_CHAINS = (1, 2, 4)


def mean_and_error(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1) / np.sqrt(len(values)):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_flag(parser)
    parser.add_argument("--instances", type=int, default=100)
    parser.add_argument("--reference", default="exact", help="the agent that sets the best value")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "instances.npz")
        for rf_chains in RF_CHAINS:
            save_instances(
                path, options.instances, num_aps=4, rf_chains=rf_chains, weights="random"
            )
            best, ngub1, learned = (
                solve_all(agent, str(path)) for agent in (options.reference, "ngub1", "learned")
            )
            before = call(source_of(options.release), solve_all, "learned", str(path))
            best_bps = np.array(best["value_bps"])
            rows.append(
                [
                    str(rf_chains),
                    mean_and_error(best_bps / 1e9),
                    str(sum(best["is_optimal"])),
                    f"{np.mean(best['num_links']):.1f}",
                    *(
                        mean_and_error(100 * np.array(each["value_bps"]) / best_bps)
                        for each in (ngub1, learned, before)
                    ),
                    f"{1e3 * np.median(learned['solve_s']):.1f}",
                ]
            )
    shares = [f"{agent} (%)" for agent in ("ngub1", "learned", f"learned of {options.release}")]
    header = ["chains", "best (Gbit/s)", "proven", "UEs served", *shares, "learned (ms)"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
