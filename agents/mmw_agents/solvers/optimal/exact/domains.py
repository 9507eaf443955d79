"""What each AP may still do at a node of the tree, and the interference that this implies.

A node's *domains* are uint8 `[AP, UE + 1, block]`: one bit for each link that is still live, with
a block of beams in each byte. The first bit of an AP's last row says that it may idle. A *cell* is
one UE's block of beams.
"""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.optimal.exact import lanes
from mmw_agents.solvers.optimal.exact.lanes import WIDTH, load, store, where
from mmw_gym.core.rate_models import Curve
from mmw_gym.support.jit import inner_kernel


class Network(NamedTuple):
    """The `LinkTables` that the tree reads, with last axes padded to whole blocks.

    Attributes:
        snr: `[AP, UE, beam]`, the same values as `power` `[AP, beam, UE]`.
        root: The domains of all links that can earn anything. Idling is as good as any other.
        curve: The `proof_curve`.
    """

    weights: np.ndarray
    snr: np.ndarray
    power: np.ndarray
    root: np.ndarray
    ceiling: float
    curve: Curve

    @classmethod
    def of(cls, links: LinkTables) -> "Network":
        snr = lanes.padded(links.power.transpose(0, 2, 1))
        num_aps, num_ues, num_beams = links.signal.shape
        is_live = np.zeros((num_aps, num_ues + 1, snr.shape[2]), np.bool_)
        is_live[:, :-1, :num_beams] = links.signal > 0
        is_live[:, :-1][:, links.weights == 0] = False
        is_live[:, -1, 0] = True
        root = np.packbits(is_live, bitorder="little").reshape(num_aps, num_ues + 1, -1)
        return cls(
            links.weights, snr, lanes.padded(links.power), root, links.ceiling, links.proof_curve
        )


class Summary(NamedTuple):
    """Facts about some domains. They remain true, though less sharp, while the domains shrink.

    Attributes:
        cells, num_cells: `[AP, cell, 2]`, the UE and block of an AP's cells that have live links.
            Unsigned, which spares the check for a negative index.
        ues, num_ues: `[AP, place]`, the UEs of those cells.
        num_options: `[AP]`, its live links plus idling.
        beams: `[AP, block]`, the choice of beams that its live links use.
        sure_beams: The same for an AP that may not idle, and none for one that may.
        sure_ue: `[AP]`, the UE that the AP is sure to serve, or -1.
        sure_ap: `[UE]`, the reverse.
        top_signal: `[AP, UE]`, that of the strongest live link.
        min_power: `[AP, UE]`, the power that the AP is sure to radiate there.
        noise_plus_interference: `[AP, UE]`, noise plus the `min_power` of all other APs.
    """

    cells: np.ndarray
    num_cells: np.ndarray
    ues: np.ndarray
    num_ues: np.ndarray
    num_options: np.ndarray
    beams: np.ndarray
    sure_beams: np.ndarray
    sure_ue: np.ndarray
    sure_ap: np.ndarray
    top_signal: np.ndarray
    min_power: np.ndarray
    noise_plus_interference: np.ndarray

    @classmethod
    def empty(cls, network: Network) -> "Summary":
        num_aps, num_ues, num_beams = network.snr.shape
        num_blocks, padded_pairs = num_beams // WIDTH, (num_aps, network.power.shape[2])
        return cls(
            cells=np.empty((num_aps, num_ues * num_blocks, 2), np.uint32),
            num_cells=np.empty(num_aps, np.int64),
            ues=np.empty((num_aps, num_ues), np.uint32),
            num_ues=np.empty(num_aps, np.int64),
            num_options=np.empty(num_aps, np.int64),
            beams=np.empty((num_aps, num_blocks), np.uint8),
            sure_beams=np.zeros((num_aps, num_blocks), np.uint8),
            sure_ue=np.empty(num_aps, np.int64),
            sure_ap=np.empty(num_ues, np.int64),
            top_signal=np.empty(padded_pairs),
            min_power=np.zeros(padded_pairs),
            noise_plus_interference=np.empty(padded_pairs),
        )


@inner_kernel
def _list_links(snr: np.ndarray, domains: np.ndarray, summary: Summary, ap: int) -> bool:
    """Fill the AP's entries but for `min_power`; return whether its `sure_beams` changed."""
    cells, top, may_idle = summary.cells, summary.top_signal, domains[ap, -1, 0]
    # Each entry is written, and then counted or not, since a branch could not be predicted.
    num_cells, num_ues, has_changed = np.uint64(0), np.uint64(0), False
    for block in range(domains.shape[2]):
        in_use = 0
        for u in range(snr.shape[1]):
            cells[ap, num_cells, 0], cells[ap, num_cells, 1] = u, block
            num_cells += np.uint64(domains[ap, u, block] != 0)
            in_use |= domains[ap, u, block]
        sure = 0 if may_idle else in_use
        has_changed |= sure != summary.sure_beams[ap, block]
        summary.beams[ap, block], summary.sure_beams[ap, block] = in_use, sure

    options = np.int64(may_idle)
    for part in range(top.shape[1] // WIDTH):
        store(top, (ap, part), lanes.fill(0.0))
    for cell in range(num_cells):
        u, block = cells[ap, cell, 0], cells[ap, cell, 1]
        live = domains[ap, u, block]
        options += lanes.count(live)
        top[ap, u] = max(top[ap, u], lanes.greatest(where(live, load(snr, (ap, u, block)), 0.0)))
    for u in range(snr.shape[1]):
        summary.ues[ap, num_ues] = u
        num_ues += np.uint64(top[ap, u] > 0.0)
    summary.num_cells[ap], summary.num_ues[ap] = num_cells, num_ues
    summary.num_options[ap], summary.sure_ue[ap] = options, -1
    if num_ues == 1 and not may_idle:
        summary.sure_ue[ap] = summary.ues[ap, 0]
        summary.sure_ap[summary.ues[ap, 0]] = ap
    return has_changed


@inner_kernel
def _find_min_power(power: np.ndarray, summary: Summary, ap: int) -> None:
    for part in range(power.shape[2] // WIDTH):
        weakest = lanes.fill(np.inf)
        for block in range(summary.sure_beams.shape[1]):
            left = np.int64(summary.sure_beams[ap, block])
            while left:
                b = block * WIDTH + lanes.first_lane(np.uint8(left))
                weakest = lanes.minimum(weakest, load(power, (ap, b, part)))
                left &= left - 1
        store(summary.min_power, (ap, part), where(lanes.below(weakest, np.inf), weakest, 0.0))


@inner_kernel
def summarise(network: Network, domains: np.ndarray, summary: Summary) -> None:
    for u in range(len(summary.sure_ap)):
        summary.sure_ap[u] = -1
    for ap in range(len(domains)):
        if _list_links(network.snr, domains, summary, ap):
            _find_min_power(network.power, summary, ap)

    # Sums run in from both ends, since "total minus own" would cancel at high SNR.
    min_power, total = summary.min_power, summary.noise_plus_interference
    for part in range(total.shape[1] // WIDTH):
        earlier, later = lanes.fill(0.0), lanes.fill(1.0)
        for ap in range(len(domains)):
            store(total, (ap, part), earlier)
            earlier = earlier + load(min_power, (ap, part))
        for ap in range(len(domains) - 1, -1, -1):
            store(total, (ap, part), load(total, (ap, part)) + later)
            later = later + load(min_power, (ap, part))
