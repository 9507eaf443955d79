"""The rival of a predictor: `filtered`, tuned on the data that the predictor learns from."""

import inspect
from functools import cache

import numpy as np

from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.registry import make_solver
from mmw_agents.solvers.measured.filtered import Filtered
from mmw_gym import ObservedProblem
from mmw_gym.env.sensing import NEVER_SWEPT

_Grid = dict[str, tuple[float, ...]]
_FOR_AGEING: _Grid = {
    "doubt_db": (0, 0.25, 0.5, 1, 2, 3, 4, 6, 10),
    "memory": (0, 0.2, 0.4, 0.7, 1),
    "jump_db": (2, 4, 6, 10, 100),
}
_FOR_UNSWEPT: _Grid = {
    "signal_lobe_db": (-10, -3, 0, 1, 2, 4, 6, 8),
    "interference_lobe_db": (-3, 0, 2, 4, 6),
    "loud_snr_db": (-100, 10, 20, 30, 200),
}
_FOR_ALL: _Grid = {"fill_db": (-15, -10, -7, -4, -2, 0, 3, 6, 10, 20), "scarce_db": (0, 3, 6, 10)}
_MOST_ROUNDS = 3


def tune_filter(training: HeldOut) -> dict[str, float]:
    """The options with the best share, tried one at a time until a round changes none."""
    shown = [each.observed_problem for each in training.instances]
    ages = np.concatenate([p.rss_age.ravel() for p in shown if isinstance(p, ObservedProblem)])
    grid = _FOR_ALL | (_FOR_UNSWEPT if (ages >= NEVER_SWEPT).any() else {})
    grid = (_FOR_AGEING if any(map(_has_past, shown)) else {}) | grid

    @cache
    def share(*values: float) -> float:
        return training.score(
            make_solver("filtered", 0, **dict(zip(grid, values, strict=True)))
        ).share

    best = {name: inspect.signature(Filtered).parameters[name].default for name in grid}
    for _ in range(_MOST_ROUNDS):
        for name, values in grid.items():  # a round that changes nothing costs nothing
            tried = [best, *(best | {name: value} for value in values)]
            best = max(tried, key=lambda options: share(*options.values()))
    return best


def _has_past(problem: object) -> bool:
    if not isinstance(problem, ObservedProblem):
        return False
    earlier_dbm, age = problem.earlier_rss_dbm, problem.rss_age
    has_earlier = earlier_dbm is not None and not np.isnan(earlier_dbm).all()
    return has_earlier or bool(((age > 0) & (age < NEVER_SWEPT)).any())
