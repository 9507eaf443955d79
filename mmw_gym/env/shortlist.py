"""One step as a choice, for each AP, among its few best links."""

import numpy as np
from gymnasium import spaces

from mmw_gym.core.problem import Problem, Schedule
from mmw_gym.env import actions

NUM_LINKS = 3
IDLING = NUM_LINKS
"""The choice after the last link."""

_FEATURES_PER_AP = 3 * NUM_LINKS + 1
_MAX_FEATURE = 5.0
_CHANGE_UNIT = 0.2
"""As a share of what an AP earns on average. It makes a typical change about 1."""


def shortlist_spaces(num_aps: int) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """Of the features and the choices."""
    features = spaces.Box(-_MAX_FEATURE, _MAX_FEATURE, (num_aps * _FEATURES_PER_AP,))
    return features, spaces.MultiDiscrete([NUM_LINKS + 1] * num_aps)


class Shortlist:
    """Each AP's three best UEs by weighted rate without interference, on their strongest beams.

    Where an AP can serve fewer, the places that are left idle it.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._aps = problem, np.arange(problem.num_aps)
        beam = problem.strongest_beam
        links = self._aps[:, None], np.arange(problem.num_ues), beam
        gain = problem.weights * np.log1p(problem.snr[links]) * problem.usable[links]
        padding = (0, 0), (0, NUM_LINKS + 1)
        gain = np.pad(gain * problem.bandwidth_hz / np.log(2), padding)
        ue = np.argsort(-gain, axis=1, kind="stable")[:, : NUM_LINKS + 1]
        self._gain_bps = np.take_along_axis(gain, ue, 1) * (np.arange(NUM_LINKS + 1) != IDLING)
        pairs = np.stack([ue, np.take_along_axis(np.pad(beam, padding), ue, 1)], axis=2)
        self._pairs = np.where(self._gain_bps[..., None] > 0, pairs, [problem.num_ues, 0])
        self.first = self._play(np.zeros(problem.num_aps, np.int64))

    def action(self, choice: np.ndarray) -> np.ndarray:
        """The env's own action for `choice` `[AP]`."""
        return self._pairs[self._aps, choice].reshape(-1)

    def schedule(self, choice: np.ndarray) -> Schedule:
        return self._play(choice).schedule

    def features(self) -> np.ndarray:
        """Float32 `[10 AP]`. All are relative to what the first links earn together.

        For each AP: the weighted rates of its three links; the change in the total if it alone
        left its first link for the second, the third or idling; whether a stronger AP takes its
        first UE; and for each link, whether another AP has that UE first.
        """
        num_aps, first = len(self._aps), self.first
        unit_bps = first.value_bps / num_aps or 1.0
        changes_bps = np.empty((num_aps, NUM_LINKS))
        for ap, place in np.ndindex(changes_bps.shape):
            changes_bps[ap, place] = self._play((self._aps == ap) * (place + 1)).value_bps
        changes = (changes_bps - first.value_bps) / (_CHANGE_UNIT * unit_bps)
        ue = self._pairs[:, :NUM_LINKS, 0]
        is_wanted = (ue[..., None] == ue[:, 0]) & (self._aps[:, None, None] != self._aps)
        gains = self._gain_bps[:, :NUM_LINKS] / unit_bps - 1
        features = np.column_stack([gains, changes, first.ue < 0, is_wanted.any(axis=2)])
        return features.clip(-_MAX_FEATURE, _MAX_FEATURE).astype(np.float32).reshape(-1)

    def _play(self, choice: np.ndarray) -> actions.Outcome:
        problem = self._problem
        return actions.play(self.action(choice), problem.rss_dbm, problem.weights, problem.radio)
