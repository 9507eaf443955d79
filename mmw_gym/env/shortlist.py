"""One step as a choice, for each AP, among its few best links."""

import numpy as np
from gymnasium import spaces

from mmw_gym.core.chains import count_chains
from mmw_gym.core.problem import Problem
from mmw_gym.env import actions

NUM_LINKS = 3
IDLING = NUM_LINKS
"""The choice after the last link."""

_FEATURES_PER_AP = NUM_LINKS + 1
_MAX_FEATURE = 2.0
_CHANGE_UNIT = 0.1
"""As a share of what an AP earns on average. It makes a typical change about 1."""


def shortlist_spaces(num_aps: int) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """Of the features and the choices."""
    features = spaces.Box(-_MAX_FEATURE, _MAX_FEATURE, (num_aps * _FEATURES_PER_AP,))
    return features, spaces.MultiDiscrete([NUM_LINKS + 1] * num_aps)


class Shortlist:
    """Each AP's three best UEs by weighted rate without interference, on their strongest beams.

    Where an AP can serve fewer, the places that are left idle it. An AP's RF chains take its
    best UEs in turn, so that no two name the same.

    Attributes:
        first: The outcome if every AP takes its first link.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._aps = problem, np.arange(problem.num_aps)
        beam = problem.strongest_beam
        links = self._aps[:, None], np.arange(problem.num_ues), beam
        nats = problem.radio.rates.planning_nats(problem.snr[links])
        gain = problem.weights * nats * problem.usable[links]
        rf_chains = count_chains(problem.rss_dbm, problem.allowed)
        padding = (0, 0), (0, (NUM_LINKS + 1) * rf_chains)
        gain = np.pad(gain, padding)
        rank = self._aps[:, None] % rf_chains + rf_chains * np.arange(NUM_LINKS + 1)
        ue = np.take_along_axis(np.argsort(-gain, axis=1, kind="stable"), rank, 1)
        is_link = (np.take_along_axis(gain, ue, 1) > 0) & (np.arange(NUM_LINKS + 1) != IDLING)
        pairs = np.stack([ue, np.take_along_axis(np.pad(beam, padding), ue, 1)], axis=2)
        self._pairs = np.where(is_link[..., None], pairs, [problem.num_ues, 0])
        self.first = self._play(np.zeros(problem.num_aps, np.int64))

    def action(self, choice: np.ndarray) -> np.ndarray:
        """The env's own action for `choice` `[AP]`."""
        return self._pairs[self._aps, choice].reshape(-1)

    def features(self) -> np.ndarray:
        """Float32 `[4 AP]`: what it would do to the total if one AP alone left its first link.

        For each AP there is the change if it took its second link, its third, or idled, which
        includes the harm between links. The fourth says by how much its best change beats that
        of any other AP. All are squashed, so that their sign counts for more than their size.
        """
        is_own = np.eye(len(self._aps), dtype=bool)
        values_bps = [
            [self._play(k * row).value_bps for k in range(1, IDLING + 1)] for row in is_own
        ]
        changes_bps = np.array(values_bps) - self.first.value_bps
        best_bps = changes_bps.max(axis=1).clip(min=0)
        lead_bps = best_bps - np.where(is_own, 0, best_bps).max(axis=1)
        unit_bps = _CHANGE_UNIT * self.first.value_bps / len(self._aps) or 1.0
        features = _MAX_FEATURE * np.tanh(np.column_stack([changes_bps, lead_bps]) / unit_bps)
        return features.astype(np.float32).reshape(-1)

    def _play(self, choice: np.ndarray) -> actions.Outcome:
        problem = self._problem
        return actions.play(self.action(choice), problem.rss_dbm, problem.weights, problem.radio)
