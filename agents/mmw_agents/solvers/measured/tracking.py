"""A filter that follows each link through its reports, and knows how sure it is."""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solution import Seed
from mmw_agents.solvers.measured.estimating import EstimatingSolver
from mmw_agents.solvers.measured.filtered import interpolate
from mmw_agents.solvers.stages import Estimate
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.env.sensing import DETECTION_MARGIN_DB, NEVER_SWEPT
from mmw_gym.support.checks import check_choice, check_float
from mmw_gym.support.jit import kernel


class Settings(NamedTuple):
    """The options of `tracking`, as `recipes/tracking.py` has tuned them.

    Attributes:
        fill_db: An unreported beam lies at least this far below the weakest of a full report.
        lobe_db: Side lobes lie this far below a pair's strongest reading.
        fill_share, scarce_share: An unreported beam lies lower still, by a share of its way to
            the side lobes: the first, and the second over the square of a report's size.
        fill_weight: The weight of such a value, where a reading has 1.
        memory_slots: The weight of a sweep falls by e in this time.
        jump_db: A sweep this far from the beam's latest has half of its weight.
        trend: The share of a beam's slope that is carried on to the present.
        level_gain, level_gate_db: The share of a change in the pair's later reports, beyond the
            gate, that a beam is taken to have followed since its own last sweep.
        floor_pull, floor_db: Beams within `floor_db` of the pair's side-lobe level are pulled
            toward it by this share.
        noise_db, drift_db, scatter, slope_doubt, change_doubt: The doubt in a beam is the root of
            a sum of squares: of the noise after averaging, the drift for each slot of age, the
            scatter of its sweeps, its distance to a louder neighbour, and the pair's change.
        doubt, margin_db, fill_doubt_db: A signal counts as `doubt` times the doubt weaker, and the
            margin, and `fill_doubt_db` more if its last sweep did not report it.
        fear: Interference counts as this many doubts stronger.
    """

    fill_db: float = 0.99
    lobe_db: float = 23.6
    fill_share: float = 0.05
    scarce_share: float = 0.2
    fill_weight: float = 0.98
    memory_slots: float = 4.94
    jump_db: float = 10.59
    trend: float = 0.27
    level_gain: float = 0.32
    level_gate_db: float = 1.3
    floor_pull: float = 0.37
    floor_db: float = 4.15
    noise_db: float = 1.85
    drift_db: float = 0.56
    scatter: float = 0.21
    slope_doubt: float = 0.02
    change_doubt: float = 0.59
    doubt: float = 0.58
    margin_db: float = 1.47
    fill_doubt_db: float = 5.47
    fear: float = 0.36


class Sweeps(NamedTuple):
    """The beams that were swept together, in groups from the youngest on.

    Attributes:
        bounds_dbm: `[back, AP, UE, group]`, the most that an unreported beam can have been. It lay
            under the weakest beam of a full report, or else it went undetected.
        group: `[AP, beam]`.
        ages: `[group]`, in slots.
        report_beams: How many beams a full report has.
    """

    bounds_dbm: np.ndarray
    group: np.ndarray
    ages: np.ndarray
    report_beams: int

    @classmethod
    def of(cls, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> "Sweeps":
        ages, group = np.unique(age, return_inverse=True)
        group, least_dbm = group.reshape(age.shape), noise_dbm - DETECTION_MARGIN_DB
        bounds_dbm, report_beams = _bounds(readings_dbm, group, len(ages), least_dbm)
        return cls(bounds_dbm, group, ages.astype(float), report_beams)


class Tracking(EstimatingSolver):
    """Follows each beam and each pair's level over time, hedges by its doubt, and searches.

    Args:
        iterations: Kicks of the search. Default: 6 per AP.
        seed: Draws the kicks.
        **settings: Any of `Settings`, each from 0 to 100.
    """

    def __init__(self, *, iterations: int | None = None, seed: Seed = 0, **settings: float) -> None:
        super().__init__(iterations, seed)
        for name in settings:
            check_choice("option of tracking", name, Settings._fields)
        self.settings = Settings(**{k: check_float(k, v, 0, 100) for k, v in settings.items()})

    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        is_swept, sweeps = age < NEVER_SWEPT, Sweeps.of(readings_dbm, age, noise_dbm)
        cycle_slots = max(float(np.count_nonzero(sweeps.ages < NEVER_SWEPT)), 1.0)
        parts = np.empty((2, *readings_dbm.shape[1:]), np.float32)
        least_dbm = noise_dbm - DETECTION_MARGIN_DB
        _follow(readings_dbm, *sweeps, cycle_slots, least_dbm, self.settings, parts)
        signal_dbm, interference_dbm = parts.clip(RSS_FLOOR_DBM, MAX_POWER_DBM)
        signal_dbm = np.where(is_swept[:, None], signal_dbm, RSS_FLOOR_DBM)
        return Estimate(signal_dbm, interpolate(interference_dbm, is_swept)[0])


@kernel
def _bounds(
    readings_dbm: np.ndarray, sweep: np.ndarray, num_sweeps: int, least_dbm: float
) -> tuple[np.ndarray, int]:
    num_back, num_aps, num_ues, num_beams = readings_dbm.shape
    weakest_dbm = np.full((num_back, num_aps, num_ues, num_sweeps), np.inf)
    count, full = np.zeros(weakest_dbm.shape), np.ones(num_sweeps)
    for back, ap, ue in np.ndindex(num_back, num_aps, num_ues):
        weakest, counted = weakest_dbm[back, ap, ue], count[back, ap, ue]
        for beam in range(num_beams):
            if readings_dbm[back, ap, ue, beam] > RSS_FLOOR_DBM:
                own = sweep[ap, beam]
                weakest[own] = min(weakest[own], readings_dbm[back, ap, ue, beam])
                counted[own] += 1
                full[own] = max(full[own], counted[own])
    for back, ap, ue, own in np.ndindex(num_back, num_aps, num_ues, num_sweeps):
        if count[back, ap, ue, own] < full[own]:
            weakest_dbm[back, ap, ue, own] = least_dbm
    return weakest_dbm, int(full[0])


@kernel
def _follow(
    readings_dbm: np.ndarray,
    bounds_dbm: np.ndarray,
    sweep: np.ndarray,
    ages: np.ndarray,
    report_beams: int,
    cycle_slots: float,
    least_dbm: float,
    tuned: Settings,
    parts: np.ndarray,
) -> None:
    """Fill `parts` `[2, AP, UE, beam]` with signal and interference. Sweep 0 is the youngest."""
    num_back, num_aps, num_ues, num_beams = readings_dbm.shape
    mean_dbm, variance, values_dbm = np.empty(num_beams), np.empty(num_beams), np.empty(num_back)
    change_db, changes = np.empty(len(ages)), np.empty(len(ages))
    fading = math.exp(-cycle_slots / max(tuned.memory_slots, 1e-3))
    fill_share = min(tuned.fill_share + tuned.scarce_share / report_beams**2, 1.0)
    for ap, ue in np.ndindex(num_aps, num_ues):
        peak_dbm = least_dbm
        for beam in range(num_beams):
            if readings_dbm[0, ap, ue, beam] > peak_dbm:
                peak_dbm = readings_dbm[0, ap, ue, beam]
        change_db[:], changes[:], lobes_dbm = 0.0, 0.0, peak_dbm - tuned.lobe_db

        for beam in range(num_beams):
            own = sweep[ap, beam]
            total = first = second = when = when_squared = product = 0.0
            for back in range(num_back):
                value_dbm, weight = float(readings_dbm[back, ap, ue, beam]), fading**back
                if back and math.isnan(value_dbm):
                    break
                if not value_dbm > RSS_FLOOR_DBM:
                    most_dbm = bounds_dbm[back, ap, ue, own] - tuned.fill_db
                    value_dbm = most_dbm - fill_share * max(most_dbm - lobes_dbm, 0.0)
                    weight *= tuned.fill_weight + 1e-3
                values_dbm[back] = value_dbm
                step_db = value_dbm - values_dbm[0]
                weight /= 1 + (step_db / (tuned.jump_db + 1e-3)) ** 4
                total, first = total + weight, first + weight * step_db
                second, product = second + weight * step_db**2, product + weight * step_db * back
                when, when_squared = when + weight * back, when_squared + weight * back**2
                was_reported = readings_dbm[1, ap, ue, beam] > RSS_FLOOR_DBM
                if back == 1 and (was_reported or readings_dbm[0, ap, ue, beam] > RSS_FLOOR_DBM):
                    change_db[own], changes[own] = change_db[own] - step_db, changes[own] + 1
            first, when = first / total, when / total
            slope_db = (product / total - first * when) / (when_squared / total - when**2 + 0.3)
            ahead = when + min(ages[own], 4 * cycle_slots) / cycle_slots
            mean_dbm[beam] = values_dbm[0] + first - tuned.trend * slope_db * ahead
            variance[beam] = tuned.noise_db**2 / max(total, 0.3)
            variance[beam] += (tuned.drift_db * min(ages[own], 4 * cycle_slots)) ** 2
            variance[beam] += tuned.scatter**2 * max(second / total - first**2, 0.0)

        # From here on, `change_db` is what the sweeps younger than each one have seen happen.
        summed_db = counted = 0.0
        for each in range(len(ages)):
            later_db = summed_db / max(counted, 1.0)
            gate_db = tuned.level_gate_db * 2 / math.sqrt(max(counted, 1.0))
            summed_db, counted = summed_db + change_db[each], counted + changes[each]
            change_db[each] = math.copysign(max(abs(later_db) - gate_db, 0.0), later_db)

        floor_dbm, near = 0.0, 0.0
        for beam in range(num_beams):
            mean_dbm[beam] += tuned.level_gain * change_db[sweep[ap, beam]]
            is_swept = ages[sweep[ap, beam]] < NEVER_SWEPT
            if is_swept and mean_dbm[beam] < lobes_dbm + tuned.floor_db:
                floor_dbm, near = floor_dbm + mean_dbm[beam], near + 1
        floor_dbm = floor_dbm / near if near else -np.inf

        for beam in range(num_beams):
            level_dbm = mean_dbm[beam]
            if abs(level_dbm - floor_dbm) < tuned.floor_db:
                level_dbm += min(tuned.floor_pull, 1.0) * (floor_dbm - level_dbm)
            louder_db = max(mean_dbm[beam - 1], mean_dbm[(beam + 1) % num_beams]) - level_dbm
            doubt_db = math.sqrt(
                variance[beam]
                + (tuned.slope_doubt * max(louder_db, 0.0)) ** 2
                + (tuned.change_doubt * change_db[sweep[ap, beam]]) ** 2
            )
            is_filled = not readings_dbm[0, ap, ue, beam] > RSS_FLOOR_DBM
            margin_db = tuned.margin_db + tuned.fill_doubt_db * is_filled
            parts[0, ap, ue, beam] = level_dbm - tuned.doubt * doubt_db - margin_db
            parts[1, ap, ue, beam] = level_dbm + tuned.fear * doubt_db
