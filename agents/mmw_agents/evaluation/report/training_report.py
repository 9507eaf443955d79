"""What a training run came to, as its folder stores it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mmw_agents.evaluation.report.statistics import half_interval, mean
from mmw_gym import InputError
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import doubt

REPORT_FILE, CHECKPOINT_FILE = "run.json", "checkpoint.safetensors"
FILTER_FILE, TUNED_FILTER = "filter.json", "tuned filter"


@dataclass(frozen=True)
class Score:
    """The mean share of the reference over the held-out instances, and its standard error.

    `by_group` has the share on each group of held-out drives, in a run on a trace.
    """

    share: float
    standard_error: float | None
    by_group: list[float] | None = None


@dataclass(frozen=True)
class Report:
    """What a run came to; `run.json` has the same.

    Attributes:
        settings: Everything that fixes the result.
        steps: Steps done.
        cpu_s: Processor time of training and evaluation, over all parts of a resumed run.
        scores: Of "trained", "untrained", and baselines such as "ngub1", on the same instances.
        history: Rows of (step, held-out share).
        planned_steps: The steps asked for; None in a run that did not store them.
        version: Of the mmw-gym that scored it; None in a run that did not store it.
    """

    settings: dict[str, Any]
    steps: int
    cpu_s: float
    scores: dict[str, Score]
    history: list[tuple[int, float]]
    planned_steps: int | None = None
    version: str | None = None

    def lead(self, agent: str = "trained", rival: str = TUNED_FILTER) -> tuple[float, float]:
        """In a run on a trace: the difference of two shares, and half its paired 95 % interval."""
        mine, other = (
            self.scores[check_choice("score", name, self.scores)] for name in (agent, rival)
        )
        if mine.by_group is None or other.by_group is None:
            raise InputError("only a run of `train_predictor` has paired scores")
        difference = np.subtract(mine.by_group, other.by_group)
        return mean(difference), half_interval(difference)

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        """From its JSON values."""
        names = "trained", "untrained", *stored["scores"]
        scores = {name: Score(**stored["scores"][name]) for name in names}
        history = [(step, share) for step, share in stored["history"]]
        optional = stored.get("planned_steps"), stored.get("version")
        return cls(stored["settings"], stored["steps"], stored["cpu_s"], scores, history, *optional)

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        try:
            return cls.of(json.loads((Path(folder).expanduser() / REPORT_FILE).read_bytes()))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{folder} has no whole {REPORT_FILE} of `mmw train`") from error


def read_filter(folder: Path) -> dict[str, Any]:
    """The options of `filtered` that a run has tuned."""
    try:
        return dict(json.loads((folder / FILTER_FILE).read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{folder} has no whole {FILTER_FILE}; a predictor's run has") from error


def warn_if_unfinished(folder: Path) -> None:
    """Warn if the folder holds a run that stopped before its last step, or still goes on."""
    try:
        report = Report.read(folder)
        steps, planned = report.steps, report.planned_steps
    except InputError:
        if not (folder / CHECKPOINT_FILE).exists():  # a model alone, with no run around it
            return
        steps, planned = 0, None
    if steps < (planned or 1):
        done = f", with {steps:,} of {planned:,} steps" if planned else ""
        doubt(f"the run {folder.name} is unfinished{done}; finish it with `mmw train --resume`")
