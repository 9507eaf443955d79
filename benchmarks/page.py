"""What every benchmark shares: it prints its tables, and with --write puts them on the page."""

import argparse
import io
import platform
import re
import runpy
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path

from filelock import FileLock

from mmw_agents.evaluation.plots.style import save_figure
from mmw_agents.evaluation.report.statistics import half_interval, mean
from mmw_cli.output import print_table
from mmw_gym import __version__
from mmw_gym.io.atomic import atomic_write

ROOT = Path(__file__).parents[1]
PAGE, SCRATCH = ROOT / "docs" / "results.md", ROOT / "build"

Table = tuple[Sequence[str], Sequence[Sequence[str]]]
"""A header and rows."""


def measure(description: str, *tables: Callable[..., Table], needs: str | None = None) -> None:
    """A script's command line. Each table has its function's name on the page.

    `needs` describes a path that the user must give, and that each function then gets.
    """
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument("--write", action="store_true", help="replace the tables of results.md")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    if needs:
        parser.add_argument("path", type=Path, help=needs)
    options = parser.parse_args()
    for name in options.only:
        header, rows = by_name[name](*([options.path] if needs else []))
        with redirect_stdout(io.StringIO()) as printed:
            print_table(header, rows)
        print(printed.getvalue(), flush=True)
        if options.write:
            source = f"`benchmarks/{Path(sys.argv[0]).name}`, mmw-gym {__version__}, {processor()}"
            write_table(PAGE, name, f"{printed.getvalue()}\n<sub>{source}</sub>\n")


def write_table(page: Path, name: str, text: str) -> None:
    """Between the page's comments `<!-- name -->` and `<!-- end -->`."""
    SCRATCH.mkdir(exist_ok=True)
    with FileLock(SCRATCH / "results.lock"):
        before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
        if not mark:
            sys.exit(f"{page.name} has no place for the table {name}")
        with atomic_write(page, overwrite=True) as scratch:
            scratch.write_text(f"{before}{mark}\n{text}\n{rest[rest.index('<!-- end') :]}", "utf-8")


def save_picture(figure, name: str) -> None:
    """Into the manual with --write, and else into `build/`."""
    folder = PAGE.parent / "images" if "--write" in sys.argv else SCRATCH
    folder.mkdir(exist_ok=True)
    save_figure(figure, folder / f"{name}.png", overwrite=True)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def example(name: str, **arguments):
    """What that example's `main` returns."""
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**arguments)


def cell(row: dict, key: str, scale: float = 100) -> str:
    """A result's value and half its 95 % interval. A difference has its sign."""
    sign = "+" if key.endswith("_diff") else ""
    return f"{scale * row[key]:{sign}.1f} ± {scale * row[f'{key}_ci95']:.1f}"


def mean_cell(values: Sequence[float]) -> str:
    return f"{mean(values):.1f} ± {half_interval(values):.1f}"


def span(values: Sequence[float], decimals: int = 1) -> str:
    """The range of the values."""
    ends = dict.fromkeys(f"{value:.{decimals}f}" for value in (min(values), max(values)))
    return " to ".join(ends)
