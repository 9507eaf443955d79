"""`--csv` and `--tex`."""

from pathlib import Path
from typing import Any

from mmw_cli.output import remark


def check_tables(csv: Path | None, tex: Path | None, overwrite: bool) -> None:
    """Refuse bad names before long work."""
    from mmw_agents.evaluation.report.tables import check_csv_path
    from mmw_gym.io.atomic import check_suffix, check_writable

    if csv:
        check_csv_path(csv, overwrite)
    if tex:
        check_suffix(check_writable(tex, overwrite), "LaTeX", (".tex", ".txt"))


def write_tables(rows: list[Any], csv: Path | None, tex: Path | None, overwrite: bool) -> None:
    from mmw_agents.evaluation import latex_table
    from mmw_agents.evaluation.report.tables import write_csv
    from mmw_gym.io.atomic import atomic_write

    if csv:
        write_csv(rows, csv, overwrite)
        remark(f"Wrote {csv}")
    if tex:
        with atomic_write(tex, overwrite) as scratch:
            scratch.write_text(latex_table(rows), encoding="utf-8")
        remark(f"Wrote {tex}")
