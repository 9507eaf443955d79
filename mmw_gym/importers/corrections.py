"""After any source is read: what its flags say of the beams, the receiver and the points."""

from dataclasses import replace

import numpy as np

from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import WARNING
from mmw_gym.importers.reading import Reading
from mmw_gym.io.messages import counted, preview
from mmw_gym.io.tables.labels import last_number
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_FEW_SWEEPS = 3


def correct(reading: Reading, options: Options) -> Reading:
    """Apply `num_beams`, `fill_db`, `noise_floor_dbm`, `slot_s` and `reached_only`, in turn."""
    trace, rss_dbm = reading.trace, reading.rss_dbm
    if rss_dbm is None:
        options.refuse("paths", "num_beams", "fill_db", "noise_floor_dbm")
    else:
        labels = trace.beam_labels
        if options.num_beams is not None:
            rss_dbm, labels = _all_beams(reading, rss_dbm, options.num_beams, options)
        rss_dbm = _fill(rss_dbm, options)
        if options.noise_floor_dbm is not None:
            rss_dbm = _without_floor(rss_dbm, options)
        if rss_dbm is not reading.rss_dbm:
            trace = replace(trace, rss_dbm=rss_dbm, beam_labels=labels)
    if options.slot_s is not None and trace.shape[0] > 1:
        trace = replace(trace, slot_s=options.slot_s)
    elif not reading.has_times:
        options.refuse("a source without a time axis", "slot_s")
    reading = replace(reading, trace=trace, rss_dbm=rss_dbm)
    if options.reached_only and not (is_reached := trace.is_reached()).all():
        if not is_reached.any():
            raise InputError("no AP reaches any of its points")
        names = np.array(trace.labels("ue"))
        dropped = names[~is_reached]
        options.report(
            f"Left out: {counted(len(dropped), 'point')} ({preview(dropped)}), unreached"
        )
        return reading.keep(None, names[is_reached].tolist())
    return reading


def estimate_floor_dbm(rss_dbm: np.ndarray) -> float:
    """The receiver's own noise: the median of each sweep's weakest beam."""
    weakest_dbm = np.where(rss_dbm > -np.inf, rss_dbm, np.inf).min(axis=-1)
    return float(np.median(weakest_dbm[weakest_dbm < np.inf]))


def subtract_floor(rss_dbm: np.ndarray, floor_dbm: float) -> np.ndarray:
    """In linear power. A reading at or under the floor becomes no signal."""
    excess = np.expm1((rss_dbm - floor_dbm) * NEPER_PER_DB, dtype=float)
    with np.errstate(divide="ignore"):
        return floor_dbm + 10 * np.log10(np.maximum(excess, 0))


def _without_floor(rss_dbm: np.ndarray, options: Options) -> np.ndarray:
    floor_dbm = options.noise_floor_dbm
    if isinstance(floor_dbm, str) or floor_dbm is None:
        if rss_dbm.shape[-1] < 2:
            raise InputError("--noise-floor-dbm auto needs several beams; give the floor in dBm")
        floor_dbm = estimate_floor_dbm(rss_dbm)
    if rss_dbm.max() <= floor_dbm:
        raise InputError(f"no reading lies above the noise floor of {floor_dbm:.1f} dBm")
    lost = np.count_nonzero((rss_dbm <= floor_dbm) & (rss_dbm > -np.inf))
    options.report(
        f"Noise floor: {floor_dbm:.1f} dBm subtracted, which leaves no signal in "
        f"{counted(lost, 'reading')}"
    )
    return subtract_floor(rss_dbm, floor_dbm)


def _all_beams(
    reading: Reading, rss_dbm: np.ndarray, count: int, options: Options
) -> tuple[np.ndarray, list[str]]:
    """Give the beams that were never logged their places, by the numbers in the labels."""
    num_slots, num_aps, num_ues, depth = reading.trace.shape
    labels = reading.trace.labels("beam")
    if depth == count:
        return rss_dbm, list(labels)
    numbers = np.array(list(map(last_number, labels)))
    first = int(numbers.max() == count)
    if not ((numbers >= first) & (numbers < first + count)).all() or len(set(numbers)) < depth:
        raise InputError(
            f"--num-beams {count} needs beams numbered 0 to {count - 1} or 1 to {count}, but it "
            f"has {preview(labels)}"
        )
    check_size(num_aps, num_ues, count, num_slots)
    whole_dbm = np.full((*rss_dbm.shape[:-1], count), -np.inf)
    whole_dbm[..., numbers.astype(int) - first] = rss_dbm
    options.report(
        f"Beams: {first} to {first + count - 1}, of which {count - depth} are never logged"
    )
    own = dict(zip(numbers.tolist(), labels, strict=True))
    return whole_dbm, [own.get(number, str(number)) for number in range(first, first + count)]


def _fill(rss_dbm: np.ndarray, options: Options) -> np.ndarray:
    """Set the beams that a sweep leaves out, or warn if the log has only the strongest few."""
    is_logged = rss_dbm > -np.inf
    counts = is_logged.sum(axis=-1, keepdims=True)
    if options.fill_db is not None:
        weakest_dbm = np.where(is_logged, rss_dbm, np.inf).min(axis=-1, keepdims=True)
        is_filled = ~is_logged & (counts > 0)
        options.report(
            f"Filled: {counted(np.count_nonzero(is_filled), 'reading')}, {options.fill_db:g} dB "
            "under the weakest of their sweep"
        )
        return np.where(is_filled, weakest_dbm - options.fill_db, rss_dbm)
    most, num_beams = counts.max(), is_logged.reshape(-1, rss_dbm.shape[-1]).any(axis=0).sum()
    num_full = np.count_nonzero(counts == most)
    if most < num_beams and num_full > max(np.count_nonzero(counts) / 2, _FEW_SWEEPS):
        options.report(
            f"{WARNING}no sweep has more than {most} of the {num_beams} beams, as in a log of only "
            "the strongest. The others count as no interference, which flatters every schedule; "
            "set their level with --fill-db, and the number of beams with --num-beams"
        )
    return rss_dbm
