"""What a codebook is. Pass one of your own to the env as `codebook=`."""

from typing import Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Codebook(Protocol):
    """The beams of one AP."""

    @property
    def num_beams(self) -> int: ...

    def gain(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        """Linear power gain over isotropic, `[..., beam]`, toward directions `[...]`.

        Azimuth runs anticlockwise from the way the AP faces, -180 to 180; elevation runs up from
        the horizon, -90 to 90.
        """
