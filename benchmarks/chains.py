"""What more RF chains earn at 4 APs and 25 UEs, and how near the quick agents come to the best.

The instances are the first of env seeds 0 to 99, in UMi with random weights. The earlier release
has no chains, so its `learned` gets the same matrices as plain problems.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from release import add_release_flag, call, source_of

from mmw_agents import make_solver
from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv, Problem

RF_CHAINS = (1, 2, 4)


def save_instances(path: Path, rf_chains: int, count: int) -> None:
    env, problems = MmwSelEnv(num_aps=4, rf_chains=rf_chains, weights="random"), []
    for seed in range(count):
        env.reset(seed=seed)
        problems.append(env.problem)
    arrays = {name: [getattr(p, name) for p in problems] for name in ("rss_dbm", "weights")}
    np.savez(path, **arrays, **env.config.radio.to_dict())


def solve_all(agent: str, path: str) -> dict[str, list[float]]:
    """The value, the links and the CPU time of each saved instance."""
    with np.load(path) as file:
        arrays = dict(file)
    rows = zip(arrays.pop("rss_dbm"), arrays.pop("weights"), strict=True)
    problems = [Problem(*row, **{name: float(v) for name, v in arrays.items()}) for row in rows]
    solver, results = make_solver(agent), []
    for problem in problems:
        began_s = time.process_time()
        solution = solver.solve(problem)
        solve_s = time.process_time() - began_s
        num_links = int(solution.schedule.active.sum())
        results.append((solution.value_bps, num_links, solve_s))
    names = "value_bps", "num_links", "solve_s"
    return dict(zip(names, map(list, zip(*results, strict=True)), strict=True))


def mean_and_error(values: np.ndarray) -> str:
    return f"{values.mean():.1f} ± {values.std(ddof=1) / np.sqrt(len(values)):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_flag(parser)
    parser.add_argument("--instances", type=int, default=100)
    parser.add_argument("--reference", default="search", help="the agent that sets the best value")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "instances.npz")
        for rf_chains in RF_CHAINS:
            save_instances(path, rf_chains, options.instances)
            best, ngub1, learned = (
                solve_all(agent, str(path)) for agent in (options.reference, "ngub1", "learned")
            )
            before = call(source_of(options.release), solve_all, "learned", str(path))
            best_bps = np.array(best["value_bps"])
            rows.append(
                [
                    str(rf_chains),
                    mean_and_error(best_bps / 1e9),
                    f"{np.mean(best['num_links']):.1f}",
                    *(
                        mean_and_error(100 * np.array(each["value_bps"]) / best_bps)
                        for each in (ngub1, learned, before)
                    ),
                    f"{1e3 * np.median(learned['solve_s']):.1f}",
                ]
            )
    shares = [f"{agent} (%)" for agent in ("ngub1", "learned", f"learned of {options.release}")]
    header = ["chains", "best (Gbit/s)", "UEs served", *shares, "learned (ms)"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
