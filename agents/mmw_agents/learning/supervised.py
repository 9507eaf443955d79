"""Teaching the selector the schedules of a solver."""

import hashlib
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor

from mmw_agents.evaluation.held_out import HeldOut, Report
from mmw_agents.learning.features import Links
from mmw_agents.learning.run import Learner, Run
from mmw_agents.learning.selector import Selector
from mmw_agents.workers import Progress
from mmw_gym import IDLE, Problem, Radio
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_float, check_int
from mmw_gym.support.errors import InputError

_WARM_UP_STEPS = 50
_LOG_EVERY_STEPS = 10
_EARLIER_ROUNDS_WEIGHT = 0.5


@runtime_checkable
class Examples(Protocol):
    """A source of labelled batches, such as a dataset or one of its splits."""

    radio: dict[str, Any]
    """`noise_dbm`, `bandwidth_hz` and `rss_threshold_dbm`, as `Problem` takes them."""

    def __len__(self) -> int: ...

    def read(self, rows: Any) -> dict[str, np.ndarray]:
        """`rss_dbm`, `weights`, `ue`, `beam` and `value_bps`, `[N, ...]`, for indices `[N]`."""


def train_supervised(
    out: PathLike,
    train: Examples | Sequence[Examples],
    held_out: Examples | Sequence[Examples],
    *,
    steps: int = 3000,
    seed: int = 0,
    batch_size: int = 16,
    learning_rate: float = 0.01,
    sizes: dict[str, int] | None = None,
    eval_instances: int = 100,
    resume: bool = False,
    progress: Progress | None = None,
) -> Report:
    """Train a `Selector` by cross-entropy. A resumed run ends with the same weights, to the bit.

    Args:
        out: The run's folder, which is then accepted wherever an agent's name is.
        train: One source or several, of any sizes and radios. Every row is equally likely.
        held_out: Rows to score on, against their `value_bps`. They never steer the training.
        steps: Gradient steps.
        learning_rate: The peak, from which it falls to 0 at the last step.
        sizes: The arguments of `Selector`.
        eval_instances: Most rows scored from each held-out source.
        resume: Carry on from the checkpoint in `out`, if there is one.
    """
    sources, held_out_sources = _as_list("train", train), _as_list("held_out", held_out)
    selector = Selector.seeded(check_int("seed", seed, 0, 2**32 - 1), **sizes or {})
    settings = {
        "algorithm": "supervised",
        "seed": seed,
        "batch_size": check_int("batch_size", batch_size),
        "learning_rate": check_float("learning_rate", learning_rate, positive=True),
        "sizes": selector.sizes,
        "eval_instances": check_int("eval_instances", eval_instances),
        "training data": [_fingerprint(source) for source in sources],
        "held-out data": [_fingerprint(source) for source in held_out_sources],
    }
    run = Run(out, settings, steps, resume, progress)
    optimizer = torch.optim.AdamW(selector.parameters(), betas=(0.9, 0.98), fused=True)
    learner = Learner(selector, optimizer, selector, partial(selector.save, overwrite=True))
    run.begin(learner, _instances(held_out_sources, eval_instances))
    with closing(run):
        for step in range(run.step, steps):
            rate = learning_rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
            optimizer.param_groups[0]["lr"] = rate
            batches = _draw(selector, sources, batch_size, np.random.default_rng([seed, step]))
            loss = torch.cat([_losses(selector, *batch) for batch in batches]).mean()
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(selector.parameters(), 1.0)
            optimizer.step()
            run.advance(step + 1)
            if run.step % _LOG_EVERY_STEPS == 0:
                run.log({"train/loss": loss.item(), "train/learning_rate": rate})
    return run.report()


def label_chances(links: Links, ue: Tensor, beam: Tensor) -> Tensor:
    """The target `[N, AP, UE * K + 1]` of labels `[N, AP]`.

    A beam that is no candidate leaves the UE's candidates equally likely. A masked link
    becomes idling.
    """
    is_ue = torch.arange(links.beam.shape[2]) == ue[..., None]
    is_open = is_ue[..., None] & (links.mask == 0)
    is_link = is_open & (links.beam == beam[..., None, None])
    target = torch.where(is_link.any(dim=(2, 3), keepdim=True), is_link, is_open).flatten(2)
    idles = (ue[..., None] == IDLE) | ~target.any(2, keepdim=True)
    target = torch.cat([target, idles], 2).float()
    return target / target.sum(2, keepdim=True)


def _losses(selector: Selector, links: Links, target: Tensor) -> Tensor:
    """`[N]`. Earlier rounds are taught too, so that each hands the next a sound choice."""
    *earlier, last = (-(target * each).sum(2).mean(1) for each in selector(links).log_chances)
    return last + _EARLIER_ROUNDS_WEIGHT * sum(earlier) / max(len(earlier), 1)


def _draw(
    selector: Selector, sources: list[Examples], batch_size: int, rng: np.random.Generator
) -> list[tuple[Links, Tensor]]:
    """Random rows with their targets, in one batch for each shape."""
    lengths = np.array([len(source) for source in sources])
    counts = rng.multinomial(batch_size, lengths / lengths.sum())
    by_shape: dict[tuple[int, ...], list[tuple[Tensor, ...]]] = {}
    for source, count in zip(sources, counts, strict=True):
        if count:
            rows = source.read(rng.integers(len(source), size=count))
            columns = (torch.as_tensor(rows[name]) for name in ("rss_dbm", "weights", "ue", "beam"))
            rss_dbm, weights, ue, beam = columns
            links = selector.features(rss_dbm, weights, Radio(**source.radio))
            by_shape.setdefault(rss_dbm.shape[1:], []).append((*links, ue, beam))
    batches = []
    for parts in by_shape.values():
        *fields, ue, beam = map(torch.cat, zip(*parts, strict=True))
        batches.append((Links(*fields), label_chances(Links(*fields), ue, beam)))
    return batches


def _instances(sources: list[Examples], limit: int) -> HeldOut:
    problems, best_bps = [], []
    for source in sources:
        count = min(limit, len(source))
        rows = source.read(np.arange(count) * len(source) // count)
        pairs = zip(rows["rss_dbm"], rows["weights"], strict=True)
        problems += [Problem(*pair, **source.radio) for pair in pairs]
        best_bps += rows["value_bps"].tolist()
    return HeldOut.of_problems(problems, best_bps)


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
