"""The upper bound of `exact`, and the cuts that follow from it. docs/oracles.md argues each.

Everything here need only hold for schedules that are worth more than `target`.
"""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.fast_math import log1p
from mmw_agents.solvers.common.link_tables import LinkTables, loss
from mmw_agents.solvers.common.matching import SCRATCH_ROWS, match_at_prices
from mmw_agents.solvers.optimal.exact.domains import (
    Domains,
    Survey,
    count_open_choices,
    live,
    shrink,
    survey_ap,
    survey_network,
)
from mmw_gym.support.jit import inner_kernel

_WORTHWHILE_SHRINKAGE = 0.6
"""The bound is worked out afresh while a round leaves less than this share of the options."""


class Market(NamedTuple):
    """APs bid for UEs. The fields are the arguments of `match_at_prices`."""

    gain: np.ndarray
    idle_gain: np.ndarray
    ue: np.ndarray
    ap_price: np.ndarray
    ue_price: np.ndarray
    distance: np.ndarray
    scratch: np.ndarray

    @classmethod
    def empty(cls, num_aps: int, num_ues: int) -> "Market":
        return cls(
            gain=np.empty((num_aps, num_ues)),
            idle_gain=np.empty(num_aps),
            ue=np.empty(num_aps, np.int64),
            ap_price=np.empty(num_aps),
            ue_price=np.empty(num_ues),
            distance=np.empty(num_ues),
            scratch=np.empty((SCRATCH_ROWS, num_ues), np.int64),
        )


class Charges(NamedTuple):
    """What beams cost the APs whose UE is sure. Excess is power beyond `Survey.least`.

    Attributes:
        by_beam: `[2, AP, beam]`. Row `_HARM` is the loss that the beam's excess causes on its own,
            and row `_SHARE` a part of it that may be added up over APs.
        no_harm: `[AP, beam]`, zeros.
        max_excess, min_sinr: `[AP]`, limits at the AP's sure UE.
        slope: `[AP]`, the share charged per unit of excess there.
        packed: `[3, AP * beam]`, those two rows and the excess, for live beams only.
    """

    by_beam: np.ndarray
    no_harm: np.ndarray
    max_excess: np.ndarray
    min_sinr: np.ndarray
    slope: np.ndarray
    packed: np.ndarray

    @classmethod
    def empty(cls, num_aps: int, num_beams: int) -> "Charges":
        by_beam, by_ap = np.zeros((3, num_aps, num_beams)), np.zeros((3, num_aps))
        packed = np.empty((3, num_aps * num_beams))
        return cls(by_beam[:2], by_beam[2], by_ap[0], by_ap[1], by_ap[2], packed)


_HARM, _SHARE, _EXCESS = range(3)


@inner_kernel
def _credit_rates(links: LinkTables, domains: Domains, disturbance: np.ndarray) -> None:
    """Credit each link with its rate under the interference that is certain."""
    ue, worth = domains.ue, domains.worth
    for ap in range(len(disturbance)):
        # Three loops, so that the logarithms vectorise.
        for link in live(domains, ap):
            worth[link] = links.signal[ap, ue[link], domains.beam[link]] / disturbance[ap, ue[link]]
        for link in live(domains, ap):
            worth[link] = log1p(worth[link])
        for link in live(domains, ap):
            worth[link] *= links.weights[ue[link]]


@inner_kernel
def _clear_market(domains: Domains, market: Market, forbidding: float) -> float:
    """An upper bound on the credit of any schedule. Any UE prices of at least 0 would give one.

    An AP that must transmit pays `forbidding` to idle, which only steers the prices.
    """
    gain, ue_price = market.gain, market.ue_price
    num_aps, num_ues = gain.shape
    for ap in range(num_aps):
        market.idle_gain[ap] = 0.0 if domains.may_idle[ap] else -forbidding
        for u in range(num_ues):
            gain[ap, u] = -np.inf
        for link in live(domains, ap):
            gain[ap, domains.ue[link]] = max(gain[ap, domains.ue[link]], domains.worth[link])
    match_at_prices(*market)

    bound = 0.0
    for u in range(num_ues):
        ue_price[u] = max(ue_price[u], 0.0)
        bound += ue_price[u]
    for ap in range(num_aps):
        profit = 0.0 if domains.may_idle[ap] else -np.inf
        for u in range(num_ues):
            profit = max(profit, gain[ap, u] - ue_price[u])
        market.ap_price[ap] = profit
        bound += profit
    return bound


@inner_kernel
def _pack_excess(power: np.ndarray, survey: Survey, victim: int, excess: np.ndarray) -> float:
    """Fill in each live beam's excess at the victim's UE; return the most that they can add to."""
    u, place, most = survey.sure_ue[victim], 0, 0.0
    for ap in range(len(power)):
        largest = 0.0
        for b in survey.beams[ap, : survey.num_beams[ap]]:
            excess[place] = 0.0 if ap == victim else power[ap, b, u] - survey.least[ap, u]
            largest = max(largest, excess[place])
            place += 1
        most += largest
    return most


@inner_kernel
def _charge_beams(links: LinkTables, survey: Survey, charges: Charges, gap: float) -> bool:
    """Fill `charges`, given that no AP can lose `gap`. Returns whether any share is above 0."""
    harm, share = charges.packed[_HARM], charges.packed[_SHARE]
    excess, num_packed, is_charged = charges.packed[_EXCESS], 0, False
    for count in survey.num_beams:
        num_packed += count
    for place in range(num_packed):
        harm[place], share[place] = 0.0, 0.0

    for victim, u in enumerate(survey.sure_ue):
        charges.slope[victim] = 0.0
        if u < 0:
            continue
        weight, signal = links.weights[u], survey.top_signal[victim]
        disturbance = survey.disturbance[victim, u]
        min_sinr = math.expm1(max(log1p(signal / disturbance) - gap / weight, 0.0))
        most = min(
            _pack_excess(links.power, survey, victim, excess), signal / min_sinr - disturbance
        )
        # Loss is concave in the excess, so its chord lies below it, and a chord is additive.
        slope = weight * loss(signal, disturbance, most) / most if most > 0.0 else 0.0
        for place in range(num_packed):
            harm[place] += weight * loss(signal, disturbance, excess[place])
            share[place] += slope * excess[place]
        charges.max_excess[victim], charges.min_sinr[victim] = most, min_sinr
        charges.slope[victim] = slope
        is_charged |= slope > 0.0

    place = 0
    for ap, count in enumerate(survey.num_beams):
        for b in survey.beams[ap, :count]:
            charges.by_beam[_HARM, ap, b], charges.by_beam[_SHARE, ap, b] = (
                harm[place],
                share[place],
            )
            place += 1
    return is_charged


@inner_kernel
def _debit_shares(links: LinkTables, domains: Domains, survey: Survey, charges: Charges) -> None:
    """Take from each link's credit the share that its beam is charged."""
    worth = domains.worth
    for ap, u in enumerate(survey.sure_ue):
        if charges.slope[ap] > 0.0:
            # A weaker beam's rate falls more slowly than the chord; raise its credit to match.
            disturbance = survey.disturbance[ap, u]
            for link in live(domains, ap):
                signal = links.signal[ap, u, domains.beam[link]]
                most = min(charges.max_excess[ap], signal / charges.min_sinr[ap] - disturbance)
                if most > 0.0:
                    rate = links.weights[u] * log1p(signal / (disturbance + most))
                    worth[link] = max(worth[link], rate + charges.slope[ap] * most)
        for link in live(domains, ap):
            worth[link] -= charges.by_beam[_SHARE, ap, domains.beam[link]]


@inner_kernel
def _sift(
    domains: Domains, market: Market, sure_ap: np.ndarray, harm: np.ndarray, gap: float
) -> None:
    """Drop each option that would lower the bound by `gap`, counting `harm` `[AP, beam]` too."""
    for ap in range(len(harm)):
        needed = market.ap_price[ap] - gap
        for link in live(domains, ap):
            u = domains.ue[link]
            profit = domains.worth[link] - market.ue_price[u] - harm[ap, domains.beam[link]]
            domains.is_kept[link] = (profit > needed) & ((sure_ap[u] < 0) | (sure_ap[u] == ap))
        shrink(domains, ap, needed < 0.0)


@inner_kernel
def tighten(
    links: LinkTables,
    domains: Domains,
    survey: Survey,
    market: Market,
    charges: Charges,
    target: float,
) -> float:
    """Shrink the domains while that pays, and return a bound on their schedules above `target`.

    If the bound is above `target`, no domain is empty and `market.ue` is a matching. If each AP is
    then down to one option, that matching is theirs.
    """
    bound, forbidding = np.inf, 2 * links.ceiling
    choices = count_open_choices(domains)
    while choices >= 0:
        enough = choices * _WORTHWHILE_SHRINKAGE
        for ap in range(len(domains.stop)):
            if domains.is_stale[ap]:
                survey_ap(links, domains, survey, ap)
        survey_network(survey)

        _credit_rates(links, domains, survey.disturbance)
        plain = _clear_market(domains, market, forbidding)
        if plain <= target:
            return plain
        bound = min(bound, plain)
        is_charged = _charge_beams(links, survey, charges, plain - target)
        _sift(domains, market, survey.sure_ap, charges.by_beam[_HARM], plain - target)
        choices = count_open_choices(domains)

        if is_charged and choices >= enough:
            _debit_shares(links, domains, survey, charges)
            debited = _clear_market(domains, market, forbidding)
            if debited <= target:
                return debited
            bound = min(bound, debited)
            # The harm is in the shares now, and must not count twice.
            _sift(domains, market, survey.sure_ap, charges.no_harm, debited - target)
            choices = count_open_choices(domains)
        if choices >= enough:
            return bound
    return -np.inf
