"""What each AP may still do at a node of the tree, and the interference that this implies."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_gym.support.jit import inner_kernel


class Domains(NamedTuple):
    """Each AP's live links, and whether it may idle.

    An AP's links are entries `first[ap]` to `stop[ap]` of the `[link]` arrays. Dropped links move
    just behind them, so an earlier `stop` brings them back.

    Attributes:
        first, stop, may_idle: `[AP]`.
        is_stale: `[AP]`, set when the domain changes and cleared by `summarise_ap`.
        ue, beam: `[link]`. Unsigned, which spares the check for a negative index.
        credit: `[link]`, an upper bound on what the link adds to the objective.
        is_kept: `[link]`, the argument of `shrink`.
    """

    first: np.ndarray
    stop: np.ndarray
    may_idle: np.ndarray
    is_stale: np.ndarray
    ue: np.ndarray
    beam: np.ndarray
    credit: np.ndarray
    is_kept: np.ndarray

    @classmethod
    def whole(cls, links: LinkTables) -> "Domains":
        """All links that can earn anything; idling is at least as good as any other."""
        ap, ue, beam = np.nonzero((links.signal > 0) & (links.weights > 0)[:, None])
        num_aps = len(links.signal)
        edges = np.searchsorted(ap, np.arange(num_aps + 1))
        return cls(
            first=edges[:-1].copy(),
            stop=edges[1:].copy(),
            may_idle=np.ones(num_aps, np.bool_),
            is_stale=np.ones(num_aps, np.bool_),
            ue=ue.astype(np.uint32),
            beam=beam.astype(np.uint32),
            credit=np.empty(len(ap)),
            is_kept=np.empty(len(ap), np.bool_),
        )


class DomainSummary(NamedTuple):
    """Facts about some domains. They remain true, though less sharp, while the domains shrink.

    Attributes:
        beams, num_beams: The first `num_beams[ap]` of `beams[ap]` are those of the AP's links.
        sure_ue: `[AP]`, the UE that the AP is sure to serve, or -1.
        sure_ap: `[UE]`, the reverse.
        top_signal: `[AP]`, the strongest that the AP may send to its sure UE.
        min_power: `[AP, UE]`, the power that the AP is sure to radiate there.
        noise_plus_interference: `[AP, UE]`, noise plus the `min_power` of all other APs.
    """

    beams: np.ndarray
    num_beams: np.ndarray
    sure_ue: np.ndarray
    sure_ap: np.ndarray
    top_signal: np.ndarray
    min_power: np.ndarray
    noise_plus_interference: np.ndarray

    @classmethod
    def empty(cls, num_aps: int, num_ues: int, num_beams: int) -> "DomainSummary":
        return cls(
            beams=np.empty((num_aps, num_beams), np.uint32),
            num_beams=np.empty(num_aps, np.int64),
            sure_ue=np.empty(num_aps, np.int64),
            sure_ap=np.empty(num_ues, np.int64),
            top_signal=np.empty(num_aps),
            min_power=np.empty((num_aps, num_ues)),
            noise_plus_interference=np.empty((num_aps, num_ues)),
        )


@inner_kernel
def live(domains: Domains, ap: int) -> range:
    """The indices of an AP's live links."""
    return range(np.uint64(domains.first[ap]), np.uint64(domains.stop[ap]))


@inner_kernel
def shrink(domains: Domains, ap: int, may_idle: bool) -> None:
    """Drop the AP's links that are not marked `is_kept`, and idling unless `may_idle`."""
    ue, beam, kept = domains.ue, domains.beam, np.uint64(domains.first[ap])
    for link in live(domains, ap):
        # Swapping every link is faster than a branch that cannot be predicted.
        ue[link], ue[kept] = ue[kept], ue[link]
        beam[link], beam[kept] = beam[kept], beam[link]
        domains.credit[kept] = domains.credit[link]
        kept += np.uint64(domains.is_kept[link])
    set_domain(domains, ap, np.int64(kept), may_idle and domains.may_idle[ap])


@inner_kernel
def set_domain(domains: Domains, ap: int, stop: int | np.int64, may_idle: bool) -> None:
    domains.is_stale[ap] |= stop != domains.stop[ap] or may_idle != domains.may_idle[ap]
    domains.stop[ap], domains.may_idle[ap] = stop, may_idle


@inner_kernel
def count_open_choices(domains: Domains) -> float:
    """0 if each AP has exactly one option, more the more they have, and -1 if one has none."""
    total = 0.0
    for ap in range(len(domains.first)):
        num_links = domains.stop[ap] - domains.first[ap]
        if num_links == 0 and not domains.may_idle[ap]:
            return -1.0
        if num_links > 0:
            # An AP that may not idle interferes for certain, so idling counts as many links.
            total += num_links - 1 + 1000 * domains.may_idle[ap]
    return total


@inner_kernel
def summarise_ap(links: LinkTables, domains: Domains, summary: DomainSummary, ap: int) -> None:
    """Fill the AP's own entries of `summary`. Its domain must not be empty."""
    beams, min_power, may_idle = summary.beams[ap], summary.min_power[ap], domains.may_idle[ap]
    for b in range(len(beams)):
        beams[b] = False
    lowest_ue, highest_ue = len(min_power), -1
    for link in live(domains, ap):
        beams[domains.beam[link]] = True
        lowest_ue = min(lowest_ue, domains.ue[link])
        highest_ue = max(highest_ue, domains.ue[link])
    num_beams = 0
    for b in range(len(beams)):
        is_live = beams[b]
        beams[num_beams] = b
        num_beams += is_live
    summary.num_beams[ap] = num_beams
    summary.sure_ue[ap] = lowest_ue if lowest_ue == highest_ue and not may_idle else -1

    for u in range(len(min_power)):
        min_power[u] = 0.0 if may_idle else np.inf
    summary.top_signal[ap] = 0.0
    for b in beams[: 0 if may_idle else num_beams]:
        summary.top_signal[ap] = max(summary.top_signal[ap], links.power[ap, b, lowest_ue])
        for u in range(len(min_power)):
            min_power[u] = min(min_power[u], links.power[ap, b, u])
    domains.is_stale[ap] = False


@inner_kernel
def summarise_network(summary: DomainSummary) -> None:
    """Fill `noise_plus_interference` and `sure_ap` from the APs' own entries."""
    min_power, total = summary.min_power, summary.noise_plus_interference
    num_aps, num_ues = min_power.shape
    # Sums run in from both ends, since "total minus own" would cancel at high SNR.
    for u in range(num_ues):
        total[0, u], summary.sure_ap[u] = 0.0, -1
    for ap in range(1, num_aps):
        for u in range(num_ues):
            total[ap, u] = total[ap - 1, u] + min_power[ap - 1, u]
    for u in range(num_ues):
        later = 1.0
        for ap in range(num_aps - 1, -1, -1):
            total[ap, u] += later
            later += min_power[ap, u]
    for ap in range(num_aps):
        if summary.sure_ue[ap] >= 0:
            summary.sure_ap[summary.sure_ue[ap]] = ap
