"""Scores on instances that training never sees, and the report of a run that holds them."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.decisions import Stored, decide_each, first_instances
from mmw_agents.evaluation.scores import mean, shares, standard_error, warn_of_no_share
from mmw_agents.solution import Solver
from mmw_gym import InputError, MmwSelEnv, Problem
from mmw_gym.env.knowledge import LiveEnv
from mmw_gym.io.atomic import PathLike

REPORT_FILE = "run.json"


@dataclass(frozen=True)
class Score:
    """The mean share of the reference over the held-out instances, and its standard error."""

    share: float
    standard_error: float | None


class HeldOut:
    """Instances, given afresh by each call of `instances`, and their reference values `[N]`."""

    def __init__(
        self, instances: Callable[[], Iterable[LiveEnv | Stored]], best_bps: ArrayLike
    ) -> None:
        self.instances, self.best_bps = instances, np.array(best_bps)
        radio = next(iter(instances())).problem.radio
        warn_of_no_share(self.best_bps, radio, is_fatal=not self.best_bps.any())

    @classmethod
    def of_env(cls, env: MmwSelEnv, count: int, reference: Solver) -> Self:
        """The first instance of the seeds 0 to `count - 1`."""
        instances = partial(first_instances, env, range(count))
        return cls(instances, decide_each(reference, instances())[0])

    @classmethod
    def of_problems(cls, problems: Sequence[Problem], best_bps: ArrayLike) -> Self:
        return cls(partial(map, Stored, problems), best_bps)

    def score(self, solver: Solver) -> Score:
        each = shares(decide_each(solver, self.instances())[0], self.best_bps)
        error = standard_error(each)
        return Score(mean(each), None if np.isnan(error) else error)


@dataclass(frozen=True)
class Report:
    """What a run came to; `run.json` has the same.

    Attributes:
        settings: Everything that fixes the result.
        steps: Steps done.
        cpu_s: Processor time of training and evaluation, over all parts of a resumed run.
        scores: Of "trained", "untrained" and "ngub1", on the same held-out instances.
        history: Rows of (step, held-out share).
    """

    settings: dict[str, Any]
    steps: int
    cpu_s: float
    scores: dict[str, Score]
    history: list[tuple[int, float]]

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """From its JSON values."""
        scores = {
            name: Score(**stored["scores"][name]) for name in ("trained", "untrained", "ngub1")
        }
        history = [(step, share) for step, share in stored["history"]]
        return cls(stored["settings"], stored["steps"], stored["cpu_s"], scores, history)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        try:
            return cls.of(json.loads((Path(folder).expanduser() / REPORT_FILE).read_bytes()))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{folder} has no whole {REPORT_FILE} of `mmw train`") from error
