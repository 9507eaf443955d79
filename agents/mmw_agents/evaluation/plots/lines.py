"""Line plots for print: a metric along a sweep, and the distribution of the UEs' throughput."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmw_agents.evaluation.plots.layout import Panel, finish, new_panels
from mmw_agents.evaluation.plots.style import line_styles, plain_label, with_bars
from mmw_agents.evaluation.report.metrics import METRICS, main_metrics, setting_label
from mmw_agents.evaluation.report.tables import Row, by_agent, check_metric, column, keys_of, show
from mmw_gym import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN_IN, PAGE_IN = 3.5, 7.16
"""The widths of one column and of both in IEEE's journals."""
_BARS: dict[str, Any] = {"elinewidth": 0.7, "capsize": 2, "capthick": 0.7}


def plot_sweep(
    rows: Sequence[Row],
    metric: str | None = None,
    *,
    paired: bool = False,
    width_in: float | None = None,
) -> "Figure":
    """A line for each agent along the first varied name, with 95 % intervals.

    Args:
        rows: `Sweep.rows`. Each value of a second varied name gets a panel.
        metric: A column of them. Default: the first main metric.
        paired: Plot the difference from the baseline.
        width_in: Default: a journal's column for one panel, and its page for more.
    """
    if not keys_of(rows):
        raise InputError("these rows vary nothing, so there is no line to draw")
    name = check_metric(metric or main_metrics(rows[0])[0], rows)
    (along, *across), shown = keys_of(rows), METRICS[name]
    steps = list(dict.fromkeys(row[along] for row in rows))
    is_numeric = not any(isinstance(step, str) for step in steps)
    places = np.array(steps if is_numeric else range(len(steps)), float)
    label = shown.label
    if paired:
        unit = shown.difference_unit and f" ({shown.difference_unit})"
        name, label = f"{name}_diff", f"{shown.name}\nover {rows[0]['baseline']}{unit}"
    figure, styles = _new_figure(rows, across, width_in), line_styles(by_agent(rows))
    for axes, panel in _panels(figure, rows, across):
        for agent, mine in by_agent(panel).items():
            values, bars = with_bars(mine, name, shown.scale)
            order = places.argsort()
            x, y = places[order], values[order]
            axes.plot(x, y, **styles[agent])
            axes.errorbar(x, y, bars[:, order], fmt="none", color=styles[agent]["color"], **_BARS)
        if is_numeric and 0 < 30 * places.min() <= places.max():
            axes.set_xscale("log")
        if len(steps) <= 7 or not is_numeric:
            axes.set_xticks(places, [plain_label(show(step)) for step in steps])
            axes.minorticks_off()
    _finish(figure, styles, setting_label(along), label)
    return figure


def plot_cdf(ues: Sequence[Row], *, width_in: float | None = None) -> "Figure":
    """The distribution of throughput over all UEs of all runs, with a rule at 5 %.

    `ues` is that of a `Sweep`, whose points each get a panel, or of a `Comparison`.
    """
    if not ues or not isinstance(ues, Sequence) or "ue" not in ues[0]:
        raise InputError("plot_cdf takes the rows of single UEs, as in plot_cdf(result.ues)")
    figure, styles = _new_figure(ues, keys_of(ues), width_in), line_styles(by_agent(ues))
    for axes, panel in _panels(figure, ues, keys_of(ues)):
        for index, (agent, mine) in enumerate(by_agent(panel).items()):
            marks = 0.15 * index / len(styles), 0.15
            axes.ecdf(column(mine, "throughput_bps") / 1e9, markevery=marks, **styles[agent])
        axes.axhline(0.05, color="0.5", linewidth=0.5)
        axes.set_ylim(0, 1)
    _finish(figure, styles, "Throughput of a UE (Gbit/s)", "Share of UEs (CDF)")
    return figure


def _groups(rows: Sequence[Row], keys: list[str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        title = "\n".join(f"{setting_label(key)}: {show(row[key])}" for key in keys)
        groups.setdefault(title, []).append(row)
    return groups


def _new_figure(rows: Sequence[Row], keys: list[str], width_in: float | None) -> "Figure":
    count = len(_groups(rows, keys))
    if width_in is None:
        width_in = COLUMN_IN if count == 1 else PAGE_IN
    return new_panels(count, Panel(2.3, 1.9), width_in, in_print=True, share_y=True)


def _panels(figure: "Figure", rows: Sequence[Row], keys: list[str]) -> Iterator[tuple["Axes", Any]]:
    for axes, (title, panel) in zip(figure.axes, _groups(rows, keys).items(), strict=True):
        axes.set_title(plain_label(title))
        yield axes, panel


def _finish(figure: "Figure", styles: dict[str, Any], x_label: str, y_label: str) -> None:
    for axes in figure.axes:
        axes.set_xlabel(plain_label(x_label))
        axes.grid(color="0.9")
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(plain_label(y_label))
    lines = [line for line in figure.axes[0].lines if line.get_gid() == "agent"]
    finish(figure, "", dict(zip(styles, lines, strict=False)), in_print=True)
