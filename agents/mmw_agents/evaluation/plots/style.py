"""What all plots share: one colour per agent, and safe saving."""

import zlib
from collections.abc import Iterable
from typing import Any

from mmw_agents.registry import split_options
from mmw_gym.io.atomic import PathLike, atomic_write, check_writable
from mmw_gym.support.checks import check_choice

_COLORS = {
    "exact": "#000000",
    "exhaustive": "#555555",
    "search": "#17becf",
    "mcmc": "#d62728",
    "lig": "#ff9896",
    "ngub1": "#1f77b4",
    "ngub2": "#aec7e8",
    "pia": "#2ca02c",
    "mdsr": "#bcbd22",
    "bouncenet": "#e377c2",
    "fplinq": "#8c564b",
    "learned": "#ff7f0e",
    "max_rss": "#999999",
    "random": "#cccccc",
}
_OTHER_COLORS = ("#9467bd", "#393b79", "#e7ba52", "#637939", "#7b4173", "#008080", "#843c39")


def agent_color(agent: str) -> str:
    """The colour of an agent, whatever its options and whoever else is in the plot."""
    name = split_options(agent)[0].lower()
    return _COLORS.get(name) or _OTHER_COLORS[zlib.crc32(name.encode()) % len(_OTHER_COLORS)]


def legend_colors(agents: Iterable[str]) -> dict[str, str]:
    """`agent_color` of each, except that a legend's later entry yields if its colour is taken."""
    colors: dict[str, str] = {}
    for agent in agents:
        choices = (agent_color(agent), *_OTHER_COLORS)
        colors[agent] = next((c for c in choices if c not in colors.values()), choices[0])
    return colors


def plain_label(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def check_figure_path(path: PathLike, overwrite: bool = False) -> None:
    """Refuse a path that is taken or names no picture format. Call it before long work."""
    check_choice("picture format", check_writable(path, overwrite).suffix, (".png", ".pdf", ".svg"))


def save_figure(figure: Any, path: PathLike, overwrite: bool = False) -> None:
    """Write atomically, in the format that the suffix names."""
    check_figure_path(path, overwrite)
    with atomic_write(path, overwrite) as scratch:
        figure.savefig(scratch)
