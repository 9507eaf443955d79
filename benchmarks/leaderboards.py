"""The leaderboards on exact and on measured RSS, and the same agents under other settings."""

import numpy as np
from page import Table, cell, mean_cell, measure, save_picture

from mmw_agents import make_solver
from mmw_agents.evaluation import measure_tradeoff, plot_tradeoff, run_suite, suite_problems
from mmw_agents.evaluation.report.statistics import half_interval
from mmw_agents.evaluation.report.tables import by_agent, column
from mmw_gym import MmwSelEnv

RANKED = "mcmc", "lig", "learned", "ngub1", "ngub2", "mdsr", "bouncenet", "pia"
PLOTTED_SETS = {"UMi, 9 APs x 25 UEs": "umi_9x25", "Munich, 9 APs x 25 UEs": "munich_9x25"}
BUDGETS = {
    "exact:max_nodes": [100, 3000],
    "search:iterations": [0, 10, 50, 270],
    "mcmc:iterations": [500, 2000, 8000, 60_000],
    "lig:iterations": [200, 1000, 4000, 16_000],
    "fplinq:iterations": [5, 20, 100],
    "ngub1:iterations": [0, 5],
    "ngub2:iterations": [1, 20, 400],
}
SETTINGS = {
    "3GPP's UMi": {"channel_model": "tr38901"},
    "3GPP's InH": {"channel_model": "tr38901", "scenario": "InH"},
    "Truncated rates": {"rate_model": "truncated"},
    "NR's rates": {"rate_model": "nr"},
    "NR's rates, Munich": {"rate_model": "nr", "trace": "munich"},
    "4 APs, 2 chains": {"num_aps": 4, "rf_chains": 2},
    "4 APs, 4 chains": {"num_aps": 4, "rf_chains": 4},
}
NUM_DROPS = 50


def suite() -> Table:
    result = run_suite(["exact", "search", *RANKED, "fplinq", "max_rss", "random"])
    rows = []
    for agent, mine in by_agent(result.rows).items():
        percents, most = 100 * column(mine, "share"), 100 * column(mine, "share_ci95").max()
        cells = (f"{each:.1f}" for each in (percents.mean(), *percents, most))
        rows.append([agent, *cells, f"{1e3 * column(mine, 'decision_s').mean():.1f}"])
    rows.sort(key=lambda row: -float(row[1]))

    agents = [f"{option}={each}" for option, budgets in BUDGETS.items() for each in budgets]
    agents += ["learned", "mdsr", "bouncenet", "pia", "max_rss", "random"]
    panels = {key: measure_tradeoff(agents, suite_problems(s)) for key, s in PLOTTED_SETS.items()}
    save_picture(plot_tradeoff(panels), "quality_vs_time")
    return ["Share (%)", "Mean", *result.proven_share, "Largest ±", "ms"], rows


def settings() -> Table:
    rows = []
    for name, arguments in SETTINGS.items():
        env, problems = MmwSelEnv(weights="random", **arguments), []
        for seed in range(NUM_DROPS):
            env.reset(seed=seed)
            problems.append(env.problem)
        best = [make_solver("exact").solve(problem) for problem in problems]
        solvers = map(make_solver, RANKED)
        values_bps = np.array([[s.solve(each).value_bps for each in problems] for s in solvers])
        best_bps = np.maximum([each.value_bps for each in best], values_bps.max(axis=0))
        percents = 100 * values_bps / best_bps
        numbers = *percents.mean(axis=1), max(map(half_interval, percents))
        proven = sum(each.is_optimal for each in best)
        rows.append([name, *(f"{number:.1f}" for number in numbers), str(proven)])
    return ["Share (%)", *RANKED, "Largest ±", "Proven"], rows


def measured() -> Table:
    agents = ["predictive", "tracking", "filtered", "search", "learned", "ngub1"]
    result = run_suite(agents, "mmw-measured-v1", yardstick=True)
    sets, mine = list(result.proven_share), by_agent(result.rows)
    rows = [[agent, *(cell(row, "share") for row in mine[agent])] for agent in agents]
    percents = {  # [set, episode]
        agent: [100 * column([run for run in runs if run["set"] == name], "share") for name in sets]
        for agent, runs in by_agent(result.runs).items()
    }
    for rival in ("tracking", "filtered"):
        leads = map(np.subtract, percents["predictive"], percents[rival])
        rows.append([f"predictive over {rival}", *map(mean_cell, leads)])
    late = {row["set"]: cell(row, "share") for row in result.yardsticks}
    return ["Share (%)", *sets], [*rows, ["Yardstick", *(late.get(name, "") for name in sets)]]


if __name__ == "__main__":
    measure(__doc__, suite, settings, measured)
