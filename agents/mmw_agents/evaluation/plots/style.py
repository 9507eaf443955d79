"""What all plots share: one colour per agent, and safe saving."""

import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from mmw_agents.spec import AgentSpec
from mmw_gym.io.atomic import PathLike, atomic_write, check_writable
from mmw_gym.support.checks import check_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OTHER_COLORS = ("#393b79", "#e7ba52", "#7b4173", "#008080", "#843c39")


def agent_color(agent: str) -> str:
    """The colour of an agent, whatever its options and whoever else is in the plot."""
    spec = AgentSpec.parse(agent)
    index = zlib.crc32(spec.target.lower().encode()) % len(_OTHER_COLORS)
    return spec.builtin.color if spec.builtin else _OTHER_COLORS[index]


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


def save_figure(figure: "Figure", path: PathLike, overwrite: bool = False) -> None:
    """Write atomically, in the format that the suffix names."""
    check_figure_path(path, overwrite)
    with atomic_write(path, overwrite) as scratch:
        figure.savefig(scratch)
