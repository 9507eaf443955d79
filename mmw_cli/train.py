"""`mmw train`: teach an agent, and score it on instances that it has not seen."""

import json
import shlex
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmw_cli.env_flags import EnvCommand, with_env_flags
from mmw_cli.options import AsJson, mistake, optional
from mmw_cli.output import print_json, print_table, progress_bar, remark

if TYPE_CHECKING:
    from mmw_agents.evaluation.report.training_report import Report
    from mmw_datasets.storage.manifest import Manifest

app = typer.Typer(
    help="Train an agent by reinforcement, on a dataset or on a trace.", no_args_is_help=True
)

Out = Annotated[Path, typer.Option(help="The run's folder.")]
Seed = Annotated[int, typer.Option(help="Fixes the first weights and all that is drawn.")]
Resume = Annotated[bool, typer.Option("--resume", help="Carry on from the last checkpoint.")]
Threads = Annotated[int, typer.Option(min=1, help="Of torch. More seldom help so small a network.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the plot if it exists.")]
Plot = Annotated[Path | None, optional("Save the learning curve: .png, .pdf or .svg.")]


def _rl_command(algorithm: str) -> Callable[..., None]:
    @with_env_flags
    def command(
        env: dict[str, Any],
        out: Out = Path("runs", algorithm),
        steps: Annotated[int, typer.Option(help="Env steps in all.")] = 30_000,
        seed: Seed = 0,
        policy: Annotated[
            str | None,
            optional(
                "selector (ours, for any size), mlp (SB3's own), associations, backoffs or "
                "best_links. Default: associations on Traffic, backoffs on Drive, best_links on "
                "Starter, else selector."
            ),
        ] = None,
        observation: Annotated[str, typer.Option(help="For mlp: raw, scaled or compact.")] = "raw",
        action: Annotated[str, typer.Option(help="For mlp: raw, ue or joint.")] = "raw",
        masks: Annotated[bool, typer.Option("--masks", help="For mlp: use MaskablePPO.")] = False,
        scheduler: Annotated[
            str | None, optional("For associations: max_weight (the default) or backlog.")
        ] = None,
        gamma: Annotated[float | None, optional("Default 0; 0.9 to 0.95 with queues.")] = None,
        learning_rate: Annotated[float | None, typer.Option(help="Default by policy.")] = None,
        eval_instances: Annotated[
            int | None, optional("Held-out instances to score on. Default 100, or 4 episodes.")
        ] = None,
        reference: Annotated[
            str | None, optional("The solver to score against. Default exact, or hysteresis.")
        ] = None,
        resume: Resume = False,
        threads: Threads = 1,
        plot: Plot = None,
        overwrite: Overwrite = False,
        as_json: AsJson = False,
    ) -> None:
        _check_plot(plot, overwrite)
        train_rl = _learning(threads).train_rl
        with progress_bar("steps") as progress:
            report = train_rl(
                out,
                algorithm,
                env,
                steps=steps,
                seed=seed,
                policy=policy,
                observation=observation,
                action=action,
                masks=masks,
                scheduler=scheduler,
                gamma=gamma,
                learning_rate=learning_rate,
                eval_instances=eval_instances,
                reference=reference,
                resume=resume,
                progress=progress,
            )
        _print(report, out, report.settings["reference"], as_json, _bench(env))
        _plot(report, out, plot, overwrite)

    return command


for _name in ("ppo", "a2c"):
    _help = (
        f"{_name.upper()} from the reward alone; without --env, on fresh drops with random weights."
    )
    app.command(_name, help=_help, cls=EnvCommand)(_rl_command(_name))


@app.command()
def supervised(
    datasets: Annotated[list[Path], typer.Argument(help="Folders of `mmw dataset generate`.")],
    out: Out = Path("runs", "supervised"),
    model: Annotated[
        str | None, optional("selector or predictor. Default: the predictor on measured RSS.")
    ] = None,
    steps: Annotated[
        int | None, optional("Gradient steps. Default 3,000; predictor 30,000.")
    ] = None,
    seed: Seed = 0,
    batch_size: Annotated[int | None, optional("Rows in a step. Default 16; predictor 4.")] = None,
    learning_rate: Annotated[
        float | None, optional("The peak; it falls to 0. Default 0.01; predictor 0.003.")
    ] = None,
    width: Annotated[int | None, optional("Features of a pair. Default 32; predictor 192.")] = None,
    num_rounds: Annotated[int | None, optional("Layers. Default 4; predictor 2.")] = None,
    num_candidates: Annotated[
        int | None, optional("Selector: beams to choose from. Default 4.")
    ] = None,
    eval_instances: Annotated[int, typer.Option(help="Validation rows of each dataset.")] = 100,
    resume: Resume = False,
    threads: Threads = 1,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """A network, on each dataset's train split; it is scored on their validation splits."""
    import mmw_datasets

    _check_plot(plot, overwrite)
    train_supervised = _learning(threads).train_supervised
    splits = [mmw_datasets.load(path).split() for path in datasets]
    sizes = {"width": width, "num_rounds": num_rounds, "num_candidates": num_candidates}
    with progress_bar("steps") as progress:
        report = train_supervised(
            out,
            [split.train for split in splits],
            [split.validation for split in splits],
            steps=steps,
            seed=seed,
            batch_size=batch_size,
            learning_rate=learning_rate,
            sizes={name: size for name, size in sizes.items() if size is not None},
            model=model,
            eval_instances=eval_instances,
            resume=resume,
            progress=progress,
        )
    _print(report, out, "the labels", as_json, _next_command(datasets[0], splits[0].train.manifest))
    _plot(report, out, plot, overwrite)


@app.command(cls=EnvCommand)
@with_env_flags
def predictor(
    env: dict[str, Any],
    out: Out = Path("runs", "predictor"),
    held_out: Annotated[
        str | None, optional("Labels of drives, as in 12,20-29 or s3_*. Default: the last 30 %.")
    ] = None,
    steps: Annotated[int, typer.Option(help="Gradient steps.")] = 3000,
    seed: Seed = 0,
    learning_rate: Annotated[float, typer.Option(help="The peak; it falls to 0.")] = 0.003,
    width: Annotated[int, typer.Option(help="Features of an AP-UE pair.")] = 192,
    num_rounds: Annotated[int, typer.Option(help="Layers.")] = 2,
    eval_instances: Annotated[int, typer.Option(help="Slots to score, and to tune on.")] = 1000,
    resume: Resume = False,
    threads: Threads = 1,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """A predictor of beams, on some drives of --trace; it meets a tuned filter on the others.

    Unless flags say otherwise, the task is Track, or Sparse on a trace without a time axis, with up
    to 10 UEs and episodes of up to 48 slots.
    """
    if (trace := env.pop("trace", None)) is None:
        raise mistake("give the drives, as in --trace drives.npz; `mmw import` makes such a file")
    _check_plot(plot, overwrite)
    train_predictor = _learning(threads).train_predictor
    with progress_bar("steps") as progress:
        report = train_predictor(
            out,
            trace,
            env,
            held_out=held_out,
            steps=steps,
            seed=seed,
            learning_rate=learning_rate,
            sizes={"width": width, "num_rounds": num_rounds},
            eval_instances=eval_instances,
            resume=resume,
            progress=progress,
            log=remark,
        )
    if as_json:
        lead = dict(zip(("lead", "lead_ci95"), report.lead(), strict=True))
        print_json({"folder": str(out), **asdict(report), **lead})
    else:
        _print_paired(report)
    _say_next(report, _bench_held_out(report, trace, env), [str(out), f"{out}:filter=true"])
    _plot(report, out, plot, overwrite)


def _print_paired(report: "Report") -> None:
    from mmw_agents.evaluation.report.statistics import half_interval
    from mmw_agents.evaluation.report.training_report import TUNED_FILTER

    rows = []
    for name, score in report.scores.items():
        lead, half = (100 * number for number in report.lead(name))
        share = f"{100 * score.share:.1f} +- {100 * half_interval(score.by_group or []):.1f}"
        rows.append([name, share, "-" if name == TUNED_FILTER else f"{lead:+.1f} +- {half:.1f}"])
    print_table(["held out", "% of exact", f"over the {TUNED_FILTER}"], rows)
    count = len(report.scores["trained"].by_group or [])
    print(f"\n+- is half a 95 % interval, over {count} groups that share no drive or point.")


def _bench_held_out(report: "Report", trace: str, given: dict[str, Any]) -> list[str]:
    from mmw_gym.env.config import as_ranges

    settled = {k: report.settings["env"][k] for k in ("num_ues", "num_slots")}
    points = as_ranges(report.settings["held-out points"])
    env = {"task": report.settings["task"], "trace": trace} | given | settled
    return _bench(env | {"trace_points": points})


def _learning(threads: int) -> ModuleType:
    from mmw_agents import learning  # before torch: it names the extra if torch is missing

    import torch  # isort: skip

    torch.set_num_threads(threads)
    return learning


def _check_plot(path: Path | None, overwrite: bool) -> None:
    from mmw_agents.evaluation.plots.style import check_figure_path

    if path:
        check_figure_path(path, overwrite)


def _plot(report: "Report", out: Path, path: Path | None, overwrite: bool) -> None:
    from mmw_agents.evaluation import plot_training
    from mmw_agents.evaluation.plots.style import save_figure

    if path:
        save_figure(plot_training({out.name or "trained": report}), path, overwrite)
        remark(f"Wrote {path}")


def _print(report: "Report", out: Path, reference: str, as_json: bool, hint: list[str]) -> None:
    from mmw_agents.evaluation.report.training_report import TUNED_FILTER

    if as_json:
        print_json({"folder": str(out), **asdict(report)})
    else:
        rows = [
            [name, f"{s.share:.2%}", "-" if s.standard_error is None else f"{s.standard_error:.2%}"]
            for name, s in report.scores.items()
        ]
        metric = report.settings.get("metric")
        header = (
            f"{metric} as a share of that of {reference}" if metric else f"share of {reference}"
        )
        print_table(["held out", header, "standard error"], rows)
    rivals = sorted(report.scores.keys() - {"trained", "untrained"})
    specs = [f"{out}:filter=true" if name == TUNED_FILTER else name for name in rivals]
    _say_next(report, hint, [str(out), *specs])


def _say_next(report: "Report", hint: list[str], agents: list[str]) -> None:
    command = shlex.join(["mmw", *hint, "--agents", ",".join(agents)])
    effort = f"{report.steps:,} steps in {report.cpu_s:,.0f} CPU s"
    remark(f"{effort}, with mmw-gym {report.version}. Next: {command}")


def _bench(env: dict[str, Any]) -> list[str]:
    return ["bench", *map(_flag, env, env.values())]


def _next_command(dataset: Path, manifest: "Manifest") -> list[str]:
    """A bench in the dataset's env, since on exact RSS a predictor would only search."""
    from mmw_agents.parallel.sources import restore
    from mmw_gym import InputError, MmwSelEnv

    try:
        restore(manifest.config, manifest.sources)
    except InputError:  # a dataset does not know where its trace or codebook lies
        return ["dataset", "score", str(dataset)]
    usual = MmwSelEnv().config.to_dict()
    changed = {name: v for name, v in manifest.config.items() if v != usual.get(name)}
    return _bench({name: value for name, value in changed.items() if name != "num_slots"})


def _flag(name: str, value: object) -> str:
    name = "env" if name == "task" else name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={json.dumps(value) if isinstance(value, list) else value}"
