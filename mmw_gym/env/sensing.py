"""What an agent is shown of the channel."""

from typing import Protocol

import numpy as np

Readings = dict[str, np.ndarray]
"""float32 arrays that join the observation. `rss` `[AP, UE, beam]` in dBm is always one."""


class Sensor(Protocol):
    """Stands between the true RSS `[AP, UE, beam]` and the observation."""

    def reset(self, rss_dbm: np.ndarray) -> Readings:
        """The readings in the first slot of a drop."""

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        """The readings one slot later."""


class ExactSensor:
    """Shows the truth."""

    def reset(self, rss_dbm: np.ndarray) -> Readings:
        return {"rss": rss_dbm}

    advance = reset
