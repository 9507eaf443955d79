"""From wishes for handovers to a whole schedule."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solution import Solver
from mmw_agents.solvers.common.schedules import starting_point
from mmw_gym import Problem, Schedule, TrafficProblem
from mmw_gym.core.chains import count_chains
from mmw_gym.env.views import BACKLOG_UNIT_BITS
from mmw_gym.support.checks import check_all

STAY = -1
"""The wish of a UE that keeps its AP."""


class Cells(NamedTuple):
    """Who is served by whom, on what links. An AP is one row here, however many RF chains it has.

    Attributes:
        peak_dbm: `[AP, UE]`, each pair's strongest beam.
        is_open: Bool `[AP, UE]`, where that beam may serve the UE or take it over.
        serving_ap: `[UE]`. In a problem that has none, the strongest AP that may serve.
        demand: `[UE]`, the backlog in units of 1e8 bits or, without one, the weights at mean 1.
        rf_chains: The problem's rows for each AP.
    """

    peak_dbm: np.ndarray
    is_open: np.ndarray
    serving_ap: np.ndarray
    demand: np.ndarray
    rf_chains: int

    @classmethod
    def of(cls, problem: Problem) -> "Cells":
        peak_dbm = np.take_along_axis(problem.rss_dbm, problem.strongest_beam[..., None], 2)[..., 0]
        is_open = problem.radio.usable(peak_dbm)
        if problem.allowed is not None:
            is_open &= problem.allowed
        serving_ap, demand = None, problem.weights / (problem.weights.mean() or 1)
        if isinstance(problem, TrafficProblem):
            serving_ap = problem.serving_ap
            if problem.backlog_bits is not None:
                demand = problem.backlog_bits / BACKLOG_UNIT_BITS
        rf_chains = getattr(problem, "rf_chains", 0)
        rf_chains = rf_chains or count_chains(problem.rss_dbm, problem.allowed)
        peak_dbm = peak_dbm[::rf_chains]
        is_open = np.logical_and.reduce(is_open.reshape(-1, rf_chains, problem.num_ues), axis=1)
        if serving_ap is None:
            serving_ap = np.where(is_open, peak_dbm, -np.inf).argmax(axis=0)
        is_ap = (serving_ap >= 0) & (serving_ap < len(is_open))
        check_all("serving_ap", serving_ap, is_ap, f"there are {len(is_open)} APs")
        return cls(peak_dbm, is_open, serving_ap, demand, rf_chains)


def serve(
    problem: Problem, cells: Cells, wish: np.ndarray, urgency: np.ndarray, solver: Solver
) -> Schedule:
    """Hand UEs over to the APs in `wish` `[UE]`, and let `solver` schedule the other APs' own UEs.

    An AP takes one UE a step, that of the greatest `urgency` `[UE]`, on its first RF chain; the
    others may serve. A wish whose link is not open is ignored. The solver meets only the UEs that
    have demand, which makes it several times faster.
    """
    ue, beam = starting_point(problem, None)
    wishing = np.flatnonzero((wish != STAY) & (wish != cells.serving_ap))
    for each in wishing[np.argsort(urgency[wishing], kind="stable")]:
        if cells.is_open[ap := wish[each], each]:
            row = ap * cells.rf_chains
            ue[row], beam[row] = each, problem.strongest_beam[row, each]
    is_free = ue < 0
    is_own = cells.is_open & (cells.serving_ap == np.arange(len(cells.is_open))[:, None])
    allowed = is_own.repeat(cells.rf_chains, axis=0) & is_free[:, None]
    allowed[:, ue[~is_free]] = False
    allowed &= cells.demand > 0
    aps, ues = np.flatnonzero(allowed.any(axis=1)), np.flatnonzero(allowed.any(axis=0))
    if len(ues):
        found = solver.solve(_part_of(problem, aps, ues, allowed)).schedule
        ue[aps], beam[aps] = np.where(found.active, ues[found.ue], found.ue), found.beam
    return Schedule(ue, beam)


def _part_of(problem: Problem, aps: np.ndarray, ues: np.ndarray, allowed: np.ndarray) -> Problem:
    pairs = aps[:, None], ues
    arguments = problem.radio.to_dict() | {"allowed": allowed[pairs]}
    kind = Problem
    if isinstance(problem, TrafficProblem) and problem.backlog_bits is not None:
        kind = TrafficProblem
        arguments |= {"backlog_bits": problem.backlog_bits[ues], "step_s": problem.step_s}
    return kind(problem.rss_dbm[pairs], problem.weights[ues], **arguments)
