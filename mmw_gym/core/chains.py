"""An AP with K radio-frequency (RF) chains is K identical rows of the RSS, at 1/K of its power."""

import math

import numpy as np


def chain_rows_dbm(rss_dbm: np.ndarray, rf_chains: int) -> np.ndarray:
    """The RSS `[AP * rf_chains, UE, beam]` of each chain, AP by AP, from that of whole APs."""
    return np.repeat(rss_dbm - 10 * math.log10(rf_chains), rf_chains, axis=0)


def count_chains(rss_dbm: np.ndarray, allowed: np.ndarray | None = None) -> int:
    """The largest K for which the rows of `[row, UE, beam]` come in identical groups of K.

    Rows that differ in `allowed` `[row, UE]` count as different APs.
    """
    if allowed is not None:
        return math.gcd(count_chains(rss_dbm), count_chains(allowed[..., None]))
    if len(rss_dbm) == 1 or (rss_dbm[0] != rss_dbm[1]).any():
        return 1
    starts = 1 + np.flatnonzero((rss_dbm[1:] != rss_dbm[:-1]).any(axis=(1, 2)))
    return math.gcd(len(rss_dbm), *starts.tolist())
