"""Training a network on datasets."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from mmw_agents.evaluation.pipeline.decisions import Instance
from mmw_agents.evaluation.pipeline.marks import marks_within
from mmw_agents.evaluation.report.training_report import (
    FILTER_FILE,
    TUNED_FILTER,
    Report,
    read_filter,
)
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.evaluation.trained_rows import note_trained_rows
from mmw_agents.learning.training.filter_tuning import tune_filter
from mmw_agents.learning.training.lessons import (
    Examples,
    PredictorLesson,
    Rows,
    SelectorLesson,
    codebook_of,
)
from mmw_agents.learning.training.run import Learner, Run, Scorer, open_run
from mmw_agents.parallel.pool import Progress
from mmw_agents.registry import make_solver
from mmw_gym import Radio
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.checks import check_choice, check_float, check_int
from mmw_gym.support.errors import InputError, doubt

_LESSONS: dict[str, type[SelectorLesson | PredictorLesson]] = {
    "selector": SelectorLesson,
    "predictor": PredictorLesson,
}
_WARM_UP_STEPS = 50
_ROWS_TO_CHECK = 100
_LOG_EVERY_STEPS = 10


def train_supervised(
    out: PathLike,
    train: Examples | Sequence[Examples],
    held_out: Examples | Sequence[Examples],
    *,
    steps: int | None = None,
    seed: int = 0,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    sizes: dict[str, int] | None = None,
    eval_instances: int = 100,
    resume: bool = False,
    progress: Progress | None = None,
    model: str | None = None,
) -> Report:
    """Train a `Selector` or a `Predictor`. A resumed run ends with the same weights, to the bit.

    Args:
        out: The run's folder, which is then accepted wherever an agent's name is.
        train: One source or several, of any sizes and radios. Every row is equally likely.
        held_out: Rows to score on, against their `value_bps`. They never steer the training.
        steps: Gradient steps. This, `batch_size` and `learning_rate` default to the model's.
        learning_rate: The peak, from which it falls to 0 at the last step.
        sizes: Arguments of the network, such as `width`.
        eval_instances: Most rows scored from each held-out source.
        resume: Carry on from the checkpoint in `out`, if there is one.
        model: "selector" or "predictor". Default: the predictor, if the rows hold readings.
    """
    sources, held_out_sources = _as_list("train", train), _as_list("held_out", held_out)
    if model is None:
        is_measured = any("rss_age" in source.read(np.array([0])) for source in sources)
        model = "predictor" if is_measured else "selector"
    kind = _LESSONS[check_choice("model", model, _LESSONS)]
    lesson = kind(sources, check_int("seed", seed, 0, 2**32 - 1), sizes or {})
    network = lesson.network
    steps = lesson.steps if steps is None else steps
    batch_size = lesson.batch_size if batch_size is None else batch_size
    learning_rate = lesson.learning_rate if learning_rate is None else learning_rate
    settings = {
        "algorithm": "supervised",
        "seed": seed,
        "batch_size": check_int("batch_size", batch_size),
        "learning_rate": check_float("learning_rate", learning_rate, positive=True),
        "sizes": network.sizes,
        "eval_instances": check_int("eval_instances", eval_instances),
        "training data": [_fingerprint(source) for source in sources],
        "held-out data": [_fingerprint(source) for source in held_out_sources],
    }
    if shared := _points_of(sources) & _points_of(held_out_sources):
        doubt(
            f"{len(shared):,} points of the trace are in both the training and the held-out rows, "
            "which flatters the score; generate with --split-points, or use `mmw train predictor`"
        )
    cities = marks_within([getattr(each, "manifest", each) for each in sources + held_out_sources])
    with open_run(out, settings, steps, resume, progress, cities) as run:
        tuning = partial(_instances, sources, eval_instances) if kind is PredictorLesson else None
        begin(run, lesson, _instances(held_out_sources, eval_instances), ["ngub1"], tuning)
        note_trained_rows(run.folder, sources)
        fit(run, lesson, lambda _: sources, seed, batch_size, learning_rate)
    return run.report()


def begin(
    run: Run,
    lesson: SelectorLesson | PredictorLesson,
    held_out: Scorer,
    baselines: Sequence[str],
    tuning: Callable[[], HeldOut] | None,
) -> None:
    """Score the rivals. With `tuning`, which draws training instances, a tuned filter is one."""
    network, rivals = lesson.network, {name: make_solver(name) for name in baselines}
    optimizer = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    if tuning is not None:
        is_stored = (run.folder / FILTER_FILE).is_file()
        options = read_filter(run.folder) if is_stored else tune_filter(tuning())
        rivals[TUNED_FILTER] = make_solver("filtered", **options)
    learner = Learner(network, optimizer, lesson.solver, partial(network.save, overwrite=True))
    run.begin(learner, held_out, rivals)
    if tuning is not None:  # only now does the folder hold a run
        with atomic_write(run.folder / FILTER_FILE, overwrite=True) as scratch:
            scratch.write_text(json.dumps(options, indent=2) + "\n", encoding="utf-8")


def fit(
    run: Run,
    lesson: SelectorLesson | PredictorLesson,
    sources_at: Callable[[int], list[Examples]],
    seed: int,
    batch_size: int,
    learning_rate: float,
) -> None:
    """The steps that remain after `begin`. Each draws its batch from `sources_at` that step."""
    optimizer = run.learner.optimizer
    for step in range(run.step, run.steps):
        rate = learning_rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / run.steps)
        optimizer.param_groups[0]["lr"] = rate
        rng = np.random.default_rng([seed, step])
        loss = lesson.loss(_draw(sources_at(step), batch_size, rng), rng)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(lesson.network.parameters(), 1.0)
        optimizer.step()
        run.advance(step + 1)
        if run.step % _LOG_EVERY_STEPS == 0:
            run.log({"train/loss": loss.item(), "train/learning_rate": rate})


def _points_of(sources: list[Examples]) -> set[tuple[str, int]]:
    """The trace and the point of each UE, in the datasets that come from one."""
    points: set[tuple[str, int]] = set()
    for source in sources:
        if trace := getattr(getattr(source, "manifest", None), "sources", {}).get("trace"):
            rows = np.unique(np.linspace(0, len(source) - 1, _ROWS_TO_CHECK).astype(int))
            points |= {(trace, point) for point in np.unique(source.read(rows).get("points", []))}
    return points


def _draw(
    sources: list[Examples], batch_size: int, rng: np.random.Generator
) -> list[tuple[Rows, Radio]]:
    lengths = np.array([len(source) for source in sources])
    counts = rng.multinomial(batch_size, lengths / lengths.sum())
    return [
        (source.read(rng.integers(len(source), size=count)), Radio(**source.radio))
        for source, count in zip(sources, counts, strict=True)
        if count
    ]


def _instances(sources: list[Examples], limit: int) -> HeldOut:
    instances, best_bps = [], []
    for source in sources:
        count = min(limit, len(source))
        rows = source.read(np.arange(count) * len(source) // count)
        for values in zip(*rows.values(), strict=True):
            row = dict(zip(rows, values, strict=True))
            instances.append(Instance.of_row(row, source.radio, codebook_of(source)))
        best_bps += rows["value_bps"].tolist()
    return HeldOut(instances, best_bps)


def _as_list(name: str, given: Examples | Sequence[Examples]) -> list[Examples]:
    sources: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not sources or not all(isinstance(source, Examples) and len(source) for source in sources):
        raise InputError(
            f"{name} must be a dataset with rows, or a list of them, as from mmw_datasets.load"
        )
    return sources


def _fingerprint(source: Examples) -> dict[str, Any]:
    """Enough to notice that a run is resumed on other data."""
    rows = source.read(np.array([0, len(source) - 1]))
    ends = b"".join(rows[name].tobytes() for name in ("rss_dbm", "weights", "ue", "beam"))
    return {"rows": len(source), "ends_sha256": hashlib.sha256(ends).hexdigest(), **source.radio}
