"""A problem in the form that the loops of `search` and `exact` read."""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_gym import Problem
from mmw_gym.support.jit import inner_kernel


class LinkTables(NamedTuple):
    """Powers are over noise. A link is worth `weights[ue] * ln(1 + SINR)`.

    Attributes:
        weights: `[UE]`, scaled so that the largest is 1; 0 for a UE that no AP may serve.
        signal: `[AP, UE, beam]`, 0 where the link may not serve.
        power: `[AP, beam, UE]`, what each beam radiates at each UE.
        peak: `[AP, UE]`, the largest signal.
        potential: `[AP, UE]`, the worth of that signal with no interference.
        ceiling: No schedule is worth more.
        unit_bps: What a worth of 1 is in bit/s.
    """

    weights: np.ndarray
    signal: np.ndarray
    power: np.ndarray
    peak: np.ndarray
    potential: np.ndarray
    ceiling: float
    unit_bps: float

    @classmethod
    def of(cls, problem: Problem) -> "LinkTables":
        signal = problem.snr * problem.usable
        peak = signal.max(axis=2)
        weights = problem.weights * peak.any(axis=0)
        scale = float(weights.max()) or 1.0
        weights /= scale
        power = problem.snr.transpose(0, 2, 1).copy()
        unit_bps = scale * problem.bandwidth_hz / math.log(2)
        potential = weights * np.log1p(peak)
        ceiling = float(potential.max(axis=1).sum())
        return cls(weights, signal, power, peak, potential, ceiling, unit_bps)


@inner_kernel
def loss(signal: float, disturbance: float, added: float) -> float:
    """How far `ln(1 + SINR)` falls when `added` joins `disturbance`, without cancellation."""
    return log1p(signal * added / (disturbance * (disturbance + added + signal)))


@inner_kernel
def worth_of(links: LinkTables, ue: np.ndarray, beam: np.ndarray) -> float:
    """The worth of a feasible schedule `ue`, `beam` `[AP]`."""
    total = 0.0
    for ap in range(len(ue)):
        u = ue[ap]
        if u < 0:
            continue
        disturbance = 1.0
        for other in range(len(ue)):
            if other != ap and ue[other] >= 0:
                disturbance += links.power[other, beam[other], u]
        total += links.weights[u] * log1p(links.signal[ap, u, beam[ap]] / disturbance)
    return total
