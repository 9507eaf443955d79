"""Quality against time: what each agent, at each budget, gets for the time it takes."""

import copy
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.episodes import solver_for_run
from mmw_agents.evaluation.plots.style import legend_colors, plain_label
from mmw_agents.evaluation.scores import Agents, name_agents, shares, standard_error
from mmw_agents.spec import AgentSpec
from mmw_gym import Problem
from mmw_gym.plots import new_figure
from mmw_gym.support.checks import check_real_array
from mmw_gym.support.errors import InputError

_MARKERS = "os^vD<>Pp*Xh"


@dataclass(frozen=True)
class TradeoffPoint:
    """One agent on one set of problems.

    Attributes:
        agent: Its name with its options, such as "mcmc:iterations=1000".
        share: The mean of its value over the best known one.
        decision_s: The median time of a solve.
        share_sem: The standard error of `share`.
    """

    agent: str
    share: float
    decision_s: float
    share_sem: float = 0.0

    def summary(self) -> str:
        """Share and time, as in "97.12 %, 0.13 ms"."""
        return f"{100 * self.share:.2f} %, {float(f'{1e3 * self.decision_s:.2g}'):,g} ms"


def measure_tradeoff(
    agents: Agents, problems: Sequence[Problem], best_bps: ArrayLike | None = None, seed: int = 0
) -> list[TradeoffPoint]:
    """Time each agent on each problem, leaving out compiling and reusing no cached table.

    The best known value of a problem is the largest that any agent finds, or its entry in
    `best_bps` `[N]` if that is larger.
    """
    named = name_agents(agents)
    if not problems:
        raise InputError("give at least one problem")
    known_bps = np.zeros(len(problems))
    if best_bps is not None:
        known_bps = check_real_array("best_bps", best_bps)
        if known_bps.shape != (len(problems),):
            raise InputError(f"best_bps must have shape [{len(problems)}], got {known_bps.shape}")
    runs = np.array([_solve_all(agent, problems, seed) for agent in named.values()])
    known_bps = np.fmax(known_bps, runs[..., 0].max(axis=0))
    return [
        TradeoffPoint(name, float(row.mean()), float(np.median(times_s)), standard_error(row))
        for name, row, times_s in zip(
            named, shares(runs[..., 0], known_bps), runs[..., 1], strict=True
        )
    ]


def plot_tradeoff(panels: Mapping[str, Sequence[TradeoffPoint]] | Sequence[TradeoffPoint]) -> Any:
    """A Matplotlib figure of points, or of a panel for each titled list of points.

    A line joins the budgets of one agent. The vertical axis stretches toward 100 %.
    """
    titled = panels if isinstance(panels, Mapping) else {"": panels}
    if not titled or not all(titled.values()):
        raise InputError("there are no points to plot")
    figure = new_figure(1.6 + 4.6 * len(titled), 4.8)
    all_axes = figure.subplots(1, len(titled), sharex=True, sharey=True, squeeze=False)[0]
    lines: dict[str, Any] = {}
    families = (_family(point) for points in titled.values() for point in points)
    colors = legend_colors(dict.fromkeys(families))
    for axes, (title, points) in zip(all_axes, titled.items(), strict=True):
        for name in dict.fromkeys(map(_family, points)):
            own = sorted((p.decision_s, p.share, p.share_sem) for p in points if _family(p) == name)
            time_s, share, error = np.transpose(own)
            marker = _MARKERS[[*lines, name].index(name) % len(_MARKERS)]
            style = {"color": colors[name], "marker": marker, "mec": "0.25", "mew": 0.5}
            lines[name] = axes.errorbar(
                1e3 * time_s, 100 - 100 * share, 100 * error, elinewidth=0.8, **style
            )[0]
        _label(axes, title)
    all_axes[0].set_ylabel("Share of the best known value (%), with standard error")
    figure.legend(
        lines.values(), map(plain_label, lines), loc="outside right center", frameon=False
    )
    return figure


def _solve_all(agent: Any, problems: Sequence[Problem], seed: int) -> list[tuple[float, float]]:
    """Value in bit/s and time in seconds, for each problem."""
    solver_for_run(agent, seed).solve(problems[0])
    solver, results = solver_for_run(agent, seed), []
    for problem in map(copy.copy, problems):
        began_s = time.perf_counter()
        value_bps = solver.solve(problem).value_bps
        results.append((value_bps, time.perf_counter() - began_s))
    return results


def _family(point: TradeoffPoint) -> str:
    """The agent without its budget: a variant is an agent of its own."""
    spec = AgentSpec.parse(point.agent)
    variant = spec.options.get("variant")
    return f"{spec.target}:variant={variant}" if variant else spec.target


def _label(axes: Any, title: str) -> None:
    losses_percent = [0, 0.1, 0.3, 1, 3, 10, 30, 100]
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    axes.set_yticks(losses_percent, [f"{100 - loss:g}" for loss in losses_percent])
    axes.set_yticks([], minor=True)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(ylim=(120, -0.03), xlabel="Median time per decision (ms)", title=plain_label(title))
    axes.grid(alpha=0.3)
