"""`mmw bench`: compare agents."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmw_cli.env_flags import with_env_flags
from mmw_cli.options import AsJson, Overwrite, Workers, mistake, optional, split_list
from mmw_cli.output import print_json, print_table, progress_bar, remark

if TYPE_CHECKING:
    from mmw_agents.evaluation import Comparison, SuiteResult
    from mmw_agents.evaluation.scores import Row

# Default lengths that answer within about a minute: (slots, shared instances per run).
_SLOW_LENGTH, _USUAL_LENGTH = (25, 3), (200, 5)

_HANDOVER_AGENTS = ["hysteresis", "balance", "search:iterations=10"]
# With delays and a return the table would be too wide for these. JSON and CSV still have them.
_LESS_TELLING = ("jain_index", "active_aps", "backlog_bits")

# Metric, header, scale, decimals, and whether to show the spread. A row has only some of them.
_COLUMNS = (
    ("share", "share of best (%)", 100, 2, True),
    ("share_diff", "over baseline", 100, 2, True),
    ("throughput_bps", "Gbit/s per UE", 1e-9, 3, True),
    ("jain_index", "Jain", 1, 3, False),
    ("sum_log_mbps", "sum log", 1, 1, False),
    ("active_aps", "APs on", 1, 1, False),
    ("backlog_bits", "backlog (Mbit)", 1e-6, 0, False),
    ("wait_s", "wait (ms)", 1e3, 1, True),
    ("wait_s_diff", "over baseline", 1e3, 1, True),
    ("delay_s", "delay (ms)", 1e3, 1, False),
    ("delay_p95_s", "p95 (ms)", 1e3, 0, False),
    ("dropped_share", "dropped (%)", 100, 1, False),
    ("handovers_per_ue_s", "handovers/UE/s", 1, 2, False),
    ("return", "return", 1, 1, False),
    ("top1_accuracy", "top-1 (%)", 100, 1, False),
    ("lost_db", "dB lost", 1, 2, False),
    ("decision_s", "ms/decision", 1e3, 2, False),
)


@with_env_flags
def bench(
    env: dict[str, Any],
    agents: Annotated[
        str | None,
        optional(
            "Comma-separated: names, name:option=value, my_file.py:MySolver, trained models. "
            "Default: the greedy solvers and the baselines; with handovers, the rules for them."
        ),
    ] = None,
    runs: Annotated[int | None, optional("Episodes per agent. Default 4.")] = None,
    instances: Annotated[
        int | None, optional("Shared instances per run, or instances per set of the suite.")
    ] = None,
    reference: Annotated[str | None, optional("Supplies the best value. Default exact.")] = None,
    suite: Annotated[
        bool, typer.Option("--suite", help="Score on the standard suite, or on that of --env.")
    ] = False,
    sets: Annotated[str | None, optional("Only these sets of a suite, comma-separated.")] = None,
    baseline: Annotated[
        str | None,
        optional("A task's suite pairs agents with it. Default: filtered or hysteresis."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Run i has the seed + i.")] = 0,
    workers: Workers = None,
    plot: Annotated[Path | None, optional("Save a plot: .png, .pdf or .svg.")] = None,
    csv: Annotated[Path | None, optional("Save the rows as CSV.")] = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare agents: share of the optimum, throughput, fairness and time per decision.

    Unless --num-slots, the task or a timed trace says otherwise, episodes last 200 slots, or 25
    with a slow solver such as exact.
    """
    from mmw_agents import evaluation
    from mmw_agents.catalog import CATALOG
    from mmw_agents.evaluation.plots.style import check_figure_path, save_figure
    from mmw_agents.evaluation.scores import write_csv
    from mmw_agents.spec import split_specs
    from mmw_gym import EnvConfig
    from mmw_gym.env.tasks import resolve
    from mmw_gym.io.atomic import check_writable

    if plot:
        check_figure_path(plot, overwrite)
    if csv:
        check_writable(csv, overwrite)
    defaults = [row.name for row in CATALOG.values() if row.is_default]
    if resolve(env).get("handover_slots"):
        defaults = _HANDOVER_AGENTS
    names = defaults if agents is None else split_specs(agents)
    options = {"runs": runs, "reference": reference}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    shared: dict[str, Any] = {"seed": seed, "workers": workers}
    result: Comparison | SuiteResult
    if suite or sets:
        shared |= {"task": env.pop("task", None), "baseline": baseline, "instances": instances}
        if fixed := [name.replace("_", "-") for name in (*env, *given)]:
            raise mistake(f"the suite fixes its instances; leave out --{fixed[0]}")
        with progress_bar("tasks") as report:
            result = evaluation.run_suite(names, split_list(sets), **shared, progress=report)
        show, draw = partial(_print_suite, result), partial(evaluation.plot_suite, result)
    else:
        if baseline:
            raise mistake("--baseline is for a task's leaderboard; add --suite")
        env = resolve(env)
        if EnvConfig(**env).needs_planning and (reference or instances):
            raise mistake(
                "this task has no optimum to share; leave out --reference and --instances"
            )
        slots, per_run = _default_length(names, is_announced="num_slots" not in env)
        given["instances_per_run"] = per_run if instances is None else instances
        env = {"num_slots": slots} | env
        with progress_bar("episodes") as report:
            result = evaluation.compare(names, env, **given, **shared, progress=report)
        show, draw = partial(_print_comparison, result), partial(evaluation.plot_comparison, result)

    if as_json:
        print_json(asdict(result))
    else:
        show()
    if csv and result.rows:
        write_csv(result.rows, csv, overwrite)
        remark(f"Wrote {csv}")
    if plot and result.rows:
        save_figure(draw(), plot, overwrite)
        remark(f"Wrote {plot}")
    if isinstance(result, evaluation.SuiteResult) and (drifted := result.drifted):
        raise mistake(
            f"not scored: {', '.join(drifted)}. This install builds other instances than the "
            "references were made for; reinstall mmw-gym, or report your NumPy version"
        )


def _default_length(agents: list[str], is_announced: bool) -> tuple[int, int]:
    from mmw_agents.spec import AgentSpec

    slow = [name for name in agents if (row := AgentSpec.parse(name).builtin) and row.is_slow]
    if slow and is_announced:
        remark(f"Running only {_SLOW_LENGTH[0]} slots, as {slow[0]} is slow; --num-slots sets it.")
    return _SLOW_LENGTH if slow else _USUAL_LENGTH


def _print_rows(rows: list["Row"], error: str) -> None:
    """A line for each agent. `error` ends the name of what follows a metric's +-."""
    from mmw_agents.evaluation.scores import column

    left_out = _LESS_TELLING if {"return", "wait_s"} <= rows[0].keys() else ()
    table = {"agent": [str(row["agent"]) for row in rows]}
    for metric, header, scale, decimals, has_spread in _COLUMNS:
        if metric in rows[0] and metric not in left_out:
            keys = [metric, f"{metric}_{error}"] if has_spread else [metric]
            table[header] = [
                " +- ".join(f"{scale * n:.{decimals}f}" for n in pair if not math.isnan(n)) or "-"
                for pair in zip(*(column(rows, key) for key in keys), strict=True)
            ]
    print_table(list(table), zip(*table.values(), strict=True))


def _print_comparison(comparison: "Comparison") -> None:
    from mmw_agents.evaluation.plots.figures import describe

    print(describe(comparison), end="\n\n")
    _print_rows(comparison.rows, "std")
    count, proven = comparison.num_instances, comparison.proven_share
    shares = (
        f"Shares are on {count} shared instances;\nthe reference is {comparison.reference}, and "
        f"{proven:.0%} of the best values are proven optimal."
    )
    if "share" not in comparison.rows[0]:
        shares = "This task has no optimum to take a share of."
    elif not count:
        shares = "There are no shares."
    print("\n+- is the standard deviation over runs.", shares)
    _explain_delays(comparison.rows)


def _explain_delays(rows: list["Row"]) -> None:
    if "wait_s" in rows[0]:
        print("A bit's delay is its wait and the step that sends it; p95 is of the delay.")


def _print_suite(result: "SuiteResult") -> None:
    from mmw_agents.evaluation.scores import by_agent, column

    sets = list(result.proven_share)
    if not sets:
        return
    if baseline := result.rows[0].get("baseline"):
        for name, proven in result.proven_share.items():
            count = result.num_instances
            what = "episodes" if math.isnan(proven) else f"instances, {proven * count:.0f} proven"
            print(f"{result.suite}, {name}: {count} {what}\n")
            _print_rows([row for row in result.rows if row["set"] == name], "ci95")
            print()
        print(f"+- is the 95 % interval over episodes. Differences are paired with {baseline}.")
        _explain_delays(result.rows)
        return
    table = []
    for agent, mine in by_agent(result.rows).items():
        percents = 100 * column(mine, "share")
        numbers = [*percents, percents.mean(), 1e3 * column(mine, "decision_s").mean()]
        table.append([agent, *(f"{number:.2f}" for number in numbers)])
    table.sort(key=lambda line: -float(line[-2]))
    table.append(
        ["(proven)", *(f"{100 * share:.0f}" for share in result.proven_share.values()), "", ""]
    )
    print(f"{result.suite}, {result.num_instances} instances a set: % of the best known value\n")
    print_table(["agent", *sets, "mean", "ms/decision"], table)
