"""Plots of the comparisons. Each function returns a Matplotlib figure."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmw_agents.evaluation.plots.layout import Panel, finish, new_panels
from mmw_agents.evaluation.plots.style import (
    check_width,
    legend_colors,
    line_styles,
    plain_label,
    with_bars,
)
from mmw_agents.evaluation.report.metrics import METRICS, PREDICTION_METRICS, main_metrics
from mmw_agents.evaluation.report.tables import Row, by_agent, column, source_of
from mmw_agents.evaluation.report.training_report import Report
from mmw_agents.evaluation.studies.compare import Comparison
from mmw_agents.evaluation.studies.paper_figures import PAPER_FIGURES
from mmw_agents.evaluation.studies.suite import SuiteResult
from mmw_gym import InputError
from mmw_gym.env.config import describe_size
from mmw_gym.io.atomic import PathLike
from mmw_gym.plots import new_figure
from mmw_gym.support.checks import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_POINTS: dict[str, Any] = {"ls": "none", "ms": 6, "elinewidth": 1, "capsize": 2}
_UNPLOTTED = (
    "active_aps",
    "backlog_bits",
    "delay_s",
    "dropped_share",
    "return",
    *PREDICTION_METRICS,
)


def plot_comparison(comparison: Comparison, *, width_in: float | None = None) -> "Figure":
    """A panel for each metric, and in it a point for each agent, with its 95 % interval.

    With `width_in`, such as 3.5 for a journal's column, it is laid out for print at that width.
    """
    rows = comparison.rows
    panels = _panels(rows)
    in_print = width_in is not None
    panel = Panel(1.7, 0.45 + 0.15 * len(rows)) if in_print else Panel(2.9, 0.7 + 0.3 * len(rows))
    figure = new_panels(len(panels), panel, 12 if width_in is None else width_in, in_print, True)
    styles = line_styles(by_agent(rows))
    for axes, (key, scale, label) in zip(figure.axes, panels, strict=True):
        values, bars = with_bars(rows, key, scale)
        if key == "decision_s":
            axes.set_xscale("log")
            axes.set_xlim(
                10 ** np.floor(np.log10(min(values))), 10 ** np.ceil(np.log10(max(values)))
            )
            axes.minorticks_off()
            bars[:] = np.nan  # times are skewed, and 0 has no place on this axis
        for place, style in enumerate(styles.values()):
            axes.errorbar(values[place], place, xerr=bars[:, [place]], **style | _POINTS)
        if key == "share":
            _stretch_toward_100(axes.set_xscale, axes.xaxis, values)
        axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        axes.set_yticks(range(len(rows)), map(plain_label, styles))
        axes.grid(color="0.9")
    title = f"{describe(comparison)}\nBars: 95 % intervals; {source_of(rows)}"
    return finish(figure, title, None, in_print)


def describe(comparison: Comparison) -> str:
    """The setting in one line, and any measurement in a second."""
    env = comparison.env
    source = env.get("trace", env["scenario"] if "carrier_ghz" in env else None)
    parts = [source if isinstance(source, str) else "own channel"]
    if "channel_model" in env:
        parts.append(env["channel_model"])
    if "indoor_share" in env:
        parts.append(f"{env['indoor_share']:.0%} indoors")
    if "carrier_ghz" in env:
        parts.append(f"{env['carrier_ghz']:g} GHz")
    parts.append(describe_size(env))
    parts.append(f"{env['weights'] if isinstance(env['weights'], str) else 'own'} weights")
    if model := env.get("rate_model"):
        chosen = " chosen by the agent" if "link_adaptation" in env else ""
        parts.append(f"{model if isinstance(model, str) else 'own'} rates{chosen}")
    if "handover_slots" in env:
        parts.append(f"{env['handover_slots']}-slot handovers")
    if "reward" in env:
        parts.append(f"reward {env['reward']}")
    parts.append(f"{len(comparison.seeds)} runs of {env['num_slots']} slots")
    sweeps = (
        "\nMeasured RSS: {sweep} sweep of 1 in {sweep_every} beams, {measurement_noise_db:g} dB of "
        "noise, {report_beams} beams reported, {report_delay_slots}-slot delay"
    )
    own = "\nMeasured RSS: own sensor" if "sensor" in env else ""
    return ", ".join(parts) + (sweeps.format(**env) if "sweep" in env else own)


def plot_suite(result: SuiteResult, *, width_in: float | None = None) -> "Figure":
    """Each agent's share on each set, and the suite's other scores. `width_in` is for print."""
    rows = result.rows
    panels = [panel for panel in _panels(rows) if panel[0] != "decision_s"]
    figure = _wide_panels(len(panels), width_in, across=2 if len(panels) > 2 else 1)
    for axes, (key, scale, label) in zip(figure.axes, panels, strict=True):
        points = _grouped_points(axes, rows, "set", key, scale)
        if key == "share":
            _stretch_toward_100(axes.set_yscale, axes.yaxis, 100 * column(rows, key))
        axes.set_ylabel(label)
    title = f"{source_of(rows)}, {result.num_instances} instances a set; bars: 95 % intervals"
    return _finish_groups(figure, title, points, width_in)


def plot_paper_figure(name: str, rows: Sequence[Row], *, width_in: float | None = None) -> "Figure":
    """A figure of the paper beside ours, from the rows of `reproduce`. `width_in` is for print."""
    paper = PAPER_FIGURES[check_choice("figure", name, PAPER_FIGURES)]
    figure = _wide_panels(2, width_in, across=2)
    own, both = figure.axes
    points = _grouped_points(own, rows, "group", paper.metric)
    if paper.metric == "jain_index":
        labels = "Jain index within a run", "Jain index, pooled over runs"
        ours, theirs = "pooled_jain_index", "paper"
    else:
        labels = "Throughput per UE (Gbit/s)", f"Throughput over that of {paper.anchor}"
        ours, theirs = "ratio", "paper_ratio"
    _grouped_points(both, rows, "group", theirs, mfc="w", mec=None, mew=1.2, ms=7)
    _grouped_points(both, rows, "group", ours)
    own.set(ylabel=labels[0], title="Ours")
    both.set(ylabel=labels[1], title="Ours (filled) and the paper's (hollow)")
    length = f"{rows[0]['runs']} runs of {rows[0]['slots']} slots"
    title = f"{paper.title}: {length}; bars: 95 % intervals; {source_of(rows)}"
    return _finish_groups(figure, title, points, width_in)


def plot_training(reports: Mapping[str, Report | PathLike]) -> "Figure":
    """Held-out share against steps, from runs' folders or the reports that the trainers return."""
    if not reports or not isinstance(reports, Mapping):
        raise InputError('give the runs by name, as in {"ppo": "runs/ppo"}')
    figure = new_figure(7.5, 3.6)
    axes = figure.subplots()
    colors = legend_colors(reports)
    for name, run in reports.items():
        report = run if isinstance(run, Report) else Report.read(run)
        steps, share = np.transpose(report.history)
        final, style = report.scores["trained"], {"color": colors[name], "marker": "."}
        axes.plot(steps, 100 * share, label=plain_label(name), **style)
        axes.errorbar(
            steps[-1], 100 * final.share, 100 * (final.standard_error or 0), capsize=3, **style
        )
    rivals = sorted(report.scores.keys() - {"trained", "untrained"})
    for name in rivals:
        score, color = report.scores[name], legend_colors([*reports, *rivals])[name]
        middle, error = 100 * score.share, 100 * (score.standard_error or 0)
        axes.axhline(middle, color=color, label=name)
        axes.axhspan(middle - error, middle + error, color=color, alpha=0.2, lw=0)
    axes.set(xlabel="Training steps", ylabel="Held-out share (%), with standard error")
    if metric := report.settings.get("metric"):
        axes.set_ylabel(plain_label(f"Held-out {metric} (% of {report.settings['reference']})"))
    if metric == "wait":  # an untrained policy may lie far above the rest
        axes.set_ylim(0, min(axes.get_ylim()[1], 200))
    axes.grid(color="0.9")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _wide_panels(count: int, width_in: float | None, across: int) -> "Figure":
    if width_in is None:
        return new_panels(count, Panel(11 / across, 3.1), 11, in_print=False)
    check_width(width_in)
    return new_panels(count, Panel(max(3, width_in / across), 2.1), width_in, in_print=True)


def _finish_groups(
    figure: "Figure", title: str, points: Mapping[str, Any], width_in: float | None
) -> "Figure":
    for axes in figure.axes:
        if width_in and len(names := axes.get_xticklabels()) > 3:
            for name in names:
                name.set(rotation=30, ha="right", rotation_mode="anchor")
    return finish(figure, title, points, in_print=width_in is not None)


def _panels(rows: Sequence[Row]) -> list[tuple[str, float, str]]:
    """Each column to plot, with its scale and its label."""
    panels = []
    for name, metric in METRICS.items():
        if name in rows[0] and name not in _UNPLOTTED:
            panels.append((name, metric.scale, metric.label))
        if name in main_metrics(rows[0])[:1] and len(by_agent(rows)) > 1 and "baseline" in rows[0]:
            label = f"Paired with {rows[0]['baseline']} ({metric.difference_unit})"
            panels.append((f"{name}_diff", metric.scale, plain_label(label)))
    return panels


def _stretch_toward_100(set_scale: Callable[..., None], axis: "Axis", percents: np.ndarray) -> None:
    """So that a weak agent in the plot does not hide what lies between 95 and 100 %."""
    from matplotlib.ticker import FixedLocator

    if (percents < 70).any() and (percents > 90).any():
        set_scale(
            "function",
            functions=(lambda x: np.arcsinh((x - 100) / 3), lambda y: 100 + 3 * np.sinh(y)),
        )
        axis.set_major_locator(FixedLocator([0, 50, 80, 90, 95, 100]))


def _grouped_points(
    axes: "Axes", rows: Sequence[Row], group: str, key: str, scale: float = 1, **looks: Any
) -> dict[str, Any]:
    """Draw them, and return each agent's for the legend."""
    groups, agents = list(dict.fromkeys(str(row[group]) for row in rows)), by_agent(rows)
    styles, points = line_styles(agents), {}
    for index, (agent, mine) in enumerate(agents.items()):
        offset = 0.8 * (index + 0.5) / len(agents) - 0.4
        places = [groups.index(str(row[group])) + offset for row in mine]
        values, bars = with_bars(mine, key, scale)
        points[agent] = axes.errorbar(places, values, bars, **styles[agent] | _POINTS | looks)[0]
    axes.set_xticks(range(len(groups)), groups)
    axes.set_xticks(np.arange(len(groups) + 1) - 0.5, minor=True)
    axes.grid(axis="y", color="0.9")
    axes.grid(axis="x", which="minor", color="0.8")
    return points
