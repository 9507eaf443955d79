"""Results go to standard output, progress and remarks to standard error."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

# With delays and a return the table would be too wide for these. JSON and CSV still have them.
_LESS_TELLING = ("throughput_p5_bps", "jain_index", "active_aps", "backlog_bits")
# Only where they would act, so that names such as max_rss or sizes=[8,4] stay as they were typed.
_MARKUP = re.compile(
    r"[|<*`]|\[(?=.*\][(\[])|&(?=#?\w+;)|\\(?=[\W_])|(?<![^\W_])_|~(?=.*~)|\$(?=.*\$)"
)
_LOG_EVERY_S = 15.0
# The first tasks mislead, so the time left is told only after this many and this long, or half way.
_SETTLED_TASKS, _SETTLED_S = 10, 120.0
_ENOUGH_RUNS = 10


def remark(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_finite(value), indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print an aligned table that is also Markdown. Nothing is cut to fit the terminal."""
    lines = [[_cell(text) for text in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    for first, *others in lines:
        cells = [text.rjust(width) for text, width in zip(others, widths[1:], strict=True)]
        print("|", " | ".join([first.ljust(widths[0]), *cells]), "|")


def print_rows(rows: Sequence[Any], keys: Sequence[str] = (), metrics: Sequence[str] = ()) -> None:
    """Results, by default with all that fits. Two metrics get paired differences.

    Those and the first metric show their 95 % intervals.
    """
    from mmw_agents.evaluation.report.metrics import METRICS, PREDICTION_METRICS, main_metrics
    from mmw_agents.evaluation.report.tables import by_agent, format_metric, show

    def cells(name: str, has_interval: bool, paired: bool = False) -> list[str]:
        plus_minus = " +- " if has_interval else None
        return [cell or "-" for cell in format_metric(rows, name, plus_minus, paired)]

    table = [(key, [show(row[key]) for row in rows]) for key in (*keys, "agent")]
    foremost = (metrics or main_metrics(rows[0]))[:2]
    left_out = _LESS_TELLING if "wait_s" in rows[0] and "return" in rows[0] else ()
    usual = [name for name in METRICS if name in rows[0] and name not in left_out]
    for name in metrics or [name for name in usual if name not in PREDICTION_METRICS]:
        metric = METRICS[name]
        table.append((metric.header, cells(name, name == foremost[0])))
        if name in foremost and len(by_agent(rows)) > 1:
            pairs = zip(rows, cells(name, True, paired=True), strict=True)
            table.append(
                ("over baseline", ["-" if r["agent"] == r["baseline"] else c for r, c in pairs])
            )
    header, columns = zip(*table, strict=True)
    print_table(header, zip(*columns, strict=True))
    if not metrics and (predicted := [name for name in usual if name in PREDICTION_METRICS]):
        print()
        beams = [(METRICS[name].header, cells(name, False)) for name in predicted]
        header, columns = zip(*table[: len(keys) + 1], *beams, strict=True)
        print_table(header, zip(*columns, strict=True))


def print_intervals(rows: Sequence[Any], unit: str) -> None:
    """The lines under `print_rows`."""
    from mmw_agents.evaluation.report.tables import source_of

    has_others = any(row["agent"] != row["baseline"] for row in rows)
    pairing = f" Differences are paired with {_cell(rows[0]['baseline'])}." if has_others else ""
    print(f"\nFrom {source_of(rows)}.\n+- is half of the 95 % interval over {unit}.{pairing}")
    if "wait_s" in rows[0] and rows[0].get("runs", _ENOUGH_RUNS) < _ENOUGH_RUNS:
        print(f"Rare episodes have long delays, so trust it only from {_ENOUGH_RUNS} runs on.")


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `report(done, total)`, which shows a bar with rate and time left.

    Away from a terminal, as in a cluster's log, it prints a line now and then.
    """
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    logged_at_s, first_done = console.get_time(), 0

    def report(done: int, total: int) -> None:
        nonlocal logged_at_s, first_done
        if not bar.tasks:  # work that an earlier run did must not count as speed
            first_done = done
            bar.add_task(unit, total=total, completed=done)
        task = bar.tasks[0]
        elapsed_s = task.elapsed or 0.0
        per_s = (done - first_done) / elapsed_s if elapsed_s else 0
        speed = f"{unit}, {per_s:,.1f}/s" if per_s >= 0.1 else unit
        bar.update(task.id, completed=done, total=total, description=speed)
        if not console.is_terminal and console.get_time() > logged_at_s + _LOG_EVERY_S:
            logged_at_s = console.get_time()
            is_settled = 2 * (done - first_done) > total - first_done or (
                done - first_done >= _SETTLED_TASKS and elapsed_s > _SETTLED_S
            )
            left = f", about {(total - done) / per_s:,.0f} s left" if per_s and is_settled else ""
            remark(f"{done:,}/{total:,} {speed}{left}")

    with bar, redirect_stdout(sys.stderr):  # what an agent prints is no result
        yield report


def _cell(text: str) -> str:
    """A user's text cannot end its cell, act as Markdown or HTML, or steer the terminal."""
    return _MARKUP.sub(r"\\\g<0>", "".join(char if char.isprintable() else " " for char in text))


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
