"""`mmw bench`: compare agents."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmw_cli.env_flags import with_env_flags
from mmw_cli.options import (
    AgentList,
    AsJson,
    Baseline,
    Cache,
    CsvFile,
    Labels,
    Overwrite,
    PrintWidth,
    Scheduler,
    TexFile,
    Workers,
    label_agents,
    mistake,
    optional,
    split_list,
)
from mmw_cli.output import (
    print_intervals,
    print_json,
    print_rows,
    print_table,
    progress_bar,
    remark,
)
from mmw_cli.table_files import check_tables, write_tables

if TYPE_CHECKING:
    from mmw_agents.evaluation import Comparison, SuiteResult
    from mmw_agents.evaluation.report.tables import Row

# Default lengths that answer within about a minute: (slots, shared instances per run).
_SLOW_LENGTH, _USUAL_LENGTH = (25, 3), (200, 5)


@with_env_flags
def bench(
    env: dict[str, Any],
    agents: AgentList = None,
    labels: Labels = None,
    runs: Annotated[int | None, optional("Episodes per agent. Default 4.")] = None,
    instances: Annotated[
        int | None, optional("Shared instances per run, or instances per set of the suite.")
    ] = None,
    reference: Annotated[str | None, optional("Supplies the best value. Default exact.")] = None,
    suite: Annotated[
        bool, typer.Option("--suite", help="Score on the standard suite, or on that of --env.")
    ] = False,
    sets: Annotated[str | None, optional("Only these sets of a suite, comma-separated.")] = None,
    baseline: Baseline = None,
    seed: Annotated[int, typer.Option(help="Run i has the seed + i.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    plot: Annotated[Path | None, optional("Save a plot: .png, .pdf or .svg.")] = None,
    width_in: PrintWidth = None,
    csv: CsvFile = None,
    tex: TexFile = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Compare agents: share of the optimum, throughput, fairness and time per decision.

    Unless --num-slots, the task or a timed trace says otherwise, episodes last 200 slots, or 25
    with a slow solver such as exact.
    """
    from mmw_agents import evaluation
    from mmw_agents.evaluation.plots.style import check_figure_path, check_width, save_figure
    from mmw_gym import EnvConfig
    from mmw_gym.env.tasks import resolve

    if plot:
        check_figure_path(plot, overwrite)
    check_width(width_in)
    check_tables(csv, tex, overwrite)
    names = label_agents(agents, labels, env)
    options = {"runs": runs, "reference": reference}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    shared: dict[str, Any] = {"seed": seed, "baseline": baseline, "workers": workers}
    shared |= {"client": scheduler, "cache": cache, "log": remark}
    result: Comparison | SuiteResult
    if suite or sets:
        shared |= {"task": env.pop("task", None), "instances": instances}
        if fixed := [name.replace("_", "-") for name in (*env, *given)]:
            raise mistake(f"the suite fixes its instances; leave out --{fixed[0]}")
        with progress_bar("scores") as report:
            result = evaluation.run_suite(
                names, split_list(sets), **shared, yardstick=True, progress=report
            )
        show, draw = (
            partial(_print_suite, result, bool(baseline)),
            partial(evaluation.plot_suite, result),
        )
    else:
        env = resolve(env)
        if EnvConfig(**env).needs_planning and (reference or instances):
            raise mistake(
                "this task has no optimum to share; leave out --reference and --instances"
            )
        slots, per_run = _default_length(list(names.values()), is_announced="num_slots" not in env)
        given["instances_per_run"] = per_run if instances is None else instances
        env = {"num_slots": slots} | env
        with progress_bar("episodes") as report:
            result = evaluation.compare(names, env, **given, **shared, progress=report)
        show, draw = partial(_print_comparison, result), partial(evaluation.plot_comparison, result)

    if as_json:
        print_json(asdict(result))
    else:
        show()
    if result.rows:
        write_tables(result.rows + getattr(result, "headlines", []), csv, tex, overwrite)
    if plot and result.rows:
        save_figure(draw(width_in=width_in), plot, overwrite)
        remark(f"Wrote {plot}")
    if isinstance(result, evaluation.SuiteResult) and (drifted := result.drifted):
        raise mistake(
            f"not scored: {', '.join(drifted)}. This install builds other instances than the "
            "references were made for; reinstall mmw-gym, or report your NumPy version"
        )


def _default_length(agents: list[str], is_announced: bool) -> tuple[int, int]:
    from mmw_agents.registry.spec import AgentSpec

    slow = [name for name in agents if (row := AgentSpec.parse(name).builtin) and row.is_slow]
    if slow and is_announced:
        remark(f"Running only {_SLOW_LENGTH[0]} slots, as {slow[0]} is slow; --num-slots sets it.")
    return _SLOW_LENGTH if slow else _USUAL_LENGTH


def _print_comparison(comparison: "Comparison") -> None:
    from mmw_agents.evaluation.plots.figures import describe

    print(describe(comparison), end="\n\n")
    print_rows(comparison.rows)
    count, proven = comparison.num_instances, comparison.proven_share
    shares = (
        f"Shares are on {count} shared instances; the reference is {comparison.reference},\nand "
        f"{proven * count:.0f} of the {count} best values are proven optimal."
    )
    if "share" not in comparison.rows[0]:
        shares = "This task has no optimum to take a share of."
    elif not count:
        shares = "There are no shares."
    print_intervals(comparison.rows, "runs")
    print(shares)
    _explain_delays(comparison.rows)


def _explain_delays(rows: list["Row"]) -> None:
    if "wait_s" in rows[0]:
        print("A bit's delay is its wait and the step that sends it; p95 is of the delay.")


def _print_suite(result: "SuiteResult", has_baseline: bool) -> None:
    from mmw_agents.evaluation.report.tables import by_agent, column, source_of
    from mmw_agents.evaluation.studies.suite_sets import SUITE_NAME

    sets = list(result.proven_share)
    if not sets:
        return
    if has_baseline or result.suite != SUITE_NAME:
        for name, proven in result.proven_share.items():
            count = result.num_instances
            what = "episodes" if math.isnan(proven) else f"instances, {proven * count:.0f} proven"
            print(f"{result.suite}, {name}: {count} {what}\n")
            print_rows([row for row in result.rows + result.yardsticks if row["set"] == name])
            print(end="" if name == sets[-1] else "\n")
        if result.headlines:
            print(f"\n{result.suite}, the headline: the mean over the sets\n")
            ranked = sorted(result.headlines, key=lambda row: -column([row], "share")[0])
            print_rows(ranked + result.yardsticks[-1:], metrics=["share"])
        print_intervals(result.rows, "episodes")
        if result.yardsticks:
            print("The yardstick is no competitor: it is shown the whole true channel, but late.")
        for agent, cities in result.marked.items():
            print(f"{agent} was trained on {' and '.join(cities)}, so its scores do not count.")
        for failure in result.failures:
            print("{agent} has no headline, as it cannot run on {set}: {reason}".format(**failure))
        _explain_delays(result.rows)
        return
    table, count = [], result.num_instances
    for agent, mine in by_agent(result.rows).items():
        percents = 100 * column(mine, "share")
        numbers = [*percents, percents.mean(), 1e3 * column(mine, "decision_s").mean()]
        table.append([agent, *(f"{number:.2f}" for number in numbers)])
    table.sort(key=lambda line: -float(line[-2]))
    table.append(
        [
            "(proven)",
            *(f"{share * count:.0f}/{count}" for share in result.proven_share.values()),
            "",
            "",
        ]
    )
    print(f"{source_of(result.rows)}, {count} instances a set: % of the best known value\n")
    print_table(["agent", *sets, "mean", "ms/decision"], table)
    print("\n--baseline AGENT shows 95 % intervals and paired differences.")
