"""`mmw reproduce`: the paper's six figures."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.options import (
    RATE_MODEL_HELP,
    Overwrite,
    PrintWidth,
    Scheduler,
    Workers,
    read_rate_model,
    split_list,
)
from mmw_cli.output import print_table, progress_bar, remark


def reproduce(
    out: Annotated[Path, typer.Option(help="Folder for plots, CSVs and episodes.")] = Path("paper"),
    preset: Annotated[
        str, typer.Option(help="quick (minutes) or full (20 runs of 2,000 slots).")
    ] = "quick",
    figures: Annotated[
        str, typer.Option(help="Comma-separated.")
    ] = "oracles,scenarios,sizes,carriers,schedules,fairness",
    runs: Annotated[int | None, typer.Option(help="In place of the preset's.")] = None,
    slots: Annotated[int | None, typer.Option(help="In place of the preset's.")] = None,
    weights: Annotated[str, typer.Option(help="The paper gives no rule.")] = "proportional_fair",
    rate_model: Annotated[str, typer.Option(help=RATE_MODEL_HELP)] = "shannon",
    strict: Annotated[
        bool, typer.Option("--strict", help="Use the baselines' stricter variants.")
    ] = False,
    width_in: PrintWidth = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the paper's six experiments. The same command resumes after an interruption."""
    from mmw_agents import evaluation
    from mmw_agents.evaluation.plots.style import check_width, save_figure
    from mmw_agents.evaluation.report.tables import write_csv
    from mmw_agents.evaluation.studies.paper import choose_figures
    from mmw_gym.io.atomic import check_writable
    from mmw_gym.io.folders import claim_folder

    check_width(width_in)
    names = choose_figures(split_list(figures))
    with claim_folder(out):
        for name in names:
            for suffix in ("csv", "png", "pdf"):
                check_writable(out / f"{name}.{suffix}", overwrite)
        with progress_bar("episodes") as report:
            results = evaluation.reproduce(
                names,
                preset,
                runs=runs,
                slots=slots,
                weights=weights,
                rate_model=read_rate_model(rate_model),
                strict=strict,
                cache=out / "episodes",
                workers=workers,
                client=scheduler,
                progress=report,
                log=remark,
            )
        for name, rows in results.items():
            _print_figure(name, rows)
            write_csv(rows, out / f"{name}.csv", overwrite)
            figure = evaluation.plot_paper_figure(name, rows, width_in=width_in)
            for suffix in ("png", "pdf"):
                save_figure(figure, out / f"{name}.{suffix}", overwrite)
    if rate_model.lower() != "shannon":
        remark(f"Our figures are for the rate model {rate_model}; the paper's are for Shannon's.")
    remark(f"Wrote a plot and a CSV of each figure to {out}")


def _print_figure(name: str, rows: list[dict[str, Any]]) -> None:
    from mmw_agents.evaluation.report.tables import by_agent, source_of
    from mmw_agents.evaluation.studies.paper_figures import PAPER_FIGURES

    figure = PAPER_FIGURES[name]
    if figure.metric == "jain_index":
        legend = "Jain index within a run / pooled over runs (the paper's, pooled)"
        form = "{jain_index:.2f} / {pooled_jain_index:.2f} ({paper:.2f})"
    else:
        legend = f"throughput over that of {figure.anchor} (the paper's)"
        form = "{ratio:.2f} ({paper_ratio:.2f})"
    print(f"{figure.title}, {rows[0]['runs']} runs of {rows[0]['slots']} slots: {legend}\n")
    agents = by_agent(rows)
    table = [[agent, *(form.format(**row) for row in mine)] for agent, mine in agents.items()]
    if figure.metric != "jain_index":
        form = "{throughput_gbps:.2f} ({paper:.2f})"
        absolute = [form.format(**row) for row in agents[figure.anchor]]
        table.append([f"{figure.anchor}, Gbit/s per UE", *absolute])
    print_table(["agent", *figure.groups], table)
    print(f"\nFrom {source_of(rows)}.\n")
