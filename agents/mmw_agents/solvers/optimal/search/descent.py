"""The compiled loops of `search`: best responses and kicks."""

from typing import NamedTuple, cast

import numpy as np

from mmw_agents.solvers.common.link_tables import LinkTables, objective_of
from mmw_agents.solvers.common.schedules import MIN_GAIN
from mmw_gym.core.rate_models import rate_lost, rate_nats
from mmw_gym.support import streams
from mmw_gym.support.jit import in_place_kernel, inner_kernel

# NumPy scalars, since numba compiles a callee again for each Python constant that it is passed.
_IDLE = cast(int, np.int64(-1))
TRIAL, KEPT, BEST = cast(list[int], np.arange(3))
"""The schedules of a walk: the one being changed, the one that kicks start from, the best."""

_ASLEEP, _AWAKE, _HELD = range(3)
"""How many more sweeps an AP waits for its next best response; one asleep gets none."""
_MAX_SWEEPS = 30
_MAX_KICKED_APS = 3
_IDLE_CHANCE = 0.2
_JAMMING_SHARE = 0.1
"""A kick idles all APs that jam its UE with this share of the signal. Singly, none would yield."""
_WAKING_SHARE = 0.1
"""A move wakes an AP that could serve a UE involved at this share of the mean rate per AP."""
_ROUGH_NATS = 0.03
"""The many losses smaller than this are worked out without a logarithm."""
_TEMPERATURE = 0.05
"""The mean fall in the objective that the walk accepts, as a share of the mean rate per AP."""


class Walk(NamedTuple):
    """The whole state of a search.

    Attributes:
        ue, beam, objective: `[3, AP]` and `[3]`, the schedules `TRIAL`, `KEPT` and `BEST`.
        stream: Random numbers.
        state, order: `[AP]`, who is awake, and the order of a sweep.
        is_taken, noise_plus_interference: `[UE]`, as `_sum_interference` leaves them.
        harm: `[beam]`, what `_harm` has worked out for the responding AP, or -1.
    """

    ue: np.ndarray
    beam: np.ndarray
    objective: np.ndarray
    stream: np.ndarray
    state: np.ndarray
    order: np.ndarray
    is_taken: np.ndarray
    noise_plus_interference: np.ndarray
    harm: np.ndarray

    @classmethod
    def new(cls, links: LinkTables, stream: np.ndarray) -> "Walk":
        num_aps, num_ues, num_beams = links.signal.shape
        return cls(
            ue=np.full((3, num_aps), -1),
            beam=np.full((3, num_aps), -1),
            objective=np.full(3, -1.0),
            stream=stream,
            state=np.zeros(num_aps, np.int64),
            order=np.arange(num_aps),
            is_taken=np.zeros(num_ues, np.bool_),
            noise_plus_interference=np.empty(num_ues),
            harm=np.empty(num_beams),
        )


@inner_kernel
def _sum_interference(links: LinkTables, walk: Walk, silent: int) -> None:
    """Noise plus interference at each UE, and which UEs are taken, while AP `silent` is idle."""
    ue, beam = walk.ue[TRIAL], walk.beam[TRIAL]
    noise_plus_interference = walk.noise_plus_interference
    for u in range(len(noise_plus_interference)):
        noise_plus_interference[u], walk.is_taken[u] = 1.0, False
    for ap in range(len(ue)):
        if ap != silent and ue[ap] >= 0:
            without_own, power = noise_plus_interference[ue[ap]], links.power[ap, beam[ap]]
            for u in range(len(noise_plus_interference)):
                noise_plus_interference[u] += power[u]
            noise_plus_interference[ue[ap]], walk.is_taken[ue[ap]] = without_own, True


@inner_kernel
def _harm(links: LinkTables, walk: Walk, ap: int, b: int) -> float:
    """What the other links lose if `ap` radiates beam `b`. Remembered in `walk.harm`."""
    if walk.harm[b] < 0.0:
        total = 0.0
        for other in range(walk.ue.shape[1]):
            u = walk.ue[TRIAL, other]
            if other != ap and u >= 0:
                signal = links.signal[other, u, walk.beam[TRIAL, other]]
                before, added = walk.noise_plus_interference[u], links.power[ap, b, u]
                total += links.weights[u] * rate_lost(
                    links.curve, signal, before, added, _ROUGH_NATS
                )
        walk.harm[b] = total
    return walk.harm[b]


@inner_kernel
def _best_response(links: LinkTables, walk: Walk, ap: int) -> tuple[int, int]:
    """The free UE and the beam, or idling, with which `ap` adds most to the trial schedule."""
    _sum_interference(links, walk, ap)
    for b in range(len(walk.harm)):
        walk.harm[b] = -1.0
    best_ue, best_beam, best = walk.ue[TRIAL, ap], walk.beam[TRIAL, ap], 0.0
    if best_ue >= 0:
        sinr = links.signal[ap, best_ue, best_beam] / walk.noise_plus_interference[best_ue]
        best = links.weights[best_ue] * rate_nats(links.curve, sinr) - _harm(
            links, walk, ap, best_beam
        )
        best *= 1.0 + MIN_GAIN
    if best <= 0.0:
        best_ue, best_beam, best = -1, -1, 0.0
    for u in range(len(walk.noise_plus_interference)):
        if links.potential[ap, u] <= best or walk.is_taken[u]:
            continue
        weight, noise_plus_interference = links.weights[u], walk.noise_plus_interference[u]
        top = weight * rate_nats(links.curve, links.peak[ap, u] / noise_plus_interference)
        if top <= best:
            continue
        needed = noise_plus_interference * np.expm1(best / weight)  # no rate exceeds Shannon's
        for b in range(len(walk.harm)):
            signal = links.signal[ap, u, b]
            if signal > needed and top - _harm(links, walk, ap, b) > best:
                gain = (
                    weight * rate_nats(links.curve, signal / noise_plus_interference) - walk.harm[b]
                )
                if gain > best:
                    best_ue, best_beam, best = u, b, gain
    return best_ue, best_beam


@inner_kernel
def _move(links: LinkTables, walk: Walk, ap: int, u: int, b: int) -> None:
    """Change the trial schedule, and wake the APs that may now want to change too."""
    ue = walk.ue[TRIAL]
    notable = _WAKING_SHARE * walk.objective[BEST] / len(ue)
    for other in range(len(ue)):
        if other == ap or walk.state[other] != _ASLEEP:
            continue
        for source, target in ((other, u), (other, ue[ap]), (ap, ue[other])):
            if target >= 0 and links.potential[source, target] > notable:
                walk.state[other] = _AWAKE
    ue[ap], walk.beam[TRIAL, ap] = u, b


@inner_kernel
def _is_kick_undone(ue: np.ndarray, beam: np.ndarray) -> bool:
    is_same = True
    for ap in range(ue.shape[1]):
        is_same &= ue[TRIAL, ap] == ue[KEPT, ap] and beam[TRIAL, ap] == beam[KEPT, ap]
    return is_same


@inner_kernel
def _descend(links: LinkTables, walk: Walk, was_kicked: bool) -> bool:
    """Give waking APs their best responses until all sleep. False if that undoes the kick."""
    for _ in range(_MAX_SWEEPS):
        is_quiet = True
        for ap in walk.order:
            if walk.state[ap] == _ASLEEP:
                continue
            is_quiet = False
            walk.state[ap] -= 1
            if walk.state[ap] == _ASLEEP:
                u, b = _best_response(links, walk, ap)
                if u != walk.ue[TRIAL, ap] or b != walk.beam[TRIAL, ap]:
                    _move(links, walk, ap, u, b)
                    if was_kicked and _is_kick_undone(walk.ue, walk.beam):
                        return False
        if is_quiet:
            break
    return True


@inner_kernel
def _draw_ue(potential: np.ndarray, own: int, stream: np.ndarray) -> int:
    """A UE other than `own`, likelier the greater its `potential` `[UE]`; -1 if there is none."""
    total = 0.0
    for u in range(len(potential)):
        if u != own:
            total += potential[u] * potential[u]
    left = total * streams.uniform(stream)
    for u in range(len(potential)):
        if u != own:
            left -= potential[u] * potential[u]
            if left < 0.0:
                return u
    return -1


@inner_kernel
def _kick(links: LinkTables, walk: Walk) -> None:
    """Force a few APs to idle or to serve another UE, whose AP and jammers start afresh."""
    ue, num_aps = walk.ue[TRIAL], walk.ue.shape[1]
    for place in range(num_aps):
        other = streams.below(walk.stream, place + 1)
        walk.order[place], walk.order[other] = walk.order[other], walk.order[place]
        walk.state[place] = _ASLEEP
    for place in range(min(1 + streams.below(walk.stream, _MAX_KICKED_APS), num_aps)):
        ap, u, b = walk.order[place], _IDLE, _IDLE
        if ue[ap] < 0 or streams.uniform(walk.stream) > _IDLE_CHANCE:
            u = _draw_ue(links.potential[ap], ue[ap], walk.stream)
        if u >= 0:
            b = 0
            while links.signal[ap, u, b] < links.peak[ap, u]:
                b += 1
            for other in range(num_aps):
                if ue[other] == u or (
                    ue[other] >= 0
                    and links.power[other, walk.beam[TRIAL, other], u]
                    > _JAMMING_SHARE * links.peak[ap, u]
                ):
                    _move(links, walk, other, _IDLE, _IDLE)
                    walk.state[other] = _AWAKE
        _move(links, walk, ap, u, b)
        walk.state[ap] = _HELD


@inner_kernel
def _copy(walk: Walk, source: int, target: int) -> None:
    for ap in range(walk.ue.shape[1]):
        walk.ue[target, ap], walk.beam[target, ap] = walk.ue[source, ap], walk.beam[source, ap]
    walk.objective[target] = walk.objective[source]


@in_place_kernel
def run_kicks(links: LinkTables, walk: Walk, done: int, stop: int) -> None:
    """Run kicks `done + 1` to `stop`. Kick 0 only descends from the trial schedule."""
    objective, num_aps = walk.objective, len(walk.state)
    for kick in range(done + 1, stop + 1):
        was_kicked = kick > 0
        if was_kicked:
            _copy(walk, KEPT, TRIAL)
            _kick(links, walk)
        # After a new best schedule, wake every AP and descend again. The start counts as one.
        while _descend(links, walk, was_kicked):
            objective[TRIAL] = objective_of(links, walk.ue[TRIAL], walk.beam[TRIAL])
            if objective[TRIAL] <= objective[BEST] * (1.0 + MIN_GAIN):
                slack = _TEMPERATURE * objective[BEST] / num_aps * streams.exponential(walk.stream)
                if objective[TRIAL] >= objective[KEPT] - slack:
                    _copy(walk, TRIAL, KEPT)
                break
            _copy(walk, TRIAL, BEST)
            was_kicked = False
            for ap in range(num_aps):
                walk.state[ap] = _AWAKE
