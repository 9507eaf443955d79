"""Exhaustive search: every beam vector, each with its best matching of APs to UEs.

It is the check on `exact`, so it keeps its own arithmetic and uses none of that solver's cuts.
"""

from decimal import MAX_EMAX, Decimal, localcontext

import numpy as np

from mmw_agents.solution import Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import UNLIMITED, Budget
from mmw_agents.solvers.common.matching import match
from mmw_agents.solvers.optimal.claims import claim
from mmw_gym import Problem, Schedule
from mmw_gym.core.rate_models import LN_2, Curve, precise_rate_nats
from mmw_gym.support.checks import check_bool, check_float
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import kernel

_OPEN = -1
"""The row of an AP whose beam is still to be chosen: its strongest signals, and no interference."""
_S_PER_PAIR = Decimal("4e-8")
"""Rough time that one AP-UE pair adds to one beam vector. Fixed, so that all machines agree."""
_S_PER_UNIT = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}


class Exhaustive:
    """Walk through all `(beams + 1) ** APs` beam vectors, idling included.

    A beam vector fixes all interference, so the best UEs for it are a maximum-weight matching.

    Args:
        skip: Pass over all vectors that begin alike if they lose even when the remaining APs
            disturb nobody and have their strongest beams. The value is the same, only sooner.
        max_estimate_s: Refuse a problem if visiting every vector would take longer than this.
        time_limit_s: Stop after about this long.
        record: Fill `Solution.history`. An iteration is one matching.
    """

    def __init__(
        self,
        *,
        skip: bool = True,
        max_estimate_s: float = 600.0,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        self.skip = check_bool("skip", skip)
        self.max_estimate_s = check_float("max_estimate_s", max_estimate_s, positive=True)
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        """An optimal schedule, or `start` if nothing is better."""
        began_s = clock.now_s()
        self._check_size(problem)
        weights_bps = problem.weights * (problem.bandwidth_hz / LN_2)
        signal, power, beam_of_row = _rows(problem)
        if start is None:
            start = Schedule(*np.full((2, problem.num_aps), -1))
        best_bps = np.array([problem.weighted_sum_rate(start)])
        best_ue, best_beam = start.ue.copy(), start.beam.copy()
        row = np.full(problem.num_aps, _OPEN)
        row[0] = 0
        tables = problem.radio.rates.proof_curve, weights_bps, signal, power, beam_of_row
        best = best_ue, best_beam, best_bps

        def advance(done: int, stop: int) -> tuple[int, float]:
            return done + _visit(*tables, *best, row, self.skip, stop - done), best_bps[0]

        done, history = self.budget.run(advance, UNLIMITED, began_s)
        schedule, is_done = Schedule(best_ue, best_beam), row[0] == _OPEN
        return claim(problem, schedule, best_bps[0] if is_done else np.inf, is_done, done, history)

    def _check_size(self, problem: Problem) -> None:
        with localcontext(Emax=MAX_EMAX):  # the count overflows a float from 200 APs on
            vectors = Decimal(problem.num_beams + 1) ** problem.num_aps
            estimate_s = vectors * problem.num_aps * problem.num_ues * _S_PER_PAIR
            if estimate_s <= self.max_estimate_s:
                return
            unit = next((name for name, s in _S_PER_UNIT.items() if estimate_s >= s), "seconds")
            raise InputError(
                f"exhaustive search of {problem.num_aps} APs with {problem.num_beams} beams has "
                f"{vectors:.3g} beam vectors, about {estimate_s / _S_PER_UNIT[unit]:.3g} {unit} to "
                "visit them all; use 'exact', which also proves its optimum, or raise "
                f"max_estimate_s (now {self.max_estimate_s:g})"
            )


def _rows(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Signal and radiated power over noise `[AP, row, UE]`, and the beam of each row `[AP, row]`.

    An AP's rows are its beams, the most promising first, then idling, and last `_OPEN`.
    """
    signal = (problem.snr * problem.usable).transpose(0, 2, 1)
    promise = (problem.weights * problem.radio.rates.planning_nats(signal)).max(axis=2)
    beams = np.argsort(-promise, axis=1, kind="stable")
    in_order = np.arange(problem.num_aps)[:, None], beams
    nothing = np.zeros((problem.num_aps, 1, problem.num_ues))
    signal_rows = [signal[in_order], nothing, signal.max(axis=1, keepdims=True)]
    power_rows = [problem.snr.transpose(0, 2, 1)[in_order], nothing, nothing]
    return (
        np.ascontiguousarray(np.concatenate(signal_rows, axis=1)),
        np.ascontiguousarray(np.concatenate(power_rows, axis=1)),
        np.ascontiguousarray(beams),
    )


@kernel
def _visit(
    curve: Curve,
    weights_bps: np.ndarray,
    signal: np.ndarray,
    power: np.ndarray,
    beam_of_row: np.ndarray,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    best_bps: np.ndarray,
    row: np.ndarray,
    skip: bool,
    count: int,
) -> int:
    """Match up to `count` vectors from `row` `[AP]` on, which turns like an odometer."""
    num_aps, idle_row = beam_of_row.shape
    gain_bps, ue = np.zeros((num_aps, len(weights_bps))), np.zeros(num_aps, np.int64)
    for visited in range(count):
        if row[0] == _OPEN:
            return visited
        last = 0
        for ap in range(num_aps):
            last = last if row[ap] == _OPEN else ap
            for u in range(len(weights_bps)):
                noise_plus_interference = 1.0
                for other in range(num_aps):
                    noise_plus_interference += 0.0 if other == ap else power[other, row[other], u]
                sinr = signal[ap, row[ap], u] / noise_plus_interference
                gain_bps[ap, u] = weights_bps[u] * precise_rate_nats(curve, sinr)
        value_bps = match(gain_bps, ue)

        if last < num_aps - 1 and (value_bps > best_bps[0] or not skip):
            row[last + 1] = 0
            continue
        if value_bps > best_bps[0]:
            best_bps[0] = value_bps
            for ap in range(num_aps):
                best_ue[ap] = ue[ap]
                best_beam[ap] = beam_of_row[ap, row[ap]] if ue[ap] >= 0 else -1
        while last >= 0 and row[last] == idle_row:
            row[last] = _OPEN
            last -= 1
        if last >= 0:
            row[last] += 1
    return count
