"""From any source to a trace: find its format, read it, and say what was understood."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.channels.traces import Trace
from mmw_gym.channels.traces.storage import locate
from mmw_gym.importers.formats.deepmimo import is_deepmimo, read_deepmimo
from mmw_gym.importers.formats.nist_qd import find_qd_output, read_qd
from mmw_gym.importers.formats.rss_arrays import read_array, read_array_file
from mmw_gym.importers.formats.rss_tables import read_rss_tables
from mmw_gym.importers.formats.sionna import is_sionna, read_sionna
from mmw_gym.importers.options import SETTINGS, Fields, Options
from mmw_gym.importers.summary import summarise
from mmw_gym.io.arrays.array_files import open_arrays
from mmw_gym.io.messages import Report, errors_in, preview, print_remark
from mmw_gym.io.tables.labels import Selection, select
from mmw_gym.io.tables.table import tables_in
from mmw_gym.support.errors import InputError

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_PER_LINK = ("rss_dbm", "path_gain", "aod_az", "aod_el")


def import_trace(
    source: Any,
    *,
    axes: str | Iterable[str] | None = None,
    unit: str | None = None,
    variable: str | None = None,
    columns: str | Mapping[str, str] | None = None,
    no_signal: float | None = None,
    encoding: str | None = None,
    aps: Selection | None = None,
    ues: Selection | None = None,
    report: Report = print_remark,
) -> Trace:
    """Read another tool's channels. Each keyword is the flag of that name in `mmw import`.

    Args:
        source: A path (a table, a folder of tables, an NPY, NPZ, MAT or HDF5 file, a DeepMIMO
            scenario, Q-D output), an array of RSS, Sionna RT's `Paths` or a list of them.
        axes: An array's axis order, as in "beam,ue,ap"; or a wide table's rows and columns.
        unit: "dbm", "dbw", "mw" or "w". Default: what the file says, or else dBm.
        variable: Which array of a file holds the RSS.
        columns: A table's own names, as in "ap=Site,power=RSRP" or a dict.
        no_signal: A number that the source uses for "no signal", such as 0 or -999.
        encoding: Of a text file that is neither UTF-8 nor UTF-16.
        aps, ues: Keep only these, by label: a list, or text as in "0,3,10-19".
        report: Gets each line of what was understood. Default: print to standard error.
    """
    options = Options(
        axes, unit, variable, columns, no_signal, aps, ues, encoding=encoding, report=report
    )
    trace, fields = read_source(source, options)
    if dropped := [name for name in SETTINGS if name in fields]:
        report(f"Not part of a trace: {', '.join(dropped)}; the env has its own settings")
    return trace


def read_source(source: Any, options: Options) -> tuple[Trace, Fields]:
    """The trace, and the fields at the precision of the source with any settings beside them."""
    is_path = isinstance(source, str | os.PathLike)
    with errors_in(f"cannot read {source}: " if is_path else ""):
        fields = _read_path(locate(source), options) if is_path else _read_object(source, options)
        trace = _to_trace(fields)
    for line in summarise(trace):
        options.report(line)
    return trace, fields


def _to_trace(fields: Fields) -> Trace:
    return Trace(**{k: v for k, v in fields.items() if k not in SETTINGS})


def _read_object(source: Any, options: Options) -> Fields:
    if isinstance(source, Trace):
        options.allow_only("a trace")
        return _keep(source.contents(), options)
    read = read_sionna if is_sionna(source) else read_array
    return _keep(read(source, options), options)


def _read_path(path: Path, options: Options) -> Fields:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_dir():
        return _read_folder(path, options)
    if not path.is_file():
        raise InputError("it is not a regular file; save it to one first")
    if path.suffix.lower() in _SPREADSHEETS:
        raise InputError("workbooks are not read; save the sheet as CSV")
    if opened := open_arrays(path):
        return _keep(read_array_file(*opened, options), options)
    if path.name == "params.json" and is_deepmimo(path.parent):
        return _read_folder(path.parent, options)
    if path.suffix.lower() in (".json", ".jsonl"):
        return read_qd(path, options)
    return _keep(read_rss_tables([path], options), options)


def _read_folder(folder: Path, options: Options) -> Fields:
    if is_deepmimo(folder):
        return read_deepmimo(folder, options)
    outputs = find_qd_output(folder)
    if len(outputs) == 1:
        return read_qd(outputs[0], options)
    if not outputs and (tables := tables_in(folder)):
        return _keep(read_rss_tables(tables, options), options)
    scenarios = outputs or sorted(path.parent for path in folder.glob("*/params.json"))
    if scenarios:
        names = preview(path.relative_to(folder) for path in scenarios)
        raise InputError(f"give one of the scenarios inside it: {names}")
    raise InputError("it has no CSV tables, no DeepMIMO power_* files and no qdOutput.json")


def _keep(fields: Fields, options: Options) -> Fields:
    """Only the chosen APs and UEs. The readers of large formats choose as they read, instead."""
    if options.aps is None and options.ues is None:
        return fields
    trace, kept = _to_trace(fields), dict(fields)
    if "weights" in kept and np.size(kept["weights"]) == trace.shape[2]:
        kept["weights"] = np.ravel(kept["weights"])
    for axis, wanted, places in (
        ("ap", options.aps, dict.fromkeys(_PER_LINK, -3) | {"ap_pos": -2}),
        ("ue", options.ues, dict.fromkeys(_PER_LINK, -2) | {"ue_pos": -2, "weights": -1}),
    ):
        labels = trace.labels(axis)
        chosen = select(labels, wanted, f"--{axis}s")
        kept[f"{axis}_labels"] = [labels[index] for index in chosen]
        for name in places.keys() & kept.keys():
            if np.shape(kept[name])[places[name] :][:1] != (len(labels),):
                raise InputError(f"{name} has shape {np.shape(kept[name])}, not one for each UE")
            kept[name] = np.take(kept[name], chosen, places[name])
    return kept
