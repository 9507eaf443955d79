"""One `Problem` from a user's own data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmw_gym.channels.traces import Trace
from mmw_gym.core.problem import Problem
from mmw_gym.env.assembly import build_channel
from mmw_gym.env.config import EnvConfig
from mmw_gym.importers.options import Fields, Options
from mmw_gym.importers.sources import read_source
from mmw_gym.importers.weights import read_weights
from mmw_gym.io.messages import preview
from mmw_gym.io.tables.labels import select
from mmw_gym.support.checks import check_float
from mmw_gym.support.errors import InputError


@dataclass(frozen=True)
class LabelledProblem:
    """A problem, and what its source calls the slot and each AP, UE and beam."""

    problem: Problem
    slot_label: str
    ap_labels: Sequence[str]
    ue_labels: Sequence[str]
    beam_labels: Sequence[str]


def import_problem(
    source: Any,
    *,
    slot: str | int | None = None,
    weights: Any = None,
    noise_dbm: float | None = None,
    bandwidth_hz: float | None = None,
    rss_threshold_dbm: float | None = None,
    codebook: Any = None,
    tx_power_dbm: float | None = None,
    **options: Any,
) -> LabelledProblem:
    """Read one slot of any source of `import_trace`, which describes the other keywords.

    Args:
        slot: Its label. Default: the first.
        weights: One for each UE in order, a dict by label, or the path of a file. This,
            `noise_dbm` and `bandwidth_hz` default to the source's own, or else to `Problem`'s.
        codebook, tx_power_dbm: Turn traced paths into RSS, with the env's defaults.
    """
    reading = Options(**options)
    trace, fields = read_source(source, reading)
    index = _choose_slot(trace, slot, reading)
    if trace.rss_dbm is None:
        rss_dbm = _apply_beams(trace, index, codebook, tx_power_dbm, reading)
        beam_labels: Sequence[str] = tuple(map(str, range(rss_dbm.shape[2])))
    elif codebook is not None or tx_power_dbm is not None:
        raise InputError("--codebook and --tx-power-dbm have no effect on RSS; leave them out")
    else:
        rss_dbm, beam_labels = fields["rss_dbm"].reshape(trace.shape)[index], trace.labels("beam")

    given = {"weights": weights, "noise_dbm": noise_dbm, "bandwidth_hz": bandwidth_hz}
    if stored := [name for name, value in given.items() if value is None and name in fields]:
        reading.report(f"Also taken from the file: {', '.join(stored)}")
    given |= {name: _stored_setting(name, fields, trace, index) for name in stored}
    if given["weights"] is not None:
        given["weights"] = read_weights(given["weights"], trace.labels("ue"), reading)
    settings = {name: value for name, value in given.items() if value is not None}
    problem = Problem(rss_dbm, rss_threshold_dbm=rss_threshold_dbm, **settings)
    if "bandwidth_hz" in settings and "noise_dbm" not in settings:
        reading.report(f"Noise: stays at {problem.noise_dbm:g} dBm; --noise-dbm sets it")
    labels = trace.labels("slot")[index], trace.labels("ap"), trace.labels("ue"), beam_labels
    return LabelledProblem(problem, *labels)


def _choose_slot(trace: Trace, slot: str | int | None, options: Options) -> int:
    labels = trace.labels("slot")
    chosen = [0] if slot is None else select(labels, [slot], "--slot")
    if len(chosen) > 1:
        raise InputError(f"--slot names one of {preview(labels)}; `mmw bench --trace` runs many")
    if len(labels) > 1:
        options.report(f"Slot: {preview([labels[chosen[0]]])}; --slot chooses another")
    return chosen[0]


def _apply_beams(
    trace: Trace, slot: int, codebook: Any, tx_power_dbm: float | None, options: Options
) -> np.ndarray:
    paths = {name: trace.contents()[name] for name in ("path_gain", "aod_az", "aod_el")}
    still = Trace(**{name: values.reshape(trace.shape)[slot] for name, values in paths.items()})
    radio = {"codebook": codebook, "tx_power_dbm": tx_power_dbm}
    channel, config = build_channel(EnvConfig(trace=still, num_ues=trace.shape[2], **radio))
    tilt = "" if config.downtilt_deg is None else f", tilted down {config.downtilt_deg:g} degrees"
    options.report(
        f"Beams: {config.num_beams} of {config.codebook}{tilt}, at {config.tx_power_dbm:g} dBm; "
        "--codebook and --tx-power-dbm change them"
    )
    return channel.reset(np.random.default_rng(0))  # it draws every point, in order


def _stored_setting(name: str, fields: Fields, trace: Trace, slot: int) -> Any:
    values = np.asarray(fields[name])
    if name != "weights":
        return check_float(f"the file's {name}", values.squeeze())
    num_slots, _, num_ues, _ = trace.shape
    if values.shape != (num_slots, num_ues):
        return values
    # A UE that a table skips has no weight, and needs none.
    is_heard = (np.reshape(fields["rss_dbm"], trace.shape)[slot] > -np.inf).any(axis=(0, 2))
    if (is_lacking := np.isnan(values[slot]) & is_heard).any():
        lacking = np.array(trace.labels("ue"))[is_lacking]
        raise InputError(f"the file has no weight for UE {preview(lacking)}; see --weights")
    return np.where(np.isnan(values[slot]), 0.0, values[slot])
