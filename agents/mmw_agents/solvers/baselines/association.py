"""The first step of the prior-work baselines: attach each UE to one AP, and list its beams."""

import math

import numpy as np

from mmw_agents.solvers.common.matching import match
from mmw_agents.solvers.common.schedules import strongest_snr
from mmw_gym import Problem
from mmw_gym.core.chains import count_chains

ASSOCIATIONS = ("strongest", "balanced", "balanced_sinr")

_SHORTLIST_BEAMS = 3
_SHORTLIST_SPAN_DB = 6.0


def associate(problem: Problem, rule: str) -> tuple[np.ndarray, np.ndarray]:
    """The `ap`, `ue` `[N]` of each UE that some AP can serve, in the order of the UEs.

    "strongest" takes the strongest AP. "balanced" maximises the sum of rates with at most
    ceil(UEs / APs) UEs an AP; a UE left over takes its strongest. "balanced_sinr" does the same
    with each other AP's mean power over its beams counted as interference.

    With RF chains, `ap` is a row of the RSS, and a UE has a link to each chain of its AP. An AP's
    limit is then ceil(UEs / rows) for each chain.
    """
    snr = strongest_snr(problem)
    # Rows that `allowed` treats differently count as different APs.
    rf_chains = math.gcd(count_chains(problem.rss_dbm), count_chains(snr[..., None]))
    snr = snr[::rf_chains]
    ap = snr.argmax(axis=0)
    if rule != "strongest":
        sinr = snr
        if rule == "balanced_sinr":
            sinr = snr / (1 + rf_chains * _sum_of_others(problem.snr[::rf_chains].mean(axis=2)))
        places = -(-problem.num_ues // problem.num_aps) * rf_chains
        place = np.empty(problem.num_ues, np.int64)
        nats = problem.radio.rates.planning_nats(sinr)
        match(np.repeat(nats, places, axis=0).T.copy(), place)
        ap = np.where(place >= 0, place // places, ap)
    ue = np.flatnonzero(snr.any(axis=0))
    return (rf_chains * ap[ue, None] + np.arange(rf_chains)).ravel(), ue.repeat(rf_chains)


def shortlist(problem: Problem, ap: np.ndarray, ue: np.ndarray) -> np.ndarray:
    """Up to 3 usable beams within 6 dB of each link's best, `[N, 3]`: best first, -1 for none."""
    rss_dbm = problem.rss_dbm[ap, ue]
    is_close = rss_dbm >= rss_dbm.max(axis=1, keepdims=True) - _SHORTLIST_SPAN_DB
    return strongest_of(rss_dbm, is_close & problem.usable[ap, ue], _SHORTLIST_BEAMS)


def strongest_of(rss_dbm: np.ndarray, is_allowed: np.ndarray, count: int) -> np.ndarray:
    """The `count` strongest allowed beams in each row of `[N, beam]`, padded with -1."""
    beams = np.argsort(np.where(is_allowed, -rss_dbm, np.inf), axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(is_allowed, beams, axis=1), beams, -1)


def _sum_of_others(power: np.ndarray) -> np.ndarray:
    """For each row the sum of all other rows, without the cancellation of total minus own."""
    others = np.zeros_like(power)
    others[1:] += np.cumsum(power[:-1], axis=0)
    others[:-1] += np.cumsum(power[:0:-1], axis=0)[::-1]
    return others
