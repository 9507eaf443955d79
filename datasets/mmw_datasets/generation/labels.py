"""Labelers: any agents that `make_solver` takes. The best schedule among theirs is the label."""

import copy
import hashlib
import uuid
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import mmw_agents
import mmw_gym
from mmw_agents import Solution, Solver
from mmw_agents.parallel import sources
from mmw_agents.parallel.checksums import is_plain, object_checksum
from mmw_agents.parallel.frozen import FrozenAgent
from mmw_agents.parallel.snapshot import Contents, Snapshot
from mmw_agents.registry import Agent, Blueprint
from mmw_agents.registry.spec import AgentSpec, split_specs
from mmw_agents.registry.staging import METHODS
from mmw_agents.solution import BOUND_TOLERANCE, Attachable, is_ours
from mmw_gym import Problem
from mmw_gym.support.errors import InputError

READS = " reads "
"""In the name of a checksum, it joins a part of the user's to a file that it names."""


class Labeler:
    """An agent that labels, frozen.

    Attributes:
        name: As a manifest knows it.
        checksums: Of its file, or of it under its `role` if it is an object, and of its state.
        optional_checksums: Those that a dataset of an earlier release may lack.
        needs_only_problem: It is known not to look at the env, which may move on before it solves.
    """

    def __init__(self, agent: Agent, role: str) -> None:
        blueprint, known = Blueprint.of(agent), _without_threads(agent)
        self.name, self.checksums = sources.describe_agent(known)
        self.frozen = FrozenAgent(self.name, blueprint)
        for stage in filter(None, map(blueprint.options.get, ("scheduler", *METHODS))):
            self.checksums |= sources.describe_agent(stage)[1]  # a model's file or folder
        code: object = blueprint.source, blueprint.options
        if any(isinstance(each, str) and ":" in each for each in blueprint.options.values()):
            code = code, self.frozen.snapshot.contents.digest  # such as of mcs_rule=mine.py:Rule
        state = checksums_of_state(role, self.frozen.snapshot, code)
        self.optional_checksums = set(state)
        if sources.is_object(self.name):
            self.checksums[role] = object_checksum(known)
            self.optional_checksums |= {role} if is_plain(known) else set()
        self.checksums |= state
        self.needs_only_problem = self.frozen.is_own and not isinstance(self.start(0), Attachable)

    def start(self, seed: np.random.SeedSequence | int) -> Solver:
        """A fresh solver for one episode, so that no state passes between episodes."""
        return self.frozen.start(np.random.default_rng(seed))[0]


def checksums_of_state(role: str, snapshot: Snapshot[Any], value: object) -> dict[str, str]:
    """Of all that the user's code in `value` reads. They never match if it cannot be copied."""
    if not snapshot.has_user_code:
        return {}
    contents = Contents(value)
    state = {f"the state of {role}": uuid.uuid4().hex if snapshot.obstacle else contents.digest}
    return state | {f"{role}{READS}{path.name}": each for path, each in contents.files.items()}


def _without_threads(agent: Agent) -> Agent:
    """The threads of `exact` change no label."""
    if isinstance(agent, str) and (spec := AgentSpec.parse(agent)).target.lower() == "exact":
        options = {name: value for name, value in spec.options.items() if name != "threads"}
        return spec.target + replace(spec, options=options).options_text
    if is_ours(agent) and hasattr(agent, "threads"):
        agent = copy.copy(agent)
        del vars(agent)["threads"]
    return agent


def parse_labelers(labeler: Agent | list[Agent]) -> list[Labeler]:
    """From one agent, a list of agents, or text such as "search,exact"."""
    agents: list[Agent] = []
    for entry in labeler if isinstance(labeler, list | tuple) else [labeler]:
        agents += split_specs(entry) if isinstance(entry, str) else [entry]
    if not agents:
        raise InputError("labeler names no agent; give one such as exact")
    return [Labeler(agent, f"labeler {index}") for index, agent in enumerate(agents)]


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
