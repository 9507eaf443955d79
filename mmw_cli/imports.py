"""`mmw import`, and the flags that say how to read a source, which `mmw solve` shares."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.options import Overwrite, mistake

# The fields of `mmw_gym.importers.options.Options`, which cannot be imported without NumPy.
READING_FLAGS: dict[str, tuple[type, str]] = {
    "axes": (str, "An array's axis order, as in beam,ue,ap; slot may be one of them."),
    "unit": (str, "dbm, dbw, mw or w. Default: as the file says, else dbm."),
    "variable": (str, "Which array of an NPZ, MAT or HDF5 file is the RSS."),
    "columns": (str, "A table's own names, as in ap=Site,power=RSRP."),
    "no_signal": (float, "A number that stands for no signal, such as 0."),
    "encoding": (str, "Of text that is not UTF-8 or UTF-16, as in cp1251."),
    "aps": (str, "Keep these APs, as in 0,3,5-8. For Q-D: the APs' nodes."),
    "ues": (str, "Keep these UEs, as in 0-499."),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags above in place of the command's `**reading`."""
    *parameters, _ = inspect.signature(command).parameters.values()
    for name, (kind, text) in READING_FLAGS.items():
        option = typer.Option(help=text, rich_help_panel="Reading the source", show_default=False)
        flag = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        parameters.append(flag.replace(annotation=Annotated[kind | None, option]))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


@with_reading_flags
def import_source(
    source: Annotated[
        Path,
        typer.Argument(
            help="A CSV table or a folder of them; an NPY, NPZ, MAT or HDF5 file; "
            "a DeepMIMO v4 folder; or NIST Q-D output."
        ),
    ],
    out: Annotated[Path, typer.Argument(help="The trace to write, as in trace.npz.")],
    overwrite: Overwrite = False,
    **reading: Any,
) -> None:
    """Turn another tool's channels into a trace, which --trace then replays."""
    import shlex

    from mmw_gym import save_trace
    from mmw_gym.importers import import_trace
    from mmw_gym.io.atomic import check_writable

    source, out = source.expanduser(), out.expanduser()
    if out.is_file() and source.exists() and out.samefile(source):
        raise mistake(f"{out} is the source itself; choose another name for the trace")
    check_writable(out, overwrite)
    lines: list[str] = []
    trace = import_trace(source, report=lines.append, **reading)
    save_trace(trace, out, overwrite)
    print(*lines, f"Wrote {out}. Next: mmw bench --trace {shlex.quote(str(out))}", sep="\n")
