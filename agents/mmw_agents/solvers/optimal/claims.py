"""What an oracle may claim once its search has ended."""

import numpy as np

from mmw_agents.solution import Solution
from mmw_gym import Problem, Schedule

PROOF_TOLERANCE = 1e-9
"""No schedule is worth more than a proven one by this share."""


def claim(
    problem: Problem,
    schedule: Schedule,
    bound_bps: float,
    is_done: bool,
    iterations: int,
    history: np.ndarray | None,
) -> Solution:
    """A finished search is a proof if `Problem` finds its schedule worth the bound.

    It may not where a SINR lies so close under a threshold that only `proof_curve` lets it pass.
    """
    if is_done and problem.radio.rates.curve is not None:
        is_done = problem.weighted_sum_rate(schedule) * (1 + PROOF_TOLERANCE) >= bound_bps
    return Solution.of(
        problem,
        schedule,
        upper_bound_bps=bound_bps,
        is_optimal=is_done,
        iterations=iterations,
        history=history,
    )
