"""Which AP serves each UE, and what it costs to change that."""

from typing import Any

import numpy as np

from mmw_gym.core.problem import IDLE
from mmw_gym.core.radio import Radio
from mmw_gym.env.actions import Outcome


class Handovers:
    """An AP that names another's UE takes it over, and the UE is then out of reach for a while.

    Args:
        slots: How long, the step of the handover included. With 0 the new AP serves at once.
        rf_chains: An AP's chains share its UEs, and only the one that takes a UE over is silent.
    """

    def __init__(self, slots: int, steps_per_slot: int, rf_chains: int) -> None:
        self._rf_chains = rf_chains
        self._steps, self._steps_per_slot = slots * steps_per_slot, steps_per_slot

    def attach_ues(self, shown_dbm: np.ndarray) -> None:
        """Give each UE of a fresh drop the AP that the RSS `[AP, UE, beam]` shows as strongest."""
        self._serving_ap = shown_dbm.max(axis=2).argmax(axis=0) // self._rf_chains
        self._steps_left = np.zeros(len(self._serving_ap), np.int64)

    def reset(self, idle: Outcome) -> None:
        self._played, self._count = idle, 0

    @property
    def is_reachable(self) -> np.ndarray:
        """Bool `[UE]`: which UEs an AP may serve or take over in this step."""
        return self._steps_left == 0

    def settle(
        self, asked: Outcome, rss_dbm: np.ndarray, weights: np.ndarray, radio: Radio
    ) -> Outcome:
        """Carry out the handovers in a feasible schedule, and play the rest of it."""
        ap = np.arange(len(asked.ue)) // self._rf_chains
        is_taking = (asked.ue != IDLE) & (self._serving_ap[asked.ue] != ap)
        self._played, self._count = asked, int(is_taking.sum())
        if self._count:
            self._serving_ap[asked.ue[is_taking]] = ap[is_taking]
            self._steps_left[asked.ue[is_taking]] = self._steps
        if self._count and self._steps:
            self._played = asked.silenced(is_taking, rss_dbm, weights, radio)
        self._steps_left -= self._steps_left > 0
        return self._played

    def observe(self) -> dict[str, np.ndarray]:
        left = (self._steps_left / self._steps_per_slot).astype(np.float32)
        return {"serving_ap": self._serving_ap, "interruption_slots": left}

    def info(self) -> dict[str, Any]:
        """The schedule `[AP]` that was really played, and how many UEs changed their AP."""
        ue, beam = self._played.ue.copy(), self._played.beam.copy()
        return {"played_ue": ue, "played_beam": beam, "num_handovers": self._count}
