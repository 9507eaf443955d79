"""Traces on disk: an NPZ file whose keys are the fields of `Trace`, and `format_version`."""

import os
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.channels.traces.trace import Trace
from mmw_gym.io.arrays.numpy_files import is_numpy_file, read_numpy_file
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.errors import InputError

FORMAT_VERSION = 2
"""Only a trace with `ue_slots` needs it: a reader of version 1 would play the padding."""
TEST_CITIES = ("florence-routes", "san-francisco-routes")
"""Nothing may be trained or tuned on these."""
BUNDLED = {
    name: Path(__file__).parents[2] / "data" / f"{name}.npz"
    for name in ("munich", "munich-routes", *TEST_CITIES)
}
FIELDS = tuple(field.name for field in fields(Trace))
_CONVERT = "convert it with `mmw import`"


def load_trace(source: Any) -> Trace:
    """A trace from a bundled name, an NPZ trace, an NPY file of RSS, an RSS array or a `Trace`."""
    if isinstance(source, Trace):
        return source
    if not isinstance(source, str | os.PathLike):
        return Trace(rss_dbm=source)
    path = locate(source)
    if not path.exists():
        raise FileNotFoundError(
            f"the trace {source} does not exist; give a file or one of: {', '.join(BUNDLED)}"
        )
    status = path.stat()
    return _read(path.resolve(), status.st_mtime_ns, status.st_size)


def locate(source: PathLike) -> Path:
    """The file that a bundled name stands for, or else the path itself."""
    return BUNDLED.get(str(source).lower(), Path(source).expanduser())


def save_trace(trace: Trace, path: PathLike, overwrite: bool = False) -> None:
    """Write `trace` atomically."""
    if not isinstance(trace, Trace):
        raise InputError("save_trace takes a Trace and then a path; Trace(rss_dbm=...) makes one")
    with atomic_write(path, overwrite) as scratch, scratch.open("wb") as file:
        version = 1 if trace.ue_slots is None else FORMAT_VERSION
        np.savez_compressed(file, format_version=version, **trace.contents())


def check_version(version: np.ndarray) -> None:
    """Refuse a stored `format_version` that this release cannot read."""
    if version.tolist() not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"it has format version {version} and this release reads up to {FORMAT_VERSION}; "
            "upgrade mmw-gym"
        )


@lru_cache(maxsize=2)  # the envs of a vector share one copy
def _read(path: Path, modified_ns: int, size_bytes: int) -> Trace:
    try:
        if not is_numpy_file(path):
            raise InputError(f"it is not an NPY or NPZ file; {_CONVERT}")
        arrays = read_numpy_file(path, [*FIELDS, "format_version"], lone_name="rss_dbm")
        version = arrays.pop("format_version", None)
        if version is not None:
            check_version(version)
        if not arrays.keys() & {"rss_dbm", "path_gain"}:
            raise InputError(f"it has no array called rss_dbm or path_gain; {_CONVERT}")
        trace = Trace(**arrays)
        rss = trace.rss_dbm
        if version is None and rss is not None and rss.min() >= 0 and 0 < rss.max() < 1:
            raise InputError(f"its values look linear, not like dBm; {_CONVERT} and --unit")
        return trace
    except InputError as error:
        raise InputError(f"cannot use the trace {path}: {error}") from error
