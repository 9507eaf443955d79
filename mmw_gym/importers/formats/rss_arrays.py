"""RSS from an array in any axis order and unit, and traces that are already ours."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.channels.traces.storage import FIELDS, check_version
from mmw_gym.importers.formats.columns import parse_axes
from mmw_gym.importers.options import Options
from mmw_gym.importers.power import fill_no_signal, to_dbm
from mmw_gym.importers.reading import SETTINGS, Reading
from mmw_gym.io.arrays.array_files import open_arrays
from mmw_gym.io.messages import preview, shorten
from mmw_gym.io.tables.labels import AXES, NOUNS
from mmw_gym.io.tables.names import split_unit
from mmw_gym.support.checks import check_real_array, check_size
from mmw_gym.support.errors import InputError


def read_file(path: Path, options: Options) -> Reading:
    """Read the RSS in a file of arrays, with the settings stored beside it."""
    file = open_arrays(path)
    kind = file.kind
    is_trace = kind == "NPZ" and file.shapes.keys() & {"format_version", "path_gain"}
    if is_trace and options.variable is None:
        options.allow_only("a trace")
        fields = file.read([*FIELDS, "format_version"])
        if "format_version" in fields:
            check_version(fields.pop("format_version"))
        options.report("Source: a trace")
        return Reading.of(**fields)

    name = _choose_variable(file.shapes, options.variable)
    if kind == "NPZ" and name == "rss_dbm" and options.axes is None:
        beside = [key for key in FIELDS if key != name]  # labels are text, so not in `shapes`
    else:
        beside = []
    settings = {_sibling(name, key): key for key in SETTINGS if _sibling(name, key) in file.shapes}
    arrays = file.read([name, *settings, *beside])
    fields = _convert(arrays.pop(name), name, kind, options)
    return Reading.of(**fields | {settings.get(key, key): array for key, array in arrays.items()})


def read_values(values: object, options: Options) -> Reading:
    """Read RSS that is already in memory."""
    return Reading.of(**_convert(check_real_array("the array", values), "array", "NumPy", options))


def _sibling(name: str, key: str) -> str:
    return re.sub(r"[^./]*$", key, name, count=1)


def _choose_variable(shapes: dict[str, tuple[int, ...]], variable: str | None) -> str:
    listing = preview((f"{name} {list(shape)}" for name, shape in shapes.items()), 12)
    if not shapes:
        raise InputError(
            "it holds no plain array of real numbers (complex values, cells, pickled objects and "
            "links to other files are never read); save the received power as one array"
        )
    if variable is not None:
        if variable not in shapes:
            raise InputError(f"--variable {variable!r} is not among its real arrays: {listing}")
        return variable
    for names in (
        [name for name in shapes if _has_our_name(name)],
        [name for name, shape in shapes.items() if len(shape) >= 3],
        [name for name, shape in shapes.items() if math.prod(shape) > max(shape, default=0)],
        list(shapes),
    ):
        if len(names) == 1:
            return names[0]
        if names:
            break
    raise InputError(f"it holds several arrays ({listing}); choose the RSS with --variable")


def _has_our_name(name: str) -> bool:
    return re.split(r"[./]", name)[-1].lower() == "rss_dbm"


def _convert(array: np.ndarray, name: str, kind: str, options: Options) -> dict[str, Any]:
    is_matlab = kind.startswith("MATLAB")
    axes = _choose_axes(array.shape, name, kind, options)
    if is_matlab:  # MATLAB drops trailing axes of length 1
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if len(axes) != array.ndim or "ue" not in axes or array.size == 0:
        raise InputError(
            f"{shorten(name)} has shape {list(array.shape)}, which does not fit the axes "
            f"{','.join(axes)}; --axes names each one, ue among them, and none may be empty"
        )
    sizes = dict.fromkeys(AXES, 1) | dict(zip(axes, array.shape, strict=True))
    check_size(sizes["ap"], sizes["ue"], sizes["beam"], sizes["slot"])
    order = ", ".join(NOUNS[axis] for axis in axes)
    origin = "from --axes" if options.axes is not None else "assumed; --axes changes it"
    options.report(f"Source: {kind}, {shorten(name)} {list(array.shape)} as [{order}] ({origin})")

    def place(index: int) -> str:
        position = dict(zip(AXES, np.unravel_index(index, values.shape), strict=True))
        indices = ", ".join(str(position[axis] + is_matlab) for axis in axes)
        return shorten(name) + (f"({indices})" if is_matlab else f"[{indices}]")

    ordered = array.transpose([axes.index(axis) for axis in AXES if axis in axes])
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.array(ordered, np.float64, order="C").reshape(*sizes.values())
        unit = split_unit(name)[1]
        rss_dbm = to_dbm(values, {unit} if unit else set(), options, place)
    fields = {"rss_dbm": fill_no_signal(rss_dbm if len(rss_dbm) > 1 else rss_dbm[0], options)}
    if not is_matlab:
        return fields
    return fields | {f"{axis}_labels": range(1, size + 1) for axis, size in sizes.items()}


def _choose_axes(shape: tuple[int, ...], name: str, kind: str, options: Options) -> list[str]:
    """Our order needs no flag under our name, or in a bare array whose shape agrees with it."""
    if options.axes is not None:
        return parse_axes(options.axes)
    if len(shape) in (3, 4):
        is_plausible = kind in ("NPY", "NumPy") and shape[-3] <= min(shape[-2:])
        if _has_our_name(name) or is_plausible:
            return list(AXES[-len(shape) :])
    example = ",".join(AXES[-min(max(len(shape), 2), 4) :])
    raise InputError(
        f"the axis order of {shorten(name)} {list(shape)} is unclear; give it with --axes, as in "
        f"--axes {example} (the paper's S is --axes beam,ue,ap --unit w)"
    )
