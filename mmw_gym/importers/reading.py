"""What every reader returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmw_gym.channels.traces import Trace
from mmw_gym.io.tables.labels import Selection, select
from mmw_gym.support.errors import InputError

SETTINGS = ("weights", "noise_dbm", "bandwidth_hz")
_PER_LINK = ("rss_dbm", "path_gain", "aod_az", "aod_el")
_SMALL_ARRAY_VALUES = 10_000_000
_MOST_VALUES_PER_READING = 1000


def is_too_sparse(shape: Sequence[int], num_readings: int) -> bool:
    """Whether a few readings would claim a huge array."""
    return math.prod(shape) > max(_SMALL_ARRAY_VALUES, _MOST_VALUES_PER_READING * num_readings)


@dataclass(frozen=True)
class Reading:
    """A source's trace, and what a trace has no place for.

    Attributes:
        rss_dbm: The trace's RSS before it was rounded to float32.
        settings: Those of `SETTINGS` that the source holds.
        quantity: What the source held in place of the RSS, such as "path_loss".
        has_times: Whether it had time stamps, though they may all fall into one slot.
    """

    trace: Trace
    rss_dbm: np.ndarray | None = None
    settings: dict[str, np.ndarray] = field(default_factory=dict)
    quantity: str = "power"
    has_times: bool = False

    @classmethod
    def of(cls, quantity: str = "power", has_times: bool = False, **fields: Any) -> "Reading":
        """From the arguments of `Trace` and any of `SETTINGS`."""
        settings = {name: fields.pop(name) for name in SETTINGS if name in fields}
        return cls(Trace(**fields), fields.get("rss_dbm"), settings, quantity, has_times)

    def keep(self, aps: Selection | None, ues: Selection | None) -> "Reading":
        """Only the APs and UEs with these labels."""
        if aps is None and ues is None:
            return self
        kept = self.trace.contents() | self.settings
        if self.rss_dbm is not None:
            kept["rss_dbm"] = self.rss_dbm
        if "weights" in kept and np.size(kept["weights"]) == self.trace.shape[2]:
            kept["weights"] = np.ravel(kept["weights"])
        for axis, wanted, places in (
            ("ap", aps, dict.fromkeys(_PER_LINK, -3) | {"ap_pos": -2}),
            (
                "ue",
                ues,
                dict.fromkeys(_PER_LINK, -2) | {"ue_pos": -2, "weights": -1, "ue_slots": -1},
            ),
        ):
            labels = self.trace.labels(axis)
            chosen = select(labels, wanted, f"--{axis}s")
            kept[f"{axis}_labels"] = [labels[index] for index in chosen]
            for name in places.keys() & kept.keys():
                if (shape := np.shape(kept[name]))[places[name] :][:1] != (len(labels),):
                    raise InputError(f"{name} has shape {shape}, not one for each UE")
                kept[name] = np.take(kept[name], chosen, places[name])
        return Reading.of(self.quantity, self.has_times, **kept)
