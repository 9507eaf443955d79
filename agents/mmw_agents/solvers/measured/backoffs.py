"""The MCS as one small choice for each link: how far to back off from its expected SINR."""

import numpy as np
from gymnasium import spaces

from mmw_agents.solvers.stages import Estimate
from mmw_gym import Problem, Schedule
from mmw_gym.core.radio import RSS_FLOOR_DBM

BACKOFFS_DB = np.array([0.0, -2, -1, 1, 2, 3, 5])
"""The choices. An estimator has its own margins, so they lie on both sides of 0."""
_NUM_FEATURES, _MAX_FEATURE = 10, 10.0
_UE_MEMORY, _NETWORK_MEMORY = 0.7, 0.95


def link_spaces() -> tuple[spaces.Box, spaces.Discrete]:
    """Of one link's features and its choice."""
    box = spaces.Box(-_MAX_FEATURE, _MAX_FEATURE, (_NUM_FEATURES,))
    return box, spaces.Discrete(len(BACKOFFS_DB))


class LinkFeatures:
    """Follows the `ack` of one episode, so it must be shown each step once, in order."""

    def __init__(self) -> None:
        self._ue_failures, self._failures = np.zeros(0), 0.0

    def observe(
        self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray, estimate: Estimate | None
    ) -> np.ndarray:
        """Float32 `[AP, 10]`, 0 for an idle AP.

        They are the link's expected SINR and interference, the doubt in its signal and in its SINR,
        its beam's latest reading and age, its UE's last `ack`, and the recent failures of that UE
        and of the network.
        """
        ack = np.asarray(problem.ack)
        if len(self._ue_failures) != len(ack):
            self._ue_failures = np.zeros(len(ack))
        self._ue_failures += (1 - _UE_MEMORY) * (ack != 0) * ((ack < 0) - self._ue_failures)
        if ack.any():
            self._failures += (1 - _NETWORK_MEMORY) * (np.mean(ack[ack != 0] < 0) - self._failures)

        ap = np.flatnonzero(schedule.active & (sinr_db > -np.inf))
        link = ap, (ue := schedule.ue[ap]), (beam := schedule.beam[ap])
        signal_dbm, feared_dbm = estimate or (problem.rss_dbm, problem.rss_dbm)
        unhedged_db = Estimate(signal_dbm, signal_dbm).link_sinr_db(problem, schedule)[ap]
        doubt_db, reading_dbm = feared_dbm[link] - signal_dbm[link], problem.rss_dbm[link]
        columns = [
            sinr_db[ap] / 8 - 2,
            (signal_dbm[link] - problem.noise_dbm - sinr_db[ap]) / 10 - 1,
            doubt_db / 2 - 1.5,
            (unhedged_db - sinr_db[ap]) / 2 - 1.5,
            np.where(reading_dbm > RSS_FLOOR_DBM, reading_dbm - signal_dbm[link], -5) / 2,
            getattr(problem, "rss_age", np.zeros_like(signal_dbm[:, 0]))[ap, beam] / 2 - 1,
            ack[ue],
            3 * self._ue_failures[ue],
            np.full(len(ap), 10 * self._failures - 1),
            np.ones(len(ap)),
        ]
        features = np.zeros((problem.num_aps, _NUM_FEATURES), np.float32)
        features[ap] = np.column_stack(columns).clip(-_MAX_FEATURE, _MAX_FEATURE)
        return features


def mcs_of(choice: np.ndarray, problem: Problem, sinr_db: np.ndarray) -> np.ndarray:
    """`[AP]`, from each link's `choice` among `BACKOFFS_DB`."""
    return problem.radio.rates.best_mcs(sinr_db - BACKOFFS_DB[choice])
