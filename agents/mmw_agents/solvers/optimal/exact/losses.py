"""What a link is sure to cost against the rates that the bound credits; see docs/oracles.md.

No loss here is overstated. *Excess* is power beyond `Summary.min_power`. Lanes of links that are
not live may hold anything.
"""

import math
from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.optimal.exact import lanes
from mmw_agents.solvers.optimal.exact.domains import Network, Summary
from mmw_agents.solvers.optimal.exact.lanes import WIDTH, Lanes, load, store, where
from mmw_gym.core.rate_models import JUMP, LN_2, MIN_SINR, SHARE, Curve, piece_of
from mmw_gym.support.jit import inlined_kernel, inner_kernel

_LIVE, _LOUD = range(2)
_ESCAPES = 3
"""A victim's UEs at which harm is worked out. All others count as unharmed."""
_NEGLIGIBLE_SHARE = 0.03
"""Harm to one victim of less than this share of the gap is not worth working out."""


class Losses(NamedTuple):
    """All in units of the objective.

    Attributes:
        rate: `[AP, UE]`, the credit: the top signal's rate under the interference that is certain.
        shortfall: `[AP, cell * lane]`, how far each link falls short of that credit.
        harm: `[AP, beam]`, what the beam's excess, on its own, costs the other APs.
        share: `[AP, beam]`, a part of that which may be added up over APs.
        slope: `[AP]`, the share per unit of excess at the AP's sure UE.
        blocks, escape_ue, escape_slack: Work space.
    """

    rate: np.ndarray
    shortfall: np.ndarray
    harm: np.ndarray
    share: np.ndarray
    slope: np.ndarray
    blocks: np.ndarray
    escape_ue: np.ndarray
    escape_slack: np.ndarray

    @classmethod
    def empty(cls, network: Network) -> "Losses":
        num_aps, num_ues, num_beams = network.snr.shape
        return cls(
            rate=np.empty((num_aps, num_ues)),
            shortfall=np.empty((num_aps, num_ues * num_beams)),
            harm=np.empty((num_aps, num_beams)),
            share=np.empty((num_aps, num_beams)),
            slope=np.empty(num_aps),
            blocks=np.empty((2, num_aps * num_beams // WIDTH, 2), np.uint32),
            escape_ue=np.empty(_ESCAPES + 1, np.uint32),
            escape_slack=np.empty(_ESCAPES + 1),
        )


@inlined_kernel
def log1p_at_least(x: Lanes) -> Lanes:
    """A lower bound on `ln(1 + x)` for finite `x >= 0`, less than 0.01 below it."""
    whole = x + 1.0
    t = lanes.minimum(lanes.mantissa(whole) - 1.0, x)  # the sum may have rounded up
    # (ln(1 + t) - t + t^2 / 2) / t^3 falls on [0, 1], so its value at 1 gives a cubic below.
    return lanes.exponent(whole) * LN_2 + t + t * t * (t * (LN_2 - 0.5) - 0.5)


@inlined_kernel
def _fall_at_least(curve: np.ndarray, high: float, low: Lanes) -> Lanes:
    """A lower bound on how far the rate falls from SINR `high` to `low`, piece by piece."""
    fall = lanes.fill(0.0)
    for piece in range(piece_of(curve, high), 0, -1):
        start = curve[MIN_SINR, piece]
        if curve[SHARE, piece]:
            end = lanes.minimum(lanes.maximum(low, start), high)
            within = log1p_at_least((lanes.fill(high) - end) / (end + 1.0))
            fall = fall + within * curve[SHARE, piece]
        are_under = lanes.below(low, start)
        if not are_under:
            break
        fall, high = fall + where(are_under, lanes.fill(curve[JUMP, piece] * LN_2), 0.0), start
    return fall


@inlined_kernel
def _loss_at_least(curve: Curve, signal: float, before: float, added: Lanes) -> Lanes:
    """A lower bound on `rate_lost`."""
    if curve is None:
        return log1p_at_least(added * signal / ((added + (signal + before)) * before))
    return _fall_at_least(curve, signal / before, lanes.fill(signal) / (added + before))


@inlined_kernel
def _shortfall_at_least(curve: Curve, top: float, signal: Lanes, certain: float) -> Lanes:
    """A lower bound on the rate lost by a `signal` that is weaker than `top`."""
    if curve is None:
        return log1p_at_least((lanes.fill(top) - signal) / (signal + certain))
    return _fall_at_least(curve, top / certain, signal / certain)


@inner_kernel
def weigh_shortfalls(network: Network, summary: Summary, shortfall: np.ndarray) -> None:
    for ap in range(len(shortfall)):
        for cell in range(summary.num_cells[ap]):
            u, block = summary.cells[ap, cell, 0], summary.cells[ap, cell, 1]
            top, certain = summary.top_signal[ap, u], summary.noise_plus_interference[ap, u]
            signal = load(network.snr, (ap, u, block))
            lost = _shortfall_at_least(network.curve, top, signal, certain)
            store(shortfall, (ap, cell), lost * network.weights[u])


@inner_kernel
def _list_escapes(
    summary: Summary, losses: Losses, ue_price: np.ndarray, victim: int, price: float, most: float
) -> int:
    """Sort the victim's cheapest UEs by their slack, which is capped at `most`; count them.

    The slack behind the last one is the least that any other option costs.
    """
    ue, slack = losses.escape_ue, losses.escape_slack
    for rank in range(_ESCAPES + 1):
        slack[rank] = most
    for place in range(summary.num_ues[victim]):
        u = summary.ues[victim, place]
        own = price + ue_price[u] - losses.rate[victim, u]
        if own < slack[_ESCAPES]:
            rank = _ESCAPES
            while rank > 0 and own < slack[rank - 1]:
                slack[rank], ue[rank] = slack[rank - 1], ue[rank - 1]
                rank -= 1
            slack[rank], ue[rank] = own, u
    count = 0
    while slack[count] < slack[_ESCAPES]:
        count += 1
    return count


@inner_kernel
def _list_loud_blocks(
    network: Network, summary: Summary, losses: Losses, num_live: int, victim: int, gap: float
) -> int:
    """Pick the live blocks that do notable harm at the victim's cheapest UE; count them."""
    blocks, u, count = losses.blocks, losses.escape_ue[0], np.uint64(0)
    signal, certain = summary.top_signal[victim, u], summary.noise_plus_interference[victim, u]
    faint = _NEGLIGIBLE_SHARE * gap / network.weights[u] * certain * (1.0 + certain / signal)
    for place in range(num_live):
        ap, block = blocks[_LIVE, place, 0], blocks[_LIVE, place, 1]
        limit = lanes.fill(summary.min_power[ap, u] + faint)
        loud = lanes.below(limit, load(network.snr, (ap, u, block))) & summary.beams[ap, block]
        blocks[_LOUD, count, 0], blocks[_LOUD, count, 1] = ap, block
        count += np.uint64((loud != 0) & (ap != victim))
    return int(np.int64(count))


@inner_kernel
def weigh_harm(
    network: Network,
    domains: np.ndarray,
    summary: Summary,
    losses: Losses,
    ap_price: np.ndarray,
    ue_price: np.ndarray,
    gap: float,
) -> None:
    """Fill `harm`: each victim bears the excess or escapes it, whichever lowers the bound less."""
    blocks, num_blocks = losses.blocks, 0
    for ap in range(len(domains)):
        for block in range(domains.shape[2]):
            store(losses.harm, (ap, block), lanes.fill(0.0))
            blocks[_LIVE, num_blocks, 0], blocks[_LIVE, num_blocks, 1] = ap, block
            num_blocks += summary.beams[ap, block] != 0

    for victim in range(len(domains)):
        price = ap_price[victim]
        most = min(gap, price) if domains[victim, -1, 0] else gap
        num_escapes = _list_escapes(summary, losses, ue_price, victim, price, most)
        most = losses.escape_slack[_ESCAPES]
        if num_escapes == 0 or most <= _NEGLIGIBLE_SHARE * gap:
            continue
        for place in range(_list_loud_blocks(network, summary, losses, num_blocks, victim, gap)):
            ap, block = at = blocks[_LOUD, place, 0], blocks[_LOUD, place, 1]
            harm = lanes.fill(most)
            for rank in range(num_escapes):
                u = losses.escape_ue[rank]
                lost = _loss_at_least(
                    network.curve,
                    summary.top_signal[victim, u],
                    summary.noise_plus_interference[victim, u],
                    load(network.snr, (ap, u, block)) - summary.min_power[ap, u],
                )
                harm = lanes.minimum(harm, lost * network.weights[u] + losses.escape_slack[rank])
            store(losses.harm, at, load(losses.harm, at) + harm)


@inner_kernel
def _max_excess(snr: np.ndarray, summary: Summary, victim: int, u: int) -> float:
    """The most that the other APs' live beams can add up to at UE `u`."""
    total = 0.0
    for ap in range(len(snr)):
        loudest = lanes.fill(summary.min_power[ap, u])
        for block in range(summary.beams.shape[1] if ap != victim else 0):
            power = where(summary.beams[ap, block], load(snr, (ap, u, block)), 0.0)
            loudest = lanes.maximum(loudest, power)
        total += lanes.greatest(loudest) - summary.min_power[ap, u]
    return total


@inner_kernel
def share_out(network: Network, summary: Summary, losses: Losses, gap: float) -> bool:
    """Fill `share` and `slope`, given that no AP can lose `gap`; return whether any is above 0.

    The shortfalls of the APs that have a slope change to match. Only Shannon's rate has shares,
    since a rate with a cap or a step is not convex in the interference.
    """
    snr, share, has_shares = network.snr, losses.share, False
    num_aps, num_blocks = summary.beams.shape
    for ap in range(num_aps):
        losses.slope[ap] = 0.0
        for block in range(num_blocks):
            store(share, (ap, block), lanes.fill(0.0))
    if network.curve is not None:
        return False
    for victim in range(num_aps):
        u = summary.sure_ue[victim]
        if u < 0:
            continue
        weight, top = network.weights[u], summary.top_signal[victim, u]
        certain = summary.noise_plus_interference[victim, u]
        min_sinr = math.expm1(max((losses.rate[victim, u] - gap) / weight, 0.0))
        most = min(_max_excess(snr, summary, victim, u), top / min_sinr - certain)
        if not most > 0.0:
            continue
        # Loss is concave in the excess, so its chord lies below it, and a chord is additive.
        slope = weight * lanes.least(_loss_at_least(None, top, certain, lanes.fill(most))) / most
        losses.slope[victim], has_shares = slope, True
        for ap in range(num_aps):
            for block in range(num_blocks if ap != victim else 0):
                excess = load(snr, (ap, u, block)) - summary.min_power[ap, u]
                store(share, (ap, block), load(share, (ap, block)) + excess * slope)

        # A weaker beam's rate falls more slowly than the chord, so it must fit at the far end too.
        for cell in range(summary.num_cells[victim]):
            signal, at = load(snr, (victim, u, summary.cells[victim, cell, 1])), (victim, cell)
            borne = lanes.maximum(lanes.minimum(signal / min_sinr - certain, most), 0.0)
            sinr = signal / (borne + certain)
            lost = log1p_at_least((lanes.fill(top / certain) - sinr) / (sinr + 1.0))
            far_end = lost * weight - borne * slope
            store(losses.shortfall, at, lanes.minimum(load(losses.shortfall, at), far_end))
    return has_shares
