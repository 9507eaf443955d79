"""The plot of quality against time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mmw_agents.evaluation.plots.layout import finish
from mmw_agents.evaluation.plots.style import MARKERS, legend_colors, plain_label
from mmw_agents.evaluation.studies.tradeoff import TradeoffPoint
from mmw_agents.registry.spec import AgentSpec
from mmw_gym import InputError
from mmw_gym.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


def plot_tradeoff(
    panels: Mapping[str, Sequence[TradeoffPoint]] | Sequence[TradeoffPoint],
) -> "Figure":
    """A Matplotlib figure of points, or of a panel for each titled list of points.

    A line joins the budgets of one agent. The vertical axis stretches toward 100 %.
    """
    titled = panels if isinstance(panels, Mapping) else {"": panels}
    if not titled or not all(titled.values()):
        raise InputError("there are no points to plot")
    figure = new_figure(1.6 + 4.6 * len(titled), 4.8)
    all_axes = figure.subplots(1, len(titled), sharex=True, sharey=True, squeeze=False)[0]
    lines: dict[str, Line2D] = {}
    families = (_family(point) for points in titled.values() for point in points)
    colors = legend_colors(dict.fromkeys(families))
    for axes, (title, points) in zip(all_axes, titled.items(), strict=True):
        for name in dict.fromkeys(map(_family, points)):
            own = sorted((p.decision_s, p.share, p.share_sem) for p in points if _family(p) == name)
            time_s, share, error = np.transpose(own)
            marker = MARKERS[[*lines, name].index(name) % len(MARKERS)]
            style = {"color": colors[name], "marker": marker, "mec": "0.25", "mew": 0.5}
            lines[name] = axes.errorbar(
                1e3 * time_s, 100 - 100 * share, 100 * error, elinewidth=0.8, **style
            )[0]
        _label(axes, title)
    all_axes[0].set_ylabel("Share of the best known value (%), with standard error")
    return finish(figure, "", lines, in_print=False)


def _family(point: TradeoffPoint) -> str:
    """The agent without its budget: a variant is an agent of its own."""
    spec = AgentSpec.parse(point.agent)
    variant = spec.options.get("variant")
    return f"{spec.target}:variant={variant}" if variant else spec.target


def _label(axes: "Axes", title: str) -> None:
    losses_percent = [0, 0.1, 0.3, 1, 3, 10, 30, 100]
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    axes.set_yticks(losses_percent, [f"{100 - loss:g}" for loss in losses_percent])
    axes.set_yticks([], minor=True)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(ylim=(120, -0.03), xlabel="Median time per decision (ms)", title=plain_label(title))
    axes.grid(alpha=0.3)
