"""`mmw import`, and the flags that say how to read a source, which `mmw solve` shares."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mmw_cli.options import Overwrite, mistake

_DRIVES_TO_TRAIN = 12
# The fields of `mmw_gym.importers.options.Options`, which cannot be imported without NumPy.
READING_FLAGS: dict[str, dict[str, tuple[type, str]]] = {
    "Reading the source": {
        "axes": (str, "An array's axis order, from slot, ap, ue, beam and ue_beam."),
        "variable": (str, "Which array of an NPZ, MAT or HDF5 file is the RSS."),
        "columns": (str, "A table's own names, as in ap=Site,power=RSRP."),
        "sheet": (str, "Of a workbook. Default: all, each a table."),
        "encoding": (str, "Of text that is not UTF-8 or UTF-16, as in cp1251."),
        "no_signal": (float, "A number that stands for no signal, such as 0."),
        "average": (bool, "Average repeated readings, in linear power."),
        "aps": (str, "Keep these APs, as in 0,3,5-8. For Q-D: the APs' nodes."),
        "ues": (str, "Keep these UEs, as in 0-499, s3_*, or a ray tracer's grid, as in r1."),
        "reached_only": (bool, "Leave out the points that no AP reaches."),
    },
    "Drives and logs": {
        "drives": (str, "For sweeps [slot, beam]: the array or file of each one's drive number."),
        "positions": (str, "For such sweeps: the array or file of x, y and maybe z, in m."),
        "slot_s": (float, "The length of a slot. Time stamps are binned into slots."),
        "noise_floor_dbm": (str, "The receiver's own noise, which is subtracted; or auto."),
        "num_beams": (int, "Of the codebook, if the log never names some."),
        "fill_db": (float, "Beams that a sweep leaves out lie this far under its weakest."),
    },
    "What the numbers are": {
        "unit": (str, "dbm, dbw, mw or w; db or linear for a ratio. Default: as the file says."),
        "quantity": (str, "power, path_loss, path_gain, snr or rsrp. Default: as the file says."),
        "tx_power_dbm": (float, "Turns path loss or gain into power."),
        "noise_dbm": (float, "Turns SNR into power. Default -78."),
        "subcarriers": (int, "Turns RSRP, a power per subcarrier, into that of the band."),
        "offset_db": (float, "Added to every power."),
        "traced_power_dbm": (float, "The transmit power in InSite's or older DeepMIMO's paths."),
    },
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags above in place of the command's `**reading`, but for those that it has."""
    own = inspect.signature(command).parameters
    *parameters, _ = own.values()
    for panel, flags in READING_FLAGS.items():
        for name, (kind, text) in flags.items():
            option = typer.Option(
                f"--{name.replace('_', '-')}", help=text, rich_help_panel=panel, show_default=False
            )
            flag = inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind is bool else None,
                annotation=Annotated[kind | None, option],
            )
            if name not in own:
                parameters.append(flag)
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


@with_reading_flags
def import_source(
    source: Annotated[
        Path,
        typer.Argument(
            help="A CSV table, an xlsx workbook or a folder of them; an NPY, NPZ, MAT or HDF5 "
            "file; or the folder of a Wireless InSite, DeepMIMO, NIST Q-D or DeepSense scenario."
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
    from mmw_gym.io.atomic import check_suffix, check_writable

    source, out = source.expanduser(), out.expanduser()
    if out.is_file() and source.exists() and out.samefile(source):
        raise mistake(f"{out} is the source itself; choose another name for the trace")
    check_suffix(out, "a trace", [".npz"])
    check_writable(out, overwrite)
    lines: list[str] = []
    trace = import_trace(source, report=lines.append, **reading)
    save_trace(trace, out, overwrite)
    command = (
        "bench"
        if trace.ue_slots is None or trace.shape[2] < _DRIVES_TO_TRAIN
        else "train predictor"
    )
    print(*lines, f"Wrote {out}. Next: mmw {command} --trace {shlex.quote(str(out))}", sep="\n")
