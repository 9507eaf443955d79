"""The gain of a codebook's beams over a link's paths."""

import numpy as np

from mmw_gym.codebooks.dft import DftArray
from mmw_gym.codebooks.horn import Horn, horn_scratch, sum_horn_gains
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core.geometry import wrap_deg
from mmw_gym.support.errors import InputError

_CHUNK_VALUES = 2_000_000  # bounds the scratch memory of a large network


def beam_gains(
    codebook: Codebook, paths: np.ndarray, num_paths: np.ndarray, links: np.ndarray
) -> np.ndarray:
    """Sum over paths of power times beam gain: linear, `[len(links), beam]`.

    Args:
        paths: float32 `[link, (power, azimuth_deg, elevation_deg), path]`, in the AP's frame.
        num_paths: `[link]`, how many leading paths are in use.
        links: Which links to sum.
    """
    gains = np.zeros((len(links), codebook.num_beams))
    if type(codebook) is Horn:
        scratch = horn_scratch(codebook.num_beams, paths.shape[2])
        sum_horn_gains(codebook.lobe, paths, num_paths, links, scratch, gains)
        return gains
    if type(codebook) is DftArray:
        codebook.sum_gains(paths, num_paths, links, gains)
        return gains
    chunk = max(1, _CHUNK_VALUES // (paths.shape[2] * codebook.num_beams))
    rows = np.flatnonzero(num_paths[links])
    for start in range(0, len(rows), chunk):
        some = rows[start : start + chunk]
        counts = num_paths[links[some]]
        in_use = np.arange(paths.shape[2]) < counts[:, None]
        power, az_deg, el_deg = (paths[links[some], row][in_use].astype(float) for row in range(3))
        gain = _checked_gain(codebook, az_deg, el_deg)
        gains[some] = np.add.reduceat(power[:, None] * gain, np.cumsum(counts) - counts)
    return gains


def direct_gain_db(
    codebook: Codebook, az_deg: np.ndarray, el_deg: np.ndarray, orientation_deg: np.ndarray
) -> np.ndarray:
    """Gain `[AP, UE, beam]` along one ray a link, `[AP, UE]`, for APs that face `[AP]`."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(_checked_gain(codebook, az_deg - orientation_deg[:, None], el_deg))


def narrowest_beam_deg(codebook: Codebook, elevation_deg: float) -> float:
    """The least azimuth that any beam covers at half power or more, at one elevation."""
    if type(codebook) is Horn:
        return codebook.beamwidth_deg
    count = max(1, min(3600, 10 * _CHUNK_VALUES // codebook.num_beams))
    az_deg = np.linspace(-180, 180, count, endpoint=False)
    gain = _checked_gain(codebook, az_deg, np.full(count, elevation_deg))
    return 360 * float((gain >= gain.max(axis=0) / 2).mean(axis=0).min())


def _checked_gain(codebook: Codebook, az_deg: np.ndarray, el_deg: np.ndarray) -> np.ndarray:
    gain = np.asarray(codebook.gain(wrap_deg(az_deg), np.clip(el_deg, -90, 90)))
    if gain.shape != (*az_deg.shape, codebook.num_beams) or not gain.min() >= 0:
        raise InputError(
            f"a codebook's gain() must return linear gains (not dB) of shape "
            f"[..., {codebook.num_beams}], got shape {gain.shape} with minimum {gain.min():g}"
        )
    return gain
