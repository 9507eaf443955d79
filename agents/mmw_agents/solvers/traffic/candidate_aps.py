"""What each UE could expect at its own AP and at the strongest others."""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.serving import STAY, Cells
from mmw_gym import Problem
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import kernel
from mmw_gym.support.series import log1p

RATE, NEIGHBOURS, NEIGHBOUR_DEMAND, CLASH, CLASH_NOW = range(5)
NUM_FIGURES = 5


class CandidateAps(NamedTuple):
    """For each UE its serving AP first, then the strongest others that could take it over.

    Attributes:
        ap: `[UE, choice]`; `STAY` where there is no such AP, whose figures are then 0.
        figures: `[UE, choice, 5]`. Rates are in nat/s/Hz, on each pair's strongest beam. They are
            Shannon's under any rate model, since rules were tuned and trained on those.
            RATE: the link's rate without interference.
            NEIGHBOURS: how many other UEs that AP serves.
            NEIGHBOUR_DEMAND: the sum of their demands.
            CLASH: the rate that this link and the link of another AP's UE would lose by
                transmitting together, summed over those UEs.
            CLASH_NOW: the same over the UEs that have demand.
    """

    ap: np.ndarray
    figures: np.ndarray

    @classmethod
    def of(cls, problem: Problem, cells: Cells, num_others: int) -> "CandidateAps":
        ap = np.full((problem.num_ues, 1 + num_others), STAY)
        figures = np.zeros((*ap.shape, NUM_FIGURES))
        links = problem.rss_dbm, problem.noise_dbm, problem.strongest_beam, cells.rf_chains
        _fill(*links, cells.is_open, cells.serving_ap, cells.demand, ap, figures)
        return cls(ap, figures)


@kernel
def _fill(
    rss_dbm: np.ndarray,
    noise_dbm: float,
    beam: np.ndarray,
    rf_chains: int,
    is_open: np.ndarray,
    serving_ap: np.ndarray,
    demand: np.ndarray,
    choices: np.ndarray,
    figures: np.ndarray,
) -> None:
    def snr(ap: int, aimed_at: int, heard_by: int) -> float:
        chain = ap * rf_chains
        return math.exp(
            (rss_dbm[chain, heard_by, beam[chain, aimed_at]] - noise_dbm) * NEPER_PER_DB
        )

    num_aps, num_ues = is_open.shape
    peak = np.empty((num_aps, num_ues))
    for ap, ue in np.ndindex(num_aps, num_ues):
        peak[ap, ue] = snr(ap, ue, ue)
    heard, left = np.empty(num_ues), np.empty(num_aps)
    for ue in range(num_ues):
        for other in range(num_ues):
            heard[other] = snr(serving_ap[other], other, ue)
        for ap in range(num_aps):
            left[ap] = peak[ap, ue] * is_open[ap, ue]
        for choice in range(choices.shape[1]):
            ap = serving_ap[ue] if choice == 0 else int(left.argmax())
            if choice > 0 and left[ap] == 0:
                break
            choices[ue, choice], left[ap], row = ap, 0.0, figures[ue, choice]
            signal = peak[ap, ue]
            row[RATE] = log1p(signal)
            for other in range(num_ues):
                if serving_ap[other] != ap and other != ue:
                    theirs, leak = peak[serving_ap[other], other], snr(ap, ue, other)
                    kept = (1 + signal / (1 + heard[other])) * (1 + theirs / (1 + leak))
                    clash = math.log((1 + signal) * (1 + theirs) / kept)
                    row[CLASH] += clash
                    row[CLASH_NOW] += clash * (demand[other] > 0)
                elif other != ue:
                    row[NEIGHBOURS] += 1
                    row[NEIGHBOUR_DEMAND] += demand[other]
