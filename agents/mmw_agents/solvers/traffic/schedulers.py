"""The schedulers that stand under a handover rule."""

from collections.abc import Callable

import numpy as np

from mmw_agents.solution import Solution, Solver, takes_problem
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.common.schedules import MIN_GAIN, starting_point
from mmw_agents.solvers.optimal.search.solver import Search
from mmw_gym import InputError, Problem, Schedule, TrafficProblem
from mmw_gym.core.rate_models import LN_2, rate_nats
from mmw_gym.support.checks import check_int
from mmw_gym.support.jit import inlined_kernel, kernel

KICKS = 10
"""Few UEs wait at once, so more effort gains nothing."""
_SPARE_WORTH = 1e-3
"""Of rate beyond the backlog. Of two beams that both empty a queue, the clearer then serves."""


def max_weight(kicks: int = KICKS) -> Solver:
    """`search`, whose objective is max-weight under queue weights."""
    return Search(iterations=check_int("kicks", kicks, 0))


class MostDelivered:
    """Climbs from max-weight's schedule on the bits that the step can really deliver.

    That is the sum of `min(backlog, rate * step_s)` over the UEs. A link with rate to spare thus
    gives way to its neighbours. Where the problem has no backlog, max-weight's schedule stands.

    Args:
        kicks: The effort of the `search` that it starts from.
    """

    def __init__(self, kicks: int = KICKS) -> None:
        self._start = max_weight(kicks)

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        start = self._start.solve(problem)
        if not isinstance(problem, TrafficProblem) or problem.backlog_bits is None:
            return start
        if problem.step_s is None:
            raise InputError("the scheduler backlog needs step_s beside the problem's backlog_bits")
        needed_nats = problem.backlog_bits * LN_2 / (problem.bandwidth_hz * problem.step_s)
        ue, beam = starting_point(problem, Schedule(start.schedule.ue, start.schedule.beam))
        _climb(LinkTables.of(problem), needed_nats, ue, beam)
        return Solution.of(problem, Schedule(ue, beam))


SCHEDULERS: dict[str, Callable[[], Solver]] = {"max_weight": max_weight, "backlog": MostDelivered}
"""Those that a policy's file may name."""


@inlined_kernel
def _worth(links: LinkTables, sinr: float, needed_nats: float) -> float:
    nats = rate_nats(links.curve, sinr)
    return min(nats, needed_nats) + _SPARE_WORTH * min(needed_nats, 1.0) * nats


@kernel
def _climb(links: LinkTables, needed_nats: np.ndarray, ue: np.ndarray, beam: np.ndarray) -> None:
    """Give each AP in turn its best free UE and beam, or silence, until none gains."""
    num_aps, num_ues, num_beams = links.signal.shape
    heard, is_taken = np.empty(num_ues), np.empty(num_ues, np.bool_)
    ap, num_content = 0, 0
    while num_content < num_aps:
        heard[:], is_taken[:] = 1.0, False
        for other in range(num_aps):
            if other != ap and ue[other] >= 0:
                is_taken[ue[other]] = True
                for u in range(num_ues):
                    heard[u] += links.power[other, beam[other], u] * (u != ue[other])
        best, best_ue, best_beam, present = 0.0, -1, -1, 0.0
        for b in range(-1, num_beams):
            total, own, own_ue = 0.0, 0.0, -1
            for u in range(num_ues * (b >= 0)):
                if links.signal[ap, u, b] > 0 and not is_taken[u]:
                    worth = _worth(links, links.signal[ap, u, b] / heard[u], needed_nats[u])
                    present += worth * (u == ue[ap] and b == beam[ap])
                    if worth > own:
                        own, own_ue = worth, u
            for other in range(num_aps):
                u = ue[other]
                if other != ap and u >= 0:
                    disturbed = heard[u] + links.power[ap, b, u] * (b >= 0)
                    signal = links.signal[other, u, beam[other]]
                    total += _worth(links, signal / disturbed, needed_nats[u])
            present += total * (b == beam[ap])
            if total + own > best and (b < 0 or own_ue >= 0):
                best, best_ue, best_beam = total + own, own_ue, b
        num_content += 1
        if best > present * (1.0 + MIN_GAIN):
            ue[ap], beam[ap], num_content = best_ue, best_beam, 1
        ap = (ap + 1) % num_aps
