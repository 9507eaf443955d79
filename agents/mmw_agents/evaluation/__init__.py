"""Comparing agents: in closed loop, on shared instances, on the suite and as the paper did."""

from mmw_agents.evaluation.pipeline.episodes import Episode, jain_index
from mmw_agents.evaluation.pipeline.marks import cities_seen_by
from mmw_agents.evaluation.plots.figures import (
    plot_comparison,
    plot_paper_figure,
    plot_suite,
    plot_training,
)
from mmw_agents.evaluation.plots.lines import plot_cdf, plot_sweep
from mmw_agents.evaluation.plots.tradeoff import plot_tradeoff
from mmw_agents.evaluation.report.latex import latex_table
from mmw_agents.evaluation.studies.compare import Comparison, compare, run_episode
from mmw_agents.evaluation.studies.paper import reproduce
from mmw_agents.evaluation.studies.suite import SuiteResult, run_suite
from mmw_agents.evaluation.studies.suite_sets import SUITE_SETS, suite_problems
from mmw_agents.evaluation.studies.sweep import Sweep, sweep
from mmw_agents.evaluation.studies.tradeoff import measure_tradeoff
from mmw_agents.evaluation.sweep_files import save_sweep

__all__ = [
    "SUITE_SETS",
    "Comparison",
    "Episode",
    "SuiteResult",
    "Sweep",
    "cities_seen_by",
    "compare",
    "jain_index",
    "latex_table",
    "measure_tradeoff",
    "plot_cdf",
    "plot_comparison",
    "plot_paper_figure",
    "plot_suite",
    "plot_sweep",
    "plot_tradeoff",
    "plot_training",
    "reproduce",
    "run_episode",
    "run_suite",
    "save_sweep",
    "suite_problems",
    "sweep",
]
