"""Two true channels under the same readings: whatever an agent gets or does must be the same."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from support import Notes

from mmw_agents import evaluation, make_policy, make_solver
from mmw_agents.learning import MmwSelVecEnv
from mmw_agents.registry import attach
from mmw_agents.registry.catalog import CATALOG
from mmw_agents.wrappers import ShareOfOptimum
from mmw_gym import MmwSelEnv, wrappers
from mmw_gym.env.weights import LogNormal
from mmw_gym.multi_agent import parallel_env

TRACK, STEPS = "MmwSel-Track-v0", 3
NETWORK = {"task": TRACK, "num_aps": 2, "num_ues": 4}
AGENTS = [
    *(f"{n}:iterations=20" if r.effort_option == "iterations" else n for n, r in CATALOG.items()),
    *(f"{n}:variant={r.strict_variant}" for n, r in CATALOG.items() if r.strict_variant),
]


class Shifted:
    """The geometry of Track, with each power moved to another link and beam, and lowered."""

    def __init__(self, shift):
        self.inner, self.shift = MmwSelEnv(**NETWORK).channel, shift
        self.shape, self.codebook = self.inner.shape, self.inner.codebook

    def reset(self, rng):
        return self.move(self.inner.reset(rng))

    def advance(self):
        return self.move(self.inner.advance())

    def move(self, rss_dbm):
        return np.roll(rss_dbm, self.shift, (0, 1, 2)) - 5 * self.shift

    def predicted_rss_dbm(self):
        return self.inner.predicted_rss_dbm()


class Replay:
    """Gives the readings of another network."""

    def __init__(self):
        env = MmwSelEnv(**NETWORK)
        seen = [env.reset(seed=1000)[0], *(env.step(np.zeros(4, int))[0] for _ in range(STEPS))]
        self.readings = [{key: each[key] for key in ("rss", "rss_age")} for each in seen]

    def reset(self, rss_dbm, rng):
        self.slot = 0
        return self.readings[0]

    def advance(self, rss_dbm):
        self.slot += 1
        return self.readings[self.slot]


class Spy:
    """Notes what its solver is shown through `attach` and `solve`, and what it chooses."""

    def __init__(self, agent):
        self.solver, self.notes = make_solver(agent), Notes()

    def attach(self, env):
        self.env = env
        attach(self.solver, env)

    def solve(self, problem):
        solution = self.solver.solve(problem)
        chosen = solution.schedule
        self.notes.append([problem.rss_dbm, self.env.problem.rss_dbm, chosen.ue, chosen.beam])
        return solution


@pytest.fixture(scope="module")
def assert_blind():
    """Takes a function from the env's arguments to what must not differ, and what must."""
    common = {"task": TRACK, "sensor": Replay(), "num_slots": STEPS}
    worlds = [common | {"channel": Shifted(shift)} for shift in (0, 1)]

    def check(play):
        (seen, earned), (other_seen, other_earned) = map(play, worlds)
        np.testing.assert_equal(seen, other_seen)
        assert not np.array_equal(earned, other_earned)

    return check


def truth_of(env):
    base = getattr(env, "unwrapped", env)
    return getattr(base, "envs", [base])[0].unwrapped.problem.rss_dbm


def make_sb3(**arguments):
    envs = MmwSelVecEnv(2, **arguments)
    envs.seed(0)
    return envs


ENVS = {
    "single": partial(gym.make, TRACK),
    "masks": lambda **arguments: wrappers.ActionMasks(MmwSelEnv(**arguments)),
    "share": lambda **arguments: ShareOfOptimum(MmwSelEnv(**arguments), "ngub1"),
    "sync": partial(gym.make_vec, TRACK, 2, "sync"),
    "native": partial(gym.make_vec, TRACK, 2),
    "sb3": make_sb3,
}


@pytest.mark.parametrize("agent", AGENTS)
def test_policies(agent, assert_blind):
    def play(make, arguments):
        env = make(**arguments)
        seen = env.reset() if make is make_sb3 else env.reset(seed=0)[0]
        policy, actions = make_policy(agent, env), []
        for _ in range(STEPS):
            actions.append(policy.predict(seen)[0])
            seen = env.step(actions[-1])[0]
        return actions, truth_of(env)

    def play_apart(arguments):
        env = parallel_env("full", **arguments)
        seen, policy, actions = env.reset(seed=0)[0], make_policy(agent, env.env), []
        for _ in range(STEPS):
            ue, beam = policy.predict(seen["ap_0"])[0].reshape(-1, 2).T
            actions.append(36 * ue + beam)
            seen = env.step(dict(zip(env.agents, actions[-1], strict=True)))[0]
        return actions, truth_of(env.env)

    for make in ENVS.values():
        assert_blind(partial(play, make))
    assert_blind(play_apart)


@pytest.mark.parametrize("agent", AGENTS)
@pytest.mark.filterwarnings("ignore:.*have no share")
def test_comparisons(agent, assert_blind):
    def play(arguments):
        spy, truth = Spy(agent), Spy("ngub1")
        lengths = {"runs": 1, "instances_per_run": 1, "workers": 1}
        for weights in ("random", LogNormal()):  # a rule of one's own gets a driven episode too
            evaluation.compare([spy], arguments | {"weights": weights}, reference=truth, **lengths)
        evaluation.run_episode(spy, arguments)
        return list(spy.notes), truth.notes[0][0]

    assert_blind(play)


def note(notes, value):
    notes.append(value)
    return value


@pytest.mark.parametrize(
    ("observation", "action"),
    [("raw", "joint"), ("scaled", "ue"), ("compact", "ue"), ("compact", "joint")],
)
def test_views_masks_and_a_model_behind_them(observation, action, assert_blind):
    def wrap(notes, env):
        env = gym.wrappers.TransformAction(env, partial(note, notes), None)
        env = getattr(wrappers, f"{action.title()}Actions")(env)
        env = getattr(wrappers, f"{observation.title()}Observation", gym.Wrapper)(env)
        env = gym.wrappers.TransformObservation(env, partial(note, notes), None)
        return wrappers.ActionMasks(env)

    model = MaskablePPO("MultiInputPolicy", wrap([], MmwSelEnv(**NETWORK)), seed=0)

    def play(arguments):
        notes, spy = [], Spy(model)
        evaluation.run_episode(model, arguments, wrappers=partial(wrap, notes))
        evaluation.run_episode(spy, arguments)
        single = wrap(notes, MmwSelEnv(**arguments))
        envs = make_sb3(observation=observation, action=action, **arguments)
        apart = parallel_env("local", observation, action, **arguments)
        single.reset(seed=0), envs.reset(), apart.reset(seed=0)
        for choice in range(STEPS):
            single.step(np.full(2, choice))
            notes += [single.action_masks(), envs.step(np.full((2, 2), choice))[0]]
            seen, *_, infos = apart.step(dict.fromkeys(apart.agents, choice))
            notes += [envs.action_masks(), seen, [info["action_mask"] for info in infos.values()]]
        return [notes, spy.notes], truth_of(single)

    assert_blind(play)
