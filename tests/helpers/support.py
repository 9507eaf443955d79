"""Independent references and instance generators that several test files share."""

import itertools
import pkgutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mmw_gym import Problem, Schedule

ROOT = Path(__file__).parents[2]


class Notes(list):
    """A list that every frozen copy of an agent shares with the test, within one process."""

    def __init__(self):
        setattr(sys, f"notes_{id(self)}", self)

    def __reduce_ex__(self, protocol):
        return pkgutil.resolve_name, (f"sys:notes_{id(self)}",)


def shared(relative):
    """A path under ../shared; skips the test where that third-party material is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs the third-party file shared/{relative}")
    return path


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def solved_cases(name):
    """(problem, best known schedule, its value, proven) for each instance of a solved file."""
    with np.load(shared(f"cases/{name}.npz")) as file:
        data = dict(file)
    return [
        (
            Problem(rss, weights, data["noise_dbm"], data["bandwidth_hz"]),
            Schedule(ue, beam),
            float(value),
            bool(proven),
        )
        for rss, weights, ue, beam, value, proven in zip(
            *(data[key] for key in ("rss_dbm", "weights", "ue", "beam", "value_bps", "proven")),
            strict=True,
        )
    ]


def plain_value_bps(problem, ue, beam):
    """Equation (1), written as the paper has it."""
    power_mw, noise_mw = 10 ** (problem.rss_dbm / 10), 10 ** (problem.noise_dbm / 10)
    active = [ap for ap in range(len(ue)) if ue[ap] >= 0]
    total = 0.0
    for ap in active:
        interference = sum(power_mw[a, ue[ap], beam[a]] for a in active if a != ap)
        sinr = power_mw[ap, ue[ap], beam[ap]] / (noise_mw + interference)
        total += problem.weights[ue[ap]] * problem.bandwidth_hz * np.log1p(sinr) / np.log(2)
    return total


def all_schedules(problem):
    """Every feasible schedule, as `ue`, `beam` `[N, AP]`."""
    floor_dbm = -np.inf if problem.rss_threshold_dbm is None else problem.rss_threshold_dbm
    choices = [[(-1, -1), *map(tuple, np.argwhere(rss >= floor_dbm))] for rss in problem.rss_dbm]
    rows = np.array(list(itertools.product(*choices)))
    ordered = np.sort(rows[..., 0], axis=1)
    repeats = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    return rows[~repeats, :, 0], rows[~repeats, :, 1]


def brute_force_bps(problem):
    return problem.weighted_sum_rates(*all_schedules(problem)).max()


def tiny_problem(seed):
    """An awkward instance: any shape, zero weights, ties, dead links, SNR from -20 to 90 dB."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 5), rng.integers(1, 5), rng.integers(1, 4)
    low_db, high_db = np.sort(rng.uniform(-20, 90, 2))
    rss_dbm = -78 + rng.uniform(low_db, high_db, shape)
    weights = rng.lognormal(0, 1, shape[1])
    if rng.random() < 0.3:
        rss_dbm, weights = np.round(rss_dbm, -1), np.ones(shape[1])
    threshold_dbm = float(rng.choice(rss_dbm.ravel())) if rng.random() < 0.4 else None
    if rng.random() < 0.3:
        rss_dbm[rng.random(shape) < rng.random()] = -np.inf
    if rng.random() < 0.3:
        weights[rng.random(shape[1]) < 0.5] = 0
    return Problem(rss_dbm, weights, rss_threshold_dbm=threshold_dbm)
