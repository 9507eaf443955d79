"""The paper's two greedy algorithms. Both serve each UE on its strongest beam.

They read few of the RSS values, so they convert those from dBm as they go: building
`Problem.snr` would take as long as NGUB1 itself.
"""

import math
import sys

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.schedules import MIN_GAIN, starting_point
from mmw_gym import Problem, Schedule
from mmw_gym.core.rate_models import LN_2, Curve, rate_nats
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support import streams
from mmw_gym.support.checks import check_float, check_int
from mmw_gym.support.jit import inlined_kernel, inner_kernel, kernel

_DEFAULT_ROUNDS = 5
_DEFAULT_RUNS = 20

_Links = tuple[np.ndarray, float, np.ndarray, np.ndarray, np.ndarray, Curve]
"""`rss_dbm`, `noise_dbm`, `weights`, each link's strongest beam and SNR `[AP, UE]`, a curve.

The beam is -1 where the link may not serve. Numba takes a plain tuple faster than a named one.
"""


class Ngub1:
    """Add the best remaining link until none is left, then offer each AP in turn the free UEs.

    The improvement also ends once a round changes nothing. A warm start takes the place of the
    initial selection.

    Args:
        iterations: The first stopping rule: this many rounds over the APs; 0 keeps the initial
            selection. Default: 5, or no limit with `min_gain_bps`.
        min_gain_bps: The second stopping rule: end after a round that gains less than this.
        time_limit_s: Stop after about this long.
        record: Fill `Solution.history`.
    """

    def __init__(
        self,
        *,
        iterations: int | None = None,
        min_gain_bps: float | None = None,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        if iterations is None:
            iterations = _DEFAULT_ROUNDS if min_gain_bps is None else sys.maxsize
        self.iterations = check_int("iterations", iterations, 0)
        self.min_gain_bps = 0.0
        if min_gain_bps is not None:
            self.min_gain_bps = check_float("min_gain_bps", min_gain_bps, 0.0)
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        began_s = clock.now_s()
        links, to_bps = _links_of(problem), problem.bandwidth_hz / LN_2
        ue, beam = starting_point(problem, start)
        heard = np.zeros((problem.num_aps, problem.num_ues))
        nats = _select_initially(links, ue, beam, heard, start is None)
        is_settled = False

        def advance(done: int, stop: int) -> tuple[int, float]:
            nonlocal nats, is_settled
            while done < stop and not is_settled:
                gain = _improve(links, ue, beam, heard)
                done, nats = done + 1, nats + gain
                is_settled = gain == 0 or gain * to_bps < self.min_gain_bps
            return done, nats * to_bps

        done, history = self.budget.run(advance, self.iterations, began_s)
        return Solution.of(problem, Schedule(ue, beam), iterations=done, history=history)


class Ngub2:
    """Let the APs, in random order, each take its best free UE; keep the best of several runs.

    Args:
        iterations: Number of runs, the paper's J. Default: 20, or no limit with a time limit.
        seed: Fixes the orders.
        time_limit_s: Stop after about this long.
        record: Fill `Solution.history`.
    """

    def __init__(
        self,
        *,
        iterations: int | None = None,
        seed: Seed = 0,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        self.iterations = None if iterations is None else check_int("iterations", iterations)
        self.seed = seed
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        began_s = clock.now_s()
        links, to_bps = _links_of(problem), problem.bandwidth_hz / LN_2
        ue, beam = starting_point(problem, start)
        nats = -1.0 if start is None else problem.weighted_sum_rate(start) / to_bps
        stream = streams.new_stream(np.random.default_rng(self.seed))

        def advance(done: int, stop: int) -> tuple[int, float]:
            nonlocal nats
            nats = _keep_best_run(links, ue, beam, nats, stop - done, stream)
            return stop, max(nats, 0.0) * to_bps

        runs = self.budget.iterations(self.iterations, _DEFAULT_RUNS)
        done, history = self.budget.run(advance, runs, began_s)
        return Solution.of(problem, Schedule(ue, beam), iterations=done, history=history)


def _links_of(problem: Problem) -> _Links:
    shape = problem.rss_dbm.shape[:2]
    beam, snr = np.empty(shape, np.int64), np.empty(shape)
    _find_strongest(problem.rss_dbm, problem.noise_dbm, problem.radio.min_usable_dbm, beam, snr)
    if problem.allowed is not None:
        beam[~problem.allowed] = -1
    curve = problem.radio.rates.planning_curve
    return problem.rss_dbm, problem.noise_dbm, problem.weights, beam, snr, curve


@inlined_kernel
def _to_snr(rss_dbm: float, noise_dbm: float) -> float:
    return math.exp((rss_dbm - noise_dbm) * NEPER_PER_DB)


@kernel
def _find_strongest(
    rss_dbm: np.ndarray, noise_dbm: float, min_usable_dbm: float, beam: np.ndarray, snr: np.ndarray
) -> None:
    num_aps, num_ues, num_beams = rss_dbm.shape
    for ap in range(num_aps):
        for u in range(num_ues):
            strongest, power_dbm = -1, -np.inf
            for b in range(num_beams):
                # Written without a branch, which the processor could not predict.
                strongest = max(strongest, (b + 1) * (rss_dbm[ap, u, b] > power_dbm) - 1)
                power_dbm = max(power_dbm, rss_dbm[ap, u, b])
            beam[ap, u] = strongest if power_dbm >= min_usable_dbm else -1
            snr[ap, u] = _to_snr(power_dbm, noise_dbm)


@inner_kernel
def _radiate(links: _Links, heard: np.ndarray, ap: int, beam: int) -> None:
    """Note in `heard` `[AP, UE]` the SNR with which each UE hears `beam` of `ap`."""
    rss_dbm, noise_dbm, _, _, _, _ = links
    for u in range(heard.shape[1]):
        heard[ap, u] = _to_snr(rss_dbm[ap, u, beam], noise_dbm)


@inner_kernel
def _value_without(
    links: _Links,
    ue: np.ndarray,
    heard: np.ndarray,
    silent_ap: int,
    noise_plus_interference: np.ndarray,
) -> float:
    """The nats with `silent_ap` off (`len(ue)` for none). Fills the last argument, `[UE]`."""
    _, _, weights, _, _, curve = links
    noise_plus_interference[:] = 1.0
    for ap in range(len(ue)):
        if ap != silent_ap and ue[ap] >= 0:
            without_signal = noise_plus_interference[ue[ap]]
            for u in range(len(weights)):
                noise_plus_interference[u] += heard[ap, u]
            noise_plus_interference[ue[ap]] = without_signal
    total = 0.0
    for ap in range(len(ue)):
        if ap != silent_ap and ue[ap] >= 0:
            sinr = heard[ap, ue[ap]] / noise_plus_interference[ue[ap]]
            total += weights[ue[ap]] * rate_nats(curve, sinr)
    return total


@inner_kernel
def _best_free_ue(
    links: _Links, noise_plus_interference: np.ndarray, ap: int, to_beat: float
) -> tuple[int, float]:
    """The UE to which `ap` gives the most nats, and those; -1 if none gets above `to_beat`.

    `noise_plus_interference` `[UE]` is infinite for a UE that is taken.
    """
    _, _, weights, link_beam, link_snr, curve = links
    best = -1
    for u in range(len(weights)):
        sinr = link_snr[ap, u] / noise_plus_interference[u]
        is_free = noise_plus_interference[u] < np.inf
        # No rate in nats exceeds its SINR, which spares most logarithms.
        if weights[u] * sinr > to_beat and link_beam[ap, u] >= 0 and is_free:
            nats = weights[u] * rate_nats(curve, sinr)
            if nats > to_beat:
                best, to_beat = u, nats
    return best, to_beat


@inner_kernel
def _occupy(
    links: _Links, heard: np.ndarray, noise_plus_interference: np.ndarray, ap: int, ue: int
) -> int:
    """Switch on the link from `ap` to `ue`; return its beam."""
    _, _, _, link_beam, _, _ = links
    beam = link_beam[ap, ue]
    _radiate(links, heard, ap, beam)
    for u in range(len(noise_plus_interference)):
        noise_plus_interference[u] += heard[ap, u]
    noise_plus_interference[ue] = np.inf
    return beam


@kernel
def _select_initially(
    links: _Links, ue: np.ndarray, beam: np.ndarray, heard: np.ndarray, is_cold: bool
) -> float:
    """Fill `heard` for a warm start, or make the paper's initial selection; return the nats."""
    for ap in range(len(ue)):
        if ue[ap] >= 0:
            _radiate(links, heard, ap, beam[ap])
    noise_plus_interference = np.ones(heard.shape[1])
    while is_cold:
        best_ap, best_ue, best_nats = -1, -1, -1.0
        for ap in range(len(ue)):
            if ue[ap] < 0:
                u, best_nats = _best_free_ue(links, noise_plus_interference, ap, best_nats)
                if u >= 0:
                    best_ap, best_ue = ap, u
        if best_ap < 0:
            break
        ue[best_ap] = best_ue
        beam[best_ap] = _occupy(links, heard, noise_plus_interference, best_ap, best_ue)
    return _value_without(links, ue, heard, len(ue), noise_plus_interference)


@inlined_kernel
def _is_taken(ue: np.ndarray, wanted: int, asking_ap: int) -> bool:
    for ap in range(len(ue)):  # noqa: SIM110 (numba has no generator expressions)
        if ue[ap] == wanted and ap != asking_ap:
            return True
    return False


@kernel
def _improve(links: _Links, ue: np.ndarray, beam: np.ndarray, heard: np.ndarray) -> float:
    """One round: each AP takes the free UE that raises the objective most. Returns the gain."""
    rss_dbm, noise_dbm, weights, link_beam, link_snr, curve = links
    noise_plus_interference = np.empty(len(weights))
    first_nats = best_nats = _value_without(links, ue, heard, len(ue), noise_plus_interference)
    for ap in range(len(ue)):
        unharmed_nats = _value_without(links, ue, heard, ap, noise_plus_interference)
        old_ue, old_beam = ue[ap], beam[ap]
        for u in range(len(weights)):
            b, sinr = link_beam[ap, u], link_snr[ap, u] / noise_plus_interference[u]
            if unharmed_nats + weights[u] * sinr <= best_nats or b < 0 or _is_taken(ue, u, ap):
                continue
            nats = weights[u] * rate_nats(curve, sinr)
            if unharmed_nats + nats <= best_nats or (u == old_ue and b == old_beam):
                continue
            for other in range(len(ue)):
                v = ue[other]
                if other != ap and v >= 0:
                    raised = noise_plus_interference[v] + _to_snr(rss_dbm[ap, v, b], noise_dbm)
                    nats += weights[v] * rate_nats(curve, heard[other, v] / raised)
            if nats > best_nats * (1.0 + MIN_GAIN):
                best_nats, ue[ap], beam[ap] = nats, u, b
        if beam[ap] != old_beam:
            _radiate(links, heard, ap, beam[ap])
    return best_nats - first_nats


@kernel
def _keep_best_run(
    links: _Links,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    best_nats: float,
    runs: int,
    stream: np.ndarray,
) -> float:
    """Run the paper's modified initial selection `runs` times; return the best value in nats."""
    _, _, weights, _, _, _ = links
    num_aps, num_ues = len(best_ue), len(weights)
    ue, beam = np.empty(num_aps, np.int64), np.empty(num_aps, np.int64)
    waiting = np.empty(num_aps, np.int64)
    heard, noise_plus_interference = np.empty((num_aps, num_ues)), np.empty(num_ues)
    for _ in range(runs):
        heard[:], noise_plus_interference[:] = 0.0, 1.0
        for ap in range(num_aps):
            waiting[ap] = ap
        for left in range(num_aps, 0, -1):
            drawn = streams.below(stream, left)
            ap, waiting[drawn] = waiting[drawn], waiting[left - 1]
            ue[ap] = u = _best_free_ue(links, noise_plus_interference, ap, -1.0)[0]
            beam[ap] = _occupy(links, heard, noise_plus_interference, ap, u) if u >= 0 else -1
        nats = _value_without(links, ue, heard, len(ue), noise_plus_interference)
        if nats > best_nats * (1.0 + MIN_GAIN):
            best_nats = nats
            for ap in range(num_aps):
                best_ue[ap], best_beam[ap] = ue[ap], beam[ap]
    return best_nats
