"""FPLinQ (Shen and Yu, ISIT 2017), link scheduling by fractional programming, adapted to APs."""

from typing import NamedTuple

import numpy as np

from mmw_agents.solution import Solution, takes_problem
from mmw_agents.solvers.baselines.conflict_graph import Vertices, coupling
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.link_tables import LinkTables, objective_of
from mmw_agents.solvers.common.matching import match
from mmw_agents.solvers.common.schedules import keep_if_better, starting_point
from mmw_gym import Problem, Schedule
from mmw_gym.support.checks import check_int
from mmw_gym.support.jit import inner_kernel, kernel
from mmw_gym.support.series import log1p

_WEAKEST_BEAM = 0.01
"""Beams with less than this share of the strongest one's power are not tried."""
_MIN_POWER = 1e-30
"""Powers fade geometrically; this keeps them clear of slow subnormal numbers."""


class FpLinQ:
    """Relax each candidate link's on or off to a power, and climb by the quadratic transform.

    FPLinQ schedules fixed pairs. Here each AP offers several, on their strongest beams, and they
    hear one another at full strength, which drives the AP toward one of them. After each update
    a matching on the relaxed rates gives a schedule, whose beams are then chosen at the
    transform's prices for interference. The best of these schedules is returned;
    a warm start only competes with them. The transform and its prices assume Shannon's rate,
    whatever the problem's rate model, which ranks the candidates and the schedules. More than
    8,000 candidates are refused.

    Args:
        iterations: Updates of the powers.
        candidates: Links that each AP offers: its best by weighted rate without interference.
        time_limit_s: Stop after about this long.
        record: Fill `Solution.history`.
    """

    def __init__(
        self,
        *,
        iterations: int = 20,
        candidates: int = 8,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        self.iterations = check_int("iterations", iterations)
        self.candidates = check_int("candidates", candidates)
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        began_s = clock.now_s()
        links = LinkTables.of(problem)
        relaxation = relax(problem, links, self.candidates)
        ue, beam = starting_point(problem, start)

        def advance(done: int, stop: int) -> tuple[int, float]:
            return stop, _iterate(links, relaxation, ue, beam, stop - done) * links.unit_bps

        done, history = self.budget.run(advance, self.iterations, began_s)
        return Solution.of(problem, Schedule(ue, beam), iterations=done, history=history)


class Relaxation(NamedTuple):
    """Candidate links `[N]`, each with a power from 0 to 1."""

    ap: np.ndarray
    ue: np.ndarray
    weight: np.ndarray
    signal: np.ndarray
    cross: np.ndarray  # [N, N]: what the row's UE hears of the column at full power; diagonal 0
    power: np.ndarray
    strongest_beam: np.ndarray  # [AP, UE]


def relax(problem: Problem, links: LinkTables, candidates: int) -> Relaxation:
    """Each AP's best `candidates` links, at full power."""
    ranked = np.argsort(-links.potential, axis=1, kind="stable")[:, :candidates]
    ap, rank = np.nonzero(np.take_along_axis(links.potential, ranked, axis=1))
    ue = ranked[ap, rank]
    signal = links.peak[ap, ue]
    heard = coupling(problem, Vertices(ap, ue, problem.strongest_beam[ap, ue]))
    cross = np.ascontiguousarray(np.where(ap == ap[:, None], signal[:, None], heard))
    np.fill_diagonal(cross, 0.0)
    power = np.ones(len(ap))
    return Relaxation(
        ap.copy(), ue, links.weights[ue], signal, cross, power, problem.strongest_beam
    )


@kernel(fastmath={"reassoc"})
def update_powers(relaxation: Relaxation, gain: np.ndarray) -> None:
    """One FPLinQ update. Puts the relaxed weighted rates from before it in `gain` `[AP, UE]`."""
    ap, ue, weight, signal, cross, power, _ = relaxation
    count = len(power)
    reward, price = np.empty(count), np.zeros(count)
    for link in range(count):
        noise_plus_interference, received = 1.0, signal[link] * power[link]
        for other in range(count):
            noise_plus_interference += cross[link, other] * power[other]
        sinr = received / noise_plus_interference
        gain[ap[link], ue[link]] = weight[link] * log1p(sinr)
        # Shen and Yu's y, squared; their z is the SINR.
        y_squared = weight[link] * sinr / (noise_plus_interference + received)
        reward[link] = y_squared * weight[link] * (1.0 + sinr) * signal[link]
        price[link] += y_squared * signal[link]
        for other in range(count):
            price[other] += y_squared * cross[link, other]
    for link in range(count):
        wanted = reward[link] / price[link] ** 2 if reward[link] > 0.0 else 0.0
        power[link] = max(min(wanted, 1.0), _MIN_POWER)


@kernel
def _iterate(
    links: LinkTables,
    relaxation: Relaxation,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    updates: int,
) -> float:
    """Update and round `updates` times, keeping the best schedule; return its objective."""
    num_aps = len(best_ue)
    gain = np.zeros(links.peak.shape)
    ue, beam = np.empty(num_aps, np.int64), np.empty(num_aps, np.int64)
    price, noise_plus_interference = np.empty(num_aps), np.empty(num_aps)
    best_objective = objective_of(links, best_ue, best_beam)
    for _ in range(updates):
        update_powers(relaxation, gain)
        match(gain, ue)
        for ap in range(num_aps):
            beam[ap] = relaxation.strongest_beam[ap, ue[ap]]
        _drop_weakest(links, gain, ue, beam)
        best_objective = keep_if_better(links, ue, beam, best_ue, best_beam, best_objective)
        _steer(links, ue, beam, price, noise_plus_interference)
        best_objective = keep_if_better(links, ue, beam, best_ue, best_beam, best_objective)
    return best_objective


@inner_kernel
def _drop_weakest(links: LinkTables, gain: np.ndarray, ue: np.ndarray, beam: np.ndarray) -> None:
    """Switch off links, from the least relaxed `gain` upward, for as long as that pays."""
    objective = objective_of(links, ue, beam)
    while True:
        weakest, least = -1, np.inf
        for ap in range(len(ue)):
            if ue[ap] >= 0 and gain[ap, ue[ap]] < least:
                weakest, least = ap, gain[ap, ue[ap]]
        if weakest < 0:
            return
        dropped, ue[weakest] = ue[weakest], -1
        objective_before, objective = objective, objective_of(links, ue, beam)
        if objective <= objective_before:
            ue[weakest] = dropped
            return


@inner_kernel
def _steer(
    links: LinkTables,
    ue: np.ndarray,
    beam: np.ndarray,
    price: np.ndarray,
    noise_plus_interference: np.ndarray,
) -> None:
    """Give each AP the beam of most rate, less what it leaks at the transform's prices y ** 2."""
    for ap in range(len(ue)):
        if ue[ap] >= 0:
            noise_plus_interference[ap], signal = 1.0, links.signal[ap, ue[ap], beam[ap]]
            for other in range(len(ue)):
                if other != ap and ue[other] >= 0:
                    noise_plus_interference[ap] += links.power[other, beam[other], ue[ap]]
            sinr = signal / noise_plus_interference[ap]
            price[ap] = links.weights[ue[ap]] * sinr / (noise_plus_interference[ap] + signal)
    for ap in range(len(ue)):
        if ue[ap] < 0:
            continue
        best_merit, least_signal = -np.inf, _WEAKEST_BEAM * links.peak[ap, ue[ap]]
        for b in range(links.signal.shape[2]):
            signal = links.signal[ap, ue[ap], b]
            if signal <= least_signal:
                continue
            merit = links.weights[ue[ap]] * log1p(signal / noise_plus_interference[ap])
            for other in range(len(ue)):
                if other != ap and ue[other] >= 0:
                    merit -= price[other] * links.power[ap, b, ue[other]]
            if merit > best_merit:
                beam[ap], best_merit = b, merit
