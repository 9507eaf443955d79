"""How the APs transmit."""

from typing import NamedTuple

import numpy as np

from mmw_gym.codebooks.combine import direct_gain_db
from mmw_gym.codebooks.protocol import Codebook


class Antennas(NamedTuple):
    """One codebook, power and downtilt for all APs, and the azimuth `[AP]` that each faces."""

    codebook: Codebook
    tx_power_dbm: float
    orientation_deg: np.ndarray
    downtilt_deg: float

    def radiated_dbm(self, az_deg: np.ndarray, el_deg: np.ndarray) -> np.ndarray:
        """Power times gain `[AP, N, beam]` toward the directions `[AP, N]` on the map."""
        gain_db = direct_gain_db(self.codebook, az_deg, el_deg, self.orientation_deg)
        return self.tx_power_dbm + gain_db
