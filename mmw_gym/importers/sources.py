"""From any source to a trace: find its reader, read it, and say what was understood."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mmw_gym.channels.traces import Trace
from mmw_gym.channels.traces.storage import locate
from mmw_gym.importers.formats import deepmimo, nist_qd, rss_arrays, rss_tables, sionna
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.importers.summary import summarise
from mmw_gym.io.arrays.array_files import is_array_file
from mmw_gym.io.arrays.child import one_child
from mmw_gym.io.messages import errors_in, preview
from mmw_gym.support.errors import InputError

_SPREADSHEETS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")


class Reader(NamedTuple):
    """A kind of source.

    Attributes:
        takes: The type of source that `matches` and `read` are given.
        options: Those that it uses. A reader of large sources lists "aps" and "ues" and keeps
            only those as it reads; for any other they are chosen afterwards.
    """

    name: str
    takes: type
    matches: Callable[[Any], object]
    read: Callable[[Any, Options], Reading]
    options: tuple[str, ...] = ()


_CHOICE, _RSS = ("aps", "ues"), ("axes", "unit", "no_signal")
READERS = (
    Reader("a file of arrays", Path, is_array_file, rss_arrays.read_file, (*_RSS, "variable")),
    Reader("a DeepMIMO scenario", Path, deepmimo.matches, deepmimo.read, _CHOICE),
    Reader("Q-D output", Path, nist_qd.matches, nist_qd.read, (*_CHOICE, "encoding")),
    Reader("a table", Path, rss_tables.matches, rss_tables.read, (*_RSS, "columns", "encoding")),
    Reader("a trace", Trace, bool, lambda trace, _: Reading(trace, trace.rss_dbm)),
    Reader("Sionna's paths", object, sionna.matches, sionna.read),
    Reader("an array", object, lambda s: not isinstance(s, Path), rss_arrays.read_values, _RSS),
)
"""The first that matches reads the source."""


def import_trace(source: object, **options: Any) -> Trace:
    """Read another tool's channels. Each keyword is the flag of that name in `mmw import`.

    Args:
        source: A path (a table, a folder of tables, an NPY, NPZ, MAT or HDF5 file, a DeepMIMO
            scenario, Q-D output), an array of RSS, Sionna RT's `Paths` or a list of them.
        options: As `mmw import --help` lists them. `axes`, `aps` and `ues` also take a list, and
            `columns` a dict. `report` gets each line of what was understood, in place of
            standard error.
    """
    chosen = Options(**options)
    reading = read_source(source, chosen)
    if dropped := ", ".join(reading.settings):
        chosen.report(f"Not part of a trace: {dropped}; the env has its own settings")
    return reading.trace


def read_source(source: object, options: Options) -> Reading:
    place = ""
    if isinstance(source, str | os.PathLike):
        place, source = f"cannot read {source}: ", locate(source)
        if not source.exists():
            raise FileNotFoundError(f"{source} does not exist")
    with errors_in(place), one_child():
        reader = _find_reader(source)
        options.allow_only(reader.name, *reader.options)
        reading = reader.read(source, options)
        if "aps" not in reader.options:
            reading = reading.keep(options.aps, options.ues)
    for line in summarise(reading.trace):
        options.report(line)
    return reading


def _find_reader(source: Any) -> Reader:
    if isinstance(source, Path) and source.suffix.lower() in _SPREADSHEETS:
        raise InputError("workbooks are not read; save the sheet as CSV")
    for reader in READERS:
        if isinstance(source, reader.takes) and reader.matches(source):
            return reader
    if not source.is_dir():
        raise InputError("it is not a regular file; save it to one first")
    if scenarios := sorted(path.parent.name for path in source.glob("*/params.json")):
        raise InputError(f"give one of the scenarios inside it: {preview(scenarios)}")
    raise InputError("it has no CSV tables, no DeepMIMO power_* files and no qdOutput.json")
