"""Beam prediction as 3GPP TR 38.843 scores it: for every UE, on its truly strongest AP."""

import math
from collections.abc import Sequence

import numpy as np

from mmw_gym.core.radio import RSS_FLOOR_DBM

_TOP_K = (1, 3, 5)
_MARGIN_DB = 1.0
_SCORES = (*(f"ue_top{k}" for k in _TOP_K), "ue_within_1db", "ue_gap_db")


def count_predictions(true_dbm: np.ndarray, estimate_dbm: np.ndarray) -> list[float]:
    """From `[AP, UE, beam]`: the number of UEs that any AP reaches, then each score's sum.

    Of beams that the estimate holds equal, the lower comes first.
    """
    peak_dbm = true_dbm.max(axis=2)
    ue = np.flatnonzero(peak_dbm.max(axis=0) > RSS_FLOOR_DBM)
    ap = peak_dbm.argmax(axis=0)[ue]
    ranked = np.argsort(-estimate_dbm[ap, ue].astype(float), kind="stable")[:, : max(_TOP_K)]
    got_dbm = np.maximum(true_dbm[ap[:, None], ue[:, None], ranked], RSS_FLOOR_DBM)
    gap_db = peak_dbm[ap, ue, None] - got_dbm
    by_ue = [*((gap_db[:, :k] == 0).any(axis=1) for k in _TOP_K), gap_db[:, 0] <= _MARGIN_DB]
    return [len(ue), *(float(each.sum()) for each in (*by_ue, gap_db[:, 0]))]


def prediction_metrics(counts: Sequence[Sequence[float]]) -> dict[str, float]:
    """The means over all the UEs that `count_predictions` has counted."""
    ues, *sums = np.reshape([each for each in counts if each], (-1, 1 + len(_SCORES))).sum(axis=0)
    return {
        name: float(total / (ues or math.nan)) for name, total in zip(_SCORES, sums, strict=True)
    }
