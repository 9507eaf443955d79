"""Training a predictor on a trace, beside a filter that is tuned on the same drives."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mmw_agents.evaluation.report.training_report import Report
from mmw_agents.learning.training.lessons import Examples, PredictorLesson
from mmw_agents.learning.training.run import open_run
from mmw_agents.learning.training.supervised import begin, fit
from mmw_agents.learning.training.trace_parts import HeldOutGroups, Played, divide, draw_scored
from mmw_agents.parallel import sources
from mmw_agents.parallel.pool import Progress
from mmw_gym.channels.traces.cities import find_test_cities
from mmw_gym.io.atomic import PathLike
from mmw_gym.io.messages import counted, preview
from mmw_gym.io.tables.labels import Selection
from mmw_gym.support.checks import check_float, check_int

_PAIRS_PER_ROW, _ROWS_PER_STEP = 64, 4
_STEPS_PER_BLOCK, _ROWS_PER_BLOCK = 250, 500


def train_predictor(
    out: PathLike,
    trace: Any,
    env: Mapping[str, Any] | str | None = None,
    *,
    held_out: Selection | None = None,
    steps: int = 3000,
    seed: int = 0,
    learning_rate: float = PredictorLesson.learning_rate,
    sizes: dict[str, int] | None = None,
    eval_instances: int = 1000,
    resume: bool = False,
    progress: Progress | None = None,
    log: Callable[[str], object] | None = None,
) -> Report:
    """Train a `Predictor` and tune `filtered` on some drives of a trace, and score on the others.

    `report.lead()` is then the paired difference between the two.

    Args:
        out: The run's folder. As an agent it is the predictor, and with `filter=true` the filter.
        trace: As for the env. Without a time axis, its points take the place of drives.
        env: An id, or the env's arguments. Default: Track, or Sparse without a time axis; up to 10
            UEs, and episodes of up to 48 slots.
        held_out: Labels of drives, as in "12,20-29" or "s3_*". Default: the last 30 % of each
            series of labels.
        steps: Gradient steps, each on about 256 AP-UE pairs.
        sizes: Arguments of the network, such as `width`.
        eval_instances: Held-out slots to score. The filter is tuned on as many training slots.
        resume: Carry on from the checkpoint in `out`, if there is one.
        log: Gets remarks on how the trace is divided, and on what is being done.
    """
    log, seed = log or (lambda line: None), check_int("seed", seed, 0, 2**32 - 1)
    division = divide(trace, env, held_out)
    tuning_env, trace = division.make_env(division.training), division.arguments["trace"]
    config = tuning_env.config
    num_ues = min(max(_PAIRS_PER_ROW // config.num_rows, 1), len(division.training))
    crowd = division.make_env(division.training, num_ues=num_ues, weights="uniform")

    @lru_cache(maxsize=1)
    def block(number: int) -> list[Examples]:
        """Fresh readings, so that the network cannot learn their noise by heart."""
        return [Played(crowd, _ROWS_PER_BLOCK, np.random.default_rng([seed, number, 1]))]

    lesson = PredictorLesson(block(0), seed, sizes or {})
    batch_size = max(round(_ROWS_PER_STEP * _PAIRS_PER_ROW / (num_ues * config.num_rows)), 1)
    described, checksums = sources.describe(config.to_dict())
    settings = {
        "algorithm": "predictor",
        "task": division.arguments["task"],
        "seed": seed,
        "batch_size": batch_size,
        "learning_rate": check_float("learning_rate", learning_rate, positive=True),
        "sizes": lesson.network.sizes,
        "eval_instances": check_int("eval_instances", eval_instances),
        "checksums": checksums,
        "held-out points": division.held_out,
        "env": {name: value for name, value in described.items() if name != "trace"},
    }
    with open_run(out, settings, steps, resume, progress, find_test_cities(trace)) as run:
        run.num_evaluations = 4  # each takes as long as some 150 steps
        noun, labels = "drive" if trace.shape[0] > 1 else "point", trace.labels("ue")
        log(
            f"Training on {counted(len(division.training), noun)}. Holding out "
            f"{len(division.held_out):,} ({preview(labels[p] for p in division.held_out)}), in "
            f"{len(division.groups)} groups; an episode has {counted(config.num_ues, 'UE')}."
        )
        log("Tuning the filter, and scoring the rivals.")
        tuning = partial(
            draw_scored, tuning_env, eval_instances, np.random.default_rng(1), "search"
        )
        begin(run, lesson, HeldOutGroups(division, eval_instances), ["search", "filtered"], tuning)
        fit(
            run,
            lesson,
            lambda step: block(step // _STEPS_PER_BLOCK),
            seed,
            batch_size,
            learning_rate,
        )
    return run.report()
