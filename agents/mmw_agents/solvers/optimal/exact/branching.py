"""How a node of the tree splits in two."""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.optimal.exact import lanes
from mmw_agents.solvers.optimal.exact.domains import Network, Summary
from mmw_agents.solvers.optimal.exact.lanes import WIDTH, load
from mmw_gym.core.rate_models import rate_lost, rate_nats
from mmw_gym.support.jit import inner_kernel

_AIMS_AT_UE, _SERVES_UE, _USES_BEAM = range(3)
"""The questions that split the domain of an AP that may not idle."""
_LOUD_SHARE = 0.45
"""A beam aims at a UE if it brings this share of the power that the candidate's beam does."""
_SCORE_PER_SUFFERED, _SCORE_PER_CAUSED, _SCORE_PER_RATE = 0.2, 0.2, 0.05
_IDLE_PRIORITY, _OPTIONS_EXPONENT = 2.5, -0.125
_FIRST_PROGRESS, _MIN_PROGRESS, _LEARNING_RATE = 0.3, 0.01, 0.25


class Candidate(NamedTuple):
    """The schedule from the bound's assignment, and each AP's branching score. All `[AP]`."""

    ue: np.ndarray
    beam: np.ndarray
    score: np.ndarray
    excess: np.ndarray

    @classmethod
    def empty(cls, num_aps: int) -> "Candidate":
        return cls(*np.empty((2, num_aps), np.int64), *np.empty((2, num_aps)))


def untried_progress(network: Network) -> np.ndarray:
    """`[kind of split, answer]`: the share of its parent's gap that such a child tends to close."""
    num_aps, num_ues, _ = network.snr.shape
    return np.full((num_aps * (num_ues + 1) * 3, 2), _FIRST_PROGRESS)


@inner_kernel
def kind_of_split(domains: np.ndarray, summary: Summary, candidate: Candidate, ap: int) -> int:
    """One number for the AP, its UE, and whether it may idle, else whether that UE is sure."""
    stage = 0 if domains[ap, -1, 0] else 1 + (summary.sure_ue[ap] >= 0)
    return int((ap * domains.shape[1] + candidate.ue[ap] + 1) * 3 + stage)


@inner_kernel
def learn(progress: np.ndarray, kind: int, answer: int, fall: float, gap: float) -> None:
    """Note that a child's bound lay `fall` below that of its parent, whose gap was `gap`."""
    closed = fall / gap if fall < gap else 1.0
    progress[kind, answer] += _LEARNING_RATE * (closed + _MIN_PROGRESS - progress[kind, answer])


@inner_kernel
def read_candidate(
    snr: np.ndarray, domains: np.ndarray, matched_ue: np.ndarray, candidate: Candidate
) -> None:
    """Give each AP its strongest live link to the UE that the bound matched it with."""
    for ap in range(len(domains)):
        u, strongest = matched_ue[ap], 0.0
        candidate.ue[ap], candidate.beam[ap] = -1, -1
        for block in range(domains.shape[2] if u >= 0 else 0):
            left = np.int64(domains[ap, u, block])
            while left:
                b = block * WIDTH + lanes.first_lane(np.uint8(left))
                if snr[ap, u, b] > strongest:
                    candidate.ue[ap], candidate.beam[ap], strongest = u, b, snr[ap, u, b]
                left &= left - 1


@inner_kernel
def score_aps(network: Network, summary: Summary, slope: np.ndarray, candidate: Candidate) -> float:
    """Add to each AP's score the losses that it causes or suffers and that the bound overlooks.

    Returns the candidate's objective.
    """
    score, excess, objective = candidate.score, candidate.excess, 0.0
    for victim in range(len(score)):
        u, total, actual = candidate.ue[victim], 0.0, 1.0
        if u < 0:
            continue
        for ap in range(len(score)):
            excess[ap] = 0.0
            if ap != victim and candidate.ue[ap] >= 0:
                power = network.snr[ap, u, candidate.beam[ap]]
                excess[ap] = power - summary.min_power[ap, u]
                actual += power
            total += excess[ap]
        signal = network.snr[victim, u, candidate.beam[victim]]
        weight, certain = network.weights[u], summary.noise_plus_interference[victim, u]
        objective += weight * rate_nats(network.curve, signal / actual)
        lost = rate_lost(network.curve, signal, certain, total, 0.0)
        overlooked = max(weight * lost - slope[victim] * total, 0.0)
        if summary.sure_ue[victim] < 0:
            rate = weight * rate_nats(network.curve, signal / certain)
            score[victim] += _SCORE_PER_SUFFERED * overlooked + _SCORE_PER_RATE * rate
        for ap in range(len(score) if overlooked > 0.0 else 0):
            score[ap] += _SCORE_PER_CAUSED * overlooked * (excess[ap] / total)
    return objective


@inner_kernel
def pick_ap(
    domains: np.ndarray, summary: Summary, candidate: Candidate, progress: np.ndarray
) -> int:
    """The AP with the highest score and progress for its options; -1 if none has a choice."""
    picked, highest, num_options = -1, 0.0, summary.num_options
    for ap in range(len(domains)):
        kind = kind_of_split(domains, summary, candidate, ap)
        priority = candidate.score[ap] * math.sqrt(progress[kind, 0] * progress[kind, 1])
        priority *= num_options[ap] ** _OPTIONS_EXPONENT
        priority *= _IDLE_PRIORITY if domains[ap, -1, 0] else 1.0
        if num_options[ap] > 1 and (picked < 0 or priority > highest):
            picked, highest = ap, priority
    return picked


@inner_kernel
def _keep_yes(
    snr: np.ndarray,
    summary: Summary,
    candidate: Candidate,
    domains: np.ndarray,
    yes: np.ndarray,
    ap: int,
) -> None:
    """Cut the AP's links in `yes`, a copy of `domains`, by the first question that splits them."""
    u, b = candidate.ue[ap], candidate.beam[ap]
    for cell in range(summary.num_cells[ap] if u < 0 else 0):
        v, block = summary.cells[ap, cell, 0], summary.cells[ap, cell, 1]
        if domains[ap, v, block]:
            u, b = v, block * WIDTH + lanes.first_lane(domains[ap, v, block])
    loud = lanes.fill(_LOUD_SHARE * snr[ap, u, b])
    # The last question splits what no other did: the links then differ in the beam alone.
    for question in range(_AIMS_AT_UE, _USES_BEAM + 1):
        kept = 0
        for block in range(domains.shape[2]):
            beams = np.uint8(255)
            if question == _AIMS_AT_UE:
                beams = lanes.below(loud, load(snr, (ap, u, block)))
            elif question == _USES_BEAM:
                beams = np.uint8((block == b // WIDTH) << b % WIDTH)
            for place in range(summary.num_ues[ap]):
                v = summary.ues[ap, place]
                is_asked = v == u or question != _SERVES_UE
                yes[ap, v, block] = domains[ap, v, block] & beams if is_asked else 0
                kept += lanes.count(yes[ap, v, block])
        if 0 < kept < summary.num_options[ap]:
            return


@inner_kernel
def _can_stand_in(snr: np.ndarray, domains: np.ndarray, twin: int, ap: int) -> bool:
    """Whether `twin` radiates just as `ap` does, and has all its options."""
    for u in range(snr.shape[1]):
        for block in range(domains.shape[2]):
            own, other = load(snr, (ap, u, block)), load(snr, (twin, u, block))
            missing = domains[ap, u, block] & ~domains[twin, u, block]
            if lanes.below(own, other) | lanes.below(other, own) | missing:
                return False
    return bool(domains[twin, -1, 0] >= domains[ap, -1, 0])


@inner_kernel
def split(
    snr: np.ndarray,
    summary: Summary,
    candidate: Candidate,
    domains: np.ndarray,
    yes: np.ndarray,
    ap: int,
) -> None:
    """Ask a question about `ap`: fill `yes` with one child, and turn `domains` into the other.

    The first question is whether the AP transmits.
    """
    num_aps, num_rows, num_blocks = domains.shape
    source, copy = domains.flat, yes.flat
    for place in range(domains.size):
        copy[place] = source[place]
    yes[ap, -1, 0] = 0
    if not domains[ap, -1, 0]:
        _keep_yes(snr, summary, candidate, domains, yes, ap)

    # Were a twin to answer yes, the two could swap, and that schedule is in the other child.
    # The AP itself comes last, as its twins are compared with its whole domain.
    for step in range(1, num_aps + 1):
        twin = (ap + step) % num_aps
        if twin == ap or _can_stand_in(snr, domains, twin, ap):
            for u in range(num_rows):
                for block in range(num_blocks):
                    domains[twin, u, block] &= ~yes[ap, u, block]
