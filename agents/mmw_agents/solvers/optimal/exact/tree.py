"""The tree of `exact`: how a node splits in two, and the depth-first walk."""

import math
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_agents.solvers.common.link_tables import LinkTables, loss, worth_of
from mmw_agents.solvers.optimal.exact.bound import Charges, Market, tighten
from mmw_agents.solvers.optimal.exact.domains import Domains, Survey, live, set_domain, shrink
from mmw_gym.support.jit import in_place_kernel, inner_kernel

TOLERANCE = 1e-10
"""A node must promise this share more than the best schedule. Rounding is near 1e-13."""

_TRANSMITS, _AIMS_AT_UE, _SERVES_UE, _USES_BEAM = range(4)
"""The questions that split an AP's domain. The child that answers yes is walked first."""
_LOUD_SHARE = 0.2
"""A beam aims at a UE if it brings this share of the power that the guessed beam does."""
_BLAME_PER_RATE = 0.1
_IDLE_URGENCY = 4.0
_FIRST_ROOM = 32
# For each Python constant that it is passed, numba would compile a callee once more.
_YES: Any = np.True_
_NO: Any = np.False_


class Best(NamedTuple):
    """The best schedule known: `ue`, `beam` `[AP]` and its `worth` `[1]`."""

    ue: np.ndarray
    beam: np.ndarray
    worth: np.ndarray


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


class Guess(NamedTuple):
    """The schedule that the bound has in mind, and whom its shortfall is blamed on. All `[AP]`."""

    ue: np.ndarray
    beam: np.ndarray
    blame: np.ndarray
    excess: np.ndarray


class Tree:
    """A resumable search for schedules worth more than both `best` and `floor`."""

    def __init__(self, links: LinkTables, best: Best, floor: float = 0.0) -> None:
        num_aps, num_ues, num_beams = links.signal.shape
        self.best, self.floor = best, floor
        self.path = Path(
            depth=np.zeros(1, np.int64),
            stop=np.empty((_FIRST_ROOM, num_aps), np.int64),
            may_idle=np.empty((_FIRST_ROOM, num_aps), np.bool_),
            split=np.empty((_FIRST_ROOM, 4), np.int64),
            bound=np.full(_FIRST_ROOM, links.ceiling),
        )
        self._state = (
            links,
            Domains.whole(links),
            Survey.empty(num_aps, num_ues, num_beams),
            Market.empty(num_aps, num_ues),
            Charges.empty(num_aps, num_beams),
            Guess(*np.empty((2, num_aps), np.int64), *np.empty((2, num_aps))),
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
        """No schedule is worth more. The topmost open node's bound covers all below it."""
        unseen = 0.0 if self.is_done else self.path.bound[0]
        return max(unseen, self.floor, self.best.worth[0]) * (1 + 2 * TOLERANCE)


@inner_kernel
def _read_guess(domains: Domains, matched_ue: np.ndarray, guess: Guess) -> None:
    """Give each AP its best live link to the UE that the bound matched it with."""
    for ap in range(len(matched_ue)):
        guess.ue[ap], guess.beam[ap], best = -1, -1, -np.inf
        for link in live(domains, ap):
            if domains.ue[link] == matched_ue[ap] and domains.worth[link] > best:
                guess.ue[ap], guess.beam[ap] = domains.ue[link], domains.beam[link]
                best = domains.worth[link]


@inner_kernel
def _blame(links: LinkTables, survey: Survey, slope: np.ndarray, guess: Guess) -> None:
    """Trace the losses of the guess that the bound overlooks to their sources and victims."""
    blame, excess = guess.blame, guess.excess
    for ap in range(len(blame)):
        blame[ap] = 0.0
    for victim in range(len(blame)):
        u, total = guess.ue[victim], 0.0
        if u < 0:
            continue
        for ap in range(len(blame)):
            excess[ap] = 0.0
            if ap != victim and guess.ue[ap] >= 0:
                excess[ap] = links.power[ap, guess.beam[ap], u] - survey.least[ap, u]
            total += excess[ap]
        signal = links.signal[victim, u, guess.beam[victim]]
        weight, disturbance = links.weights[u], survey.disturbance[victim, u]
        overlooked = max(weight * loss(signal, disturbance, total) - slope[victim] * total, 0.0)
        if survey.sure_ue[victim] < 0:
            blame[victim] += overlooked + _BLAME_PER_RATE * weight * log1p(signal / disturbance)
        if overlooked > 0.0:
            for ap in range(len(blame)):
                blame[ap] += overlooked * (excess[ap] / total)


@inner_kernel
def _pick_ap(domains: Domains, blame: np.ndarray) -> int:
    """The AP with most blame for the fewest options; -1 if none has a choice left."""
    picked, highest = -1, 0.0
    for ap in range(len(blame)):
        options = domains.stop[ap] - domains.first[ap] + domains.may_idle[ap]
        urgency = blame[ap] / math.sqrt(options) * (_IDLE_URGENCY if domains.may_idle[ap] else 1.0)
        if options > 1 and (picked < 0 or urgency > highest):
            picked, highest = ap, urgency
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
def _branch(power: np.ndarray, domains: Domains, guess: Guess, path: Path, ap: int) -> None:
    """Ask the first question that splits the AP's domain, and go to the child that says yes."""
    depth, first = path.depth[0], domains.first[ap]
    for other in range(len(guess.ue)):
        path.stop[depth, other] = domains.stop[other]
        path.may_idle[depth, other] = domains.may_idle[other]
    split = path.split[depth]
    split[0], split[2], split[3] = ap, guess.ue[ap], guess.beam[ap]
    if guess.ue[ap] < 0:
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
    survey: Survey,
    market: Market,
    charges: Charges,
    guess: Guess,
    path: Path,
    best: Best,
    floor: float,
    nodes: int,
) -> int:
    for visited in range(nodes):
        depth = path.depth[0]
        if depth < 0:
            return visited
        target = max(best.worth[0] * (1 + TOLERANCE), floor)
        bound = min(tighten(links, domains, survey, market, charges, target), path.bound[depth])
        picked = -1
        if bound > target:
            _read_guess(domains, market.ue, guess)
            worth = worth_of(links, guess.ue, guess.beam)
            if worth > best.worth[0]:
                best.worth[0] = worth
                for ap in range(len(best.ue)):
                    best.ue[ap], best.beam[ap] = guess.ue[ap], guess.beam[ap]
            _blame(links, survey, charges.slope, guess)
            picked = _pick_ap(domains, guess.blame)
        if picked >= 0:
            path.bound[depth], path.bound[depth + 1] = bound, bound
            _branch(links.power, domains, guess, path, picked)
        else:
            _backtrack(links.power, domains, path)
    return nodes
