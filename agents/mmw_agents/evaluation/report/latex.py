"""Rows of results as a LaTeX table."""

from collections.abc import Sequence
from itertools import groupby

from mmw_agents.evaluation.report.metrics import METRICS, main_metrics, setting_label
from mmw_agents.evaluation.report.tables import (
    Cell,
    Row,
    check_metric,
    format_metric,
    keys_of,
    show,
    source_of,
)
from mmw_gym.support.errors import doubt

_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    # After the end of a line, LaTeX would read [ and * as options.
    | {char: f"{{{char}}}" for char in "[*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def latex_table(rows: Sequence[Row], metrics: Sequence[str] | None = None) -> str:
    """A `tabular` for the package booktabs, from the `rows` of a sweep, comparison or suite.

    Each cell is a mean and half its 95 % interval. The first of `metrics` is followed by its paired
    difference from the baseline. The default, the first main metric, fits a journal's column.
    """
    keys = keys_of(rows)
    metrics = [metrics] if isinstance(metrics, str) else metrics or main_metrics(rows[0])[:1]
    first, *others = (check_metric(name, rows) for name in metrics)
    places = list(dict.fromkeys(tuple(row[key] for key in keys) for row in rows))
    rows = sorted(rows, key=lambda row: places.index(tuple(row[key] for key in keys)))
    heads = [setting_label(key).partition(" ")[::2] for key in (*keys, "agent")]
    columns = [[_escape(row[key]) for row in rows] for key in (*keys, "agent")]
    for name in (first, *others):
        metric = METRICS[name]
        heads.append((metric.name, metric.unit and f"({metric.unit})"))
        columns.append(_numbers(rows, name))
        if name == first and f"{name}_diff" in rows[0]:
            unit = metric.unit and f"({metric.difference_unit})"
            heads.append((f"Over {rows[0]['baseline']}", unit))
            cells = zip(rows, _numbers(rows, name, paired=True), strict=True)
            columns.append(["--" if r["agent"] == r["baseline"] else cell for r, cell in cells])

    lines = [
        r"% Needs \usepackage{booktabs}. After $\pm$ stands half of a 95 % interval."
        f" From {_escape(source_of(rows))}.",
        rf"\begin{{tabular}}{{{('l' * (len(keys) + 1)).ljust(len(heads), 'r')}}}",
        r"\toprule",
        *(_line(list(map(_escape, words))) for words in zip(*heads, strict=True)),
    ]
    for _, group in groupby(zip(*columns, strict=True), lambda cells: cells[: len(keys)]):
        lines += [r"\midrule", *map(_line, group)]
    table = "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
    if foreign := "".join(dict.fromkeys(char for char in table if not char.isascii())):
        doubt(
            f"the LaTeX table holds {foreign}, which pdfLaTeX may refuse; give the agents labels "
            "in ASCII, or compile with XeLaTeX and a font that has them"
        )
    return table


def _numbers(rows: Sequence[Row], name: str, paired: bool = False) -> list[str]:
    cells = format_metric(rows, name, r" \pm ", paired, sign="+" if paired else "")
    return [f"${cell}$" if cell else "--" for cell in cells]


def _escape(value: Cell) -> str:
    return "".join(char if char.isprintable() else " " for char in show(value)).translate(_ESCAPES)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
