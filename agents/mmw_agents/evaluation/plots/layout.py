"""Panels, titles and legends, for the screen or for print at a given width."""

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from mmw_agents.evaluation.plots.style import check_width, plain_label
from mmw_gym.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FONT_PT = 8
"""The size of text in a figure for print."""
_MARGIN_IN = 0.8


class Panel(NamedTuple):
    """The least width of a panel, and its height."""

    width_in: float
    height_in: float


def new_panels(
    count: int, panel: Panel, width_in: float, in_print: bool, share_y: bool = False
) -> "Figure":
    """A figure with `count` axes, in as few and as even rows as its width allows."""
    if in_print:
        check_width(width_in)
    down = math.ceil(count / max(int(width_in // panel.width_in), 1))
    height_in = _MARGIN_IN + down * panel.height_in
    figure = new_figure(width_in, height_in, **({"dpi": 300} if in_print else {}))
    all_axes = figure.subplots(down, math.ceil(count / down), sharey=share_y, squeeze=False)
    for spare in all_axes.ravel()[count:]:
        spare.remove()
    return figure


def finish(
    figure: "Figure", title: str, agents: Mapping[str, Any] | None, in_print: bool
) -> "Figure":
    """Add any title, and a legend of each agent's line or point. In print, make all text fit."""
    labels = list(map(plain_label, agents or ()))
    legend: dict[str, Any] = {"loc": "outside right center"}
    if in_print:
        width_in = figure.get_figwidth()
        title = "\n".join(textwrap.fill(line, int(15 * width_in)) for line in title.splitlines())
        for axes in figure.axes:
            axes.tick_params(labelsize=FONT_PT - 1)
            for text in axes.title, axes.xaxis.label, axes.yaxis.label:
                text.set_fontsize(FONT_PT)
            for text in axes.xaxis.label, axes.yaxis.label:
                lines = (textwrap.fill(line, 22) for line in text.get_text().splitlines())
                text.set_text("\n".join(lines))
        entry_in = 0.55 + 0.07 * max(map(len, labels), default=0)
        legend = {
            "loc": "outside lower center" if title else "outside upper center",
            "ncols": max(int(width_in // entry_in), 1),
            "fontsize": FONT_PT,
            "columnspacing": 1,
            "handlelength": 2.6,
        }
    if title:
        figure.suptitle(plain_label(title), fontsize=FONT_PT if in_print else 10)
    if agents:
        figure.legend(agents.values(), labels, frameon=False, **legend)
    return figure
