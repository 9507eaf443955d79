"""Draw docs/images/quality_vs_time.png: the solvers at several budgets, at 9 APs x 25 UEs."""

from pathlib import Path

from mmw_agents.evaluation import measure_tradeoff, plot_tradeoff, suite_problems
from mmw_agents.evaluation.plots.style import save_figure
from mmw_cli.output import print_table

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "quality_vs_time.png"
SETS = {"UMi, 9 APs x 25 UEs": "umi_9x25", "Munich, 9 APs x 25 UEs": "munich_9x25"}
BUDGETS = {
    "exact:max_nodes": [100, 3000],
    "search:iterations": [0, 10, 50, 270],
    "mcmc:iterations": [500, 2000, 8000, 60_000],
    "lig:iterations": [200, 1000, 4000, 16_000],
    "fplinq:iterations": [5, 20, 100],
    "ngub1:iterations": [0, 5],
    "ngub2:iterations": [1, 20, 400],
}
AGENTS = [
    *(f"{option}={budget}" for option, budgets in BUDGETS.items() for budget in budgets),
    *("learned", "mdsr", "bouncenet", "pia", "max_rss", "random"),
]


def main() -> None:
    panels = {title: measure_tradeoff(AGENTS, suite_problems(name)) for title, name in SETS.items()}
    rows = [
        [agent, *(point.summary() for point in points)]
        for agent, *points in zip(AGENTS, *panels.values(), strict=True)
    ]
    print_table(["agent", *panels], rows)
    save_figure(plot_tradeoff(panels), PICTURE, overwrite=True)


if __name__ == "__main__":
    main()
