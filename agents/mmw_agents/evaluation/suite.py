"""The standard suite: named, seeded instances with stored optima or bounds.

Instance `i` of a set is the first problem of its env after `reset(seed=i)`. Instances are rebuilt,
not stored, so each reference has a fingerprint. A set that no longer matches is never scored.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mmw_agents.evaluation.decisions import decide_each, first_instances, solver_for_run
from mmw_agents.evaluation.scores import Agents, Row, name_agents, shares, standard_error
from mmw_agents.evaluation.wrapped import Wrappers
from mmw_agents.registry import Agent
from mmw_agents.workers import Progress, run_all
from mmw_gym import MmwSelEnv, Problem, Schedule
from mmw_gym.support.checks import check_choice, check_int

SUITE_NAME = "mmw-suite-v1"
SUITE_SIZE = 30
REFERENCES_PATH = Path(__file__).with_name("suite-v1.json")
SUITE_SETS: dict[str, dict[str, Any]] = {
    "inh_9x25": {"scenario": "InH"},
    "umi_9x25": {},
    "uma_9x25": {"scenario": "UMa"},
    "rma_9x25": {"scenario": "RMa"},
    "umi_4x10": {"num_aps": 4, "num_ues": 10},
    "umi_16x40": {"num_aps": 16, "num_ues": 40},
    "dense_9x25": {"ap_spacing_m": 30},
    "munich_9x25": {"trace": "munich"},
}
"""The env arguments of each set, beside `weights="random"`."""

_FINGERPRINT_TOLERANCE = 1e-4
_VALUE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class SuiteResult:
    """The result of `run_suite`.

    Attributes:
        suite: The suite's name and version, to cite.
        num_instances: Per set.
        proven_share: By set, the share of references that are proven optima.
        drifted: Sets whose instances differ from those that the references were made for.
        rows: Per agent and scored set: `share` of the best known value (a mean) with its standard
            error `share_sem`, `share_of_bound`, and the median `decision_s`.
    """

    suite: str
    num_instances: int
    proven_share: dict[str, float]
    drifted: list[str]
    rows: list[Row]


def suite_problems(name: str, instances: int = SUITE_SIZE) -> list[Problem]:
    """The first instances of one set."""
    return [env.problem for env in _instances(check_choice("set", name, SUITE_SETS), instances)]


def run_suite(
    agents: Agents,
    sets: Sequence[str] | None = None,
    *,
    instances: int = SUITE_SIZE,
    seed: int = 0,
    wrappers: Wrappers = (),
    workers: int | None = None,
    progress: Progress | None = None,
) -> SuiteResult:
    """Score agents on the named sets (default: all). `seed` seeds the agents, not the instances.

    `wrappers` are as for `compare`.
    """
    sets = [sets] if isinstance(sets, str) else sets
    named = name_agents(agents)
    check_int("seed", seed, low=0)
    chosen = dict.fromkeys(check_choice("set", name, SUITE_SETS) for name in sets or SUITE_SETS)
    drifted = [name for name in chosen if has_drifted(name, instances)]
    scored = [name for name in chosen if name not in drifted]
    pairs = [(agent, name) for agent in named for name in scored]
    tasks = [
        partial(_score, named[agent], name, instances, seed, wrappers) for agent, name in pairs
    ]
    scores = run_all(tasks, workers, progress)
    rows = [
        {"agent": a, "set": name, **score} for (a, name), score in zip(pairs, scores, strict=True)
    ]
    proven = {name: float(_stored(name, "is_optimal", instances).mean()) for name in scored}
    return SuiteResult(SUITE_NAME, instances, proven, drifted, rows)


def fingerprint(problem: Problem) -> list[float]:
    """Averages that rounding moves by under 1e-5, and a change of 0.05 dB in one link by more."""
    rss_dbm, weights = problem.rss_dbm, problem.weights
    links_dbm = rss_dbm.mean(axis=2).ravel()
    summary = [rss_dbm.mean(), problem.noise_dbm, problem.rss_threshold_dbm or 0.0]
    for values in (rss_dbm.ravel(), links_dbm, weights):
        probe = np.exp(1j * np.arange(len(values)) ** 1.5)
        projection = (values - values.mean()) @ probe / np.sqrt(len(values))
        summary += [projection.real, projection.imag]
    return [float(value) for value in summary]


def has_drifted(name: str, instances: int = SUITE_SIZE) -> bool:
    """Whether any instance misses its fingerprint, or its stored schedule its stored value."""
    for problem, stored in zip(suite_problems(name, instances), references()[name], strict=False):
        if (
            np.abs(np.subtract(fingerprint(problem), stored["fingerprint"])).max()
            > _FINGERPRINT_TOLERANCE
        ):
            return True
        value_bps = problem.weighted_sum_rate(Schedule(stored["ue"], stored["beam"]))
        if abs(value_bps - stored["value_bps"]) > _VALUE_TOLERANCE * stored["value_bps"]:
            return True
    return False


@cache
def references() -> dict[str, list[dict[str, Any]]]:
    """By set, each instance's best known schedule, its value and bound, and its fingerprint."""
    return json.loads(REFERENCES_PATH.read_text(encoding="utf-8"))["sets"]


def _stored(name: str, key: str, instances: int) -> np.ndarray:
    return np.array([reference[key] for reference in references()[name][:instances]])


def _instances(name: str, count: int) -> Iterator[MmwSelEnv]:
    env = MmwSelEnv(weights="random", **SUITE_SETS[name])
    return first_instances(env, range(check_int("instances", count, 1, SUITE_SIZE)))


def _score(agent: Agent, name: str, instances: int, seed: int, wrappers: Wrappers) -> Row:
    solver = solver_for_run(agent, seed, wrappers)
    values_bps, decision_s = decide_each(solver, _instances(name, instances))
    of_best = shares(values_bps, _stored(name, "value_bps", instances))
    of_bound = shares(values_bps, _stored(name, "upper_bound_bps", instances))
    return {
        "share": float(of_best.mean()),
        "share_sem": standard_error(of_best),
        "share_of_bound": float(of_bound.mean()),
        "decision_s": decision_s,
    }
