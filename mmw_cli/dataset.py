"""`mmw dataset`: generate, inspect, verify, score on and export labelled datasets."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.env_flags import EnvCommand, with_env_flags
from mmw_cli.options import (
    AgentList,
    AsJson,
    Baseline,
    Cache,
    CsvFile,
    Labels,
    Overwrite,
    Scheduler,
    TexFile,
    Workers,
    label_agents,
    mistake,
    optional,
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

app = typer.Typer(
    help="Generate, inspect, score on and export labelled datasets.", no_args_is_help=True
)

DatasetPath = Annotated[Path, typer.Argument(help="The dataset's folder.")]


@app.command(cls=EnvCommand)
@with_env_flags
def generate(
    env: dict[str, Any],
    out: Annotated[Path, typer.Argument(help="A new folder, or a dataset to resume or extend.")],
    samples: Annotated[int | None, optional("Rows in the finished dataset.")] = None,
    labeler: Annotated[
        list[str] | None, optional("exact (default), search, mcmc, lig or any agent; a,b for both.")
    ] = None,
    seed: Annotated[int | None, optional("Fixes every row. Default 0.")] = None,
    stride: Annotated[
        int | None, optional("Store every n-th step of rollouts, in place of independent drops.")
    ] = None,
    driver: Annotated[
        str | None, optional("The agent that plays the steps between rows. Default: the labeler.")
    ] = None,
    split_points: Annotated[
        str | None, optional("Keep a trace's points apart in train, validation, test: 0.6,0.2,0.2.")
    ] = None,
    workers: Annotated[int | None, optional("Processes. Default: one for each core.")] = None,
    scheduler: Scheduler = None,
    shard_rows: Annotated[int | None, optional("Most rows in a file. Default: 32 MB.")] = None,
    config: Annotated[Path | None, optional("A TOML file of options; flags override it.")] = None,
) -> None:
    """Label instances with a solver. The same command resumes, extends and repairs a dataset."""
    import mmw_datasets
    from mmw_cli.options_file import read_options

    options, file_env = ({}, {}) if config is None else read_options(config)
    flags = {
        "samples": samples,
        "labeler": labeler or None,
        "seed": seed,
        "stride": stride,
        "driver": driver,
        "split_points": split_points and _numbers("--split-points", split_points),
        "workers": workers,
        "scheduler": scheduler,
        "shard_rows": shard_rows,
    }
    if workers is not None or scheduler is not None:  # either flag overrides both in the file
        options |= {"workers": None, "scheduler": None}
    options |= {name: value for name, value in flags.items() if value is not None}
    if "samples" not in options:
        raise mistake("say how many rows to write, as in --samples 1000")
    options["client"] = options.pop("scheduler", None)
    with _stop_gently("Run the same command to resume."), progress_bar("rows") as report:
        mmw_datasets.generate(out, env=file_env | env, progress=report, log=remark, **options)
    print_table(["Dataset", str(out)], _summary_rows(mmw_datasets.info(out)))


@app.command()
def info(path: DatasetPath, as_json: AsJson = False) -> None:
    """Show the configuration, the share of proven labels and their gaps."""
    import mmw_datasets

    summary = mmw_datasets.info(path)
    if as_json:
        print_json(summary)
        return
    print_table(["Dataset", str(path)], _summary_rows(summary))
    print()
    print_table(["Setting", "Value"], _setting_rows(summary))
    if cities := " and ".join(summary["test_cities"]):
        print(f"\nThese rows are of the test city {cities}; whatever trains on them is marked.")


@app.command()
def verify(path: DatasetPath) -> None:
    """Check the checksums, and every row's feasibility, value and bound."""
    import mmw_datasets

    with progress_bar("rows") as report:
        fingerprint = mmw_datasets.verify(path, progress=report)
    print(f"{path} is intact. Fingerprint of its rows: {fingerprint}")


@app.command()
def score(
    path: DatasetPath,
    agents: AgentList = None,
    labels: Labels = None,
    split: Annotated[str, typer.Option(help="train, validation, test or all.")] = "test",
    baseline: Baseline = None,
    seed: Annotated[int, typer.Option(help="For solvers that draw random numbers.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cache: Cache = None,
    csv: CsvFile = None,
    tex: TexFile = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Score any agents against the labels of one split."""
    import mmw_datasets
    from mmw_gym.support.checks import check_choice

    check_tables(csv, tex, overwrite)
    split = check_choice("split", split, ("train", "validation", "test", "all"))
    dataset, named = mmw_datasets.load(path), label_agents(agents, labels, {})
    dataset = dataset if split == "all" else getattr(dataset.split(), split)
    with progress_bar("agents") as report:
        result = mmw_datasets.score(
            dataset,
            named,
            baseline=baseline,
            seed=seed,
            cache=cache,
            workers=workers,
            client=scheduler,
            progress=report,
            log=remark,
        )
    if as_json:
        print_json({"split": split, **result._asdict()})
    else:
        print(f"{path}, {split}: {len(dataset):,} rows, whose labels set the best value\n")
        print_rows(result.rows)
        print_intervals(result.rows, "episodes")
    write_tables(result.rows, csv, tex, overwrite)


@app.command()
def export(
    path: DatasetPath,
    out: Annotated[
        Path | None, typer.Argument(help="A .npz file (indices from 0) or a .mat file (from 1).")
    ] = None,
    minari: Annotated[
        str | None, optional("In place of a file, a Minari id such as mmw/exact-v0.")
    ] = None,
    split: Annotated[str | None, optional("Only train, validation or test.")] = None,
    trace: Annotated[Path | None, optional("Minari: where the dataset's trace is.")] = None,
    codebook: Annotated[Path | None, optional("Minari: where its measured codebook is.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one NPZ or MATLAB file, or a Minari dataset for offline RL."""
    import mmw_datasets
    from mmw_gym.support.checks import check_choice

    files = {name: file for name, file in (("trace", trace), ("codebook", codebook)) if file}
    if (out is None) == (minari is None):
        raise mistake("give either a .npz or .mat file to write, or --minari with an id")
    if files and minari is None:
        raise mistake("--trace and --codebook are for --minari alone; leave them out")
    dataset = mmw_datasets.load(path)
    if split is not None:
        parts = dataset.split()._asdict()
        dataset = parts[check_choice("split", split, parts)]
    if minari is not None:
        with _stop_gently("Nothing was written."):
            mmw_datasets.export_minari(dataset, minari, **files)
        print(f"Wrote {len(dataset):,} steps; open them with minari.load_dataset({minari!r}).")
    elif out is not None:
        with _stop_gently("Nothing was written."):
            mmw_datasets.export(dataset, out, overwrite=overwrite)
        base, idle = (1, 0) if out.suffix.lower() == ".mat" else (0, -1)
        print(f"Wrote {len(dataset):,} rows to {out}. Indices start at {base}; {idle} is idle.")


@contextmanager
def _stop_gently(outcome: str) -> Iterator[None]:
    """Treat a batch system's SIGTERM like Ctrl-C, which stores finished rows and cleans up."""
    can_trap = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler) if can_trap else None
    try:
        yield
    except KeyboardInterrupt:
        remark(f"Stopped. {outcome}")
        raise
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        raise mistake(f"{flag} takes numbers, as in 0.6,0.2,0.2; got {text!r}") from None


def _summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    from rich.filesize import decimal

    from mmw_gym.io.messages import counted

    rows, labels, stride = summary["rows"], summary["labels"], summary["stride"]
    unfinished = f" of {summary['samples']:,} (unfinished)" if rows < summary["samples"] else ""
    rollouts = f"{counted(summary['episodes'], 'rollout')}, stride {stride}"
    rf_chains = summary["config"].get("rf_chains")
    lines = [
        ("Rows", f"{rows:,}{unfinished}"),
        ("Sampling", "a fresh episode for each row" if stride is None else rollouts),
        ("APs x UEs x beams", "{num_aps} x {num_ues} x {num_beams}".format(**summary["config"])),
        *([("RF chains per AP", str(rf_chains))] if rf_chains else []),
        ("Size", decimal(summary["bytes"])),
        ("Shards", f"{summary['shards']:,}"),
    ]
    if labels is None:
        return lines
    counts = zip(summary["labelers"], labels["rows_by_labeler"], strict=True)
    lines += [(f"Labels from {name}", f"{count:,}") for name, count in counts]
    if labels["zero_rows"]:
        reason = f"rss_threshold_dbm={summary['config'].get('rss_threshold_dbm')}"
        lines.append((f"Nothing to serve at {reason}", f"{labels['zero_rows']:,}"))
    if labels["zero_rows"] == rows:
        return lines
    gaps = (f"{100 * labels[f'{kind}_gap']:.2f}" for kind in ("mean", "median", "max"))
    # Rounded down, so that 100 % means every row.
    percent_proven = 10_000 * labels["proven_rows"] // rows / 100
    return [
        *lines,
        ("Proven optimal", f"{labels['proven_rows']:,} ({percent_proven:g} %)"),
        ("Gap to the bound: mean, median, max", f"{', '.join(gaps)} %"),
        ("Mean value", f"{labels['mean_value_bps'] / 1e9:.3f} Gbit/s"),
    ]


def _setting_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    settings = {name: summary[name] for name in ("format_version", "package_version", "seed")}
    if summary["driver"] is not None:
        settings["driver"] = summary["driver"]
    if summary["split_points"] is not None:
        settings["split_points"] = summary["split_points"]["fractions"]
    settings |= summary["config"]
    settings |= {f"checksum of {name}": digest[:16] for name, digest in summary["sources"].items()}
    return [(name, _show(value)) for name, value in settings.items()]


def _show(value: Any) -> str:
    is_long = isinstance(value, list) and len(value) > 6
    return f"{len(value)} values (see --json)" if is_long else str(value)
