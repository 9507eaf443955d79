"""The paper's equation (1). Every reward, solver value and label comes from here."""

import math

import numpy as np

from mmw_gym.core.radio import Radio
from mmw_gym.core.rate_models import BITS, MIN_SINR, Curve, rate_bps
from mmw_gym.support.jit import in_place_kernel, kernel

NEPER_PER_DB = math.log(10) / 10
"""`exp(x_db * NEPER_PER_DB)` is `10 ** (x_db / 10)`, and faster."""


def link_sinr(
    rss_dbm: np.ndarray, ue: np.ndarray, beam: np.ndarray, noise_dbm: float
) -> np.ndarray:
    """Linear SINR `[UE]`, 0 where unserved, of a feasible schedule `ue`, `beam` `[AP]`."""
    sinr = np.empty(rss_dbm.shape[1])
    _fill_sinr(rss_dbm, ue, beam, noise_dbm, sinr)
    return sinr


def link_rates_bps(
    rss_dbm: np.ndarray, ue: np.ndarray, beam: np.ndarray, mcs: np.ndarray | None, radio: Radio
) -> np.ndarray:
    """Rate `[UE]` in bit/s of a feasible schedule `ue`, `beam`, `mcs` `[AP]`."""
    rates_bps, band = np.empty(rss_dbm.shape[1]), (radio.noise_dbm, radio.bandwidth_hz)
    if mcs is None:
        fill_rates_bps(rss_dbm, ue, beam, *band, radio.rates.curve, rates_bps)
    else:
        fill_mcs_rates_bps(rss_dbm, ue, beam, mcs, *band, radio.rates.staircase("mcs"), rates_bps)
    return rates_bps


@in_place_kernel
def _fill_sinr(
    rss_dbm: np.ndarray, ue: np.ndarray, beam: np.ndarray, noise_dbm: float, sinr: np.ndarray
) -> None:
    for index in range(len(sinr)):
        sinr[index] = 0.0
    for ap in range(len(ue)):
        if ue[ap] < 0:
            continue
        # Summed over the others: "total minus own" would cancel at high SNR.
        signal, disturbance = 0.0, 1.0
        for source in range(len(ue)):
            if ue[source] >= 0:
                snr_db = np.float64(rss_dbm[source, ue[ap], beam[source]]) - noise_dbm
                if source == ap:
                    signal = math.exp(snr_db * NEPER_PER_DB)
                else:
                    disturbance += math.exp(snr_db * NEPER_PER_DB)
        sinr[ue[ap]] = signal / disturbance


@in_place_kernel
def fill_rates_bps(
    rss_dbm: np.ndarray,
    ue: np.ndarray,
    beam: np.ndarray,
    noise_dbm: float,
    bandwidth_hz: float,
    curve: Curve,
    rates_bps: np.ndarray,
) -> None:
    """Each link gets the rate of its SINR. Kernels compile sooner if they allocate nothing."""
    _fill_sinr(rss_dbm, ue, beam, noise_dbm, rates_bps)
    for index in range(len(rates_bps)):
        rates_bps[index] = rate_bps(curve, rates_bps[index], bandwidth_hz)


@in_place_kernel
def fill_mcs_rates_bps(
    rss_dbm: np.ndarray,
    ue: np.ndarray,
    beam: np.ndarray,
    mcs: np.ndarray,
    noise_dbm: float,
    bandwidth_hz: float,
    staircase: np.ndarray,
    rates_bps: np.ndarray,
) -> None:
    """Each link gets the rate of its MCS if its SINR reaches that threshold, or else nothing."""
    _fill_sinr(rss_dbm, ue, beam, noise_dbm, rates_bps)
    for ap in range(len(ue)):
        if ue[ap] >= 0:
            is_decoded = rates_bps[ue[ap]] >= staircase[MIN_SINR, mcs[ap] + 1]
            rates_bps[ue[ap]] = bandwidth_hz * staircase[BITS, mcs[ap] + 1] * is_decoded


@in_place_kernel
def weighted_sum(weights: np.ndarray, rates_bps: np.ndarray) -> float:
    """Dot product of two `[UE]` arrays, in a fixed order so that all callers agree to the bit."""
    total = 0.0
    for index in range(len(weights)):
        total += np.float64(weights[index]) * rates_bps[index]
    return total


@kernel
def weighted_sum_rates_bps(
    rss_dbm: np.ndarray,
    weights: np.ndarray,
    ue: np.ndarray,
    beam: np.ndarray,
    noise_dbm: float,
    bandwidth_hz: float,
    curve: Curve,
) -> np.ndarray:
    """Objective `[N]` in bit/s of feasible schedules `ue`, `beam` `[N, AP]`."""
    values, rates_bps = np.empty(len(ue)), np.empty(len(weights))
    for row in range(len(ue)):
        fill_rates_bps(rss_dbm, ue[row], beam[row], noise_dbm, bandwidth_hz, curve, rates_bps)
        values[row] = weighted_sum(weights, rates_bps)
    return values
