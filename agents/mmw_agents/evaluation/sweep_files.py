"""A sweep as a folder of tables and figures."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from mmw_agents.evaluation.plots.lines import plot_cdf, plot_sweep
from mmw_agents.evaluation.plots.style import FORMATS, check_width, save_figure
from mmw_agents.evaluation.report.latex import latex_table
from mmw_agents.evaluation.report.metrics import METRICS, main_metrics
from mmw_agents.evaluation.report.tables import check_metric, keys_of, write_csv
from mmw_agents.evaluation.studies.sweep import Sweep
from mmw_gym.io.atomic import PathLike, check_writable
from mmw_gym.io.folders import claim_folder
from mmw_gym.support.checks import check_choice

_TABLES = ("summary.csv", "runs.csv", "ues.csv", "times.csv", "table.tex", "settings.json")
_FIGURES = ("cdf", *METRICS, *(f"{name}_diff" for name in METRICS))


@contextmanager
def open_folder(
    folder: PathLike, suffix: str, width_in: float | None, overwrite: bool
) -> Iterator[Path]:
    """Lock a folder for `write_sweep`, and refuse what is in its way. Enter it before long work."""
    folder = Path(folder).expanduser()
    check_width(width_in)
    suffix = check_choice("picture format", "." + suffix.lstrip("."), FORMATS)
    with claim_folder(folder):
        for name in (*_TABLES, *(figure + suffix for figure in _FIGURES)):
            check_writable(folder / name, overwrite)
        yield folder


def save_sweep(
    result: Sweep,
    folder: PathLike,
    *,
    metrics: Sequence[str] | None = None,
    suffix: str = "pdf",
    width_in: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write the CSV files, a LaTeX table, the CDF and two plots of each metric; return their paths.

    Args:
        metrics: Default: plots of the main ones, and a table of the first.
        suffix: Of the figures: pdf, png or svg.
        width_in: As for `plot_sweep`.
        overwrite: Replace the files of an earlier sweep. If its results differ, its other figures
            are removed.
    """
    with open_folder(folder, suffix, width_in, overwrite) as path:
        return write_sweep(result, path, metrics, suffix, width_in)


def write_sweep(
    result: Sweep, folder: Path, metrics: Sequence[str] | None, suffix: str, width_in: float | None
) -> list[Path]:
    """`save_sweep`, within `open_folder`."""
    rows = result.rows
    metrics = [metrics] if isinstance(metrics, str) else metrics
    plotted = [check_metric(name, rows) for name in metrics or main_metrics(rows[0])]
    figures = {"cdf": plot_cdf(result.ues, width_in=width_in)}
    for name in plotted if keys_of(rows) else []:
        figures[name] = plot_sweep(rows, name, width_in=width_in)
        if len(result.settings["agents"]) > 1:
            figures[f"{name}_diff"] = plot_sweep(rows, name, paired=True, width_in=width_in)

    # All files appear together, so that a kill while drawing leaves none in the way.
    with TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        # Times stand apart, since all else repeats to the last digit.
        for name, table in (("summary", rows), ("runs", result.runs), ("ues", result.ues)):
            untimed = [{k: v for k, v in r.items() if "decision_s" not in k} for r in table]
            write_csv(untimed, Path(scratch, f"{name}.csv"))
        timed = (*keys_of(rows), "agent", "seed", "decision_s")
        write_csv([{k: run[k] for k in timed} for run in result.runs], Path(scratch, "times.csv"))
        Path(scratch, "table.tex").write_text(latex_table(rows, metrics), encoding="utf-8")
        Path(scratch, "settings.json").write_text(json.dumps(result.settings, indent=2), "utf-8")
        for name, figure in figures.items():
            save_figure(figure, Path(scratch, f"{name}.{suffix.lstrip('.').lower()}"))
        if _holds_other_results(folder, Path(scratch)):
            for name, ending in product(_FIGURES, FORMATS):
                (folder / f"{name}{ending}").unlink(missing_ok=True)
        return [file.replace(folder / file.name) for file in sorted(Path(scratch).iterdir())]


def _holds_other_results(folder: Path, new: Path) -> bool:
    return any(
        (folder / name).exists() and (folder / name).read_bytes() != (new / name).read_bytes()
        for name in ("summary.csv", "settings.json")
    )
