"""A problem in the form that the solvers' compiled loops read."""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_gym import Problem
from mmw_gym.support.jit import inner_kernel


class LinkTables(NamedTuple):
    """Powers are over noise. The objective is the sum of `weights[ue] * ln(1 + SINR)`.

    Attributes:
        weights: `[UE]`, scaled so that the largest is 1; 0 for a UE that no AP may serve.
        signal: `[AP, UE, beam]`, 0 where the link may not serve.
        power: `[AP, beam, UE]`, what each beam radiates at each UE.
        peak: `[AP, UE]`, the largest signal.
        potential: `[AP, UE]`, the weighted rate of that signal with no interference.
        ceiling: An upper bound on the objective.
        unit_bps: What an objective of 1 is in bit/s.
    """

    weights: np.ndarray
    signal: np.ndarray
    power: np.ndarray
    peak: np.ndarray
    potential: np.ndarray
    ceiling: float
    unit_bps: float

    @classmethod
    def of(cls, problem: Problem, interference: np.ndarray | None = None) -> "LinkTables":
        """`interference` `[AP, UE, beam]` replaces `problem.snr` for what a beam does to others."""
        signal = problem.snr * problem.usable
        peak = signal.max(axis=2)
        weights = problem.weights * peak.any(axis=0)
        scale = float(weights.max()) or 1.0
        weights /= scale
        power = (problem.snr if interference is None else interference).transpose(0, 2, 1).copy()
        unit_bps = scale * problem.bandwidth_hz / math.log(2)
        potential = weights * np.log1p(peak)
        ceiling = float(potential.max(axis=1).sum())
        return cls(weights, signal, power, peak, potential, ceiling, unit_bps)


@inner_kernel
def loss(signal: float, before: float, added: float) -> float:
    """How far `ln(1 + SINR)` falls when noise plus interference rises from `before` by `added`."""
    return log1p(signal * added / (before * (before + added + signal)))  # free of cancellation


@inner_kernel
def objective_of(links: LinkTables, ue: np.ndarray, beam: np.ndarray) -> float:
    """The objective of a feasible schedule `ue`, `beam` `[AP]`."""
    total = 0.0
    for ap in range(len(ue)):
        u = ue[ap]
        if u < 0:
            continue
        noise_plus_interference = 1.0
        for other in range(len(ue)):
            if other != ap and ue[other] >= 0:
                noise_plus_interference += links.power[other, beam[other], u]
        total += links.weights[u] * log1p(links.signal[ap, u, beam[ap]] / noise_plus_interference)
    return total
