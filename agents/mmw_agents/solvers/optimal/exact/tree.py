"""The tree of `exact`: how a node splits in two, and the depth-first walk."""

import math
from typing import NamedTuple, cast

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_agents.solvers.common.link_tables import LinkTables, loss, objective_of
from mmw_agents.solvers.optimal.exact.bound import AssignmentDual, Penalties, tighten
from mmw_agents.solvers.optimal.exact.domains import (
    Domains,
    DomainSummary,
    live,
    set_domain,
    shrink,
)
from mmw_gym.support.jit import in_place_kernel, inner_kernel

TOLERANCE = 1e-10
"""A node is cut unless its bound exceeds the best value by this share. Rounding is near 1e-13."""

_TRANSMITS, _AIMS_AT_UE, _SERVES_UE, _USES_BEAM = range(4)
"""The questions that split an AP's domain. The child that answers yes is walked first."""
_LOUD_SHARE = 0.2
"""A beam aims at a UE if it brings this share of the power that the candidate's beam does."""
_SCORE_PER_RATE = 0.1
_IDLE_PRIORITY = 4.0
_FIRST_DEPTH = 32
# NumPy scalars, since numba compiles a callee again for each Python constant that it is passed.
_YES, _NO = cast(tuple[bool, bool], (np.True_, np.False_))


class Best(NamedTuple):
    """The best schedule known: `ue`, `beam` `[AP]` and its `objective` `[1]`."""

    ue: np.ndarray
    beam: np.ndarray
    objective: np.ndarray


class Path(NamedTuple):
    """The nodes above the current one, whose "no" child is still to come.

    Attributes:
        depth: `[1]`, their number; -1 once the walk is over.
        stop, may_idle: `[depth, AP]`, their domains.
        split: `[depth, 4]`: the AP, the question, and the UE and the beam that it is about.
        bound: Theirs and that of the current node.
    """

    depth: np.ndarray
    stop: np.ndarray
    may_idle: np.ndarray
    split: np.ndarray
    bound: np.ndarray


class Candidate(NamedTuple):
    """The schedule from the bound's assignment, and each AP's branching score. All `[AP]`."""

    ue: np.ndarray
    beam: np.ndarray
    score: np.ndarray
    excess: np.ndarray


class Tree:
    """A resumable search for schedules whose objective exceeds both `best` and `floor`."""

    def __init__(self, links: LinkTables, best: Best, floor: float = 0.0) -> None:
        num_aps, num_ues, num_beams = links.signal.shape
        self.best, self.floor = best, floor
        self.path = Path(
            depth=np.zeros(1, np.int64),
            stop=np.empty((_FIRST_DEPTH, num_aps), np.int64),
            may_idle=np.empty((_FIRST_DEPTH, num_aps), np.bool_),
            split=np.empty((_FIRST_DEPTH, 4), np.int64),
            bound=np.full(_FIRST_DEPTH, links.ceiling),
        )
        self._state = (
            links,
            Domains.whole(links),
            DomainSummary.empty(num_aps, num_ues, num_beams),
            AssignmentDual.empty(num_aps, num_ues),
            Penalties.empty(num_aps, num_beams),
            Candidate(*np.empty((2, num_aps), np.int64), *np.empty((2, num_aps))),
        )

    def explore(self, nodes: int) -> int:
        """Visit up to `nodes` more nodes, improving `best` in place; return how many it took."""
        depth, *rows = self.path
        if depth[0] + nodes >= len(self.path.bound):  # each node may go one level deeper
            room = 2 * (depth[0] + nodes)
            self.path = Path(depth, *(np.resize(row, (room, *row.shape[1:])) for row in rows))
        return _explore(*self._state, self.path, self.best, self.floor, nodes)

    @property
    def is_done(self) -> bool:
        return bool(self.path.depth[0] < 0)

    @property
    def bound(self) -> float:
        """No schedule exceeds it. The topmost open node's bound covers all below it."""
        unseen = 0.0 if self.is_done else self.path.bound[0]
        return max(unseen, self.floor, self.best.objective[0]) * (1 + 2 * TOLERANCE)


@inner_kernel
def _read_candidate(domains: Domains, matched_ue: np.ndarray, candidate: Candidate) -> None:
    """Give each AP its best live link to the UE that the bound matched it with."""
    for ap in range(len(matched_ue)):
        candidate.ue[ap], candidate.beam[ap], best = -1, -1, -np.inf
        for link in live(domains, ap):
            if domains.ue[link] == matched_ue[ap] and domains.credit[link] > best:
                candidate.ue[ap], candidate.beam[ap] = domains.ue[link], domains.beam[link]
                best = domains.credit[link]


@inner_kernel
def _score_aps(
    links: LinkTables, summary: DomainSummary, slope: np.ndarray, candidate: Candidate
) -> None:
    """Score each AP by the losses that it causes or suffers and that the bound overlooks."""
    score, excess = candidate.score, candidate.excess
    for ap in range(len(score)):
        score[ap] = 0.0
    for victim in range(len(score)):
        u, total = candidate.ue[victim], 0.0
        if u < 0:
            continue
        for ap in range(len(score)):
            excess[ap] = 0.0
            if ap != victim and candidate.ue[ap] >= 0:
                excess[ap] = links.power[ap, candidate.beam[ap], u] - summary.min_power[ap, u]
            total += excess[ap]
        signal = links.signal[victim, u, candidate.beam[victim]]
        weight, certain = links.weights[u], summary.noise_plus_interference[victim, u]
        overlooked = max(weight * loss(signal, certain, total) - slope[victim] * total, 0.0)
        if summary.sure_ue[victim] < 0:
            score[victim] += overlooked + _SCORE_PER_RATE * weight * log1p(signal / certain)
        if overlooked > 0.0:
            for ap in range(len(score)):
                score[ap] += overlooked * (excess[ap] / total)


@inner_kernel
def _pick_ap(domains: Domains, score: np.ndarray) -> int:
    """The AP with the highest score for the fewest options; -1 if none has a choice left."""
    picked, highest = -1, 0.0
    for ap in range(len(score)):
        options = domains.stop[ap] - domains.first[ap] + domains.may_idle[ap]
        boost = _IDLE_PRIORITY if domains.may_idle[ap] else 1.0
        priority = score[ap] / math.sqrt(options) * boost
        if options > 1 and (picked < 0 or priority > highest):
            picked, highest = ap, priority
    return picked


@inner_kernel
def _mark(power: np.ndarray, domains: Domains, split: np.ndarray, wanted: bool) -> int:
    """Mark the links that give the `wanted` answer to a row of `Path.split`; count them."""
    ap, question, u, b = split[0], split[1], split[2], split[3]
    loud, marked = _LOUD_SHARE * power[ap, b, u], 0
    for link in live(domains, ap):
        if question == _AIMS_AT_UE:
            answer = power[ap, domains.beam[link], u] > loud
        elif question == _SERVES_UE:
            answer = domains.ue[link] == u
        else:
            answer = question == _TRANSMITS or domains.beam[link] == b
        domains.is_kept[link] = answer == wanted
        marked += answer == wanted
    return marked


@inner_kernel
def _branch(power: np.ndarray, domains: Domains, candidate: Candidate, path: Path, ap: int) -> None:
    """Ask the first question that splits the AP's domain, and go to the child that says yes."""
    depth, first = path.depth[0], domains.first[ap]
    for other in range(len(candidate.ue)):
        path.stop[depth, other] = domains.stop[other]
        path.may_idle[depth, other] = domains.may_idle[other]
    split = path.split[depth]
    split[0], split[2], split[3] = ap, candidate.ue[ap], candidate.beam[ap]
    if candidate.ue[ap] < 0:
        split[2], split[3] = domains.ue[first], domains.beam[first]
    # The last question splits what no other did: the links then differ in the beam alone.
    for question in range(_TRANSMITS, _USES_BEAM + 1):
        split[1] = question
        marked = _mark(power, domains, split, _YES)
        if 0 < marked < domains.stop[ap] - first + domains.may_idle[ap]:
            break
    shrink(domains, ap, may_idle=_NO)
    path.depth[0] = depth + 1


@inner_kernel
def _backtrack(power: np.ndarray, domains: Domains, path: Path) -> None:
    """Go to the latest "no" child. It takes its parent's place, which keeps the path short."""
    path.depth[0] = depth = path.depth[0] - 1
    if depth >= 0:
        for ap in range(len(domains.stop)):
            set_domain(domains, ap, path.stop[depth, ap], path.may_idle[depth, ap])
        _mark(power, domains, path.split[depth], _NO)
        shrink(domains, path.split[depth, 0], may_idle=_YES)


@in_place_kernel
def _explore(
    links: LinkTables,
    domains: Domains,
    summary: DomainSummary,
    dual: AssignmentDual,
    penalties: Penalties,
    candidate: Candidate,
    path: Path,
    best: Best,
    floor: float,
    nodes: int,
) -> int:
    for visited in range(nodes):
        depth = path.depth[0]
        if depth < 0:
            return visited
        target = max(best.objective[0] * (1 + TOLERANCE), floor)
        bound = min(tighten(links, domains, summary, dual, penalties, target), path.bound[depth])
        picked = -1
        if bound > target:
            _read_candidate(domains, dual.ue, candidate)
            objective = objective_of(links, candidate.ue, candidate.beam)
            if objective > best.objective[0]:
                best.objective[0] = objective
                for ap in range(len(best.ue)):
                    best.ue[ap], best.beam[ap] = candidate.ue[ap], candidate.beam[ap]
            _score_aps(links, summary, penalties.slope, candidate)
            picked = _pick_ap(domains, candidate.score)
        if picked >= 0:
            path.bound[depth], path.bound[depth + 1] = bound, bound
            _branch(links.power, domains, candidate, path, picked)
        else:
            _backtrack(links.power, domains, path)
    return nodes
