"""The paper's Algorithm 1: a Metropolis chain over beam vectors, with UEs found by matching."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.link_tables import LinkTables, objective_of
from mmw_agents.solvers.common.matching import match
from mmw_agents.solvers.common.schedules import has_repeat, keep_if_better, starting_point
from mmw_agents.solvers.paper.cooling import Cooling, Ramp, cycle_steps, temperature_at
from mmw_gym import Problem, Schedule
from mmw_gym.core.problem import IDLE
from mmw_gym.core.rate_models import Curve, rate_nats
from mmw_gym.support import streams
from mmw_gym.support.checks import check_bool, check_int
from mmw_gym.support.jit import inlined_kernel, inner_kernel, kernel

_TRIES_PER_BEAM = 2.5
_CANCELLATION = 1e-3
"""Below this share of the signal, "total minus own" has lost digits, and we add up the rest."""


class Mcmc:
    """Redraw one AP's beam, match UEs to the beams, accept or not; return the best one visited.

    Args:
        iterations: Steps of the chain. Default: 8 cycles, about 60,000 at 9 APs x 36 beams.
        start_temperature: The paper's 1 / alpha, as a share of the APs' mean best weighted rate.
        end_temperature: Reached geometrically at the end of each cycle.
        cycles: How often to cool. Default: as many as fit, since several short ones beat one long.
        allow_idle: Treat idling as one more beam. False is the paper's chain, in which every AP
            radiates; an AP that earns nothing is still switched off in the result.
        seed: Fixes the chain.
        time_limit_s: Stop after about this long, in place of the default count.
        record: Fill `Solution.history`.
    """

    def __init__(
        self,
        *,
        iterations: int | None = None,
        start_temperature: float = 0.25,
        end_temperature: float = 0.01,
        cycles: int | None = None,
        allow_idle: bool = True,
        seed: Seed = 0,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        self.iterations = None if iterations is None else check_int("iterations", iterations, 0)
        self.cooling = Cooling(start_temperature, end_temperature, cycles)
        self.allow_idle = check_bool("allow_idle", allow_idle)
        self.seed = seed
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        began_s = clock.now_s()
        steps = cycle_steps(problem.num_aps, _TRIES_PER_BEAM * (problem.num_beams + 1))
        links = LinkTables.of(problem)
        iterations, ramp = self.cooling.plan(links, self.budget, self.iterations, steps)
        ue, beam = starting_point(problem, start)
        chain = new_chain(links, start, self.allow_idle, np.random.default_rng(self.seed))

        def advance(done: int, stop: int) -> tuple[int, float]:
            return stop, walk(links, chain, ramp, ue, beam, done, stop) * links.unit_bps

        advance(-1, 0)
        done, history = self.budget.run(advance, iterations, began_s)
        return Solution.of(problem, Schedule(ue, beam), iterations=done, history=history)


class Chain(NamedTuple):
    """The tables and the state of one chain. Beam -1, the last row of the tables, is idling."""

    power: np.ndarray  # [AP, beam + 1, UE]
    weight: np.ndarray  # [AP, beam + 1, UE]: the UE's weight, or 0 where the link may not serve
    lowest_beam: int  # -1 if idling is allowed
    beam: np.ndarray  # [AP]
    ue: np.ndarray  # [AP]: the best matching to these beams
    objective: np.ndarray  # [1]: of that matching
    stream: np.ndarray
    curve: Curve


def new_chain(
    links: LinkTables, start: Schedule | None, allow_idle: bool, rng: np.random.Generator
) -> Chain:
    """A chain at the beams of `start`, or at random ones."""
    num_aps, num_beams, num_ues = links.power.shape
    power, weight = np.zeros((2, num_aps, num_beams + 1, num_ues))
    power[:, :-1], weight[:, :-1] = links.power, (links.signal > 0).swapaxes(1, 2) * links.weights
    lowest_beam = IDLE if allow_idle else 0
    beam = rng.integers(lowest_beam, num_beams, size=(num_aps,))
    if start is not None:
        beam = np.where(start.active | allow_idle, start.beam, beam)
    ue = np.full(num_aps, IDLE)
    return Chain(
        power, weight, lowest_beam, beam, ue, np.zeros(1), streams.new_stream(rng), links.curve
    )


@kernel
def walk(
    links: LinkTables,
    chain: Chain,
    ramp: Ramp,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    done: int,
    stop: int,
) -> float:
    """Take steps `done` to `stop`, updating the best schedule; return its objective.

    Step -1 proposes nothing: it scores the state in which the chain starts.
    """
    _, _, lowest_beam, beam, ue, objective, stream, _ = chain
    num_aps, num_beams, num_ues = links.power.shape
    gain, total = np.empty((num_aps, num_ues)), np.empty(num_ues)
    proposed_ue = np.empty(num_aps, np.int64)
    best_objective = objective_of(links, best_ue, best_beam)
    for step in range(done, stop):
        ap, proposal, to_beat = 0, beam[0], -1.0
        if step >= 0:
            ap = streams.below(stream, num_aps)
            proposal = lowest_beam + streams.below(stream, num_beams - lowest_beam)
            # Drawing the Metropolis threshold first lets a cheap bound reject most proposals.
            to_beat = objective[0] - temperature_at(ramp, step) * streams.exponential(stream)
        previous, beam[ap] = beam[ap], proposal
        proposed_objective = _pick_favourites(chain, total, proposed_ue)
        if proposed_objective >= to_beat and has_repeat(proposed_ue):
            _fill_gains(chain, total, gain)
            proposed_objective = match(gain, proposed_ue)
        if proposed_objective < to_beat:
            beam[ap] = previous
            continue
        objective[0] = proposed_objective
        for ap in range(num_aps):
            ue[ap] = proposed_ue[ap]
        if proposed_objective > best_objective:
            best_objective = keep_if_better(links, ue, beam, best_ue, best_beam, best_objective)
    return best_objective


@inner_kernel
def _pick_favourites(chain: Chain, total: np.ndarray, ue: np.ndarray) -> float:
    """Fill `ue` `[AP]` with each AP's UE of highest weighted rate; return the sum of those.

    That bounds the best matching, and is the best matching if no two APs pick the same UE.
    Also fills `total` `[UE]` with the noise plus all the power that each UE hears.
    """
    power, weight, _, beam, matched_ue, _, _, _ = chain
    total[:] = 1.0
    for ap in range(len(beam)):
        heard = power[ap, beam[ap]]
        for u in range(len(total)):
            total[u] += heard[u]
    bound = 0.0
    for ap in range(len(beam)):
        heard, weights = power[ap, beam[ap]], weight[ap, beam[ap]]
        favourite = max(matched_ue[ap], 0)
        most = _gain(chain, total, ap, favourite)
        for u in range(len(total)):
            # No rate in nats exceeds its SINR, which spares nearly all logarithms.
            if (weights[u] + most) * heard[u] > most * total[u] and u != favourite:
                gain = _gain(chain, total, ap, u)
                if gain > most:
                    favourite, most = u, gain
        ue[ap] = favourite if most > 0.0 else -1
        bound += most
    return bound


@inner_kernel
def _fill_gains(chain: Chain, total: np.ndarray, gain: np.ndarray) -> None:
    for ap in range(len(gain)):
        for u in range(len(total)):
            gain[ap, u] = _gain(chain, total, ap, u)


@inlined_kernel
def _gain(chain: Chain, total: np.ndarray, ap: int, ue: int) -> float:
    """The weighted rate of serving `ue` from `ap`, with all beams radiating."""
    signal = chain.power[ap, chain.beam[ap], ue]
    noise_plus_interference = total[ue] - signal
    if noise_plus_interference < _CANCELLATION * signal:
        noise_plus_interference = 1.0
        for other in range(len(chain.beam)):
            if other != ap:
                noise_plus_interference += chain.power[other, chain.beam[other], ue]
    sinr = signal / noise_plus_interference
    return chain.weight[ap, chain.beam[ap], ue] * rate_nats(chain.curve, sinr)
