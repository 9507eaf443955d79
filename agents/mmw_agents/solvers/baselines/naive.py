"""Floors for a comparison. None looks at interference."""

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common.schedules import starting_point, strongest_snr
from mmw_gym import Problem, Schedule
from mmw_gym.env.shortlist import Shortlist
from mmw_gym.support.checks import check_bool


class RandomChoice:
    """The APs, in random order, each draw one of their usable links to a free UE.

    Args:
        strongest_beam: Draw only the UE, and serve it on its strongest beam.
        seed: An int repeats the draw at every solve; a Generator draws afresh.
    """

    def __init__(self, *, strongest_beam: bool = False, seed: Seed = 0) -> None:
        self.strongest_beam = check_bool("strongest_beam", strongest_beam)
        self.seed = seed

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        rng = np.random.default_rng(self.seed)
        is_open = problem.usable.copy()
        if self.strongest_beam:
            is_open &= np.arange(problem.num_beams) == problem.strongest_beam[..., None]
        ue, beam = starting_point(problem, None)
        for ap, draw in zip(rng.permutation(len(ue)), rng.random(len(ue)), strict=True):
            links = np.flatnonzero(is_open[ap])
            if len(links):
                ue[ap], beam[ap] = divmod(links[int(draw * len(links))], problem.num_beams)
                is_open[:, ue[ap]] = False
        return Solution.of(problem, Schedule(ue, beam))


class MaxRss:
    """Switch on the strongest usable link between a free AP and a free UE, until none is left."""

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        snr = strongest_snr(problem)
        ue, beam = starting_point(problem, None)
        while True:
            ap, u = divmod(int(snr.argmax()), problem.num_ues)
            if snr[ap, u] == 0:
                return Solution.of(problem, Schedule(ue, beam))
            ue[ap], beam[ap] = u, problem.strongest_beam[ap, u]
            snr[ap], snr[:, u] = 0, 0


class FirstLink:
    """Each AP names its best UE by weighted rate, and of APs that name one UE the strongest serves.

    Behind `BestLinks`, this is the action of all zeros.
    """

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        return Solution.of(problem, Shortlist(problem).first.schedule)
