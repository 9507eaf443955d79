"""A handover rule that looks at queues, load and interference."""

from collections.abc import Callable

import numpy as np

from mmw_agents.solution import Solver
from mmw_agents.solvers.common.serving import STAY
from mmw_agents.solvers.stages import Stage, Staged, Wishes
from mmw_agents.solvers.traffic import candidate_aps
from mmw_agents.solvers.traffic.choices import Choices
from mmw_agents.solvers.traffic.schedulers import KICKS, MostDelivered, max_weight
from mmw_gym import Problem
from mmw_gym.support.checks import check_float

_TYPICAL_RATE = 5.5
"""In nat/s/Hz. A link of this rate, 24 dB of SNR, has an airtime of 1."""


class Balance(Staged):
    """Move a UE to the AP where it costs least, by choice while nothing waits; then max-weight.

    A UE's cost at an AP is its airtime, which is inverse to its rate, plus the terms below. It
    moves if that saves more than the margins that apply. The prices are in units of airtime.
    An AP's RF chains share its `load` and `queue`.

    Args:
        load: For each other UE of the AP.
        queue: For each 1e8 bits that those have waiting.
        clash: For each nat/s/Hz that this link and other APs' links would take from each other.
        margin: Applies to every handover.
        waiting_margin: Applies while the UE itself has bits waiting, which the handover holds up.
        busy_margin: Applies while the new AP's UEs have, since it is silent for a step. An AP
            with several RF chains is not, and has no such margin.
        kicks: The effort of `search`, which schedules each AP's own UEs.
    """

    _make_scheduler: Callable[[int], Solver] = staticmethod(max_weight)

    def __init__(
        self,
        *,
        load: float = 0.15,
        queue: float = 0.06,
        clash: float = 0.015,
        margin: float = 0.06,
        waiting_margin: float = 0.15,
        busy_margin: float = 2.5,
        kicks: int = KICKS,
    ) -> None:
        self._prices = np.zeros(candidate_aps.NUM_FIGURES)
        self._prices[candidate_aps.NEIGHBOURS] = check_float("load", load, 0.0)
        self._prices[candidate_aps.NEIGHBOUR_DEMAND] = check_float("queue", queue, 0.0)
        self._prices[candidate_aps.CLASH] = check_float("clash", clash, 0.0)
        self.margin = check_float("margin", margin, 0.0)
        self.waiting_margin = check_float("waiting_margin", waiting_margin, 0.0)
        self.busy_margin = check_float("busy_margin", busy_margin, 0.0)
        super().__init__(self._make_scheduler(kicks), handover=Stage(self._choose_aps))

    def _choose_aps(self, problem: Problem) -> Wishes:
        choices, ues = Choices(problem), np.arange(problem.num_ues)
        cells, (ap, figures) = choices.cells, choices.candidates
        rate = figures[..., candidate_aps.RATE] * cells.is_open[ap, ues[:, None]]
        prices = self._prices.copy()
        prices[[candidate_aps.NEIGHBOURS, candidate_aps.NEIGHBOUR_DEMAND]] /= cells.rf_chains
        cost = _TYPICAL_RATE / np.maximum(rate, 1e-9) + figures @ prices
        cost[:, 1:] += self.margin + self.waiting_margin * (cells.demand[:, None] > 0)
        if cells.rf_chains == 1:
            cost[:, 1:] += self.busy_margin * (figures[:, 1:, candidate_aps.NEIGHBOUR_DEMAND] > 0)
        best = np.where(ap == STAY, np.inf, cost).argmin(axis=1)
        return Wishes(ap[ues, best], cost[:, 0] - cost[ues, best])


class Backlog(Balance):
    """The handovers and options of `balance`, over the scheduler that delivers the most bits."""

    _make_scheduler = MostDelivered
