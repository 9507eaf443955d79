"""What a trace holds, in the few lines that show a misreading at a glance."""

import numpy as np

from mmw_gym.channels.traces import Trace
from mmw_gym.io.messages import counted, preview
from mmw_gym.io.tables.labels import NOUNS


def summarise(trace: Trace) -> list[str]:
    """Sizes and labels, the range of power, dead links, and what is known of the geometry."""
    num_slots, num_aps, num_ues, depth = trace.shape
    is_shown = {"slot": num_slots > 1, "ap": True, "ue": True, "beam": trace.rss_dbm is not None}
    labels = {NOUNS[axis]: trace.labels(axis) for axis in NOUNS if is_shown[axis]}
    sizes = [f"{counted(len(names), noun)} ({preview(names, 4)})" for noun, names in labels.items()]
    if trace.rss_dbm is not None:
        power, name, unit = trace.rss_dbm.reshape(trace.shape), "Power", "dBm"
    else:
        assert trace.path_gain is not None
        sizes.append(f"up to {counted(depth, 'path')} a link")
        with np.errstate(divide="ignore"):
            power = 10 * np.log10(trace.path_gain.reshape(trace.shape).sum(3, keepdims=True))
        name, unit = "Link gain", "dB between isotropic antennas"
    lines = [f"Size: {', '.join(sizes)}"]
    if (lengths := trace.ue_slots) is not None:
        lines.append(
            f"Drives: each UE is one, of {lengths.min():,} to {lengths.max():,} slots; they move "
            f"side by side, in episodes of {trace.episode_slots:,} slots by default"
        )
    if num_slots > 1:
        length = "unknown; --slot-s gives it" if trace.slot_s is None else f"{trace.slot_s:g} s"
        lines.append(f"Length of a slot: {length}")
    has_signal = power > -np.inf
    if has_signal.any():
        weakest = power.min(where=has_signal, initial=np.inf)
        lines.append(f"{name}: {weakest:.1f} to {power.max():.1f} {unit}")

    is_alive = np.asarray(has_signal.any(axis=(0, 3)))
    dead = f"Dead links: {np.count_nonzero(~is_alive):,} of {num_aps * num_ues:,} AP-UE pairs"
    for axis, is_heard in (("ap", is_alive.any(axis=1)), ("ue", is_alive.any(axis=0))):
        if not is_heard.all():
            silent = np.array(trace.labels(axis))[~is_heard]
            dead += (
                f"; no signal at all for {counted(len(silent), NOUNS[axis])} ({preview(silent)})"
            )
    lines.append(dead)
    if trace.path_gain is not None:
        carrier = "unknown" if trace.carrier_hz is None else f"{trace.carrier_hz / 1e9:g} GHz"
        has_positions = trace.ap_pos is not None and trace.ue_pos is not None
        lines.append(f"Carrier: {carrier}; positions: {'known' if has_positions else 'unknown'}")
    elif trace.ue_pos is not None:
        lines.append("Positions of the UEs: known")
    return lines
