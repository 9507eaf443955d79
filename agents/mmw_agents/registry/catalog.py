"""One row for each built-in solver. It imports none, so a classical one never waits for torch."""

from typing import NamedTuple


class SolverInfo(NamedTuple):
    """All that the package knows of a solver without importing it.

    Attributes:
        factory: Its class or function, as `module:name` under `mmw_agents`.
        color: Its colour in every plot.
        effort_option: The option that bounds its work, if it is iterative and takes a warm start.
        strict_variant: The `variant` of a reconstructed baseline that keeps closest to its source.
        is_slow: `mmw bench` shortens its default episodes for it.
        is_default: `mmw bench` runs it when no agents are named.
    """

    name: str
    factory: str
    color: str
    summary: str
    effort_option: str | None = None
    strict_variant: str | None = None
    is_slow: bool = False
    is_default: bool = False


# fmt: off
CATALOG = {row.name: row for row in (
    SolverInfo("ngub1", "solvers.paper.ngub:Ngub1", "#1f77b4",
               "Adds the best remaining link, then offers each AP the free UEs",
               effort_option="iterations", is_default=True),
    SolverInfo("ngub2", "solvers.paper.ngub:Ngub2", "#aec7e8",
               "APs pick their best free UE in random order; best of several runs",
               effort_option="iterations", is_default=True),
    SolverInfo("mcmc", "solvers.paper.mcmc:Mcmc", "#d62728",
               "Metropolis chain over beam vectors, with UEs by matching",
               effort_option="iterations", is_slow=True),
    SolverInfo("lig", "solvers.paper.lig.solver:Lig", "#ff9896",
               "Gibbs sampling in a game whose players are AP-UE pairs",
               effort_option="iterations", is_slow=True),
    SolverInfo("exhaustive", "solvers.optimal.exhaustive:Exhaustive", "#555555",
               "Every beam vector, with UEs by matching; small problems only",
               effort_option="max_estimate_s", is_slow=True),
    SolverInfo("exact", "solvers.optimal.exact.solver:Exact", "#000000",
               "Branch and bound: a proven optimum, or a schedule and an upper bound",
               effort_option="max_nodes", is_slow=True),
    SolverInfo("search", "solvers.optimal.search.solver:Search", "#17becf",
               "Iterated local search: the best answer for a time budget",
               effort_option="iterations"),
    SolverInfo("pia", "solvers.baselines.pia:Pia", "#2ca02c",
               "Best UE of each AP's group, then a hill climb over beams",
               strict_variant="pose", is_default=True),
    SolverInfo("mdsr", "solvers.baselines.mdsr:Mdsr", "#bcbd22",
               "Adds conflict-free links greedily, from a few beams per UE",
               strict_variant="min_interference", is_default=True),
    SolverInfo("bouncenet", "solvers.baselines.bouncenet:BounceNet", "#e377c2",
               "Heaviest independent set of a conflict graph, then reflected paths",
               strict_variant="credits", is_default=True),
    SolverInfo("fplinq", "solvers.baselines.fplinq:FpLinQ", "#8c564b",
               "Link scheduling by fractional programming",
               effort_option="iterations", is_default=True),
    SolverInfo("max_rss", "solvers.baselines.naive:MaxRss", "#999999",
               "Strongest links first, blind to weights and interference", is_default=True),
    SolverInfo("first_link", "solvers.baselines.naive:FirstLink", "#c49c94",
               "Each AP's best link by weighted rate, blind to the other APs"),
    SolverInfo("random", "solvers.baselines.naive:RandomChoice", "#cccccc",
               "A random usable link for each AP", is_default=True),
    SolverInfo("hysteresis", "solvers.traffic.hysteresis:Hysteresis", "#ad494a",
               "Handover by margin and time to trigger, then max-weight"),
    SolverInfo("balance", "solvers.traffic.balance:Balance", "#98df8a",
               "Handover by load and interference while queues are empty, then max-weight"),
    SolverInfo("backlog", "solvers.traffic.balance:Backlog", "#3182bd",
               "The handovers of balance, then the schedule that delivers most bits"),
    SolverInfo("learned_handover", "learning.loading:load_learned_handover", "#ffbb78",
               "Handover by a policy that PPO trained, then max-weight"),
    SolverInfo("learned", "learning.loading:load_learned", "#ff7f0e", "A trained network"),
    SolverInfo("filtered", "solvers.measured.filtered:Filtered", "#637939",
               "For measured RSS: averages and fills in the readings, then searches"),
    SolverInfo("tracking", "solvers.measured.tracking:Tracking", "#8ca252",
               "For measured RSS: follows each link and hedges by its doubt, then searches"),
    SolverInfo("predictive", "learning.loading:load_predictive", "#9467bd",
               "For measured RSS: a trained network estimates the channel, then searches"),
    SolverInfo("learned_drive", "learning.loading:load_learned_drive", "#7b4173",
               "For Drive: a network forecasts the powers to plan with, then searches"),
)}
# fmt: on
SOLVER_NAMES = tuple(CATALOG)
"""The built-in agents, by the names that `make_solver` and `--agents` take."""
