"""The local interaction game against a plain transcription of the paper."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from solver_support import links_of, plain_snr, random_problem, total_variation
from support import brute_force_bps, tiny_problem

from mmw_agents import make_solver
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_agents.solvers.paper.cooling import Ramp
from mmw_agents.solvers.paper.lig.draw import draw_players, new_draw
from mmw_agents.solvers.paper.lig.game import fill_payoffs, new_game, new_profile, switch_on
from mmw_agents.solvers.paper.lig.solver import play, repair
from mmw_gym import Problem, Schedule


class PaperGame:
    """A player is (AP, UE). A profile maps the active players to their beams."""

    def __init__(self, problem, player_dbm=None, interference_dbm=None, max_combinations=4096):
        self.problem, self.snr, self.interference_dbm = (
            problem,
            plain_snr(problem),
            interference_dbm,
        )
        is_strong = problem.rss_dbm.max(axis=2) >= (player_dbm or -np.inf)
        self.players = list(
            map(tuple, np.argwhere(problem.usable.any(axis=2) & is_strong).tolist())
        )
        self.links = LinkTables.of(problem)
        self.game = new_game(problem, self.links, player_dbm, interference_dbm, max_combinations)

    def disturbs(self, source, victim):
        if source[1] == victim[1] or self.interference_dbm is None:
            return True
        rss_dbm = self.problem.rss_dbm[source[0]]
        return rss_dbm[victim[1], rss_dbm[source[1]].argmax()] > self.interference_dbm

    def utility_bps(self, player, profile):
        ap, ue = player
        heard_aps = {other[0] for other in profile if self.disturbs(other, player)} - {ap}
        turns = [[other for other in profile if other[0] == i] for i in heard_aps]
        total = 0.0
        for concurrent in itertools.product(*turns):
            if all(u != ue for _, u in concurrent):
                interference = sum(self.snr[a, ue, profile[a, u]] for a, u in concurrent)
                total += np.log1p(self.snr[ap, ue, profile[player]] / (1 + interference))
        shares = sum(a == ap for a, _ in profile) * math.prod(map(len, turns))
        return self.problem.weights[ue] * self.problem.bandwidth_hz * total / shares / np.log(2)

    def potential_bps(self, profile):
        return sum(self.utility_bps(player, profile) for player in profile)

    def beams(self, player):
        return np.flatnonzero(self.problem.usable[player]).tolist()

    def random_profile(self, rng):
        chosen = [player for player in self.players if rng.random() < 0.4]
        return {player: rng.choice(self.beams(player)) for player in chosen}

    def compiled(self, profile):
        state = new_profile(self.game, *np.full((2, self.problem.num_aps), -1))
        for player, beam in profile.items():
            switch_on(state, *player, beam)
        return state

    def our_payoffs_bps(self, player, others):
        payoffs = np.empty(self.problem.num_beams + 1)
        fill_payoffs(self.game, self.compiled(others), *player, payoffs)
        return payoffs * self.links.unit_bps

    def run(self, temperature_bps, steps):
        """The active (player, beam) pairs after each iteration of the paper's uniform play."""
        state, best = self.compiled({}), np.full((2, self.problem.num_aps), -1)
        draw = new_draw(self.game, self.links, "uniform", np.random.default_rng(0))
        ramp = Ramp(temperature_bps / self.links.unit_bps, 0.0, 1)
        for step in range(steps):
            play(self.links, self.game, state, draw, ramp, 0.0, *best, step, step + 1)
            ues, beams = state.ue.tolist(), state.beam.tolist()
            counts = enumerate(state.size.tolist())
            yield frozenset(((a, ues[k][a]), beams[k][a]) for a, n in counts for k in range(n))


def without(profile, player):
    return {other: beam for other, beam in profile.items() if other != player}


def scattered_problem(seed):
    """Eight APs in a row, each heard well only by the UEs next to it."""
    problem = random_problem(seed, 8, 8, 2)
    distance = np.abs(np.subtract.outer(np.arange(8), np.arange(8) + 0.5))
    return Problem(problem.rss_dbm + 20 - 25 * distance[..., None], problem.weights)


def games():
    for seed in range(25):
        yield PaperGame(tiny_problem(seed))
        yield PaperGame(random_problem(seed, 4, 4, 3, -75.0), -68, -68)
        yield PaperGame(scattered_problem(seed), -80, -85)


def test_a_change_in_payoff_is_the_change_in_potential():
    rng, local = np.random.default_rng(0), 0
    for paper in games():
        assert list(map(tuple, np.argwhere(paper.game.is_player).tolist())) == paper.players
        profile = paper.random_profile(rng)
        for player in paper.players:
            others = without(profile, player)
            payoffs_bps, off_bps = (
                paper.our_payoffs_bps(player, others),
                paper.potential_bps(others),
            )
            assert np.flatnonzero(np.isfinite(payoffs_bps[:-1])).tolist() == paper.beams(player)
            for beam in paper.beams(player):
                change_bps = paper.potential_bps({**others, player: beam}) - off_bps
                assert payoffs_bps[beam] - payoffs_bps[-1] == pytest.approx(change_bps, abs=1)
            local += payoffs_bps[-1] < 0.9 * off_bps
    assert local > 100


def test_on_a_feasible_profile_without_thresholds_the_potential_is_the_objective():
    for seed in range(30):
        problem = random_problem(seed, 4, 3 + seed % 3, 3)
        paper, solution = PaperGame(problem), make_solver("random", seed).solve(problem)
        profile = {(a, u): b for a, u, b in links_of(solution.schedule)}
        assert paper.potential_bps(profile) == pytest.approx(solution.value_bps)
        for player, beam in profile.items():
            payoffs_bps = paper.our_payoffs_bps(player, without(profile, player))
            assert payoffs_bps[beam] == pytest.approx(solution.value_bps)


def test_two_players_that_share_a_ue_earn_nothing_while_both_transmit():
    paper = PaperGame(Problem(np.zeros((2, 2, 1)), noise_dbm=0, bandwidth_hz=1))
    assert paper.our_payoffs_bps((1, 0), {(0, 0): 0}) == pytest.approx([0, 1])
    # AP 0 takes turns, and in the one for UE 1 both links have an SINR of 1/2.
    assert paper.our_payoffs_bps((1, 0), {(0, 0): 0, (0, 1): 0})[0] == pytest.approx(np.log2(1.5))


def two_islands():
    rss_dbm = np.full((2, 3, 2), -150.0)
    rss_dbm[0, :2], rss_dbm[1, 2] = [[-70, -74], [-77, -72]], [-71, -75]
    return Problem(rss_dbm)


@pytest.mark.parametrize(
    "make_game",
    [
        lambda: PaperGame(random_problem(1, 2, 2, 2)),
        lambda: PaperGame(random_problem(1, 2, 2, 2), max_combinations=2),
        lambda: PaperGame(two_islands(), -90, -100),
    ],
    ids=["one at a time", "limited sharing", "concurrent"],
)
def test_visits_follow_the_gibbs_distribution(make_game):
    paper, temperature_bps, potentials_bps = make_game(), 6e8, {}
    for beams in itertools.product([-1, 0, 1], repeat=len(paper.players)):
        profile = {player: b for player, b in zip(paper.players, beams, strict=True) if b >= 0}
        if math.prod(Counter(a for a, _ in profile).values()) <= paper.game.max_combinations:
            potentials_bps[frozenset(profile.items())] = paper.potential_bps(profile)
    visits = Counter(paper.run(temperature_bps, 30_000))
    assert total_variation(visits, potentials_bps, temperature_bps) < 0.04
    assert total_variation(visits, potentials_bps, temperature_bps * 2) > 0.08


@pytest.mark.parametrize("player_choice", ["uniform", "focused"])
def test_players_that_update_together_do_not_affect_each_other(player_choice):
    rng, pairs, drawn = np.random.default_rng(0), 0, np.empty((2, 8), np.int64)
    for paper in (PaperGame(scattered_problem(seed), -80, -85) for seed in range(10)):
        draw = new_draw(paper.game, paper.links, player_choice, rng)
        for profile in (paper.random_profile(rng) for _ in range(10)):
            count = draw_players(paper.game, paper.compiled(profile), draw, *drawn)
            players = list(map(tuple, drawn.T[:count].tolist()))
            assert set(players) <= set(paper.players)
            for first, second in itertools.permutations(players, 2):
                rest = without(without(profile, first), second)
                payoffs = [paper.our_payoffs_bps(first, p) for p in (rest, {**rest, second: 0})]
                assert payoffs[0] == pytest.approx(payoffs[1], rel=1e-12)
                pairs += 1
    assert pairs > 100


def test_repair_only_switches_off_and_never_lowers_the_potential():
    rng = np.random.default_rng(0)
    for paper in (PaperGame(random_problem(seed, 3, 6, 2)) for seed in range(30)):
        # The paper's lemma, for players that share APs.
        profile = {(rng.integers(3), ue): rng.integers(2) for ue in range(6)}
        schedule = repair(paper.game, paper.compiled(profile))
        assert links_of(schedule) <= {(*player, beam) for player, beam in profile.items()}
        assert paper.problem.weighted_sum_rate(schedule) >= paper.potential_bps(profile)
    paper = PaperGame(Problem([[[-70]], [[-60]], [[-75]]]))
    assert repair(paper.game, paper.compiled({(0, 0): 0, (1, 0): 0})).ue.tolist() == [-1, 0, -1]


def test_play_starts_with_all_off_and_gets_no_polish():
    problem = random_problem(0)
    assert not make_solver("lig", iterations=0).solve(problem).schedule.active.any()
    assert make_solver("lig", iterations=1).solve(problem).schedule.active.sum() <= 1


def test_the_second_stopping_rule_ends_at_an_equilibrium():
    cold = {"start_temperature": 1e-6, "end_temperature": 1e-6, "iterations": 100_000}
    for problem in (random_problem(seed, 3, 4, 3) for seed in range(10)):
        solution = make_solver("lig", epsilon=0.01, player_choice="uniform", **cold).solve(problem)
        assert 0 < solution.iterations < 100_000
        paper, profile = PaperGame(problem), {(a, u): b for a, u, b in links_of(solution.schedule)}
        for player in paper.players:
            rest = without(profile, player)
            deviations = [rest, *({**rest, player: beam} for beam in range(3))]
            assert max(map(paper.potential_bps, deviations)) <= solution.value_bps * (1 + 1e-5)
    hot = make_solver("lig", epsilon=0.01, start_temperature=1, end_temperature=1, iterations=500)
    assert hot.solve(problem).iterations == 500


def test_a_pair_below_the_player_threshold_never_serves():
    problem = Problem([[[-60], [-70]]], weights=[1, 100])
    assert make_solver("lig").solve(problem).schedule == Schedule([1], [0])
    assert make_solver("lig", player_threshold_dbm=-65).solve(problem).schedule == Schedule(
        [0], [0]
    )


def test_long_hot_play_finds_the_optimum_of_edge_cases():
    solver = make_solver("lig", iterations=6000, start_temperature=2, cycles=10)
    for problem in map(tiny_problem, range(60)):
        assert solver.solve(problem).value_bps == pytest.approx(brute_force_bps(problem), rel=1e-3)
