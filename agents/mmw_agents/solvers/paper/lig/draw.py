"""Which players of the local interaction game update next."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.paper.lig.game import Game, Profile
from mmw_gym.support import streams
from mmw_gym.support.jit import in_place_kernel, inner_kernel

PLAYER_CHOICES = ("focused", "uniform")

_REVISIT_SHARED_AP = 0.5
_REVISIT_ACTIVE_PLAYER = 0.2
_LEAST_ODDS = 0.01


class Draw(NamedTuple):
    """How players are drawn.

    A focused draw prefers strong players, and returns to those that share an AP. Drawn uniformly,
    a useless sharer stays on until its turn comes again, and blocks the others meanwhile.
    """

    cumulative_odds: np.ndarray  # [AP x UE + 1], from 0
    is_focused: bool
    stream: np.ndarray


def new_draw(game: Game, links: LinkTables, player_choice: str, rng: np.random.Generator) -> Draw:
    odds, is_focused = game.is_player * 1.0, player_choice == "focused"
    if is_focused:
        most = links.potential.max(axis=1, keepdims=True)
        odds *= (links.potential / np.where(most > 0, most, 1)) ** 2 + _LEAST_ODDS / odds.shape[1]
        odds /= np.maximum(odds.sum(axis=1, keepdims=True), 1)
    return Draw(np.append(0.0, odds.cumsum()), is_focused, streams.new_stream(rng))


@in_place_kernel
def draw_players(game: Game, profile: Profile, draw: Draw, aps: np.ndarray, ues: np.ndarray) -> int:
    """Fill `aps`, `ues` with a maximal set of mutually independent players; return how many."""
    num_aps, num_ues = game.is_player.shape
    first, drawn = _draw_first_ap(profile, draw, num_ues), 0
    for position in range(first, first + num_aps):
        ap = position if position < num_aps else position - num_aps
        low, high = ap * num_ues, (ap + 1) * num_ues
        is_free = draw.cumulative_odds[high] > draw.cumulative_odds[low]
        for index in range(drawn):
            is_free &= game.are_independent[ap, aps[index]]
        if not is_free:
            continue
        active = profile.size[ap] if draw.is_focused else 0
        if active > 1 or (active == 1 and streams.uniform(draw.stream) < _REVISIT_ACTIVE_PLAYER):
            ues[drawn] = profile.ue[streams.below(draw.stream, active), ap]
        else:
            ues[drawn] = _draw_interval(draw.cumulative_odds[low : high + 1], draw.stream)
        aps[drawn] = ap
        drawn += 1
    return drawn


@inner_kernel
def count_shared_aps(profile: Profile) -> int:
    shared = 0
    for ap in range(len(profile.size)):
        shared += profile.size[ap] > 1
    return shared


@inner_kernel
def _draw_first_ap(profile: Profile, draw: Draw, num_ues: int) -> int:
    shared = count_shared_aps(profile) if draw.is_focused else 0
    if shared == 0 or streams.uniform(draw.stream) >= _REVISIT_SHARED_AP:
        return _draw_interval(draw.cumulative_odds, draw.stream) // num_ues
    ap, left = -1, streams.below(draw.stream, shared)
    while left >= 0:
        ap += 1
        left -= profile.size[ap] > 1
    return ap


@inner_kernel
def _draw_interval(edges: np.ndarray, stream: np.ndarray) -> int:
    """One of the intervals between the rising `edges`, with a chance in proportion to its width."""
    low, high = 0, len(edges) - 1
    point = edges[high] - streams.uniform(stream) * (edges[high] - edges[low])
    while high - low > 1:
        middle = (low + high) // 2
        if edges[middle] >= point and edges[middle] > edges[low]:
            high = middle
        else:
            low = middle
    return low
