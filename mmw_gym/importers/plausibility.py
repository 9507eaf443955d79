"""After any source is read: warnings about numbers that are valid but cannot be right."""

from collections.abc import Iterator

import numpy as np
from scipy.constants import speed_of_light

from mmw_gym.channels.traces import Trace
from mmw_gym.core.radio import Radio
from mmw_gym.importers.formats.paths import unit_vectors
from mmw_gym.importers.power import GAINS, OTHER_QUANTITY

WARNING = "Warning: "

# One metre from a 30 dBm AP with a 20 dBi beam, a UE receives -11 dBm at 28 GHz.
_HIGHEST_DBM, _HIGHEST_MEDIAN_DBM = 0.0, -20.0
_USUAL_EIRP_DBM = 50.0
_ABOVE_FREE_SPACE_DB, _LIKE_FREE_SPACE_DB, _ASTRAY_DEG = 1.5, 0.1, 10.0
_REMEDIES = {
    "power": "check --unit and --quantity, or add a missing gain with --offset-db",
    "rsrp": "convert RSRP with --subcarriers, or add a missing gain with --offset-db",
    "snr": "check --noise-dbm and --unit",
} | dict.fromkeys((*GAINS, "paths"), "check --tx-power-dbm and the antennas' gain")


def doubt_powers(rss_dbm: np.ndarray, quantity: str, radio: Radio) -> Iterator[str]:
    """Powers that no radio receives, or of which none is of use."""
    highest_dbm, remedy = rss_dbm.max(), _REMEDIES[quantity]
    num_high = np.count_nonzero(rss_dbm > _HIGHEST_MEDIAN_DBM)
    if highest_dbm > _HIGHEST_DBM or 2 * num_high > np.count_nonzero(rss_dbm > -np.inf):
        if quantity in ("power", "rsrp"):
            remedy = (
                "they may be positions or angles (see --variable and --columns), in another "
                f"--unit, placeholders (see --no-signal), or need {OTHER_QUANTITY}"
            )
        yield f"{WARNING}no radio receives such powers (up to {highest_dbm:.1f} dBm); {remedy}"
    strongest = f"the strongest has {highest_dbm:.1f} dBm"
    if highest_dbm < radio.threshold_dbm:
        yield (
            f"{WARNING}no link reaches the threshold of {radio.threshold_dbm:g} dBm ({strongest}), "
            f"so every schedule has the value 0; lower --rss-threshold-dbm, or {remedy}"
        )
    elif highest_dbm < radio.noise_dbm:
        noise = f"the noise of {radio.noise_dbm:.0f} dBm"
        yield f"{WARNING}every link is under {noise} ({strongest}); {remedy}"


def doubt_trace(trace: Trace, quantity: str, radio: Radio) -> Iterator[str]:
    """`doubt_powers` for a trace. Paths are judged behind a usual AP."""
    if num_dead := np.count_nonzero(~trace.is_reached()):
        yield (
            f"{WARNING}no AP reaches {num_dead:,} of the {trace.shape[2]:,} points, and UEs drawn "
            "there starve under any agent; --reached-only leaves them out"
        )
    if trace.rss_dbm is not None:
        yield from doubt_powers(trace.rss_dbm, quantity, radio)
    elif trace.path_gain is not None:
        with np.errstate(divide="ignore"):
            rss_dbm = _USUAL_EIRP_DBM + 10 * np.log10(trace.path_gain.sum(axis=-1))
        yield from doubt_powers(rss_dbm, "paths", radio)


def doubt_geometry(trace: Trace, takes_traced_power: bool) -> Iterator[str]:
    """Paths that contradict the positions: stronger than free space, or direct but astray."""
    gain, azimuth_deg, elevation_deg = trace.path_gain, trace.aod_az, trace.aod_el
    if gain is None or azimuth_deg is None or elevation_deg is None:
        return
    if trace.ap_pos is None or trace.ue_pos is None or trace.carrier_hz is None:
        return
    strongest = gain.argmax(axis=-1)[..., None]
    gain, azimuth_deg, elevation_deg = (
        np.take_along_axis(values, strongest, -1)[..., 0].astype(float)
        for values in (gain, azimuth_deg, elevation_deg)
    )
    offset_m = trace.ue_pos[..., None, :, :].astype(float) - trace.ap_pos[:, None]
    distance_m = np.linalg.norm(offset_m, axis=-1)
    with np.errstate(divide="ignore"):
        excess_db = 10 * np.log10(
            gain * (4 * np.pi * distance_m * trace.carrier_hz / speed_of_light) ** 2
        )
    if excess_db.max() > _ABOVE_FREE_SPACE_DB:
        yield (
            f"{WARNING}paths are up to {excess_db.max():.1f} dB stronger than in free space, so "
            "they include an antenna's gain or the transmit power; trace with isotropic antennas"
            + (", or see --traced-power-dbm" if takes_traced_power else " at 0 dBm")
        )
    ahead_m = (unit_vectors(azimuth_deg, elevation_deg) * offset_m).sum(axis=-1)
    is_direct = np.abs(excess_db) < _LIKE_FREE_SPACE_DB
    is_astray = is_direct & (ahead_m < distance_m * np.cos(np.radians(_ASTRAY_DEG)))
    is_turned = 2 * is_astray.sum(axis=-1) > is_direct.sum(axis=-1)
    if is_turned.any():
        ap = trace.labels("ap")[np.nonzero(is_turned)[-1][0]]
        yield (
            f"{WARNING}most direct paths of AP {ap} do not point at their UEs, so its angles are "
            "in a turned frame; for Q-D, keep PAAPosition.json with the output"
        )
