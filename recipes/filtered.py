"""Tunes `filtered` on training seeds, one option at a time, for its mean share over four sets."""

import argparse
import inspect
from dataclasses import replace

import numpy as np

from mmw_agents import make_solver
from mmw_agents.evaluation.pipeline.decisions import Instance, decide
from mmw_agents.solvers.common.history import SweepHistory
from mmw_agents.solvers.measured.filtered import Filtered
from mmw_cli.output import print_table
from mmw_gym import MmwSelEnv

SPARSE, TRACK = {"task": "MmwSel-Sparse-v0"}, {"task": "MmwSel-Track-v0", "num_slots": 48}
SETS = {
    "sparse_umi": SPARSE,
    "sparse_munich": SPARSE | {"trace": "munich"},
    "track_umi": TRACK,
    "track_munich": TRACK | {"trace": "munich-routes", "random_start": True},
}
# The options that matter only to one task are tried on that task alone.
GRID = {
    "signal_lobe_db": ("sparse", (2, 4, 6, 8)),
    "interference_lobe_db": ("sparse", (-3, 0, 2, 4, 6)),
    "loud_snr_db": ("sparse", (10, 20, 30, 200)),
    "doubt_db": ("track", (0, 0.5, 1, 2)),
    "memory": ("track", (0, 0.4, 0.8)),
    "jump_db": ("track", (4, 6, 8, 12)),
    "fill_db": ("", (-4, -2, 0, 3, 8)),
}
SCARCE = (1, 4, 10), (2, 4, 10), (3, 4, 10), (1, 1, 10), (4, 1, 20), (1, 12, 10)
"""Beams in a report, `sweep_every`, and the horn's width."""
INSTANCES, FIRST_SEED, ROUNDS = 240, 1000, 2


def draw_instances(arguments: dict, count: int = INSTANCES) -> tuple[list[Instance], np.ndarray]:
    """Rows that carry their own history, and the value of `search` on the truth."""
    env, instances, seed = MmwSelEnv(**arguments), [], FIRST_SEED
    slots = [0] if env.config.independent_drops else range(12, 48, 5)
    while len(instances) < count:
        env.reset(seed=(seed := seed + 1))
        history = SweepHistory(env.observed_problem)
        for slot in range(max(slots) + 1):
            history.add(seen := env.observed_problem)
            if slot in slots:
                remembered = replace(seen, earlier_rss_dbm=history.readings_dbm[1:].copy())
                instances.append(Instance(env.problem, remembered))
            env.step(env.action_space.sample())
    search = make_solver("search")
    return instances, np.array([search.solve(each.problem).value_bps for each in instances])


def main() -> None:
    sets = {name: draw_instances(arguments) for name, arguments in SETS.items()}
    scores: dict[tuple, float] = {}

    def score(name: str, options: dict) -> float:
        if (key := (name, *options.values())) not in scores:
            instances, best_bps = sets[name]
            solver = Filtered(**options, iterations=20)
            values_bps = np.array([decide(solver, each)[1].value_bps for each in instances])
            scores[key] = 100 * (values_bps / best_bps).mean()
        return scores[key]

    best = {name: inspect.signature(Filtered).parameters[name].default for name in GRID}
    for _ in range(ROUNDS):
        for option, (task, values) in GRID.items():
            names = [name for name in SETS if name.startswith(task)]
            tried = [best | {option: value} for value in values]
            best = max(tried, key=lambda options: sum(score(name, options) for name in names))
    print(best)
    rows = []
    for name in SETS:
        own = max(share for key, share in scores.items() if key[0] == name)
        rows.append([name, f"{score(name, best):.1f}", f"{own:.1f}"])
    print_table(["% of search on the truth", "best overall", "best tried on this set"], rows)


def compare_on_scarce_reports() -> None:
    agents, rows = ["search", *(f"filtered:scarce_db={each}" for each in (0, 3, 6, 9))], []
    for name in ("track_umi", "track_munich"):
        for beams, every, width_deg in SCARCE:
            reports = {"report_beams": beams, "sweep_every": every, "beamwidth_deg": width_deg}
            instances, best_bps = draw_instances(SETS[name] | reports, 32)
            solvers = [make_solver(agent, iterations=10) for agent in agents]
            values_bps = [[decide(s, each)[1].value_bps for each in instances] for s in solvers]
            percents = (f"{each:.1f}" for each in 100 * (values_bps / best_bps).mean(axis=1))
            rows.append([f"{name}, {beams} of {36 // every} beams, {width_deg} degrees", *percents])
    print_table(["% of search on the truth", *agents], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scarce", action="store_true", help="Try scarce_db on short reports.")
    compare_on_scarce_reports() if parser.parse_args().scarce else main()
