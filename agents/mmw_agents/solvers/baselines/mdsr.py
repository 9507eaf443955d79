"""An MDSR-style baseline, reconstructed after Yang et al. (IEEE TMC 2022)."""

import numpy as np

from mmw_agents.solution import Solution, takes_problem
from mmw_agents.solvers.baselines.association import ASSOCIATIONS, associate, shortlist
from mmw_agents.solvers.baselines.conflict_graph import ConflictRule, Vertices, coupling
from mmw_agents.solvers.common.schedules import schedule_of
from mmw_gym import Problem
from mmw_gym.core.rate_models import Curve, precise_rate_nats
from mmw_gym.support.checks import check_choice
from mmw_gym.support.jit import kernel


class Mdsr:
    """Add conflict-free links one at a time, from each UE's few strongest beams at its AP.

    Those are the shortlist of `pia`. More than 8,000 candidate links are refused.

    Args:
        variant: "weighted" adds the link that raises the weighted sum rate most, while one does.
            "min_interference" starts from the UE of largest weight and adds the link that causes
            and receives the least interference, until none is left.
        association: As for `pia`. "strongest" makes it mmMuxing-style.
        conflict: As for `bouncenet`.
        min_sinr_db: The SINR that the "sinr" rule protects. Default: 0, or 10 for
            "min_interference", which has no other reason to leave an AP idle.
    """

    def __init__(
        self,
        *,
        variant: str = "weighted",
        association: str = "balanced_sinr",
        conflict: str = "sinr",
        min_sinr_db: float | None = None,
    ) -> None:
        self.variant = check_choice("variant", variant, ("weighted", "min_interference"))
        self.association = check_choice("association", association, ASSOCIATIONS)
        if min_sinr_db is None:
            min_sinr_db = 0.0 if self.variant == "weighted" else 10.0
        self.rule = ConflictRule(conflict, min_sinr_db)

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        ap, ue = associate(problem, self.association)
        vertices = Vertices.from_lists(ap, ue, shortlist(problem, ap, ue))
        heard = np.ascontiguousarray(coupling(problem, vertices))
        edges = np.ascontiguousarray(self.rule.edges(vertices, heard))
        graph = heard, edges, problem.weights[vertices.ue]
        if self.variant == "weighted":
            chosen = _add_by_gain(*graph, problem.radio.rates.planning_curve)
        else:
            chosen = _add_by_interference(*graph)
        return Solution.of(problem, schedule_of(problem, *vertices.take(chosen)))


@kernel
def _add_by_gain(
    heard: np.ndarray, edges: np.ndarray, weights: np.ndarray, curve: Curve
) -> np.ndarray:
    count = len(weights)
    chosen, num_chosen = np.empty(count, np.int64), 0
    is_left, noise_plus_interference = np.ones(count, np.bool_), np.ones(count)
    best_nats = 0.0
    while True:
        best = -1
        for vertex in range(count):
            if not is_left[vertex]:
                continue
            sinr = heard[vertex, vertex] / noise_plus_interference[vertex]
            nats = weights[vertex] * precise_rate_nats(curve, sinr)
            for index in range(num_chosen):
                victim = chosen[index]
                raised = noise_plus_interference[victim] + heard[victim, vertex]
                nats += weights[victim] * precise_rate_nats(curve, heard[victim, victim] / raised)
            if nats > best_nats and weights[vertex] > 0.0:
                best, best_nats = vertex, nats
        if best < 0:
            return chosen[:num_chosen]
        chosen[num_chosen] = best
        num_chosen += 1
        for vertex in range(count):
            is_left[vertex] &= not edges[best, vertex]
            noise_plus_interference[vertex] += heard[vertex, best] if vertex != best else 0.0


def _add_by_interference(heard: np.ndarray, edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if not len(weights):
        return np.zeros(0, np.int64)
    # A UE's vertices are listed strongest first, so this is also its best beam.
    chosen, interference = [weights.argmax()], np.zeros(len(weights))
    while True:
        interference += heard[chosen[-1]] + heard[:, chosen[-1]]
        interference[edges[chosen[-1]]] = np.inf
        quietest = interference.argmin()
        if interference[quietest] == np.inf:
            return np.array(chosen)
        chosen.append(quietest)
