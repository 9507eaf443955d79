"""The upper bound of `exact`, and the cuts that follow from it. docs/oracles.md argues each.

Everything here need only hold for schedules whose objective exceeds `target`.
"""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_agents.solvers.common.link_tables import LinkTables, loss
from mmw_agents.solvers.common.matching import SCRATCH_ROWS, match_at_prices
from mmw_agents.solvers.optimal.exact.domains import (
    Domains,
    DomainSummary,
    count_open_choices,
    live,
    shrink,
    summarise_ap,
    summarise_network,
)
from mmw_gym.support.jit import inner_kernel

_REPEAT_BELOW_SHARE = 0.6
"""The bound is worked out afresh while a round leaves less than this share of the options."""


class AssignmentDual(NamedTuple):
    """The assignment of APs to UEs and its dual prices: the arguments of `match_at_prices`."""

    gain: np.ndarray
    idle_gain: np.ndarray
    ue: np.ndarray
    ap_price: np.ndarray
    ue_price: np.ndarray
    distance: np.ndarray
    scratch: np.ndarray

    @classmethod
    def empty(cls, num_aps: int, num_ues: int) -> "AssignmentDual":
        return cls(
            gain=np.empty((num_aps, num_ues)),
            idle_gain=np.empty(num_aps),
            ue=np.empty(num_aps, np.int64),
            ap_price=np.empty(num_aps),
            ue_price=np.empty(num_ues),
            distance=np.empty(num_ues),
            scratch=np.empty((SCRATCH_ROWS, num_ues), np.int64),
        )


class Penalties(NamedTuple):
    """What beams cost the APs whose UE is sure. Excess is power beyond `min_power`.

    Attributes:
        by_beam: `[2, AP, beam]`. Row `_HARM` is the loss that the beam's excess causes on its own,
            and row `_SHARE` a part of it that may be added up over APs.
        no_harm: `[AP, beam]`, zeros.
        max_excess, min_sinr: `[AP]`, limits at the AP's sure UE.
        slope: `[AP]`, the share per unit of excess there.
        packed: `[3, AP * beam]`, those two rows and the excess, for live beams only.
    """

    by_beam: np.ndarray
    no_harm: np.ndarray
    max_excess: np.ndarray
    min_sinr: np.ndarray
    slope: np.ndarray
    packed: np.ndarray

    @classmethod
    def empty(cls, num_aps: int, num_beams: int) -> "Penalties":
        by_beam, by_ap = np.zeros((3, num_aps, num_beams)), np.zeros((3, num_aps))
        packed = np.empty((3, num_aps * num_beams))
        return cls(by_beam[:2], by_beam[2], by_ap[0], by_ap[1], by_ap[2], packed)


_HARM, _SHARE, _EXCESS = range(3)


@inner_kernel
def _credit_rates(links: LinkTables, domains: Domains, noise_plus_interference: np.ndarray) -> None:
    """Credit each link with its rate under the interference that is certain."""
    ue, credit = domains.ue, domains.credit
    for ap in range(len(noise_plus_interference)):
        # Three loops, so that the logarithms vectorise.
        for link in live(domains, ap):
            u = ue[link]
            credit[link] = links.signal[ap, u, domains.beam[link]] / noise_plus_interference[ap, u]
        for link in live(domains, ap):
            credit[link] = log1p(credit[link])
        for link in live(domains, ap):
            credit[link] *= links.weights[ue[link]]


@inner_kernel
def _solve_assignment(domains: Domains, dual: AssignmentDual, idle_penalty: float) -> float:
    """The dual bound on the credit of any schedule. It is valid at any UE prices of at least 0.

    An AP that must transmit pays `idle_penalty` to idle, which only steers the prices.
    """
    gain, ue_price = dual.gain, dual.ue_price
    num_aps, num_ues = gain.shape
    for ap in range(num_aps):
        dual.idle_gain[ap] = 0.0 if domains.may_idle[ap] else -idle_penalty
        for u in range(num_ues):
            gain[ap, u] = -np.inf
        for link in live(domains, ap):
            gain[ap, domains.ue[link]] = max(gain[ap, domains.ue[link]], domains.credit[link])
    match_at_prices(*dual)

    bound = 0.0
    for u in range(num_ues):
        ue_price[u] = max(ue_price[u], 0.0)
        bound += ue_price[u]
    for ap in range(num_aps):
        profit = 0.0 if domains.may_idle[ap] else -np.inf
        for u in range(num_ues):
            profit = max(profit, gain[ap, u] - ue_price[u])
        dual.ap_price[ap] = profit
        bound += profit
    return bound


@inner_kernel
def _pack_excess(
    power: np.ndarray, summary: DomainSummary, victim: int, excess: np.ndarray
) -> float:
    """Fill in each live beam's excess at the victim's UE; return the most that they can add to."""
    u, place, most = summary.sure_ue[victim], 0, 0.0
    for ap in range(len(power)):
        largest = 0.0
        for b in summary.beams[ap, : summary.num_beams[ap]]:
            excess[place] = 0.0 if ap == victim else power[ap, b, u] - summary.min_power[ap, u]
            largest = max(largest, excess[place])
            place += 1
        most += largest
    return most


@inner_kernel
def _penalise_beams(
    links: LinkTables, summary: DomainSummary, penalties: Penalties, gap: float
) -> bool:
    """Fill `penalties`, given that no AP can lose `gap`. Returns whether any share is above 0."""
    harm, share = penalties.packed[_HARM], penalties.packed[_SHARE]
    excess, num_packed, has_shares = penalties.packed[_EXCESS], 0, False
    for count in summary.num_beams:
        num_packed += count
    for place in range(num_packed):
        harm[place], share[place] = 0.0, 0.0

    for victim, u in enumerate(summary.sure_ue):
        penalties.slope[victim] = 0.0
        if u < 0:
            continue
        weight, signal = links.weights[u], summary.top_signal[victim]
        noise_plus_interference = summary.noise_plus_interference[victim, u]
        min_sinr = math.expm1(max(log1p(signal / noise_plus_interference) - gap / weight, 0.0))
        most = _pack_excess(links.power, summary, victim, excess)
        most = min(most, signal / min_sinr - noise_plus_interference)
        # Loss is concave in the excess, so its chord lies below it, and a chord is additive.
        slope = weight * loss(signal, noise_plus_interference, most) / most if most > 0.0 else 0.0
        for place in range(num_packed):
            harm[place] += weight * loss(signal, noise_plus_interference, excess[place])
            share[place] += slope * excess[place]
        penalties.max_excess[victim], penalties.min_sinr[victim] = most, min_sinr
        penalties.slope[victim] = slope
        has_shares |= slope > 0.0

    place = 0
    for ap, count in enumerate(summary.num_beams):
        for b in summary.beams[ap, :count]:
            penalties.by_beam[_HARM, ap, b] = harm[place]
            penalties.by_beam[_SHARE, ap, b] = share[place]
            place += 1
    return has_shares


@inner_kernel
def _debit_shares(
    links: LinkTables, domains: Domains, summary: DomainSummary, penalties: Penalties
) -> None:
    """Take its beam's share from each link's credit."""
    credit = domains.credit
    for ap, u in enumerate(summary.sure_ue):
        if penalties.slope[ap] > 0.0:
            # A weaker beam's rate falls more slowly than the chord; raise its credit to match.
            noise_plus_interference = summary.noise_plus_interference[ap, u]
            for link in live(domains, ap):
                signal = links.signal[ap, u, domains.beam[link]]
                bearable = signal / penalties.min_sinr[ap] - noise_plus_interference
                most = min(penalties.max_excess[ap], bearable)
                if most > 0.0:
                    rate = links.weights[u] * log1p(signal / (noise_plus_interference + most))
                    credit[link] = max(credit[link], rate + penalties.slope[ap] * most)
        for link in live(domains, ap):
            credit[link] -= penalties.by_beam[_SHARE, ap, domains.beam[link]]


@inner_kernel
def _prune(
    domains: Domains, dual: AssignmentDual, sure_ap: np.ndarray, harm: np.ndarray, gap: float
) -> None:
    """Drop each option that would lower the bound by `gap`, counting `harm` `[AP, beam]` too."""
    for ap in range(len(harm)):
        needed = dual.ap_price[ap] - gap
        for link in live(domains, ap):
            u = domains.ue[link]
            profit = domains.credit[link] - dual.ue_price[u] - harm[ap, domains.beam[link]]
            domains.is_kept[link] = (profit > needed) & ((sure_ap[u] < 0) | (sure_ap[u] == ap))
        shrink(domains, ap, needed < 0.0)


@inner_kernel
def tighten(
    links: LinkTables,
    domains: Domains,
    summary: DomainSummary,
    dual: AssignmentDual,
    penalties: Penalties,
    target: float,
) -> float:
    """Prune the domains, and return a bound on their schedules above `target`.

    If the bound is above `target`, no domain is empty and `dual.ue` is a matching. If each AP is
    then down to one option, that matching is theirs.
    """
    bound, idle_penalty = np.inf, 2 * links.ceiling
    choices = count_open_choices(domains)
    while choices >= 0:
        enough = choices * _REPEAT_BELOW_SHARE
        for ap in range(len(domains.stop)):
            if domains.is_stale[ap]:
                summarise_ap(links, domains, summary, ap)
        summarise_network(summary)

        _credit_rates(links, domains, summary.noise_plus_interference)
        plain = _solve_assignment(domains, dual, idle_penalty)
        if plain <= target:
            return plain
        bound = min(bound, plain)
        has_shares = _penalise_beams(links, summary, penalties, plain - target)
        _prune(domains, dual, summary.sure_ap, penalties.by_beam[_HARM], plain - target)
        choices = count_open_choices(domains)

        if has_shares and choices >= enough:
            _debit_shares(links, domains, summary, penalties)
            debited = _solve_assignment(domains, dual, idle_penalty)
            if debited <= target:
                return debited
            bound = min(bound, debited)
            # The harm is in the shares now, and must not count twice.
            _prune(domains, dual, summary.sure_ap, penalties.no_harm, debited - target)
            choices = count_open_choices(domains)
        if choices >= enough:
            return bound
    return -np.inf
