"""The upper bound of `exact`, and the cuts that follow from it. docs/oracles.md argues each.

Everything here need only hold for schedules whose objective exceeds `target`.
"""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.matching import SCRATCH_ROWS, match_at_prices
from mmw_agents.solvers.optimal.exact import lanes
from mmw_agents.solvers.optimal.exact.domains import Network, Summary, summarise
from mmw_agents.solvers.optimal.exact.lanes import load, where
from mmw_agents.solvers.optimal.exact.losses import Losses, share_out, weigh_harm, weigh_shortfalls
from mmw_gym.core.rate_models import rate_nats
from mmw_gym.support.jit import inner_kernel

_REPEAT_BELOW_SHARE = 0.6
"""The bound is worked out afresh while a round leaves less than this share of the choices."""
_CHOICES_PER_IDLING = 1000
"""An AP that may not idle interferes for certain, so idling counts as many links."""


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
    def empty(cls, network: Network) -> "AssignmentDual":
        num_aps, num_ues, _ = network.snr.shape
        return cls(
            gain=np.empty((num_aps, num_ues)),
            idle_gain=np.empty(num_aps),
            ue=np.empty(num_aps, np.int64),
            ap_price=np.empty(num_aps),
            ue_price=np.empty(num_ues),
            distance=np.empty(num_ues),
            scratch=np.empty((SCRATCH_ROWS, num_ues), np.int64),
        )


@inner_kernel
def _count_choices(domains: np.ndarray, num_options: np.ndarray) -> int:
    """0 if each AP has exactly one option, more the more they have, and -1 if one has none."""
    total = 0
    for ap in range(len(domains)):
        if num_options[ap] == 0:
            return -1
        if num_options[ap] > 1:
            total += num_options[ap] - 1 + (_CHOICES_PER_IDLING if domains[ap, -1, 0] else 0)
    return total


@inner_kernel
def _credit_rates(network: Network, summary: Summary, rate: np.ndarray, gain: np.ndarray) -> None:
    """Credit each pair with the rate of its top signal under the interference that is certain."""
    for ap in range(len(gain)):
        for u in range(gain.shape[1]):
            gain[ap, u] = -np.inf
        for place in range(summary.num_ues[ap]):
            u = summary.ues[ap, place]
            sinr = summary.top_signal[ap, u] / summary.noise_plus_interference[ap, u]
            gain[ap, u] = rate[ap, u] = network.weights[u] * rate_nats(network.curve, sinr)


@inner_kernel
def _debit_shares(domains: np.ndarray, summary: Summary, losses: Losses, gain: np.ndarray) -> None:
    """Credit each pair with its best link's rate net of that beam's share."""
    for ap in range(len(gain)):
        for u in range(gain.shape[1]):
            gain[ap, u] = -np.inf
        for cell in range(summary.num_cells[ap]):
            u, block = summary.cells[ap, cell, 0], summary.cells[ap, cell, 1]
            loss = load(losses.shortfall, (ap, cell)) + load(losses.share, (ap, block))
            least = lanes.least(where(domains[ap, u, block], loss, np.inf))
            gain[ap, u] = max(gain[ap, u], losses.rate[ap, u] - least)


@inner_kernel
def _solve_assignment(
    domains: np.ndarray, summary: Summary, dual: AssignmentDual, idle_penalty: float
) -> float:
    """The dual bound on the gain of any schedule. It is valid at any UE prices of at least 0.

    An AP that must transmit pays `idle_penalty` to idle, which only steers the prices.
    """
    for ap in range(len(domains)):
        dual.idle_gain[ap] = 0.0 if domains[ap, -1, 0] else -idle_penalty
    match_at_prices(*dual)

    bound, ue_price = 0.0, dual.ue_price
    for u in range(len(ue_price)):
        ue_price[u] = max(ue_price[u], 0.0)
        bound += ue_price[u]
    for ap in range(len(domains)):
        profit = 0.0 if domains[ap, -1, 0] else -np.inf
        for place in range(summary.num_ues[ap]):
            u = summary.ues[ap, place]
            profit = max(profit, dual.gain[ap, u] - ue_price[u])
        dual.ap_price[ap] = profit
        bound += profit
    return bound


@inner_kernel
def _prune(
    domains: np.ndarray,
    summary: Summary,
    dual: AssignmentDual,
    losses: Losses,
    penalty: np.ndarray,
    gap: float,
    drop: np.ndarray,
) -> int:
    """Drop each option that would lower the bound by `gap`, counting `penalty` `[AP, beam]` too.

    Fills `drop` `[AP]` with the least by which an option lowers it, and counts the choices left.
    """
    for ap in range(len(domains)):
        may_idle = domains[ap, -1, 0] != 0 and dual.ap_price[ap] < gap
        domains[ap, -1, 0] = may_idle
        lowest, options = lanes.fill(dual.ap_price[ap] if may_idle else np.inf), 0
        for cell in range(summary.num_cells[ap]):
            u, block = summary.cells[ap, cell, 0], summary.cells[ap, cell, 1]
            slack = dual.ap_price[ap] + dual.ue_price[u] - losses.rate[ap, u]
            loss = load(losses.shortfall, (ap, cell)) + load(penalty, (ap, block)) + slack
            is_free = (summary.sure_ap[u] < 0) | (summary.sure_ap[u] == ap)
            live = np.uint8(domains[ap, u, block] * is_free & lanes.below(loss, gap))
            domains[ap, u, block] = live
            options += lanes.count(live)
            lowest = lanes.minimum(lowest, where(live, loss, np.inf))
        summary.num_options[ap], drop[ap] = options + may_idle, lanes.least(lowest)
        if summary.num_options[ap] == 0:
            return -1
    return _count_choices(domains, summary.num_options)


@inner_kernel
def tighten(
    network: Network,
    domains: np.ndarray,
    summary: Summary,
    dual: AssignmentDual,
    losses: Losses,
    target: float,
    drop: np.ndarray,
) -> float:
    """Prune the domains, and return a bound on their schedules above `target`.

    If the bound is above `target`, then no domain is empty, `summary.num_options` is up to date,
    `drop` `[AP]` is how far the bound must fall once the AP has chosen, and `dual.ue` is a
    matching. If each AP is down to one option, that matching is theirs.
    """
    bound, idle_penalty = np.inf, 2 * network.ceiling
    while True:
        summarise(network, domains, summary)
        choices = _count_choices(domains, summary.num_options)
        if choices < 0:
            return -np.inf
        enough = choices * _REPEAT_BELOW_SHARE

        _credit_rates(network, summary, losses.rate, dual.gain)
        plain = _solve_assignment(domains, summary, dual, idle_penalty)
        gap, bound = plain - target, min(bound, plain)
        if gap <= 0.0:
            return bound
        weigh_shortfalls(network, summary, losses.shortfall)
        weigh_harm(network, domains, summary, losses, dual.ap_price, dual.ue_price, gap)
        choices = _prune(domains, summary, dual, losses, losses.harm, gap, drop)

        if choices >= enough and share_out(network, summary, losses, gap):
            _debit_shares(domains, summary, losses, dual.gain)
            debited = _solve_assignment(domains, summary, dual, idle_penalty)
            gap, bound = debited - target, min(bound, debited)
            if gap <= 0.0:
                return bound
            # The harm is in the shares now, and must not count twice. `idle_gain` is free space.
            choices = _prune(domains, summary, dual, losses, losses.share, gap, dual.idle_gain)
        if choices < 0:
            return -np.inf
        if choices >= enough:
            return bound
