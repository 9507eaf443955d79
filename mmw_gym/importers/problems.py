"""One `Problem` from a user's own data."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmw_gym.channels.traces import Trace
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core.chains import chain_rows_dbm, count_chains
from mmw_gym.core.problem import Problem
from mmw_gym.core.rate_models import SHANNON, RateChoice
from mmw_gym.env import MmwSelEnv
from mmw_gym.importers.options import Options
from mmw_gym.importers.plausibility import WARNING, doubt_powers
from mmw_gym.importers.power import GAINS
from mmw_gym.importers.reading import Reading
from mmw_gym.importers.sources import read_source
from mmw_gym.importers.weights import Weights, read_weights
from mmw_gym.io.messages import preview
from mmw_gym.io.tables.labels import select
from mmw_gym.support.checks import check_float, check_int, check_size
from mmw_gym.support.errors import InputError


@dataclass(frozen=True)
class LabelledProblem:
    """A problem, and what its source calls the slot and each AP, UE and beam.

    Row `r` of the problem is chain `r % rf_chains` of the AP `ap_labels[r // rf_chains]`.
    """

    problem: Problem
    slot_label: str
    ap_labels: Sequence[str]
    ue_labels: Sequence[str]
    beam_labels: Sequence[str]
    rf_chains: int = 1


def import_problem(
    source: object,
    *,
    slot: str | int | None = None,
    weights: Weights | None = None,
    noise_dbm: float | None = None,
    bandwidth_hz: float | None = None,
    rss_threshold_dbm: float | None = None,
    codebook: str | Codebook | None = None,
    tx_power_dbm: float | None = None,
    rf_chains: int = 1,
    rate_model: RateChoice = SHANNON,
    **options: Any,
) -> LabelledProblem:
    """Read one slot of any source of `import_trace`, which describes the other keywords.

    Args:
        slot: Its label. Default: the first.
        weights: One for each UE in order, a dict by label, or the path of a file. This,
            `noise_dbm` and `bandwidth_hz` default to the source's own, or else to `Problem`'s.
        codebook, tx_power_dbm: Turn traced paths into RSS, with the env's defaults. The
            power also serves a source of path loss or gain, and `noise_dbm` one of SNR.
        rf_chains: Gives each AP this many rows, each at that share of the source's power.
        rate_model: As for `Problem`.
    """
    rf_chains = check_int("rf_chains", rf_chains)
    chosen = Options(tx_power_dbm=tx_power_dbm, noise_dbm=noise_dbm, **options)
    reading = read_source(source, chosen)
    trace = reading.trace
    index = _choose_slot(trace, slot, chosen)
    if reading.rss_dbm is None:
        rss_dbm = _apply_beams(trace, index, codebook, tx_power_dbm, chosen)
        beam_labels: Sequence[str] = tuple(map(str, range(rss_dbm.shape[2])))
    elif codebook is not None:
        raise InputError("--codebook has no effect on RSS; leave it out")
    elif tx_power_dbm is not None and reading.quantity not in GAINS:
        raise InputError("--tx-power-dbm has no effect on RSS; --offset-db shifts it")
    else:
        rss_dbm, beam_labels = reading.rss_dbm.reshape(trace.shape)[index], trace.labels("beam")

    given = {"weights": weights, "noise_dbm": noise_dbm, "bandwidth_hz": bandwidth_hz}
    settings: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if stored := [name for name in reading.settings if name not in settings]:
        chosen.report(f"Also taken from the file: {', '.join(stored)}")
    settings |= {name: _stored_setting(name, reading, rss_dbm, index) for name in stored}
    if "weights" in settings:
        settings["weights"] = read_weights(settings["weights"], trace.labels("ue"), chosen)
    num_aps, num_ues, num_beams = rss_dbm.shape
    check_size(num_aps, num_ues, num_beams, rf_chains=rf_chains)
    rows_dbm = chain_rows_dbm(rss_dbm, rf_chains)
    problem = Problem(
        rows_dbm, rss_threshold_dbm=rss_threshold_dbm, rate_model=rate_model, **settings
    )
    if rf_chains > 1:
        loss_db = 10 * np.log10(rf_chains)
        chosen.report(f"RF chains: {rf_chains} for each AP, each {loss_db:.1f} dB below its RSS")
        if (count := count_chains(rss_dbm)) > 1:
            chosen.report(
                f"{WARNING}the APs come in identical groups of {count}; if those are RF chains "
                "already, leave out --rf-chains"
            )
    if "bandwidth_hz" in settings and "noise_dbm" not in settings:
        chosen.report(f"Noise: stays at {problem.noise_dbm:g} dBm; --noise-dbm sets it")
    quantity = "paths" if reading.rss_dbm is None else reading.quantity
    for line in doubt_powers(rss_dbm, quantity, problem.radio):
        chosen.report(line)
    labels = trace.labels("slot")[index], trace.labels("ap"), trace.labels("ue"), beam_labels
    return LabelledProblem(problem, *labels, rf_chains)


def _choose_slot(trace: Trace, slot: str | int | None, options: Options) -> int:
    labels = trace.labels("slot")
    chosen = [0] if slot is None else select(labels, [slot], "--slot")
    if len(chosen) > 1:
        raise InputError(f"--slot names one of {preview(labels)}; `mmw bench --trace` runs many")
    if len(labels) > 1:
        options.report(f"Slot: {preview([labels[chosen[0]]])}; --slot chooses another")
    return chosen[0]


def _apply_beams(
    trace: Trace,
    slot: int,
    codebook: str | Codebook | None,
    tx_power_dbm: float | None,
    options: Options,
) -> np.ndarray:
    paths = {name: trace.contents()[name] for name in ("path_gain", "aod_az", "aod_el")}
    still = Trace(**{name: values.reshape(trace.shape)[slot] for name, values in paths.items()})
    radio: dict[str, Any] = {"codebook": codebook, "tx_power_dbm": tx_power_dbm}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no AP ever reaches")  # one schedule just passes them by
        env = MmwSelEnv(trace=still, num_ues=trace.shape[2], **radio)
    channel, config = env.channel, env.config
    tilt = "" if config.downtilt_deg is None else f", tilted down {config.downtilt_deg:g} degrees"
    options.report(
        f"Beams: {config.num_beams} of {config.codebook}{tilt}, at {config.tx_power_dbm:g} dBm; "
        "--codebook and --tx-power-dbm change them"
    )
    return channel.reset(np.random.default_rng(0))  # it draws every point, in order


def _stored_setting(
    name: str, reading: Reading, rss_dbm: np.ndarray, slot: int
) -> np.ndarray | float:
    values, trace = reading.settings[name], reading.trace
    if name != "weights":
        return check_float(f"the file's {name}", values.squeeze())
    num_slots, _, num_ues, _ = trace.shape
    if values.shape != (num_slots, num_ues):
        return values
    # A UE that a table skips has no weight, and needs none.
    is_heard = (rss_dbm > -np.inf).any(axis=(0, 2))
    if (is_lacking := np.isnan(values[slot]) & is_heard).any():
        lacking = np.array(trace.labels("ue"))[is_lacking]
        raise InputError(f"the file has no weight for UE {preview(lacking)}; see --weights")
    return np.where(np.isnan(values[slot]), 0.0, values[slot])
