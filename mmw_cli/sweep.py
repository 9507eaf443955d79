"""`mmw sweep`: agents compared along one or two settings."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.env_flags import with_env_flags
from mmw_cli.options import (
    AgentList,
    Baseline,
    Labels,
    Overwrite,
    Scheduler,
    Workers,
    label_agents,
    mistake,
    optional,
    split_list,
)
from mmw_cli.output import print_intervals, print_rows, progress_bar, remark


@with_env_flags
def sweep(
    env: dict[str, Any],
    out: Annotated[Path, typer.Option(help="Folder for the tables, figures and episodes.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            help="As in num_ues=10,20,40 or mcmc:iterations=100,1000. Give it twice for a grid.",
            metavar="NAME=VALUES",
            show_default=False,
        ),
    ] = None,
    agents: AgentList = None,
    labels: Labels = None,
    baseline: Baseline = None,
    runs: Annotated[int, typer.Option(help="Episodes per point and agent.")] = 10,
    reference: Annotated[str | None, optional("Add the share of its value, as in exact.")] = None,
    instances: Annotated[int | None, optional("With --reference, per run. Default 5.")] = None,
    seed: Annotated[int, typer.Option(help="Run i has the seed + i.")] = 0,
    metrics: Annotated[
        str | None, optional("For the plots and the table, as in throughput_bps,jain_index.")
    ] = None,
    suffix: Annotated[str, typer.Option("--format", help="Of figures: pdf, png or svg.")] = "pdf",
    width_in: Annotated[
        float | None, optional("Of figures, in inches. Default 3.5, or 7.16 with several panels.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Vary one or two settings, and write figures, CSV files and a LaTeX table.

    The same command resumes. Episodes last 200 slots unless --num-slots or the task says otherwise.
    """
    from mmw_agents import evaluation
    from mmw_agents.evaluation.pipeline.agents import name_agents
    from mmw_agents.evaluation.report.metrics import METRICS, check_metrics, main_metrics
    from mmw_agents.evaluation.report.tables import keys_of
    from mmw_agents.evaluation.studies.grid import make_points
    from mmw_agents.evaluation.sweep_files import open_folder, write_sweep
    from mmw_gym.support.checks import check_choice

    chosen = [check_choice("metric", name, METRICS) for name in split_list(metrics)]
    if reference is None and (instances is not None or "share" in chosen):
        raise mistake("a share needs a solver to compare with; add --reference exact")
    named, varied = label_agents(agents, labels, env), _read_vary(vary or [])
    if chosen:
        check_metrics(chosen, [p.config for p in make_points(name_agents(named), varied, env)])
    with open_folder(out, suffix, width_in, overwrite) as out, progress_bar("episodes") as report:
        result = evaluation.sweep(
            named,
            varied,
            env,
            runs=runs,
            baseline=baseline,
            reference=reference,
            instances_per_run=5 if instances is None else instances,
            seed=seed,
            cache=out / "episodes",
            workers=workers,
            client=scheduler,
            progress=report,
            log=remark,
        )
        paths = write_sweep(result, out, chosen, suffix, width_in)
    rows = result.rows
    print_rows(rows, keys_of(rows), chosen or main_metrics(rows[0]))
    print_intervals(rows, "runs")
    remark(f"Wrote to {out}: {', '.join(path.name for path in paths)}")


def _read_vary(texts: list[str]) -> dict[str, list[Any]]:
    from mmw_agents.registry.spec import read_value, split_specs

    vary = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values:
            raise mistake(f"--vary takes a name and values, as in num_ues=10,20,40; got {text!r}")
        if name in vary:
            raise mistake(f"{name} is varied twice; give all its values in one --vary")
        vary[name] = [read_value(value) for value in split_specs(values)]
    return vary
