"""Sionna RT's `Paths`, read through its attributes so that Sionna need not be imported."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.importers.formats.paths import path_fields, still_positions
from mmw_gym.importers.options import Options
from mmw_gym.importers.reading import Reading
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_ADVICE = (
    "trace with one antenna at each end: "
    'PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")'
)


class Points(Protocol):
    x: ArrayLike
    y: ArrayLike
    z: ArrayLike


@runtime_checkable
class Paths(Protocol):
    """What is read of Sionna's class: `a` is the amplitudes' real and imaginary part."""

    a: tuple[ArrayLike, ArrayLike]
    phi_t: ArrayLike
    theta_t: ArrayLike
    valid: ArrayLike
    sources: Points
    targets: Points


def matches(source: object) -> bool:
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, Paths)


def read(source: Paths | Sequence[Paths], options: Options) -> Reading:
    """Transmitters are APs and receivers UEs. A list of `Paths` gives one slot for each."""
    snapshots = source if isinstance(source, Sequence) else [source]
    slots = [_read_paths(paths) for paths in snapshots]
    if len({slot.shape[:3] for slot in slots}) > 1:
        raise InputError("every slot needs the same transmitters and receivers")
    _, num_aps, num_ues, _ = slots[0].shape
    depth = max(1, *(slot.shape[3] for slot in slots))
    check_size(num_aps, num_ues, depth, len(slots))
    padded = np.zeros((3, len(slots), num_aps, num_ues, depth), np.float32)
    for index, slot in enumerate(slots):
        padded[:, index, :, :, : slot.shape[3]] = slot

    options.report("Source: Sionna RT paths")
    for paths in snapshots:
        if pattern := _pattern_name(paths, "tx_array"):
            raise InputError(
                f"the transmitters have the antenna pattern {pattern}, whose gain would come on "
                f"top of the codebook's; {_ADVICE}"
            )
    if pattern := _pattern_name(snapshots[0], "rx_array"):
        options.report(f"Antennas: the gain of the receivers' pattern {pattern} stays in the paths")
    options.report("Unit: linear path gain; zenith angles turned into elevations")
    fields = path_fields(*(padded if len(slots) > 1 else padded[:, 0]))
    ap_pos = np.stack([_points(paths.sources) for paths in snapshots])
    ue_pos = np.stack([_points(paths.targets) for paths in snapshots])
    fields |= still_positions(ap_pos, ue_pos)
    frequency = getattr(snapshots[0], "_frequency", None)  # Paths has no public name for it
    if frequency is not None:
        fields["carrier_hz"] = float(f"{np.asarray(frequency).item():.7g}")  # stored as float32
    return Reading.of(**fields)


def _read_paths(paths: Paths) -> np.ndarray:
    """`[(gain, azimuth_deg, zenith_deg), AP, UE, path]`."""
    real, imaginary = (np.asarray(part, np.float64) for part in paths.a)
    if real.ndim != 5 or real.shape[1] != 1 or real.shape[3] != 1:
        raise InputError(f"the beams come from the codebook, so {_ADVICE}")
    shape = real.shape[0], real.shape[2], real.shape[4]
    gain, valid, azimuth_rad, zenith_rad = (
        np.asarray(values).reshape(shape).swapaxes(0, 1)
        for values in (real**2 + imaginary**2, paths.valid, paths.phi_t, paths.theta_t)
    )
    return np.stack([np.where(valid, gain, 0), np.degrees(azimuth_rad), np.degrees(zenith_rad)])


def _pattern_name(paths: Paths, array: str) -> str | None:
    """As in "tr38901"; None if it is isotropic, or a pattern of the user's own without a name."""
    try:
        name = attrgetter(f"{array}.antenna_pattern.v_pattern.__name__")(paths)
    except AttributeError:
        return None
    return None if name == "v_iso_pattern" else name.removeprefix("v_").removesuffix("_pattern")


def _points(points: Points) -> np.ndarray:
    return np.column_stack([np.asarray(values) for values in (points.x, points.y, points.z)])
