"""From any source to a trace: find its reader, read it, and say what was understood."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mmw_gym.channels.traces import Trace
from mmw_gym.channels.traces.storage import locate
from mmw_gym.env.config import EnvConfig
from mmw_gym.importers.corrections import correct
from mmw_gym.importers.formats import (
    deepmimo,
    deepmimo_mat,
    deepsense,
    insite,
    nist_qd,
    rss_arrays,
    rss_tables,
    sionna,
)
from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import doubt_geometry, doubt_trace
from mmw_gym.importers.power import GAINS
from mmw_gym.importers.reading import Reading
from mmw_gym.importers.summary import summarise
from mmw_gym.importers.unread import refuse_unread_file
from mmw_gym.io.arrays.child import one_child
from mmw_gym.io.messages import errors_in, preview
from mmw_gym.support.errors import InputError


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


_CHOICE = ("aps", "ues")
_TRACED = (*_CHOICE, "traced_power_dbm")
_RSS = ("axes", "no_signal", "unit", "quantity", "subcarriers", "offset_db")
_TABLE = (*_RSS, "columns", "sheet", "encoding", "average")
_ARRAY = (*_RSS, "drives", "positions")
READERS = (
    Reader("DeepSense 6G", Path, deepsense.matches, deepsense.read, ("offset_db",)),
    Reader("a DeepMIMO scenario", Path, deepmimo.matches, deepmimo.read, _CHOICE),
    Reader("Q-D output", Path, nist_qd.matches, nist_qd.read, (*_CHOICE, "encoding")),
    # Tables that were exported into a ray tracer's project go before its paths.
    Reader("a table", Path, rss_tables.holds_csv, rss_tables.read, _TABLE),
    Reader("a DeepMIMO scenario", Path, deepmimo_mat.matches_v3, deepmimo_mat.read_v3, _TRACED),
    Reader("a DeepMIMO scenario", Path, deepmimo_mat.matches_v2, deepmimo_mat.read_v2, _TRACED),
    Reader("InSite's paths", Path, insite.matches, insite.read, (*_TRACED, "encoding")),
    Reader(
        "a file of arrays", Path, rss_arrays.matches, rss_arrays.read_file, (*_ARRAY, "variable")
    ),
    Reader("a table", Path, rss_tables.matches, rss_tables.read, _TABLE),
    Reader("a trace", Trace, bool, lambda trace, _: Reading(trace, trace.rss_dbm)),
    Reader("Sionna's paths", object, sionna.matches, sionna.read),
    Reader("an array", object, lambda s: not isinstance(s, Path), rss_arrays.read_values, _ARRAY),
)
"""The first that matches reads the source."""


def import_trace(source: object, **options: Any) -> Trace:
    """Read another tool's channels. Each keyword is the flag of that name in `mmw import`.

    Args:
        source: A path that `mmw import` takes, an array of RSS, Sionna RT's `Paths` or a list
            of them.
        options: As `mmw import --help` lists them. `axes`, `aps` and `ues` also take a list,
            `columns` a dict, and `drives` and `positions` an array. `report` gets each line of
            what was understood, in place of standard error.
    """
    chosen = Options(**options)
    reading = read_source(source, chosen)
    if reading.quantity not in GAINS:
        chosen.refuse("a source without path loss or gain", "tx_power_dbm")
    if reading.quantity != "snr":
        chosen.refuse("a source without SNR", "noise_dbm")
    if dropped := ", ".join(reading.settings):
        chosen.report(f"Not part of a trace: {dropped}; the env has its own settings")
    for line in doubt_trace(reading.trace, reading.quantity, EnvConfig().radio):
        chosen.report(line)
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
        reading = correct(reading, options)
    doubts = doubt_geometry(reading.trace, "traced_power_dbm" in reader.options)
    for line in (*summarise(reading.trace), *doubts):
        options.report(line)
    return reading


def _find_reader(source: Any) -> Reader:
    if isinstance(source, Path) and source.is_file():
        refuse_unread_file(source)
    for reader in READERS:
        if isinstance(source, reader.takes) and reader.matches(source):
            return reader
    if not source.is_dir():
        raise InputError("it is not a regular file; save it to one first")
    inner = (folder.name for folder in sorted(source.glob("*")) if any(folder.glob("*params.*")))
    if scenarios := preview(inner):
        raise InputError(f"give one of the scenarios inside it: {scenarios}")
    for path in sorted(source.glob("[!.]*.p2m"), key=lambda path: ".paths." not in path.name):
        refuse_unread_file(path)
    raise InputError(
        "it has no tables, and no output of Wireless InSite, DeepMIMO, Q-D or DeepSense"
    )
