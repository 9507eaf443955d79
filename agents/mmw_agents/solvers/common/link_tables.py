"""A problem in the form that the solvers' compiled loops read."""

from typing import NamedTuple

import numpy as np

from mmw_gym import Problem
from mmw_gym.core.rate_models import LN_2, MIN_SINR, Curve, rate_nats
from mmw_gym.support.jit import in_place_kernel


class LinkTables(NamedTuple):
    """Powers are over noise. The objective is the sum of `weights[ue] * rate_nats(curve, SINR)`.

    Attributes:
        weights: `[UE]`, scaled so that the largest is 1; 0 for a UE that no AP may serve.
        signal: `[AP, UE, beam]`, 0 where the link may not serve or is too weak for any rate.
        power: `[AP, beam, UE]`, what each beam radiates at each UE.
        peak: `[AP, UE]`, the largest signal.
        potential: `[AP, UE]`, the weighted rate of that signal with no interference.
        ceiling: An upper bound on the objective.
        unit_bps: What an objective of 1 is in bit/s.
        curve, proof_curve: The rate model's `planning_curve` and `proof_curve`.
    """

    weights: np.ndarray
    signal: np.ndarray
    power: np.ndarray
    peak: np.ndarray
    potential: np.ndarray
    ceiling: float
    unit_bps: float
    curve: Curve
    proof_curve: Curve

    @classmethod
    def of(cls, problem: Problem, interference: np.ndarray | None = None) -> "LinkTables":
        """`interference` `[AP, UE, beam]` replaces `problem.snr` for what a beam does to others."""
        signal, rates = problem.snr * problem.usable, problem.radio.rates
        if rates.proof_curve is not None:
            signal *= signal >= rates.proof_curve[MIN_SINR, 1]
        peak = signal.max(axis=2)
        weights = problem.weights * peak.any(axis=0)
        scale = float(weights.max()) or 1.0
        weights /= scale
        power = (problem.snr if interference is None else interference).transpose(0, 2, 1).copy()
        unit_bps = scale * problem.bandwidth_hz / LN_2
        potential = weights * rates.planning_nats(peak)
        ceiling = float(potential.max(axis=1).sum())
        curves = rates.planning_curve, rates.proof_curve
        return cls(weights, signal, power, peak, potential, ceiling, unit_bps, *curves)


@in_place_kernel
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
        sinr = links.signal[ap, u, beam[ap]] / noise_plus_interference
        total += links.weights[u] * rate_nats(links.curve, sinr)
    return total
