"""Labelers: any agents that `make_solver` takes. The best schedule among theirs is the label."""

import copy
import hashlib
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import mmw_agents
import mmw_gym
from mmw_agents import Solution, Solver, make_solver
from mmw_agents.parallel.portable import PortableAgent
from mmw_agents.registry import Agent
from mmw_agents.registry.spec import AgentSpec, split_specs
from mmw_agents.solution import BOUND_TOLERANCE, Attachable
from mmw_gym import Problem
from mmw_gym.support.errors import InputError


class Labeler(PortableAgent):
    """An agent that labels."""

    def without_threads(self) -> "Labeler":
        """As a dataset knows it: the threads of `exact` change no label."""
        agent = self.agent
        if isinstance(agent, str) and (spec := AgentSpec.parse(agent)).target == "exact":
            options = {name: value for name, value in spec.options.items() if name != "threads"}
            agent = spec.target + replace(spec, options=options).options_text
        elif type(agent).__module__.startswith("mmw_agents.") and hasattr(agent, "threads"):
            agent = copy.copy(agent)
            del vars(agent)["threads"]
        return replace(self, agent=agent)

    def start(self, seed: np.random.SeedSequence) -> Solver:
        """A fresh solver for one episode, so that no state passes between episodes."""
        rng = np.random.default_rng(seed)
        if self._template is None:
            return make_solver(self.fresh(), rng)
        solver, stand_in = self._template
        return copy.deepcopy(solver, {id(stand_in): rng})

    @property
    def needs_only_problem(self) -> bool:
        """Whether it is known not to look at the env, which may then move on before it solves."""
        return self._template is not None and not isinstance(self._template[0], Attachable)

    @cached_property
    def _template(self) -> tuple[Solver, np.random.Generator] | None:
        """An unused built-in solver and its stream. To copy one is quicker than to build one.

        A trained one will not do, since it may draw its weights from the stream as it is built.
        """
        builtin = isinstance(self.agent, str) and AgentSpec.parse(self.agent).builtin
        if not builtin or not builtin.factory.startswith("solvers."):
            return None
        stand_in = np.random.default_rng(0)
        return make_solver(self.agent, stand_in), stand_in


def parse_labelers(labeler: Agent | list[Agent]) -> list[Labeler]:
    """From one agent, a list of agents, or text such as "search,exact"."""
    agents: list[Agent] = []
    for entry in labeler if isinstance(labeler, list | tuple) else [labeler]:
        agents += split_specs(entry) if isinstance(entry, str) else [entry]
    if not agents:
        raise InputError("labeler names no agent; give one such as exact")
    return [Labeler.parse(agent) for agent in agents]


def this_build() -> str:
    """The release, and a digest of its agents, which also change between releases."""
    return f"{mmw_gym.__version__}+{_digest_of_agents()}"


@cache
def _digest_of_agents() -> str:
    folder, digest = Path(mmw_agents.__file__).parent, hashlib.sha256()
    for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.safetensors")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def best_label(problem: Problem, solvers: list[Solver]) -> tuple[Solution, int]:
    """The best solution under the tightest bound, and which solver found it first.

    Solvers run in order, until one proves its answer.
    """
    solutions = []
    for solver in solvers:
        solutions.append(solver.solve(problem))
        if solutions[-1].is_optimal:
            break
    if solutions[0].is_optimal:
        return solutions[0], 0
    winner = max(range(len(solutions)), key=lambda index: solutions[index].value_bps)
    best, is_optimal = solutions[winner], solutions[-1].is_optimal
    bound_bps = float(np.min([solution.upper_bound_bps for solution in solutions]))
    if not bound_bps >= best.value_bps * (1 - BOUND_TOLERANCE):
        raise InputError(
            f"one labeler claims that no schedule exceeds {bound_bps:.7g} bit/s, but one is worth "
            f"{best.value_bps:.7g}; correct that labeler's upper_bound_bps or is_optimal"
        )
    if is_optimal:
        bound_bps = best.value_bps
    else:
        bound_bps = max(min(bound_bps, interference_free_bps(problem)), best.value_bps)
    return replace(best, upper_bound_bps=bound_bps, is_optimal=is_optimal), winner


def interference_free_bps(problem: Problem) -> float:
    """The optimum if no AP disturbed another: an upper bound that costs one matching."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and proofs never need it

    strongest_dbm = problem.rss_dbm.max(axis=2)
    snr = 10 ** ((strongest_dbm - problem.noise_dbm) / 10) * problem.radio.usable(strongest_dbm)
    nats = problem.radio.rates.planning_nats(snr)
    gain_bps = problem.weights * problem.bandwidth_hz * nats / np.log(2)
    return float(gain_bps[linear_sum_assignment(gain_bps, maximize=True)].sum())
