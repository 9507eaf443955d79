"""RSS from an array in any axis order and unit, and traces that are already ours."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.channels.traces.storage import FIELDS, check_version
from mmw_gym.importers.formats.columns import UE_BEAM, parse_axes
from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import WARNING
from mmw_gym.importers.power import fill_no_signal, to_dbm
from mmw_gym.importers.reading import SETTINGS, Reading
from mmw_gym.importers.unread import refuse_unread_array
from mmw_gym.io.arrays.array_files import ArrayFile, is_array_file, open_arrays
from mmw_gym.io.messages import preview, shorten
from mmw_gym.io.tables.labels import AXES, NOUNS
from mmw_gym.io.tables.names import split_unit
from mmw_gym.io.tables.workbooks import is_workbook
from mmw_gym.support.checks import check_float, check_real_array, check_size
from mmw_gym.support.errors import InputError

_ALL_AXES = (*AXES, UE_BEAM)
_NOT_POWER = re.compile(
    r"(.*[./_])?(ue|[rt]x|ap|bs|user)?(loc(ation)?s?|pos(itions?)?|coord\w*|ao[ad]\w*|angles?)",
    re.IGNORECASE,
)


def matches(source: Path) -> bool:
    return is_array_file(source) and not is_workbook(source)  # a workbook is a zip file too


def read_file(path: Path, options: Options) -> Reading:
    """Read the RSS in a file of arrays, with the settings stored beside it."""
    file = open_arrays(path)
    kind = file.kind
    if kind == "NPZ" and not file.shapes and not file.skipped:
        raise InputError("it is a zip archive without arrays; unpack it first")
    is_trace = kind == "NPZ" and file.shapes.keys() & {"format_version", "path_gain"}
    if is_trace and options.variable is None:
        options.allow_only("a trace")
        fields: dict[str, Any] = file.read([*FIELDS, "format_version"])
        if "format_version" in fields:
            check_version(fields.pop("format_version"))
        options.report("Source: a trace")
        return Reading.of(**fields)

    name = _choose_variable(file, options.variable)
    if kind == "NPZ" and name == "rss_dbm" and options.axes is None:
        beside = [key for key in FIELDS if key != name]  # labels are text, so not in `shapes`
    else:
        beside = []
    settings = {_sibling(name, key): key for key in SETTINGS if _sibling(name, key) in file.shapes}
    arrays = file.read([name, *settings, *beside])
    if skipped := _list_skipped(file, but=beside):
        options.report(f"Skipped: {skipped}")
    if "rate_model" in file.shapes.keys() | file.skipped.keys():
        options.report(f"{WARNING}the file's rate_model is not read; --rate-model sets it")
    stored: dict[str, Any] = {
        settings.get(key, key): array for key, array in arrays.items() if key != name
    }
    if options.noise_dbm is None and np.size(stored.get("noise_dbm", ())) == 1:
        noise_dbm = check_float("the file's noise_dbm", stored["noise_dbm"].item())
        options = replace(options, noise_dbm=noise_dbm)  # for an array of SNR
    return Reading.of(**_convert(arrays[name], name, kind, options) | stored)


def read_values(values: object, options: Options) -> Reading:
    """Read RSS that is already in memory."""
    return Reading.of(**_convert(check_real_array("the array", values), "array", "NumPy", options))


def _sibling(name: str, key: str) -> str:
    return re.sub(r"[^./]*$", key, name, count=1)


def _list_skipped(file: ArrayFile, but: Collection[str] = ()) -> str:
    return preview(f"{name} ({what})" for name, what in file.skipped.items() if name not in but)


def _choose_variable(file: ArrayFile, variable: str | None) -> str:
    shapes = file.shapes
    listing = preview((f"{name} {list(shape)}" for name, shape in shapes.items()), 12)
    skipped = f"; not read: {_list_skipped(file)}" if file.skipped else ""
    if variable is not None:
        if variable not in shapes:
            raise InputError(
                f"--variable {variable!r} is not among its real arrays: {listing}{skipped}"
            )
        return variable
    if not any(map(_has_our_name, shapes)):
        for name in shapes:
            refuse_unread_array(name)
    shapes = {name: shape for name, shape in shapes.items() if not _NOT_POWER.fullmatch(name)}
    if not shapes or (file.skipped and max(map(math.prod, shapes.values())) == 1):
        others = f" but {listing}" if listing else ""
        raise InputError(
            f"it holds no plain array of real numbers{others}{skipped}. Save the received power "
            "for each beam as one real array"
        )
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
    raise InputError(
        f"it holds several arrays ({listing}{skipped}); choose the RSS with --variable"
    )


def _has_our_name(name: str) -> bool:
    return re.split(r"[./]", name)[-1].lower() == "rss_dbm"


def _convert(array: np.ndarray, name: str, kind: str, options: Options) -> dict[str, Any]:
    is_matlab = kind.startswith(("MATLAB", "Octave"))
    axes = _choose_axes(array.shape, name, kind, options)
    if is_matlab:  # MATLAB drops trailing axes of length 1
        array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
    if len(axes) != array.ndim or "ue" not in axes or array.size == 0:
        raise InputError(
            f"{shorten(name)} has shape {list(array.shape)}, which does not fit the axes "
            f"{','.join(axes)}; --axes names each one, ue among them, and none may be empty"
        )
    sizes = dict.fromkeys(_ALL_AXES, 1) | dict(zip(axes, array.shape, strict=True))
    check_size(sizes["ap"], sizes["ue"], sizes["beam"], sizes["slot"])
    order = ", ".join(NOUNS.get(axis, "UE beam") for axis in axes)
    origin = "from --axes" if options.axes is not None else "assumed; --axes changes it"
    options.report(f"Source: {kind}, {shorten(name)} {list(array.shape)} as [{order}] ({origin})")

    def place(index: int) -> str:
        position = dict(zip(_ALL_AXES, np.unravel_index(index, values.shape), strict=True))
        indices = ", ".join(str(position[axis] + is_matlab) for axis in axes)
        return shorten(name) + (f"({indices})" if is_matlab else f"[{indices}]")

    ordered = array.transpose([axes.index(axis) for axis in _ALL_AXES if axis in axes])
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.array(ordered, np.float64, order="C").reshape(*sizes.values())
        unit = split_unit(name)[1]
        own_name = re.split("[./]", name)[-1]
        quantity = to_dbm(values, [own_name], {unit} if unit else set(), options, place)
    rss_dbm = values[..., 0]
    if UE_BEAM in axes:
        rss_dbm = np.fmax.reduce(values, axis=-1)
        options.report(
            f"UE beams: each reading is the strongest of {sizes[UE_BEAM]}. This ignores that a UE "
            "listens in one direction at a time, so it overstates interference"
        )
    rss_dbm = fill_no_signal(rss_dbm if len(rss_dbm) > 1 else rss_dbm[0], options)
    labels = {f"{axis}_labels": range(1, sizes[axis] + 1) for axis in AXES if is_matlab}
    return {"rss_dbm": rss_dbm, "quantity": quantity, **labels}


def _choose_axes(shape: tuple[int, ...], name: str, kind: str, options: Options) -> list[str]:
    """Our order needs no flag under our name, or in a bare array whose shape agrees with it."""
    if options.axes is not None:
        return parse_axes(options.axes, _ALL_AXES)
    if len(shape) in (3, 4):
        is_plausible = kind in ("NPY", "NumPy") and shape[-3] <= min(shape[-2:])
        if _has_our_name(name) or is_plausible:
            return list(AXES[-len(shape) :])
    example = ",".join(AXES[-min(max(len(shape), 2), 4) :])
    example += f" (the paper's S is --axes beam,ue,ap --unit w; a UE's own beams are {UE_BEAM})"
    if name == "rsrpMat" and len(shape) == 3:
        example = f"{UE_BEAM},beam,ue, the usual order of these beam pairs"
    raise InputError(
        f"the axis order of {shorten(name)} {list(shape)} is unclear; give it with --axes, as in "
        f"--axes {example}"
    )
