"""The folder of a training run: checkpoints, logs and held-out evaluation."""

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import nn

from mmw_agents.evaluation.pipeline.marks import MARK, warn_of_test_cities
from mmw_agents.evaluation.report.training_report import CHECKPOINT_FILE, REPORT_FILE, Report, Score
from mmw_agents.learning.loading import MODEL_FILE, UNTRAINED_FILE
from mmw_agents.learning.networks.storage import fill, mark, read_tensors, write_tensors
from mmw_agents.parallel.pool import Progress
from mmw_agents.solution import Solver
from mmw_gym import __version__
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.io.folders import claim_folder
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError, doubt
from mmw_gym.support.machine import require

_CHECKPOINT_EVERY_S = 60.0
_ROUNDING = 1e-4


class Scorer(Protocol):
    """What training never sees, such as a `HeldOut`."""

    def score(self, solver: Solver) -> Score: ...


@dataclass(frozen=True)
class Learner:
    """What a run saves and scores: `module` is trained, and `solver` shares its weights."""

    module: nn.Module
    optimizer: torch.optim.Optimizer
    solver: Solver
    save_model: Callable[[Path], None]


class Run:
    """A run in its locked folder, from `open_run`.

    Attributes:
        step: Steps done, by this part of the run and by those before it.
        num_evaluations: How often in all the held-out score is taken.
    """

    num_evaluations = 10

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        steps: int,
        resume: bool,
        progress: Progress | None,
    ) -> None:
        self.folder, self.steps = folder, check_int("steps", steps)
        self._writer: Any = None
        self._settings = json.loads(json.dumps(settings, default=_describe))
        self._progress = progress
        self._checkpoint = self.folder / CHECKPOINT_FILE
        self._tensors: dict[str, torch.Tensor] = {}
        self._scores: dict[str, Score] = {}
        self._history: list[tuple[int, float]] = []
        self.step, self._cpu_origin_s = 0, time.process_time()
        if resume and self._checkpoint.exists():
            self._read_checkpoint()
        elif self._checkpoint.exists():
            raise FileExistsError(f"{folder} holds a run; pass --resume, or choose another folder")

    def begin(
        self,
        learner: Learner,
        held_out: Scorer,
        baselines: Mapping[str, Solver],
    ) -> None:
        """Restore the learner from the checkpoint, or score it untrained."""
        from torch.utils.tensorboard import SummaryWriter

        self.learner, self._held_out = learner, held_out
        mark(learner.module, self._settings)
        scores = {name: held_out.score(solver) for name, solver in baselines.items()}
        if self._tensors:
            self._restore()
            self._update_baselines(scores)
        else:
            untrained = held_out.score(learner.solver)
            self._scores = {"trained": untrained, "untrained": untrained, **scores}
            self._history = [(0, untrained.share)]
        self._save()
        if self.step == 0:
            learner.save_model(self.folder / UNTRAINED_FILE)
        # Purging drops what an interrupted part logged after its last checkpoint.
        self._writer = SummaryWriter(self.folder / "tensorboard", purge_step=self.step + 1)
        if self.step == 0:
            self.log({"held_out/share": self._scores["untrained"].share})
        if self._progress:
            self._progress(self.step, self.steps)

    def log(self, scalars: dict[str, float]) -> None:
        for name, value in scalars.items():
            self._writer.add_scalar(name, value, self.step)

    def advance(self, step: int) -> None:
        """Say that the weights now stand at `step`; evaluate and save if it is time."""
        stage_before, stage = (self.num_evaluations * s // self.steps for s in (self.step, step))
        self.step = step
        if stage > stage_before:
            self._check_finite()
            self._scores["trained"] = score = self._held_out.score(self.learner.solver)
            self._history.append((step, score.share))
            self.log({"held_out/share": score.share})
        if stage > stage_before or time.monotonic() > self._saved_at_s + _CHECKPOINT_EVERY_S:
            self._save()
        if self._progress:
            self._progress(min(step, self.steps), self.steps)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def report(self) -> Report:
        cpu_s = time.process_time() - self._cpu_origin_s
        scores, history = dict(self._scores), list(self._history)
        return Report(self._settings, self.step, cpu_s, scores, history, self.steps, __version__)

    def _check_finite(self) -> None:
        if not all(weight.isfinite().all() for weight in self.learner.module.parameters()):
            raise InputError(f"training diverged by step {self.step}; lower the learning rate")

    def _save(self) -> None:
        self._check_finite()
        learner, report = self.learner, asdict(self.report())
        tensors = {f"module/{name}": t for name, t in learner.module.state_dict().items()}
        for index, state in learner.optimizer.state_dict()["state"].items():
            tensors |= {f"optimizer/{index}/{name}": t for name, t in state.items()}
        write_tensors(self._checkpoint, tensors, {"report": report}, overwrite=True)
        learner.save_model(self.folder / MODEL_FILE)
        with atomic_write(self.folder / REPORT_FILE, overwrite=True) as scratch:
            scratch.write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
        self._saved_at_s = time.monotonic()

    def _read_checkpoint(self) -> None:
        self._tensors, header = read_tensors(self._checkpoint)
        if "report" not in header:
            raise InputError(f"{self._checkpoint} is not a checkpoint")
        report = Report.of(header["report"])
        if "checksums" not in report.settings:  # a release that stored none began the run
            self._settings.pop("checksums", None)
        if difference := _first_difference(report.settings, self._settings):
            raise InputError(f"the run in {self.folder} has {difference}; resume it as it began")
        self.step, self._history, self._scores = report.steps, report.history, report.scores
        self._cpu_origin_s -= report.cpu_s

    def _update_baselines(self, scores: dict[str, Score]) -> None:
        """Notices changes that no setting shows, such as to a channel of the user's own."""
        for name, score in scores.items():
            old = self._scores.get(name, score).share
            if not math.isclose(old, score.share, rel_tol=_ROUNDING):
                doubt(
                    f"{name} scored {old:.2%} when the run began and scores {score.share:.2%} now, "
                    "so the env or a solver has changed; do not compare with `untrained` or with "
                    f"the scores up to step {self.step:,}"
                )
        self._scores |= scores

    def _restore(self) -> None:
        weights, states = {}, dict[int, dict[str, torch.Tensor]]()
        for key, tensor in self._tensors.items():
            kind, *path = key.split("/")
            if kind == "module":
                weights[path[0]] = tensor
            else:
                states.setdefault(int(path[0]), {})[path[1]] = tensor
        fill(self.learner.module, weights, self._checkpoint)
        optimizer = self.learner.optimizer
        optimizer.load_state_dict(optimizer.state_dict() | {"state": states})


@contextmanager
def open_run(
    out: PathLike,
    settings: dict[str, Any],
    steps: int,
    resume: bool,
    progress: Progress | None,
    test_cities: Sequence[str],
) -> Iterator[Run]:
    """Claim the folder, so that a mistake is told before any long work.

    Whatever the run stores is marked with the `test_cities` in its data.
    """
    warn_of_test_cities(test_cities, "this training run")
    settings = settings | ({MARK: test_cities} if test_cities else {})
    require("tensorboard", "rl")
    folder = Path(out).expanduser()
    if any(folder.glob("[!.]*")) and not (folder / CHECKPOINT_FILE).exists():
        raise FileExistsError(f"{out} exists and holds no run; choose another folder")
    with (
        claim_folder(folder, "add --resume to the same command"),
        closing(Run(folder, settings, steps, resume, progress)) as run,
    ):
        yield run


def _first_difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    for name in (*given, *stored):
        old, new = stored.get(name), given.get(name)
        if old != new:
            if name == "checksums" and old is not None and new is not None:
                return f"another {next(k for k in old | new if old.get(k) != new.get(k))}"
            if isinstance(old, dict) and isinstance(new, dict):
                return _first_difference(old, new)
            return f"other {name}" if isinstance(old, list) else f"{name} {old}, not {new}"
    return None


def _describe(value: Any) -> Any:
    """JSON for what has none: a user's own channel or weight rule goes by its class."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__
