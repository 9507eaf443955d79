"""Many statistical channels advanced by one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmw_gym.channels.mobility import walk
from mmw_gym.channels.nyu.clusters import MAX_PATHS, new_table
from mmw_gym.channels.nyu.links import move_links, write_rss
from mmw_gym.codebooks.horn import horn_scratch, sum_horn_gains
from mmw_gym.support.jit import in_place_kernel


class ChannelBatch:
    """Stacks the state of equal channels, each reset once already, and leaves them views of it.

    The channels still work alone, so one can be reset while the others carry on.
    """

    def __init__(self, channels: Sequence[Any]) -> None:
        walks = [channel.mobility for channel in channels]
        self._first = channels[0]
        self._state = (
            *(_share(walks, name) for name in ("stream", "walkers")),
            *(
                _share(channels, name)
                for name in ("stream", "ue_xy_m", "links", "paths", "num_paths", "gain_db")
            ),
        )
        self.rss_dbm = np.zeros((len(channels), *self._first.shape), np.float32)

    def advance(self, rows: np.ndarray) -> None:
        """Move the channels `rows` on by a slot."""
        first = self._first
        tx_power_dbm = first.antennas.tx_power_dbm
        num_links, num_beams = first.gain_db.shape
        changed, gain = np.empty(num_links, np.int64), np.empty((num_links, num_beams))
        _advance(
            rows,
            self._state,
            (first.area_m, first.models, first.sites, first.codebook.lobe),
            (float(first.mobility.speed_mps), first.slot_s, first.min_aim_cosine, tx_power_dbm),
            (new_table(), changed, horn_scratch(num_beams, MAX_PATHS), gain),
            self.rss_dbm.reshape(-1, num_links, num_beams),
        )


def _share(owners: Sequence[Any], name: str) -> np.ndarray:
    stacked = np.stack([getattr(owner, name) for owner in owners])
    for owner, row in zip(owners, stacked, strict=True):
        setattr(owner, name, row)
    return stacked


@in_place_kernel
def _advance(
    rows: np.ndarray,
    state: tuple[np.ndarray, ...],
    layout: tuple[Any, ...],
    settings: tuple[float, ...],
    scratch: tuple[Any, ...],
    rss_dbm: np.ndarray,
) -> None:
    """The steps of `NyuChannel.advance`, for each row."""
    walk_streams, walkers, streams, ue_xy_m, links, paths, num_paths, gain_db = state
    area_m, models, sites, lobe = layout
    speed_mps, slot_s, min_aim_cosine, tx_power_dbm = settings
    table, listed, lobe_scratch, gain = scratch
    for row in rows:
        walk(walk_streams[row], walkers[row], area_m, speed_mps, slot_s)
        for ue in range(walkers.shape[1]):
            ue_xy_m[row, ue, 0], ue_xy_m[row, ue, 1] = walkers[row, ue, 0], walkers[row, ue, 1]
        num_changed = move_links(
            streams[row],
            models,
            sites,
            ue_xy_m[row],
            bool(np.bool_(False)),  # a literal would compile the kernel a second time
            min_aim_cosine,
            links[row],
            paths[row],
            num_paths[row],
            table,
            listed,
        )
        changed = listed[:num_changed]
        sum_horn_gains(lobe, paths[row], num_paths[row], changed, lobe_scratch, gain)
        write_rss(tx_power_dbm, links[row], changed, gain, gain_db[row], rss_dbm[row])
