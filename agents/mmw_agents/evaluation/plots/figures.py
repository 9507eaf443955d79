"""Plots of the comparisons. Each function returns a Matplotlib figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mmw_agents.evaluation.comparison import Comparison
from mmw_agents.evaluation.held_out import Report
from mmw_agents.evaluation.paper_figures import PAPER_FIGURES
from mmw_agents.evaluation.plots.style import agent_color, legend_colors, plain_label
from mmw_agents.evaluation.scores import Row, by_agent, column
from mmw_agents.evaluation.suite import SuiteResult
from mmw_gym import InputError
from mmw_gym.io.atomic import PathLike
from mmw_gym.plots import new_figure
from mmw_gym.support.checks import check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Metric, its scale on the axis, and the axis label.
_PANELS = (
    ("share", 100, "Share of the best value (%)"),
    ("share_diff", 100, "Points over {baseline}, paired"),
    ("throughput_bps", 1e-9, "Throughput per UE (Gbit/s)"),
    ("jain_index", 1, "Jain index"),
    ("wait_s", 1e3, "Mean wait (ms)"),
    ("wait_s_diff", 1e3, "Wait over {baseline}, paired (ms)"),
    ("delay_p95_s", 1e3, "95th-percentile delay (ms)"),
    ("handovers_per_ue_s", 1, "Handovers per UE and second"),
    ("top1_accuracy", 100, "Top-1 beam accuracy (%)"),
    ("lost_db", 1, "Lost against the best beam (dB)"),
    ("decision_s", 1e3, "Time per decision (ms)"),
)
_ERROR_BARS = {"ecolor": "0.3", "elinewidth": 1, "capsize": 2}


def plot_comparison(comparison: Comparison) -> "Figure":
    """One panel per metric and one bar per agent."""
    rows = comparison.rows
    panels = [panel for panel in _PANELS if panel[0] in rows[0]]
    figure = new_figure(1.2 + 2.6 * len(panels), 1.3 + 0.32 * len(rows))
    all_axes = figure.subplots(1, len(panels), sharey=True)
    colors = list(legend_colors(by_agent(rows)).values())
    for axes, (metric, scale, label) in zip(all_axes, panels, strict=True):
        values, errors = (scale * column(rows, key) for key in (metric, f"{metric}_std"))
        axes.barh(range(len(rows)), values, xerr=errors, color=colors, error_kw=_ERROR_BARS)
        axes.set(xlabel=label, axisbelow=True)
        axes.grid(axis="x", color="0.9")
        if metric == "decision_s":
            axes.set(xscale="log", xlim=(10 ** np.floor(np.log10(min(values) / 2)), None))
            axes.tick_params(which="minor", labelbottom=False)
    all_axes[0].set_yticks(range(len(rows)), map(plain_label, by_agent(rows)))
    all_axes[0].invert_yaxis()
    title = f"{describe(comparison)}; error bars: standard deviation over runs"
    figure.suptitle(plain_label(title), fontsize=10)
    return figure


def describe(comparison: Comparison) -> str:
    """The setting in one line, and any measurement in a second."""
    env = comparison.env
    source = env.get("trace", env["scenario"] if "carrier_ghz" in env else None)
    parts = [source if isinstance(source, str) else "own channel"]
    if "carrier_ghz" in env:
        parts.append(f"{env['carrier_ghz']:g} GHz")
    parts.append(f"{env['num_aps']} APs x {env['num_ues']} UEs x {env['num_beams']} beams")
    parts.append(f"{env['weights'] if isinstance(env['weights'], str) else 'own'} weights")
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


def plot_suite(result: SuiteResult) -> "Figure":
    """Each agent's share on each set, and the other scores that the suite has."""
    rows = result.rows
    error = "ci95" if "baseline" in rows[0] else "sem"
    panels = [panel for panel in _PANELS if panel[0] in rows[0] and panel[0] != "decision_s"]
    num_lines = (len(panels) + 1) // 2
    figure = new_figure(8 + 3 * num_lines, 1 + 3.2 * num_lines)
    for index, (metric, scale, label) in enumerate(panels, 1):
        axes = figure.add_subplot(num_lines, min(len(panels), 2), index)
        _grouped_bars(axes, rows, "set", metric, f"{metric}_{error}", scale)
        axes.set_ylabel(plain_label(label.format(**rows[0])))
    bars = "95 % interval over episodes" if error == "ci95" else "standard error"
    figure.suptitle(f"{result.suite}, {result.num_instances} instances a set; error bars: {bars}")
    return figure


def plot_paper_figure(name: str, rows: Sequence[Row]) -> "Figure":
    """One of the paper's figures, from the rows that `reproduce` gives for it."""
    paper = PAPER_FIGURES[check_choice("figure", name, PAPER_FIGURES)]
    figure = new_figure(8, 3.8)
    axes = figure.subplots()
    _grouped_bars(axes, rows, "group", paper.metric, f"{paper.metric}_std")
    length = f"{rows[0]['runs']} runs of {rows[0]['slots']} slots"
    axes.set_title(f"{paper.title}\n{length}; error bars: standard deviation over runs", size=10)
    is_jain = paper.metric == "jain_index"
    axes.set_ylabel("Jain index within a run" if is_jain else "Throughput per UE (Gbit/s)")
    return figure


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
    for name in sorted(report.scores.keys() - {"trained", "untrained"}):
        score, color = report.scores[name], agent_color(name)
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


def _grouped_bars(
    axes: "Axes", rows: Sequence[Row], group: str, value: str, error: str, scale: float = 1
) -> None:
    groups, agents = list(dict.fromkeys(str(row[group]) for row in rows)), by_agent(rows)
    width, colors = 0.8 / len(agents), legend_colors(agents)
    for index, (agent, mine) in enumerate(agents.items()):
        axes.bar(
            [groups.index(str(row[group])) - 0.4 + (index + 0.5) * width for row in mine],
            scale * column(mine, value),
            width,
            yerr=scale * column(mine, error) if error in mine[0] else None,
            color=colors[agent],
            label=plain_label(agent),
            error_kw=_ERROR_BARS,
        )
    axes.set_xticks(range(len(groups)), groups)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color="0.9")
    if not axes.figure.legends:
        axes.figure.legend(loc="outside right center", frameon=False)
