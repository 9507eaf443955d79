"""A PIA-style baseline, reconstructed after Wei and Zhang (MobiCom 2017)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmw_agents.solution import Solution, takes_problem
from mmw_agents.solvers.baselines.association import ASSOCIATIONS, associate, shortlist
from mmw_agents.solvers.common.schedules import MIN_GAIN, schedule_of
from mmw_gym import ObservedProblem, Problem
from mmw_gym.core.chains import chain_rows_dbm, count_chains
from mmw_gym.core.rate_models import Curve, precise_rate_nats
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import kernel

_MAX_PASSES = 3


class Pia:
    """Each AP serves the best UE of its group; beams then hill-climb on predicted power.

    Each AP takes its UE of largest weighted rate. A link's shortlist is its 3 strongest beams
    within 6 dB of its best. Up to 3 passes move each AP to its best shortlisted beam, counting only
    the strongest interferer.

    Args:
        variant: "weighted" predicts the RSS perfectly. "pose" predicts it from positions alone,
            as line of sight, and so needs an env; a link that proves unusable stays silent.
            Nothing is learned from that, so under fair weights a blocked UE can hold its AP idle.
        association: "strongest" attaches a UE to its strongest AP. "balanced" maximises the sum of
            rates with at most ceil(UEs / APs) UEs an AP, and "balanced_sinr" also counts each other
            AP's mean power as interference.
    """

    def __init__(self, *, variant: str = "weighted", association: str = "strongest") -> None:
        self.variant = check_choice("variant", variant, ("weighted", "pose"))
        self.association = check_choice("association", association, ASSOCIATIONS)
        self._predicted_rss_dbm: Callable[[], np.ndarray] | None = None

    def attach(self, env: LiveEnv) -> None:
        if self.variant == "pose":
            self._predicted_rss_dbm = getattr(env.channel, "predicted_rss_dbm", None)

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        predicted = self._predict(problem) if self.variant == "pose" else problem
        ap, ue = _best_of_each_group(predicted, *associate(predicted, self.association))
        curve, choices = problem.radio.rates.planning_curve, shortlist(predicted, ap, ue)
        beam = _climb(curve, predicted.snr, predicted.weights, ap, ue, choices)
        # Readings cannot show that a link fails; the env silences it if it does.
        works = (predicted if isinstance(problem, ObservedProblem) else problem).usable[
            ap, ue, beam
        ]
        return Solution.of(problem, schedule_of(problem, ap[works], ue[works], beam[works]))

    def _predict(self, problem: Problem) -> Problem:
        if self._predicted_rss_dbm is None:
            raise InputError(
                "pia's pose variant needs the positions of an env: run it with make_policy "
                "or mmw bench on a channel with predicted_rss_dbm(), or use variant=weighted"
            )
        by_ap_dbm = self._predicted_rss_dbm()
        rf_chains = math.gcd(count_chains(problem.rss_dbm), problem.num_aps // len(by_ap_dbm))
        rss_dbm = chain_rows_dbm(by_ap_dbm, rf_chains)
        if rss_dbm.shape != problem.rss_dbm.shape:
            raise InputError(
                f"the problem has shape {problem.rss_dbm.shape}, but pia's pose variant is "
                f"attached to an env of shape {by_ap_dbm.shape}"
            )
        return replace(problem, rss_dbm=rss_dbm)


def _best_of_each_group(
    problem: Problem, ap: np.ndarray, ue: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the links `ap`, `ue` `[N]`, each row's in turn: its free UE of best weighted rate."""
    nats = problem.weights[ue] * problem.radio.rates.planning_nats(problem.snr[ap, ue].max(axis=1))
    order = np.lexsort((-nats, ap))
    ap_of: dict[int, int] = {}
    last_served = -1
    for row, wanted in zip(ap[order].tolist(), ue[order].tolist(), strict=True):
        if row != last_served and wanted not in ap_of:
            ap_of[wanted] = last_served = row
    return np.fromiter(ap_of.values(), np.int64), np.fromiter(ap_of, np.int64)


@kernel
def _climb(
    curve: Curve,
    snr: np.ndarray,
    weights: np.ndarray,
    ap: np.ndarray,
    ue: np.ndarray,
    choices: np.ndarray,
) -> np.ndarray:
    """Move each link in turn to the beam of its `choices` `[N, K]` that scores best."""
    beam = np.empty(len(ap), np.int64)
    for link in range(len(ap)):
        beam[link] = choices[link, 0]
    best = _score(curve, snr, weights, ap, ue, beam)
    for _ in range(_MAX_PASSES):
        before = best
        for link in range(len(ap)):
            for rank in range(choices.shape[1]):
                kept = beam[link]
                if choices[link, rank] < 0 or choices[link, rank] == kept:
                    continue
                beam[link] = choices[link, rank]
                score = _score(curve, snr, weights, ap, ue, beam)
                if score > best * (1.0 + MIN_GAIN):
                    best = score
                else:
                    beam[link] = kept
        if best == before:
            break
    return beam


@kernel
def _score(
    curve: Curve,
    snr: np.ndarray,
    weights: np.ndarray,
    ap: np.ndarray,
    ue: np.ndarray,
    beam: np.ndarray,
) -> float:
    """The weighted sum rate in nats if each UE heard only its strongest interferer."""
    total = 0.0
    for link in range(len(ap)):
        loudest = 0.0
        for other in range(len(ap)):
            if other != link:
                loudest = max(loudest, snr[ap[other], ue[link], beam[other]])
        sinr = snr[ap[link], ue[link], beam[link]] / (1.0 + loudest)
        total += weights[ue[link]] * precise_rate_nats(curve, sinr)
    return total
