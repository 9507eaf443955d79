"""From a user's options to a job, refusing those that would give useless rows."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import mmw_gym
from mmw_agents.evaluation.pipeline.marks import warn_of_test_cities
from mmw_agents.parallel import sources
from mmw_agents.parallel.checksums import object_checksum
from mmw_agents.parallel.frozen import FrozenEnv
from mmw_agents.registry import Agent
from mmw_datasets.generation.labels import Labeler, checksums_of_state, parse_labelers
from mmw_datasets.generation.sampling import Job, Sampler
from mmw_datasets.splits import divide_points
from mmw_datasets.storage.manifest import Manifest, describe_columns
from mmw_gym import EnvConfig, MmwSelEnv, load_trace
from mmw_gym.channels.traces.cities import find_test_cities
from mmw_gym.env.config import SettledConfig
from mmw_gym.env.tasks import resolve
from mmw_gym.support.checks import check_int
from mmw_gym.support.errors import InputError

MAX_SAMPLES = 10**10
MAX_EPISODE_BYTES = 200_000_000
"""A worker holds one rollout's rows in memory."""
ROLLOUT_SLOTS = 500
"""Five windows of proportional fairness: enough for weights to settle, and still many episodes."""

_AGEING_STRIDE = 10
_EPISODES_TO_COMPARE = 30


def make_job(
    samples: int,
    env: Mapping[str, Any] | str,
    labeler: Agent,
    seed: int,
    stride: int | None,
    driver_agent: Agent | None,
    split_points: Sequence[float] | None,
    log: Callable[[str], None],
) -> Job:
    """Check the options, which `generate` describes, and settle all that they leave open."""
    samples = check_int("samples", samples, 1, MAX_SAMPLES)
    seed = check_int("seed", seed, 0, 2**64 - 1)
    if not isinstance(env, Mapping | str):
        raise InputError(
            "env must be an id, or a dict of the env's arguments such as "
            f"env.unwrapped.config.to_dict(); got {env!r}"
        )
    asked = EnvConfig(**resolve(env))
    if asked.has_handovers or asked.needs_planning:
        raise InputError(
            "a label is the best weighted sum rate of one step, which is not the aim with "
            "handovers or another reward; leave out handover_slots and reward"
        )
    stride = _default_stride(asked, log) if stride is None else check_int("stride", stride)
    if driver_agent is not None and (stride or 1) == 1:
        raise InputError("driver plays the steps between rows, so it needs a stride of 2 or more")
    with warnings.catch_warnings():
        if stride is None:  # a drop never reaches a trace's end
            warnings.filterwarnings("ignore", "an episode of")
        config = MmwSelEnv(**_with_defaults(env, stride, log)).config
    if stride is not None:
        check_int("stride (at most the steps of an episode)", stride, 1, config.num_steps)
    labelers = parse_labelers(labeler)
    driver = None if driver_agent is None else Labeler(driver_agent, "driver")
    frozen, arguments = FrozenEnv(config), config.to_dict()
    objects = {name for name, value in frozen.described.items() if sources.is_object(value)}
    parts = {name: arguments[name] for name in sorted(objects - {"trace"})}
    checksums = {name: object_checksum(part) for name, part in parts.items()}
    checksums |= checksums_of_state("the env", frozen.snapshot, parts)
    assumed = set(checksums)
    for agent in [*labelers, driver] if driver else labelers:
        checksums |= agent.checksums
        assumed |= agent.optional_checksums
        if "time_limit_s" in agent.name:
            log(f"{agent.name} stops by the clock, so its labels will not repeat exactly.")
    manifest = Manifest(
        package_version=mmw_gym.__version__,
        samples=samples,
        seed=seed,
        labelers=[agent.name for agent in labelers],
        stride=stride,
        driver=None if driver is None else driver.name,
        rows_per_episode=1 if stride is None else config.num_steps // stride,
        split_points=None if split_points is None else _divide(config, split_points),
        config=frozen.described,
        sources=frozen.checksums | checksums,
        radio=config.radio.to_dict(),
        columns=describe_columns(config, has_history=bool(stride and not config.independent_drops)),
        test_cities=find_test_cities(config.trace),
    )
    warn_of_test_cities(manifest.test_cities, "this dataset")
    _check_episode_size(manifest)
    job = Job(manifest, frozen, labelers, driver, assumed)
    _check_variety(job)
    return job


def _default_stride(config: EnvConfig, log: Callable[[str], None]) -> int | None:
    """Readings that age are stored from rollouts, since a drop would show only fresh ones."""
    if config.independent_drops or not (config.sweep == "rotating" or config.report_delay_slots):
        return None
    stride = min(_AGEING_STRIDE, config.num_slots) * config.schedules_per_slot
    log(f"Readings age here, so rows come from rollouts with --stride {stride}.")
    return stride


def _with_defaults(
    env: Mapping[str, Any] | str, stride: int | None, log: Callable[[str], None]
) -> dict[str, Any]:
    """The env's arguments, with the defaults in which a dataset differs from the env."""
    arguments = resolve(env)
    trace = None if arguments.get("trace") is None else load_trace(arguments["trace"])
    has_time = trace is not None and trace.shape[0] > 1
    if has_time:
        arguments.setdefault("random_start", True)
    if stride is not None:
        return {"num_slots": ROLLOUT_SLOTS} | arguments
    if trace is not None and trace.slot_s is not None:  # so that a drop may take any slot
        arguments["independent_drops"] = True
    if "weights" not in arguments:
        log("Drops get random (log-normal) weights; --stride gives those that a scheduler meets.")
    arguments.setdefault("weights", "random")
    given = [] if isinstance(env, str) else [str(name).strip().lower() for name in env]
    _check_drops(EnvConfig(**arguments), given, has_time)
    return arguments


def _check_drops(config: EnvConfig, given: list[str], has_time: bool) -> None:
    if config.weights in ("proportional_fair", "queue"):
        raise InputError(
            f"{config.weights} weights follow from past service, which an independent drop lacks; "
            "give a stride for rollouts, or choose random or uniform weights"
        )
    for name in ("num_slots", "schedules_per_slot"):
        if name in given and getattr(config, name) != getattr(EnvConfig, name):
            raise InputError(
                f"{name} has no effect on independent drops; give a stride, or omit it"
            )
    if has_time and not config.random_start:
        raise InputError("without random_start, every drop would come from the trace's first slot")


def _divide(config: SettledConfig, fractions: Sequence[float]) -> dict[str, Any]:
    if config.trace is None:
        raise InputError("split_points divides the points of a trace; give a trace, or omit it")
    points = config.trace_points or range(load_trace(config.trace).shape[2])
    return divide_points(np.array(points), fractions, config.num_ues)


def _check_episode_size(manifest: Manifest) -> None:
    rows = min(manifest.rows_per_episode, manifest.samples)
    if rows > 1 and rows * manifest.row_bytes > MAX_EPISODE_BYTES:
        raise InputError(
            f"a rollout of {rows:,} rows takes {rows * manifest.row_bytes / 1e6:,.0f} MB, past the "
            f"limit of {MAX_EPISODE_BYTES / 1e6:.0f} MB; lower num_slots or raise the stride"
        )


def _check_variety(job: Job) -> None:
    """Refuse a job whose episodes are copies, as when the UEs are all of a trace's points."""
    manifest = job.manifest
    # The statistical channel always varies, and without a drop this process never starts numba.
    is_own_drop = manifest.stride is None and "channel" in manifest.config
    can_repeat = is_own_drop or "trace" in manifest.config
    if not can_repeat or manifest.samples <= manifest.rows_per_episode:
        return
    sampler = Sampler(job)
    first = sampler.reset(0)[1]
    for episode in range(1, _EPISODES_TO_COMPARE):
        other = sampler.reset(episode)[1]
        if not all(np.array_equal(first[key], other[key]) for key in first):
            return
    raise InputError(
        "every episode would be the same, since neither the channel nor the weights vary; "
        "lower num_ues below the trace's number of points, or choose random weights"
    )
