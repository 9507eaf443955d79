"""From a log's readings to slots, and from drives in turn to UEs that move side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import WARNING
from mmw_gym.io.messages import counted, preview
from mmw_gym.io.tables.labels import NOUNS
from mmw_gym.io.tables.times import Times
from mmw_gym.support.errors import InputError

_PAUSE_SLOTS = 10
_JITTER = 0.25
_LONGEST_SLOT_S = 3600
_EARTH_RADIUS_M = 6_371_000


class Timeline(NamedTuple):
    """Where each reading goes.

    Attributes:
        slot, ue: `[reading]`.
        fields: For `Trace`: the labels of the UEs, and what is known of the slots.
        is_binned: Whether several time stamps share a slot.
    """

    slot: np.ndarray
    ue: np.ndarray
    num_slots: int
    fields: dict[str, Any]
    is_binned: bool


def arrange(
    times: Times,
    codes: Mapping[str, np.ndarray],
    ue_labels: Sequence[str],
    are_drives: bool,
    options: Options,
) -> Timeline:
    """`codes` has each reading's position `[reading]` in `times`, as "slot", and on other axes."""
    stamp, ue, num_stamps = codes["slot"], codes["ue"], len(times.labels)
    are_drives = num_stamps > 1 and (are_drives or _take_turns(stamp, ue, ue_labels, options))
    # A moment is a time stamp of one drive, or of all UEs if they share a clock.
    owner, at, moment = np.zeros(num_stamps, int), np.arange(num_stamps), stamp
    if are_drives:
        pairs, moment = np.unique(ue.astype(np.int64) * num_stamps + stamp, return_inverse=True)
        owner, at = np.divmod(pairs, num_stamps)
    starts_drive = np.diff(owner, prepend=-1) > 0
    steps, slot_s = _steps(times.seconds, at, starts_drive, options)
    is_pause = steps > _PAUSE_SLOTS
    if (num_gaps := np.count_nonzero((steps > 1) & ~is_pause)) > 0:
        options.report(f"Closed up: {counted(num_gaps, 'gap')} of a few slots without readings")
    if is_pause.any():
        pauses = f"{counted(int(is_pause.sum()), 'pause')} of over {_PAUSE_SLOTS} slots"
        where = preview((times.labels[index] for index in at[is_pause]), 4)
        options.report(
            f"Split: a new drive begins after each of {pauses} (at {where})"
            if are_drives
            else f"{WARNING}the channel jumps at {pauses} (at {where}); to begin a new drive at "
            "each, name the column of the UE or of the drive with --columns drive=NAME"
        )
        starts_drive |= is_pause & are_drives
    starts_slot = starts_drive | (steps > 0)
    sweep = np.cumsum(starts_slot) - 1
    if times.is_clock:
        axes = ("ap", "beam") if are_drives else ("ap", "beam", "ue")
        _check_whole_sweeps(sweep[moment], {axis: codes[axis] for axis in axes}, options)

    fields: dict[str, Any] = {"ue_labels": ue_labels}
    lengths = np.diff([*sweep[starts_drive], sweep[-1] + 1])
    drive, num_slots = np.cumsum(starts_drive) - 1, int(lengths.max())
    if are_drives:
        ue, fields["ue_labels"] = drive[moment], _name_parts(ue_labels, owner[starts_drive])
        fields["ue_slots"] = lengths if num_slots > 1 else None
    else:
        fields["slot_labels"] = [times.labels[index] for index in at[starts_slot].tolist()]
    fields["slot_s"] = slot_s if num_slots > 1 else None
    slot = (sweep - sweep[starts_drive][drive])[moment]
    return Timeline(slot, ue, num_slots, fields, not starts_slot.all())


def place_positions(
    xyz_m: np.ndarray, slot: np.ndarray, ue: np.ndarray, num_slots: int, num_ues: int
) -> np.ndarray | None:
    """A trace's `ue_pos` from rows `[N, 2 or 3]`. A UE stays where it was last seen.

    Returns None if some UE has no position.
    """
    is_known = np.isfinite(xyz_m).all(axis=1)
    row = np.full((num_slots, num_ues), -1)
    row[slot[is_known], ue[is_known]] = np.flatnonzero(is_known)
    if not (has_row := row >= 0).any(axis=0).all():
        return None
    seen = np.where(has_row, np.arange(num_slots)[:, None], has_row.argmax(axis=0))
    row = np.take_along_axis(row, np.maximum.accumulate(seen), axis=0)
    positions_m = np.pad(xyz_m, ((0, 0), (0, 3 - xyz_m.shape[1])))[row]
    return positions_m if num_slots > 1 else positions_m[0]


def east_north_m(lat_lon_deg: np.ndarray, origin_deg: np.ndarray) -> np.ndarray:
    """`[N, 2]` on a flat map around `origin_deg`, which is true to a metre over a few km."""
    north, east = np.radians((lat_lon_deg - origin_deg + 180) % 360 - 180).T
    return _EARTH_RADIUS_M * np.column_stack([east * np.cos(np.radians(origin_deg[..., 0])), north])


def _take_turns(stamp: np.ndarray, ue: np.ndarray, labels: Sequence[str], options: Options) -> bool:
    """Whether the UEs are logged one after another. Warns if they only partly share the time."""
    first, last = np.full(len(labels), stamp.max()), np.full(len(labels), -1)
    np.minimum.at(first, ue, stamp.astype(first.dtype))
    np.maximum.at(last, ue, stamp.astype(last.dtype))
    first, last = np.sort(first[last >= 0]), np.sort(last[last >= 0])
    if len(first) > 1 and (first[1:] > last[:-1]).all():
        return True
    if (unlogged := 1 - (last - first + 1).mean() / (last[-1] + 1)) > 0.1 and last[-1] > 3:
        options.report(
            f"{WARNING}the UEs' logs begin or end at different times, so {unlogged:.0%} of their "
            "slots count as outages; if each is a drive, name its column with --columns drive=NAME"
        )
    return False


def _steps(
    seconds: np.ndarray | None, at: np.ndarray, starts_drive: np.ndarray, options: Options
) -> tuple[np.ndarray, float | None]:
    """How many slots each moment lies after the one before, and the length of a slot."""
    if seconds is None or starts_drive.all():
        return np.ones(len(at)), None
    seconds = seconds[at]
    if options.slot_s is not None:
        drives = np.split(seconds / options.slot_s, np.flatnonzero(starts_drive)[1:])
        steps = np.diff(np.concatenate(list(map(_bin, drives))), prepend=0)
        return np.where(starts_drive, 1, steps), options.slot_s
    steps_s = np.diff(seconds, prepend=0)
    usual_s = np.quantile(steps_s[~starts_drive], 0.5, method="lower")
    is_usual = ~starts_drive & (abs(steps_s / usual_s - 1) <= _JITTER)
    is_regular = 2 * is_usual.sum() > (~starts_drive).sum() and usual_s <= _LONGEST_SLOT_S
    if not is_regular or (steps_s[~starts_drive] < usual_s / 2).mean() > 0.1:
        options.report("Slots: one for each time stamp, which are uneven; --slot-s bins them")
        return np.ones(len(at)), None
    slot_s = float(f"{steps_s[is_usual].mean():.4g}")
    return np.where(starts_drive, 1, np.maximum(np.rint(steps_s / slot_s), 1)), slot_s


def _bin(slots: np.ndarray) -> np.ndarray:
    """Round rising times down to whole slots, whose edges lie where the fewest stamps do.

    With edges on the first stamp's grid, jitter would tear sweeps apart.
    """
    slots = slots - slots[0] + 1e-6
    phases = np.sort(slots % 1)
    gaps = np.diff(phases, prepend=phases[-1] - 1)
    widest = gaps.argmax() if gaps.max() > max(1.5 * gaps[0], 0.05) else 0
    return np.floor(slots - phases[widest] + gaps[widest] / 2)


def _check_whole_sweeps(
    sweep: np.ndarray, codes: Mapping[str, np.ndarray], options: Options
) -> None:
    """A scanner may stamp each cell or beam by itself, and no slot would then see two."""
    if (count := sweep.max() + 1) < 4:
        return
    for axis, code in codes.items():
        one, is_mixed = np.zeros(count, code.dtype), np.zeros(count, bool)
        one[sweep] = code
        is_mixed[sweep[code != one[sweep]]] = True
        if is_mixed.mean() < 0.25 and (one[1:] != one[:-1]).mean() >= 0.5:
            fault = f"nearly every slot has just one {NOUNS[axis]}, as if each were stamped apart"
            if options.slot_s is None:
                raise InputError(f"{fault}; give the time of a whole sweep, as in --slot-s 0.1")
            options.report(
                f"{WARNING}{fault}; raise --slot-s, or give the time's unit, as in time_ms"
            )
            return


def _name_parts(labels: Sequence[str], owners: np.ndarray) -> list[str]:
    """A drive that was split gives "3", "3 (2)" and so on."""
    seen, names = Counter[int](), []
    for owner in owners.tolist():
        seen[owner] += 1
        names.append(labels[owner] + (f" ({seen[owner]})" if seen[owner] > 1 else ""))
    return names
