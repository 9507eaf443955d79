"""The best that we could do with readings and no learning."""

import math

import numpy as np

from mmw_agents.solution import Seed
from mmw_agents.solvers.measured.estimating import EstimatingSolver
from mmw_agents.solvers.stages import Estimate
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env.sensing import DETECTION_MARGIN_DB, NEVER_SWEPT
from mmw_gym.support.checks import check_float

_AMPLE_BEAMS, _AMPLE_SHARE = 4, 0.25


class Filtered(EstimatingSolver):
    """Averages each beam's readings over time, fills in the unknown ones, and searches.

    The defaults are from `recipes/filtered.py`. All averages are of dB values.

    Args:
        memory: The weight of a beam's sweep, relative to that of its next.
        jump_db: A sweep this far from the beam's latest is of another channel, and is left out.
        fill_db: A beam that went unreported lies this far below the most that it could be.
        scarce_db: Under a full report it lies this much lower still for each halving of the report
            below four beams, and for each below a quarter of the sweep. The bound of so short a
            report is near the peak, and would make every beam look like a jammer.
        doubt_db: Taken from a signal for each slot of its age.
        signal_lobe_db: A beam midway between two swept ones lies this far above the line that
            joins them, since a lobe may peak there.
        interference_lobe_db: The same, where the beam counts as interference.
        loud_snr_db: Where the median pair's strongest reading lies this far above the noise,
            interference rules, a guess is costly, and only swept beams serve.
        iterations: Kicks of the search. Default: 6 per AP.
        seed: Draws the kicks.
    """

    def __init__(
        self,
        *,
        memory: float = 0.4,
        jump_db: float = 6.0,
        fill_db: float = 0.0,
        scarce_db: float = 6.0,
        doubt_db: float = 0.5,
        signal_lobe_db: float = 6.0,
        interference_lobe_db: float = 2.0,
        loud_snr_db: float = 10.0,
        iterations: int | None = None,
        seed: Seed = 0,
    ) -> None:
        super().__init__(iterations, seed)
        self.memory = check_float("memory", memory, 0, 1)
        self.jump_db = check_float("jump_db", jump_db, 0)
        self.fill_db = check_float("fill_db", fill_db, -30, 200)
        self.scarce_db = check_float("scarce_db", scarce_db, 0, 100)
        self.doubt_db = check_float("doubt_db", doubt_db, 0, 100)
        self.signal_lobe_db = check_float("signal_lobe_db", signal_lobe_db, -100, 30)
        self.interference_lobe_db = check_float(
            "interference_lobe_db", interference_lobe_db, -100, 30
        )
        self.loud_snr_db = check_float("loud_snr_db", loud_snr_db)

    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        is_swept = age < NEVER_SWEPT
        swept_dbm = self._average(self._fill(readings_dbm, age, noise_dbm))
        line_dbm, lobe = interpolate(swept_dbm, is_swept)
        slots = np.where(is_swept, age, 0)[:, None]
        signal_dbm = line_dbm + self.signal_lobe_db * lobe - self.doubt_db * slots
        if np.median(swept_dbm.max(axis=2)) - noise_dbm > self.loud_snr_db:
            signal_dbm = np.where(is_swept[:, None], signal_dbm, RSS_FLOOR_DBM)
        return Estimate(signal_dbm, line_dbm + self.interference_lobe_db * lobe)

    def _fill(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> np.ndarray:
        """An unreported beam lay under the weakest of a full report, or else went undetected."""
        most_dbm = np.full_like(readings_dbm, noise_dbm - DETECTION_MARGIN_DB)
        is_reported = readings_dbm > RSS_FLOOR_DBM
        for sweep_age in np.unique(age[age < NEVER_SWEPT]):
            is_in_sweep = (age == sweep_age)[:, None]
            in_report = is_reported & is_in_sweep
            count = in_report.sum(axis=3, keepdims=True)
            weakest_dbm = np.where(in_report, readings_dbm, np.inf).min(axis=3, keepdims=True)
            report_beams, swept_beams = max(count.max(), 1), is_in_sweep.sum(axis=2).max()
            ample = _AMPLE_BEAMS, _AMPLE_SHARE * swept_beams
            halvings = sum(max(math.log2(beams / report_beams), 0) for beams in ample)
            weakest_dbm -= self.scarce_db * halvings
            np.copyto(most_dbm, weakest_dbm, where=(count == report_beams) & is_in_sweep)
        return np.where(readings_dbm <= RSS_FLOOR_DBM, most_dbm - self.fill_db, readings_dbm)

    def _average(self, sweeps_dbm: np.ndarray) -> np.ndarray:
        latest_dbm = np.nan_to_num(sweeps_dbm[0], nan=RSS_FLOOR_DBM)
        total_db, total = np.zeros_like(latest_dbm), np.ones_like(latest_dbm)
        for back, earlier_dbm in enumerate(sweeps_dbm[1:], 1):
            is_alike = np.abs(earlier_dbm - latest_dbm) <= self.jump_db
            total_db += self.memory**back * np.where(is_alike, earlier_dbm - latest_dbm, 0)
            total += self.memory**back * is_alike
        return latest_dbm + total_db / total


def interpolate(swept_dbm: np.ndarray, is_swept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line between swept beams, round the circle; and a parabola that is 1 midway."""
    line_dbm, lobe = swept_dbm.copy(), np.zeros_like(swept_dbm[:, :1])
    beams = np.arange(is_swept.shape[1])
    for ap in np.flatnonzero(is_swept.any(axis=1) & ~is_swept.all(axis=1)):
        swept = beams[is_swept[ap]]
        after = np.searchsorted(swept, beams, side="right")
        left, right = swept[after - 1], swept[after % len(swept)]
        along = (beams - left) % len(beams) / ((right - left - 1) % len(beams) + 1)
        line_dbm[ap] = (1 - along) * swept_dbm[ap][:, left] + along * swept_dbm[ap][:, right]
        lobe[ap] = 4 * along * (1 - along)
    return line_dbm, lobe
