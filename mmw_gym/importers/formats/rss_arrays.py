"""RSS from an array in any axis order and unit, and traces that are already ours."""

import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmw_gym.channels.traces.storage import FIELDS, check_version
from mmw_gym.importers.drives import arrange, place_positions
from mmw_gym.importers.formats.columns import UE_BEAM, parse_axes
from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import WARNING
from mmw_gym.importers.power import fill_no_signal, to_dbm
from mmw_gym.importers.reading import SETTINGS, Reading, is_too_sparse
from mmw_gym.importers.unread import refuse_unread_array
from mmw_gym.io.arrays.array_files import ArrayFile, is_array_file, open_arrays
from mmw_gym.io.messages import Omission, errors_in, preview, shorten
from mmw_gym.io.tables.labels import AXES, NOUNS, Ids
from mmw_gym.io.tables.names import split_unit
from mmw_gym.io.tables.times import Times
from mmw_gym.io.tables.workbooks import is_workbook
from mmw_gym.support.checks import check_all, check_float, check_real_array, check_size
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
    options = _with_side_arrays(options, file)
    if kind == "NPZ" and name == "rss_dbm" and options.axes is None:
        beside = [key for key in FIELDS if key != name]  # labels are text, so not in `shapes`
    else:
        beside = []
    settings = {
        _sibling(name, key): key
        for key in (*SETTINGS, "slot_s")
        if _sibling(name, key) in file.shapes
    }
    arrays = file.read([name, *settings, *beside])
    if skipped := _list_skipped(file, but=beside):
        options.report(Omission(f"Skipped: {skipped}"))
    if "rate_model" in file.shapes.keys() | file.skipped.keys():
        options.report(f"{WARNING}the file's rate_model is not read; --rate-model sets it")
    stored: dict[str, Any] = {
        settings.get(key, key): array for key, array in arrays.items() if key != name
    }
    if "slot_s" in stored:
        stored["slot_s"] = stored["slot_s"].squeeze()
    if options.noise_dbm is None and np.size(stored.get("noise_dbm", ())) == 1:
        noise_dbm = check_float("the file's noise_dbm", stored["noise_dbm"].item())
        options = replace(options, noise_dbm=noise_dbm)  # for an array of SNR
    return Reading.of(**_convert(arrays[name], name, kind, options) | stored)


def read_values(values: object, options: Options) -> Reading:
    """Read RSS that is already in memory."""
    array, options = check_real_array("the array", values), _with_side_arrays(options, None)
    return Reading.of(**_convert(array, "array", "NumPy", options))


def name_drives(numbers: np.ndarray) -> list[str]:
    """The label of each sweep's drive."""
    check_all("drives", numbers, np.isfinite(numbers), "every sweep needs its drive's number")
    return [f"{number:.15g}" for number in numbers.tolist()]


def side_by_side(
    sweeps_dbm: np.ndarray, drives: Sequence[str], xyz_m: np.ndarray | None, options: Options
) -> dict[str, Any]:
    """A trace's fields from sweeps `[sweep, AP, beam]` in order of time, and each one's drive."""
    ids, count = Ids("ue"), len(drives)
    ue, labels = ids.encode(drives), ids.spellings()
    times = Times([""] * count, np.arange(count), None, is_clock=False)
    line = arrange(times, {"slot": times.positions, "ue": ue}, labels, True, options)
    _, num_aps, num_beams = sweeps_dbm.shape
    check_size(num_aps, len(labels), num_beams, line.num_slots)
    shape = line.num_slots, num_aps, len(labels), num_beams
    if is_too_sparse(shape, sweeps_dbm.size):
        raise InputError("its drives differ too much in length, past the size limit for so few")
    rss_dbm = np.full(shape, -np.inf)
    rss_dbm[line.slot, :, line.ue] = sweeps_dbm
    place = line.slot, line.ue, line.num_slots, len(labels)
    return line.fields | {
        "rss_dbm": rss_dbm if line.num_slots > 1 else rss_dbm[0],
        "slot_labels": None,
        "ue_pos": None if xyz_m is None else place_positions(xyz_m, *place),
    }


def _with_side_arrays(options: Options, file: ArrayFile | None) -> Options:
    """With arrays for `drives` and `positions`, which may name a variable of `file` or a file."""
    arrays: dict[str, Any] = {}
    for key in ("drives", "positions"):
        if not isinstance(source := getattr(options, key), str | os.PathLike):
            continue
        own, name = file, str(source)
        if own is None or name not in own.shapes:
            if not (path := Path(name).expanduser()).is_file():
                raise InputError(f"--{key} {name!r} is neither one of its arrays nor a file")
            with errors_in(f"--{key} {path.name}: "):
                own = open_arrays(path)
                if len(own.shapes) != 1:
                    raise InputError(f"it must hold just one array, and has {len(own.shapes)}")
                [name] = own.shapes
        arrays[key] = own.read([name])[name]
    return replace(options, **arrays)


def _drives_of(sweeps_dbm: np.ndarray, options: Options) -> dict[str, Any]:
    count, xyz_m = len(sweeps_dbm), None
    given = np.zeros(count) if options.drives is None else options.drives
    numbers = np.atleast_1d(check_real_array("--drives", given).squeeze())
    if numbers.shape != (count,):
        raise InputError(
            f"--drives has shape {list(numbers.shape)}, not a number for each of {count:,} sweeps"
        )
    if options.positions is not None:
        xyz_m = check_real_array("--positions", options.positions)
        if xyz_m.shape not in ((count, 2), (count, 3)):
            raise InputError(
                f"--positions has shape {list(xyz_m.shape)}, not [{count}, 2 or 3] in m"
            )
    if options.drives is None:
        options.report("Guess: all sweeps are of one drive; --drives gives each sweep's number")
    return side_by_side(sweeps_dbm, name_drives(numbers), xyz_m, options)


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
    if len(axes) != array.ndim or not {"ue", "slot"} & set(axes) or array.size == 0:
        raise InputError(
            f"{shorten(name)} has shape {list(array.shape)}, which does not fit the axes "
            f"{','.join(axes)}; --axes names each one, ue or slot among them, and none may be empty"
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
    rss_dbm = fill_no_signal(rss_dbm, options)
    fields: dict[str, Any] = {f"{a}_labels": range(1, sizes[a] + 1) for a in AXES if is_matlab}
    if "ue" not in axes:
        return fields | _drives_of(rss_dbm[:, :, 0], options) | {"quantity": quantity}
    options.refuse("an array with an axis of UEs", "drives", "positions")
    return fields | {"rss_dbm": rss_dbm if len(rss_dbm) > 1 else rss_dbm[0], "quantity": quantity}


def _choose_axes(shape: tuple[int, ...], name: str, kind: str, options: Options) -> list[str]:
    """Our order needs no flag under our name, or in a bare array whose shape agrees with it."""
    if options.axes is not None:
        return parse_axes(options.axes, _ALL_AXES)
    if len(shape) == 2 and options.drives is not None:
        return ["slot", "beam"]
    if len(shape) in (3, 4):
        is_plausible = kind in ("NPY", "NumPy") and shape[-3] <= min(shape[-2:])
        if _has_our_name(name) or is_plausible:
            return list(AXES[-len(shape) :])
    example = ",".join(AXES[-min(max(len(shape), 2), 4) :])
    example += f" (the paper's S is --axes beam,ue,ap --unit w; a UE's own beams are {UE_BEAM})"
    if len(shape) == 2:
        example = f"slot,beam for the sweeps of a drive, or --axes {example}"
    if name == "rsrpMat" and len(shape) == 3:
        example = f"{UE_BEAM},beam,ue, the usual order of these beam pairs"
    raise InputError(
        f"the axis order of {shorten(name)} {list(shape)} is unclear; give it with --axes, as in "
        f"--axes {example}"
    )
