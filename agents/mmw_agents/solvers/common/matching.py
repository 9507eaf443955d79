"""Maximum-weight matching of APs to UEs, callable from compiled loops (SciPy's is not)."""

import numpy as np

from mmw_gym.support.jit import kernel

SCRATCH_ROWS = 3


@kernel
def match(gain: np.ndarray, ue: np.ndarray) -> float:
    """Fill `ue` `[AP]` with the matching of largest total `gain` `[AP, UE]`; return that total.

    Only pairs of positive gain are matched, and any other AP gets -1.
    """
    num_aps, num_ues = gain.shape
    ap_work, ue_work = np.zeros((2, num_aps)), np.zeros((2, num_ues))
    scratch = np.zeros((SCRATCH_ROWS, num_ues), np.int64)
    match_at_prices(gain, ap_work[0], ue, ap_work[1], ue_work[0], ue_work[1], scratch)
    total = 0.0
    for ap in range(num_aps):
        if ue[ap] >= 0:
            total += gain[ap, ue[ap]]
    return total


@kernel
def match_at_prices(
    gain: np.ndarray,
    idle_gain: np.ndarray,
    ue: np.ndarray,
    ap_price: np.ndarray,
    ue_price: np.ndarray,
    distance: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """`match` where an idle AP gains `idle_gain` `[AP]`. Also fills the dual prices.

    This is the Hungarian method by shortest augmenting paths, where idling is a private UE.
    It allocates nothing: `distance` `[UE]` and int64 `scratch` `[SCRATCH_ROWS, UE]` are work space.
    """
    num_aps, num_ues = gain.shape
    owner, reached_from, is_settled = scratch[0], scratch[1], scratch[2]
    for u in range(num_ues):
        owner[u], ue_price[u] = -1, 0.0
    for root in range(num_aps):
        ue[root], ap_price[root] = -1, 0.0
        for u in range(num_ues):
            distance[u], is_settled[u] = np.inf, False
        ap, length = root, 0.0
        dropout, dropout_length = root, np.inf
        while True:
            if length + ap_price[ap] - idle_gain[ap] < dropout_length:
                dropout, dropout_length = ap, length + ap_price[ap] - idle_gain[ap]
            nearest, nearest_length = -1, dropout_length
            for u in range(num_ues):
                if is_settled[u]:
                    continue
                through_ap = length + ap_price[ap] + ue_price[u] - gain[ap, u]
                if gain[ap, u] > idle_gain[ap] and through_ap < distance[u]:
                    distance[u], reached_from[u] = through_ap, ap
                if distance[u] < nearest_length:
                    nearest, nearest_length = u, distance[u]
            length = nearest_length
            if nearest < 0 or owner[nearest] < 0:
                break
            is_settled[nearest] = True
            ap = owner[nearest]

        ap_price[root] -= length
        for u in range(num_ues):
            if is_settled[u]:
                ue_price[u] += length - distance[u]
                ap_price[owner[u]] -= length - distance[u]

        free = nearest
        if nearest < 0:
            free, ue[dropout] = ue[dropout], -1
        while free >= 0:
            ap = reached_from[free]
            owner[free] = ap
            free, ue[ap] = ue[ap], free
