"""The paper's Algorithm 2: Gibbs sampling in a local interaction game (see `game`)."""

import copy
import math

import numpy as np

from mmw_agents.solution import Seed, Solution, takes_problem
from mmw_agents.solvers.common import clock
from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.link_tables import LinkTables, objective_of
from mmw_agents.solvers.common.schedules import has_repeat, keep_if_better, starting_point
from mmw_agents.solvers.paper.cooling import Cooling, Ramp, cycle_steps, temperature_at
from mmw_agents.solvers.paper.lig.draw import (
    PLAYER_CHOICES,
    Draw,
    count_shared_aps,
    draw_players,
    new_draw,
)
from mmw_agents.solvers.paper.lig.game import (
    Game,
    Profile,
    fill_payoffs,
    has_room,
    new_game,
    new_profile,
    switch_off,
    switch_on,
)
from mmw_gym import Problem, Schedule
from mmw_gym.support import streams
from mmw_gym.support.checks import check_choice, check_float, check_int
from mmw_gym.support.jit import inner_kernel, kernel

_STRONG_UES = 25
_UNIFORM_SLOWNESS = 30
_SMALL_CYCLE_STEPS = 1000
_VISITS_PER_PAIR = 25
_MAX_COMBINATIONS = 4096
_NEGLIGIBLE_LOG_ODDS = -40.0


class Lig:
    """From all off, let mutually independent players redraw their strategies by their payoffs.

    The result is the best of the feasible profiles visited and of each cycle's last profile,
    repaired to a feasible one. No other solver starts or polishes it.

    Args:
        iterations: The first stopping rule: this many concurrent updates. Default: 8 cycles,
            about 16,000 at 9 APs x 25 UEs.
        epsilon: The second stopping rule: end sooner, once every player would keep its strategy
            with a chance of at least 1 - epsilon. Checked once every APs x UEs iterations.
        start_temperature: The paper's 1 / beta, as a share of the APs' mean best weighted rate.
        end_temperature: Reached geometrically at the end of each cycle.
        cycles: How often to cool. Default: as many as fit, since several short ones beat one long.
        player_threshold_dbm: The paper's S_t: a weaker pair is no player. The problem's own
            threshold always applies.
        interference_threshold_dbm: The paper's I_th: a player whose strongest beam reaches a UE
            with no more than this is not its neighbour. Default: all are neighbours.
        player_choice: "focused" prefers strong players and those that share an AP. "uniform" is
            the paper's choice; only that one has the Gibbs distribution. It mixes slowly, so its
            default cycles are up to 30 times as long.
        max_combinations: Most combinations of turns, the product of the APs' numbers of active
            players. The cost of a payoff grows with it; the paper has no limit.
        seed: Fixes the play.
        time_limit_s: Stop after about this long, in place of the default count.
        record: Fill `Solution.history`.
    """

    def __init__(
        self,
        *,
        iterations: int | None = None,
        epsilon: float | None = None,
        start_temperature: float = 0.3,
        end_temperature: float = 0.005,
        cycles: int | None = None,
        player_threshold_dbm: float | None = None,
        interference_threshold_dbm: float | None = None,
        player_choice: str = "focused",
        max_combinations: int = 4,
        seed: Seed = 0,
        time_limit_s: float | None = None,
        record: bool = False,
    ) -> None:
        self.iterations = None if iterations is None else check_int("iterations", iterations, 0)
        self.epsilon = 0.0
        if epsilon is not None:
            self.epsilon = check_float("epsilon", epsilon, high=1, positive=True)
        self.cooling = Cooling(start_temperature, end_temperature, cycles)
        self.rules = (
            _check_threshold("player_threshold_dbm", player_threshold_dbm),
            _check_threshold("interference_threshold_dbm", interference_threshold_dbm),
            check_int("max_combinations", max_combinations, high=_MAX_COMBINATIONS),
        )
        self.player_choice = check_choice("player_choice", player_choice, PLAYER_CHOICES)
        self.seed = seed
        self.budget = Budget(time_limit_s, record)

    @takes_problem
    def solve(self, problem: Problem, start: Schedule | None = None) -> Solution:
        began_s = clock.now_s()
        links = LinkTables.of(problem)
        game = new_game(problem, links, *self.rules)
        ue, beam = starting_point(problem, start)
        profile = new_profile(game, ue, beam)
        draw = new_draw(game, links, self.player_choice, np.random.default_rng(self.seed))
        steps = _cycle_steps(problem, self.player_choice)
        iterations, ramp = self.cooling.plan(links, self.budget, self.iterations, steps)
        table = links, game, profile, draw

        def keep_repaired() -> Schedule:
            best = max(Schedule(ue, beam), repair(game, profile), key=problem.weighted_sum_rate)
            ue[:], beam[:] = best.ue, best.beam
            return best

        def advance(done: int, stop: int) -> tuple[int, float]:
            while True:
                pause = min(stop, (done // ramp.period + 1) * ramp.period)
                done, objective = play(*table, ramp, self.epsilon, ue, beam, done, pause)
                if done > 0 and done % ramp.period == 0:
                    objective = problem.weighted_sum_rate(keep_repaired()) / links.unit_bps
                if done < pause or done == stop:
                    return done, objective * links.unit_bps

        done, history = self.budget.run(advance, iterations, began_s)
        schedule = keep_repaired()
        if history is not None:
            history[-1, 1] = problem.weighted_sum_rate(schedule)
        return Solution.of(problem, schedule, iterations=done, history=history)


def _cycle_steps(problem: Problem, player_choice: str) -> int:
    steps = cycle_steps(problem.num_aps, min(problem.num_ues, _STRONG_UES))
    if player_choice == "uniform":
        return steps * _UNIFORM_SLOWNESS
    # In a small network one misplaced UE costs a large share, and more steps are cheap.
    return max(steps, min(_SMALL_CYCLE_STEPS, _VISITS_PER_PAIR * problem.num_aps * problem.num_ues))


def _check_threshold(name: str, value_dbm: float | None) -> float | None:
    return None if value_dbm is None else check_float(name, value_dbm, -1000, 1000)


def repair(game: Game, profile: Profile) -> Schedule:
    """While players share an AP or a UE, switch off the one whose loss costs the least."""
    profile = copy.deepcopy(profile)
    payoffs = np.empty(game.snr.shape[2] + 1)

    def loss(player: tuple[int, int]) -> float:
        beam = switch_off(profile, *player)
        fill_payoffs(game, profile, *player, payoffs)
        switch_on(profile, *player, beam)
        return payoffs[beam] - payoffs[-1]

    while True:
        ap, ue = np.nonzero(profile.ue >= 0)[1], profile.ue[profile.ue >= 0]
        clashes = (profile.size[ap] > 1) | (np.bincount(ue)[ue] > 1)
        if not clashes.any():
            return Schedule(profile.ue[0], profile.beam[0])
        switch_off(profile, *min(zip(ap[clashes], ue[clashes], strict=True), key=loss))


@kernel
def play(
    links: LinkTables,
    game: Game,
    profile: Profile,
    draw: Draw,
    ramp: Ramp,
    epsilon: float,
    best_ue: np.ndarray,
    best_beam: np.ndarray,
    done: int,
    stop: int,
) -> tuple[int, float]:
    """Run iterations `done` to `stop`; return the count reached and the best objective."""
    num_aps, num_ues, num_beams = game.snr.shape
    odds = np.empty(num_beams + 1)
    drawn_aps, drawn_ues = np.empty(num_aps, np.int64), np.empty(num_aps, np.int64)
    first_ue, first_beam = profile.ue[0], profile.beam[0]
    best = objective_of(links, best_ue, best_beam)
    if draw.cumulative_odds[-1] == 0.0:
        return done, best
    for step in range(done, stop):
        temperature = temperature_at(ramp, step)
        is_due = epsilon > 0.0 and step % (num_aps * num_ues) == 0
        if is_due and _is_settled(game, profile, temperature, epsilon, odds):
            return step, best
        has_changed = False
        # No drawn player affects another's payoff, so updates in turn equal concurrent ones.
        for index in range(draw_players(game, profile, draw, drawn_aps, drawn_ues)):
            ap, ue = drawn_aps[index], drawn_ues[index]
            old = switch_off(profile, ap, ue)
            total = _fill_odds(game, profile, ap, ue, temperature, odds)
            new = _strategy_at(odds, total * streams.uniform(draw.stream))
            switch_on(profile, ap, ue, new)
            has_changed |= new != old
        if has_changed and count_shared_aps(profile) == 0 and not has_repeat(first_ue):
            best = keep_if_better(links, first_ue, first_beam, best_ue, best_beam, best)
    return stop, best


@inner_kernel
def _fill_odds(
    game: Game, profile: Profile, ap: int, ue: int, temperature: float, odds: np.ndarray
) -> float:
    """The Gibbs `odds` `[beam + 1]` of the strategies of a player that is off, and their sum."""
    if not has_room(game, profile, ap):
        odds[:] = 0.0
        odds[-1] = 1.0
        return 1.0
    fill_payoffs(game, profile, ap, ue, odds)
    most, total = odds[-1], 0.0
    for payoff in odds:
        most = max(most, payoff)
    for strategy in range(len(odds)):
        log_odds = (odds[strategy] - most) / temperature
        odds[strategy] = math.exp(log_odds) if log_odds > _NEGLIGIBLE_LOG_ODDS else 0.0
        total += odds[strategy]
    return total


@inner_kernel
def _strategy_at(odds: np.ndarray, point: float) -> int:
    for beam in range(len(odds) - 1):
        point -= odds[beam]
        if point < 0.0:
            return beam
    return -1


@inner_kernel
def _is_settled(
    game: Game, profile: Profile, temperature: float, epsilon: float, odds: np.ndarray
) -> bool:
    """Whether every player would keep its strategy with a chance within `epsilon` of 1."""
    num_aps, num_ues = game.is_player.shape
    for ap in range(num_aps):
        for ue in range(num_ues):
            if game.is_player[ap, ue]:
                strategy = switch_off(profile, ap, ue)
                total = _fill_odds(game, profile, ap, ue, temperature, odds)
                switch_on(profile, ap, ue, strategy)
                if odds[strategy] < (1.0 - epsilon) * total:
                    return False
    return True
