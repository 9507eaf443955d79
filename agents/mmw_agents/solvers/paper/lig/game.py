"""The paper's local interaction game: its players, neighbours and payoffs.

A player is an AP-UE pair; its strategy is a beam, or -1 for off. The active players of an AP
take equal turns, and a player's utility is its weighted rate averaged over all combinations of
turns at the APs it hears. Its payoff adds the utilities of all players that its AP can affect.
"""

from typing import NamedTuple

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_gym import Problem
from mmw_gym.core.rate_models import Curve, rate_nats
from mmw_gym.support.jit import in_place_kernel, inlined_kernel, inner_kernel


class Game(NamedTuple):
    """What stays fixed during play. Powers are over noise."""

    weights: np.ndarray  # [UE]
    snr: np.ndarray  # [AP, UE, beam]
    signal: np.ndarray  # [AP, UE, beam]: 0 where the link may not serve
    is_player: np.ndarray  # [AP, UE]
    strongest_beam: np.ndarray  # [AP, UE]
    audible_snr: float  # a player is a neighbour of the UEs that hear its strongest beam above this
    reaches: np.ndarray  # [AP, UE]: the AP has a player that is a neighbour of the UE, or serves it
    are_independent: np.ndarray  # [AP, AP]: no strategy bears on payoffs at both
    max_combinations: int
    curve: Curve


class Profile(NamedTuple):
    """The active players: AP `a` has `size[a]`, listed first in `ue[:, a]` and `beam[:, a]`."""

    size: np.ndarray  # [AP]
    ue: np.ndarray  # [place, AP]; -1 in the places left
    beam: np.ndarray  # [place, AP]
    levels: np.ndarray  # [max_combinations], scratch


def new_game(
    problem: Problem,
    links: LinkTables,
    player_threshold_dbm: float | None,
    interference_threshold_dbm: float | None,
    max_combinations: int,
) -> Game:
    """The game of a problem. The thresholds are the paper's S_t and I_th; None prunes nothing."""
    is_player = links.peak > 0
    if player_threshold_dbm is not None:
        is_player &= problem.rss_dbm.max(axis=2) >= player_threshold_dbm
    audible_snr = -1.0
    if interference_threshold_dbm is not None:
        audible_snr = 10 ** ((interference_threshold_dbm - problem.noise_dbm) / 10)
    is_used = np.zeros((problem.num_aps, problem.num_beams), bool)
    is_used[np.nonzero(is_player)[0], problem.strongest_beam[is_player]] = True
    reaches = is_player | ((problem.snr > audible_snr) & is_used[:, None]).any(axis=2)

    # Payoffs at an AP depend on every AP that reaches one of the UEs it reaches.
    played = reaches[:, is_player.any(axis=0)].astype(np.float32)
    depends_on = (played @ played.T > 0).astype(np.float32)
    return Game(
        links.weights,
        problem.snr,
        links.signal,
        is_player,
        problem.strongest_beam,
        audible_snr,
        reaches,
        depends_on @ depends_on.T == 0,
        max_combinations,
        links.curve,
    )


def new_profile(game: Game, ue: np.ndarray, beam: np.ndarray) -> Profile:
    """The profile in which those links of the schedule `ue`, `beam` `[AP]` that are players act."""
    num_aps, num_ues = game.is_player.shape
    ues, beams = np.full((2, min(game.max_combinations, num_ues), num_aps), -1)
    is_on = (ue >= 0) & game.is_player[np.arange(num_aps), ue]
    ues[0, is_on], beams[0, is_on] = ue[is_on], beam[is_on]
    return Profile(is_on.astype(np.int64), ues, beams, np.empty(game.max_combinations))


@in_place_kernel
def switch_on(profile: Profile, ap: int, ue: int, beam: int) -> None:
    """Let a player that is off play `beam`; -1 leaves it off."""
    if beam >= 0:
        place = profile.size[ap]
        profile.ue[place, ap], profile.beam[place, ap] = ue, beam
        profile.size[ap] += 1


@in_place_kernel
def switch_off(profile: Profile, ap: int, ue: int) -> int:
    """Switch a player off; return the strategy that it had."""
    last = profile.size[ap] - 1
    for place in range(last + 1):
        if profile.ue[place, ap] == ue:
            beam = profile.beam[place, ap]
            profile.ue[place, ap] = profile.ue[last, ap]
            profile.beam[place, ap] = profile.beam[last, ap]
            profile.ue[last, ap], profile.size[ap] = -1, last
            return beam
    return -1


@inner_kernel
def has_room(game: Game, profile: Profile, ap: int) -> bool:
    """Whether one more player at `ap` keeps the combinations of turns within the limit."""
    combinations = profile.size[ap] + 1
    for other in range(len(profile.size)):
        if other != ap:
            combinations *= max(profile.size[other], 1)
    return combinations <= game.max_combinations


@in_place_kernel
def fill_payoffs(game: Game, profile: Profile, ap: int, ue: int, payoffs: np.ndarray) -> None:
    """The payoff of each strategy of a player that is off in `profile`.

    `payoffs` is `[beam + 1]`, so that index -1 is off; a beam that may not serve gets `-inf`.
    """
    num_beams = len(payoffs) - 1
    payoffs[:] = 0.0
    if_on = 0.0
    for victim_ap in range(len(profile.size)):
        for place in range(profile.size[victim_ap]):
            if game.reaches[ap, profile.ue[place, victim_ap]]:
                if_on += _add_utility(game, profile, victim_ap, place, ap, ue, payoffs)

    combinations = _list_interference(game, profile, ue, ap, ap)
    share = game.weights[ue] / (combinations * (profile.size[ap] + 1))
    for index in range(combinations):
        attenuation = 1.0 / profile.levels[index]
        for beam in range(num_beams):
            payoffs[beam] += share * rate_nats(game.curve, game.signal[ap, ue, beam] * attenuation)
    for beam in range(num_beams):
        payoffs[beam] += if_on if game.signal[ap, ue, beam] > 0.0 else -np.inf


@inner_kernel
def _add_utility(
    game: Game, profile: Profile, victim_ap: int, place: int, ap: int, ue: int, payoffs: np.ndarray
) -> float:
    """Add one active player's utility to the `payoffs` of the player `ap`, `ue`.

    Returns the part that is still to be added for every beam alike.
    """
    victim, turns = profile.ue[place, victim_ap], profile.size[ap]
    signal = game.signal[victim_ap, victim, profile.beam[place, victim_ap]]
    combinations = _list_interference(game, profile, victim, victim_ap, ap)
    share = game.weights[victim] / (combinations * profile.size[victim_ap])
    is_heard = victim_ap != ap and _hears_ap(game, profile, victim, ap)

    rate_if_unheard, during_others = 0.0, 0.0
    for index in range(combinations):
        level = profile.levels[index]
        if not is_heard:
            rate_if_unheard += share * rate_nats(game.curve, signal / level)
        for turn in range(turns if is_heard or victim_ap != ap else 0):
            leak = _leak(game, profile, ap, turn, victim)
            during_others += share * rate_nats(game.curve, signal / (level + leak))
    payoffs[-1] += during_others / turns if is_heard else rate_if_unheard
    if victim_ap == ap:
        return rate_if_unheard * turns / (turns + 1)
    if not is_heard and not _hears_player(game, victim, ap, ue):
        return rate_if_unheard

    share /= turns + 1
    for index in range(combinations if victim != ue else 0):
        level = profile.levels[index]
        for beam in range(len(payoffs) - 1):
            sinr = signal / (level + game.snr[ap, victim, beam])
            payoffs[beam] += share * rate_nats(game.curve, sinr)
    return during_others / (turns + 1)


@inner_kernel
def _list_interference(game: Game, profile: Profile, ue: int, own_ap: int, skipped_ap: int) -> int:
    """Put in `profile.levels` the noise plus interference at `ue` in each combination of turns.

    Returns their number.
    """
    levels, combinations, steady = profile.levels, 1, 1.0
    levels[0] = 0.0
    for ap in range(len(profile.size)):
        if ap in (own_ap, skipped_ap) or not _hears_ap(game, profile, ue, ap):
            continue
        if profile.size[ap] == 1:
            steady += _leak(game, profile, ap, profile.size[ap] - 1, ue)
            continue
        for turn in range(profile.size[ap] - 1, -1, -1):
            leak = _leak(game, profile, ap, turn, ue)
            for index in range(combinations):
                levels[turn * combinations + index] = levels[index] + leak
        combinations *= profile.size[ap]
    for index in range(combinations):
        levels[index] += steady
    return combinations


@inlined_kernel
def _leak(game: Game, profile: Profile, ap: int, turn: int, ue: int) -> float:
    """What `ue` hears in one turn of `ap`: infinite if that serves it too, so that both earn 0."""
    return np.inf if profile.ue[turn, ap] == ue else game.snr[ap, ue, profile.beam[turn, ap]]


@inlined_kernel
def _hears_ap(game: Game, profile: Profile, ue: int, ap: int) -> bool:
    is_heard = False
    for turn in range(profile.size[ap]):
        is_heard |= _hears_player(game, ue, ap, profile.ue[turn, ap])
    return is_heard


@inlined_kernel
def _hears_player(game: Game, ue: int, ap: int, served: int) -> bool:
    if game.audible_snr < 0.0 or served == ue:
        return True
    return game.snr[ap, ue, game.strongest_beam[ap, served]] > game.audible_snr
