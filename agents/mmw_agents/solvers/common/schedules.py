"""Small steps on schedules that several solvers share."""

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables, objective_of
from mmw_gym import Problem, Schedule
from mmw_gym.core.problem import IDLE
from mmw_gym.support.jit import inner_kernel

MIN_GAIN = 1e-12
"""A move must raise a value by this share, so that rounding never passes for progress."""


def strongest_snr(problem: Problem) -> np.ndarray:
    """Each link's SNR `[AP, UE]` on its strongest beam, or 0 where that may not serve."""
    beam = problem.strongest_beam
    index = np.arange(0, problem.rss_dbm.size, problem.num_beams).reshape(beam.shape) + beam
    return problem.snr.take(index) * problem.usable.take(index)


def schedule_of(problem: Problem, ap: np.ndarray, ue: np.ndarray, beam: np.ndarray) -> Schedule:
    """The schedule in which just the links `ap`, `ue`, `beam` `[N]` are on."""
    ues, beams = starting_point(problem, None)
    ues[ap], beams[ap] = ue, beam
    return Schedule(ues, beams)


def starting_point(problem: Problem, start: Schedule | None) -> tuple[np.ndarray, np.ndarray]:
    """Writable `ue`, `beam` `[AP]` of a checked warm start; all idle without one."""
    if start is None:
        idle = np.full(problem.num_aps, IDLE)
        return idle, idle.copy()
    problem.check(start)
    return start.ue.copy(), start.beam.copy()


@inner_kernel
def keep_if_better(
    links: LinkTables,
    ue: np.ndarray,
    beam: np.ndarray,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    best_objective: float,
) -> float:
    """Copy `ue`, `beam` over the best schedule if they beat it; return the best objective."""
    objective = objective_of(links, ue, beam)
    if objective <= best_objective * (1.0 + MIN_GAIN):
        return best_objective
    for ap in range(len(ue)):
        best_ue[ap], best_beam[ap] = ue[ap], beam[ap]
    return objective


@inner_kernel
def has_repeat(ue: np.ndarray) -> bool:
    """Whether two APs name the same UE in `ue` `[AP]`."""
    for ap in range(len(ue)):
        for other in range(ap):
            if ue[ap] == ue[other] and ue[ap] >= 0:
                return True
    return False
