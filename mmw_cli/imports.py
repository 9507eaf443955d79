"""`mmw import`, and the flags that say how to read a source, which `mmw solve` shares."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.options import Overwrite, mistake


def _reading(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Reading the source", show_default=False)


Axes = Annotated[
    str | None, _reading("An array's axis order, as in beam,ue,ap; slot may be one of them.")
]
Unit = Annotated[str | None, _reading("dbm, dbw, mw or w. Default: as the file says, else dbm.")]
Variable = Annotated[str | None, _reading("Which array of an NPZ, MAT or HDF5 file is the RSS.")]
Columns = Annotated[str | None, _reading("A table's own names, as in ap=Site,power=RSRP.")]
NoSignal = Annotated[float | None, _reading("A number that stands for no signal, such as 0.")]
Encoding = Annotated[str | None, _reading("Of text that is not UTF-8 or UTF-16, as in cp1251.")]
Aps = Annotated[str | None, _reading("Keep these APs, as in 0,3,5-8. For Q-D: the APs' nodes.")]
Ues = Annotated[str | None, _reading("Keep these UEs, as in 0-499.")]


def reading_options(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that the flags above set."""
    names = ("axes", "unit", "variable", "columns", "no_signal", "encoding", "aps", "ues")
    return {name: arguments[name] for name in names}


def import_source(
    context: typer.Context,
    source: Annotated[
        Path,
        typer.Argument(
            help="A CSV table or a folder of them; an NPY, NPZ, MAT or HDF5 file; "
            "a DeepMIMO v4 folder; or NIST Q-D output."
        ),
    ],
    out: Annotated[Path, typer.Argument(help="The trace to write, as in trace.npz.")],
    overwrite: Overwrite = False,
    axes: Axes = None,
    unit: Unit = None,
    variable: Variable = None,
    columns: Columns = None,
    no_signal: NoSignal = None,
    encoding: Encoding = None,
    aps: Aps = None,
    ues: Ues = None,
) -> None:
    """Turn another tool's channels into a trace, which --trace then replays."""
    import shlex

    from mmw_gym import save_trace
    from mmw_gym.importers import import_trace
    from mmw_gym.io.atomic import check_writable

    if out.is_file() and source.exists() and out.samefile(source):
        raise mistake(f"{out} is the source itself; choose another name for the trace")
    check_writable(out, overwrite)
    lines: list[str] = []
    trace = import_trace(source, report=lines.append, **reading_options(context.params))
    save_trace(trace, out, overwrite)
    print(*lines, f"Wrote {out}. Next: mmw bench --trace {shlex.quote(str(out))}", sep="\n")
