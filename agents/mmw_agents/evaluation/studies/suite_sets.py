"""The standard suites: named, seeded instances with stored optima or bounds.

A set's instances are fixed steps of its env's episodes with the seeds 0, 1, ... They are rebuilt,
not stored, so each reference has a fingerprint. A set that no longer matches is never scored.
On Traffic an instance is a whole episode in closed loop, and it has a fingerprint but no optimum.
"""

import gzip
import json
from collections.abc import Sequence
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmw_agents.evaluation.pipeline.cases import Episodes
from mmw_agents.parallel.frozen import FrozenEnv
from mmw_gym import InputError, MmwSelEnv, ObservedProblem, Problem, Schedule
from mmw_gym.support.checks import check_choice, check_int

SUITE_NAME, MEASURED_NAME = "mmw-suite-v1", "mmw-measured-v1"
TRAFFIC_NAME, DRIVE_NAME = "mmw-traffic-v1", "mmw-drive-v1"
SUITE_SIZE = 30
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
"""The env arguments of each set of `mmw-suite-v1`, beside `weights="random"`."""


class Suite(NamedTuple):
    """Where a suite's references are, and how many instances each of its sets has."""

    path: Path
    size: int


class SuiteSet(NamedTuple):
    """A set's suite, its env, and the steps of each episode that are scored."""

    suite: str
    task: str
    arguments: dict[str, Any]
    steps: Sequence[int] = (0,)


_DATA = Path(__file__).with_name("data")
SUITES = {
    SUITE_NAME: Suite(_DATA / "suite-v1.json", SUITE_SIZE),
    MEASURED_NAME: Suite(_DATA / "measured-v1.json.gz", 320),
    TRAFFIC_NAME: Suite(_DATA / "traffic-v1.json", SUITE_SIZE),
    DRIVE_NAME: Suite(_DATA / "drive-v1.json.gz", 320),
}
_sparse = partial(SuiteSet, MEASURED_NAME, "MmwSel-Sparse-v0")
_track = partial(SuiteSet, MEASURED_NAME, "MmwSel-Track-v0", steps=range(12, 48, 5))
_drive = partial(SuiteSet, DRIVE_NAME, "MmwSel-Drive-v0", steps=range(14, 100, 9))
ALL_SETS = {
    **{name: SuiteSet(SUITE_NAME, "MmwSel-v0", each) for name, each in SUITE_SETS.items()},
    "sparse_umi": _sparse({}),
    "sparse_munich": _sparse({"trace": "munich"}),
    "track_umi": _track({}),
    "track_munich": _track({"trace": "munich-routes", "random_start": True, "num_slots": 48}),
    # Its fingerprint is of a late step, so that it covers the motion and the arrivals.
    "traffic_umi": SuiteSet(TRAFFIC_NAME, "MmwSel-Traffic-v0", {"weights": "queue"}, [40]),
    "drive_umi": _drive({}),
    "drive_scarce": _drive({"report_beams": 1, "report_delay_slots": 3}),
    "drive_florence": _drive({"trace": "florence-routes"}),
    "drive_san_francisco": _drive({"trace": "san-francisco-routes"}),
}

_FINGERPRINT_TOLERANCE = 1e-4
_READINGS_TOLERANCE = 0.03
_VALUE_TOLERANCE = 1e-5


def suite_problems(name: str, instances: int | None = None) -> list[Problem]:
    """The first instances of one set (default: all), on the true channel."""
    name = check_choice("set", name, ALL_SETS)
    if ALL_SETS[name].suite == TRAFFIC_NAME:
        raise InputError(f"the problems of {name} depend on the agent; use run_suite")
    count = count_instances(ALL_SETS[name].suite, instances)
    return [each.problem for each in islice(instances_of(name), count)]


def instances_of(name: str, instances: int | None = None) -> Episodes:
    """The episodes that hold the first instances of a set; by default all."""
    suite, task, arguments, steps = ALL_SETS[name]
    env = FrozenEnv(MmwSelEnv(task=task, **{"weights": "random"} | arguments).config)
    return Episodes(env, range(-(-count_instances(suite, instances) // len(steps))), steps)


def fingerprint(problem: Problem) -> list[float]:
    """Averages that rounding moves by under 1e-5, and a change of 0.05 dB in one link by more.

    That of readings covers their ages too. One reading that rounds the other way moves it by 0.01.
    """
    rss_dbm, weights = problem.rss_dbm, problem.weights
    summary = [rss_dbm.mean(), problem.noise_dbm, problem.rss_threshold_dbm or 0.0]
    parts = [rss_dbm, rss_dbm.mean(axis=2), weights]
    if isinstance(problem, ObservedProblem):
        summary = [problem.rss_age.mean()]
        parts = [np.maximum(rss_dbm, problem.radio.threshold_dbm), problem.rss_age]
    for values in map(np.ravel, parts):
        probe = np.exp(1j * np.arange(len(values)) ** 1.5)
        projection = (values - values.mean()) @ probe / np.sqrt(len(values))
        summary += [projection.real, projection.imag]
    return [float(value) for value in summary]


def has_drifted(name: str, instances: int | None = None) -> bool:
    """Whether any instance misses its fingerprint, or its stored schedule its stored value.

    Readings are rounded and ranked, so another processor may flip a few. Most must still match.
    """
    suite, misread = ALL_SETS[name].suite, []
    first = references(suite)[name][: count_instances(suite, instances)]
    for stored, (problem, shown) in zip(first, instances_of(name), strict=False):
        if _distance(problem, stored["fingerprint"]) > _FINGERPRINT_TOLERANCE:
            return True
        if suite == TRAFFIC_NAME:
            continue
        value_bps = problem.weighted_sum_rate(Schedule(stored["ue"], stored["beam"]))
        if abs(value_bps - stored["value_bps"]) > _VALUE_TOLERANCE * stored["value_bps"]:
            return True
        if "readings" in stored:
            misread.append(_distance(shown, stored["readings"]))
    return bool(misread and np.median(misread) > _READINGS_TOLERANCE)


@cache
def references(suite: str = SUITE_NAME) -> dict[str, list[dict[str, Any]]]:
    """By set, each instance's best known schedule, its value and bound, and its fingerprints."""
    path = SUITES[suite].path
    data = path.read_bytes()
    return json.loads(gzip.decompress(data) if path.suffix == ".gz" else data)["sets"]


def choose_sets(sets: Sequence[str] | None, task: str | None) -> tuple[str, list[str]]:
    offered = ALL_SETS
    if task is not None:
        tasks = dict.fromkeys(each.task for each in ALL_SETS.values())
        task = check_choice("id with a leaderboard", task.removeprefix("mmw_gym:"), tasks)
        offered = {name: each for name, each in ALL_SETS.items() if each.task == task}
    suites = list(dict.fromkeys(each.suite for each in offered.values()))
    names = [check_choice("set", name, [*offered, *suites]) for name in sets or suites[:1]]
    chosen = {k: v.suite for name in names for k, v in offered.items() if name in (k, v.suite)}
    suite, *others = dict.fromkeys(chosen.values())
    if others:
        raise InputError(f"these sets belong to {suite} and {others[0]}; run one suite at a time")
    return suite, list(chosen)


def count_instances(suite: str, instances: int | None) -> int:
    size = SUITES[suite].size
    return size if instances is None else check_int("instances", instances, 1, size)


def _distance(problem: Problem, stored: list[float]) -> float:
    return np.abs(np.subtract(fingerprint(problem), stored)).max()


def stored_values(name: str, key: str, count: int) -> np.ndarray:
    return np.array(
        [each.get(key, np.nan) for each in references(ALL_SETS[name].suite)[name][:count]]
    )
