"""What all plots share: one colour per agent, and safe saving."""

import zlib
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from mmw_agents.evaluation.report.tables import Row, column
from mmw_agents.registry.spec import AgentSpec
from mmw_gym import __version__
from mmw_gym.io.atomic import PathLike, atomic_write, check_writable
from mmw_gym.support.checks import check_choice, check_float

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OTHER_COLORS = ("#d55e00", "#009e73", "#cc79a7", "#e7ba52", "#393b79", "#56b4e9", "#843c39")
FORMATS = (".png", ".pdf", ".svg")
MARKERS = "os^vD<>Pp*Xh"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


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


def line_styles(agents: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Keywords of `plot`. Markers and dashes tell agents apart in greyscale too."""
    marks = zip(legend_colors(agents).items(), cycle(MARKERS), cycle(_DASHES))
    shared = {"gid": "agent", "lw": 1.1, "ms": 4, "mec": "0.15", "mew": 0.5}
    return {a: shared | {"color": c, "marker": mark, "ls": dash} for (a, c), mark, dash in marks}


def with_bars(rows: Sequence[Row], key: str, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The values `[row]`, and how far their 95 % intervals reach down and up, `[2, row]`.

    Only a difference or a return can be negative, so the bar of anything else stops at 0.
    """
    values, halves = (scale * column(rows, name) for name in (key, f"{key}_ci95"))
    is_signed = key == "return" or key.endswith("_diff")
    return values, np.array([halves if is_signed else np.minimum(halves, values), halves])


def check_width(width_in: float | None) -> None:
    """Refuse a figure's width that is of no use. Call it before long work."""
    if width_in is not None:
        check_float("width_in", width_in, 2, 30)


def plain_label(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def check_figure_path(path: PathLike, overwrite: bool = False) -> None:
    """Refuse a path that is taken or names no picture format. Call it before long work."""
    check_choice("picture format", check_writable(path, overwrite).suffix, FORMATS)


def save_figure(figure: "Figure", path: PathLike, overwrite: bool = False) -> None:
    """Write atomically, in the format that the suffix names, with our version in its metadata."""
    check_figure_path(path, overwrite)
    with atomic_write(path, overwrite) as scratch:
        figure.savefig(scratch, metadata={"Creator": f"mmw-gym {__version__}"})
