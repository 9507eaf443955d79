"""Many statistical channels advanced by one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmw_gym.channels.mobility import walk
from mmw_gym.channels.nyu.channel import NyuChannel
from mmw_gym.channels.nyu.links import move_links, write_rss
from mmw_gym.codebooks.horn import Horn, horn_gains
from mmw_gym.support.jit import kernel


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

    @staticmethod
    def suits(channel: Any) -> bool:
        """Whether every part of the channel's step is compiled."""
        return (
            type(channel) is NyuChannel
            and type(channel.codebook) is Horn
            and channel.config.mobility is None
            and not channel.config.blockage
        )

    def advance(self, rows: np.ndarray, floor_dbm: float, rss_dbm: np.ndarray) -> None:
        """Move the channels `rows` on by a slot, into float32 `rss_dbm` `[N, AP, UE, beam]`."""
        first, config = self._first, self._first.config
        _advance(
            rows,
            self._state,
            (first.area_m, first.models, first.sites, first.codebook.lobe),
            (config.ue_speed_mps, config.slot_s, first.min_aim_cosine, config.tx_power_dbm),
            np.float32(floor_dbm),
            rss_dbm.reshape(len(rss_dbm), -1, config.num_beams),
        )


def _share(owners: Sequence[Any], name: str) -> np.ndarray:
    stacked = np.stack([getattr(owner, name) for owner in owners])
    for owner, row in zip(owners, stacked, strict=True):
        setattr(owner, name, row)
    return stacked


@kernel
def _advance(
    rows: np.ndarray,
    state: tuple[np.ndarray, ...],
    layout: tuple[Any, ...],
    settings: tuple[float, ...],
    floor_dbm: np.float32,
    rss_dbm: np.ndarray,
) -> None:
    """The steps of `NyuChannel.advance`, for each row."""
    walk_streams, walkers, streams, ue_xy_m, links, paths, num_paths, gain_db = state
    area_m, models, sites, lobe = layout
    speed_mps, slot_s, min_aim_cosine, tx_power_dbm = settings
    for row in rows:
        walk(walk_streams[row], walkers[row], area_m, speed_mps, slot_s)
        for ue in range(walkers.shape[1]):
            ue_xy_m[row, ue, 0], ue_xy_m[row, ue, 1] = walkers[row, ue, 0], walkers[row, ue, 1]
        changed = move_links(
            streams[row],
            models,
            sites,
            ue_xy_m[row],
            bool(np.bool_(False)),  # a literal would compile the kernel a second time
            min_aim_cosine,
            links[row],
            paths[row],
            num_paths[row],
        )
        gain = horn_gains(lobe, gain_db.shape[2], paths[row], num_paths[row], changed)
        write_rss(tx_power_dbm, links[row], changed, gain, gain_db[row], rss_dbm[row])
        flat_dbm = rss_dbm[row].ravel()
        for index in range(len(flat_dbm)):
            flat_dbm[index] = max(flat_dbm[index], floor_dbm)
