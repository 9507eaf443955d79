"""Shares, means, intervals and paired differences."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmw_agents.evaluation.report.tables import Row
from mmw_gym import InputError, Radio, __version__

_RESAMPLES = 400


class Run(NamedTuple):
    """One episode: its metrics by name, the throughput `[UE]`, and a number for what it drew."""

    metrics: dict[str, float]
    throughput_bps: Any
    fingerprint: float


def are_one_run(runs: Sequence[Run]) -> bool:
    """Whether there are several, which drew the same, apart from the order of the UEs."""
    return len(runs) > 1 and len({run.fingerprint for run in runs}) == 1


def shares(values_bps: np.ndarray, best_bps: np.ndarray) -> np.ndarray:
    """Value over best, element by element; NaN, for no share, where nothing can be earned."""
    return values_bps / np.where(best_bps > 0, best_bps, np.nan)


def warn_of_no_share(best_bps: np.ndarray, radio: Radio, is_fatal: bool = False) -> None:
    """Say so if any of the best values is 0."""
    if count := np.count_nonzero(best_bps == 0):
        message = (
            f"{count} of {best_bps.size} instances have no share, as their best value is 0; check "
            f"that UEs of weight above 0 reach rss_threshold_dbm={radio.rss_threshold_dbm}"
        )
        if is_fatal:
            raise InputError(message)
        warnings.warn(message, stacklevel=3)


def mean(values: ArrayLike) -> float:
    """Of those that are not NaN, as with `spread` and `standard_error`; NaN if there are none."""
    return float(known.mean()) if len(known := _known(values)) else np.nan


def spread(values: ArrayLike) -> float:
    """The sample standard deviation; NaN for a single value."""
    return float(known.std(ddof=1)) if len(known := _known(values)) > 1 else np.nan


def standard_error(values: ArrayLike) -> float:
    return spread(values) / max(len(_known(values)), 1) ** 0.5


def half_interval(values: ArrayLike) -> float:
    """Half the width of the mean's 95 % interval; NaN for a single value.

    Student's t covers too little where values are skewed, as delays and shares are. So it is
    widened by the first term of the Cornish-Fisher expansion of the t statistic.
    """
    known, error = _known(values), standard_error(values)
    count, factor = len(known), _student(len(known))
    if count > 2 and error > 0:
        cubes = (((known - known.mean()) / spread(known)) ** 3).sum()
        skewness = cubes * count / ((count - 1) * (count - 2))
        factor += abs(skewness) * (2 * factor**2 + 1) / (6 * count**0.5)
    return float(factor * error)


def paired(mine: Mapping[str, ArrayLike], baseline: Mapping[str, ArrayLike]) -> Row:
    """`<metric>_ci95`, `_diff` and `_diff_ci95`, from `[episode]` on the same channels."""
    row: Row = {}
    for metric, values in mine.items():
        difference = np.subtract(values, baseline[metric])
        row[f"{metric}_ci95"], row[f"{metric}_diff"] = half_interval(values), mean(difference)
        row[f"{metric}_diff_ci95"] = half_interval(difference)
    return row


def ratio(mine: np.ndarray, baseline: np.ndarray) -> tuple[float, float]:
    """The ratio of the means of paired `[episode]`, and half its interval to first order."""
    value = float(mine.mean() / baseline.mean())
    return value, half_interval((mine - value * baseline) / baseline.mean())


def fifth_percentile(name: str, mine: np.ndarray, baseline: np.ndarray) -> Row:
    """That of all values `[run, UE]`, with the columns of `paired`.

    UEs of one run depend on each other, so the standard error comes from resampling whole runs.
    """
    runs = len(mine)
    picks = np.random.default_rng(0).integers(runs, size=(1 + _RESAMPLES, runs))
    picks[0] = range(runs)
    blocks = np.array_split(picks, min(1 + mine.size // 10_000, len(picks)))  # to bound memory
    own, other = (
        np.concatenate([np.percentile(each[block], 5, axis=(1, 2)) for block in blocks])
        for each in (mine, baseline)
    )
    row: Row = {}
    for key, (value, *resampled) in ((name, own), (f"{name}_diff", own - other)):
        error = spread(resampled) * (runs / max(runs - 1, 1)) ** 0.5
        row[key], row[f"{key}_ci95"] = float(value), _student(runs) * error
    return row


def tabulate(
    runs: Mapping[str, Sequence[Run]], seeds: Sequence[int], baseline: str
) -> tuple[list[Row], list[Row], list[Row]]:
    """From each agent's runs on the same seeds: a row for each agent, each run, and each UE."""
    values = {
        agent: {metric: [run.metrics[metric] for run in mine] for metric in mine[0].metrics}
        for agent, mine in runs.items()
    }
    ues_bps = {name: np.array([run.throughput_bps for run in runs[name]]) for name in runs}
    rows, per_run, per_ue = list[Row](), list[Row](), list[Row]()
    for agent, mine in runs.items():
        row: Row = {"agent": agent}
        for metric, each in values[agent].items():
            row[metric], row[f"{metric}_std"] = mean(each), spread(each)
        row["runs"], row["baseline"] = len(seeds), baseline
        row |= paired(values[agent], values[baseline])
        row |= fifth_percentile("throughput_p5_bps", ues_bps[agent], ues_bps[baseline])
        rows.append(row | {"version": __version__})
        for seed, run, rates_bps in zip(seeds, mine, ues_bps[agent].tolist(), strict=True):
            place: Row = {"agent": agent, "seed": seed}
            per_run.append(place | run.metrics)
            per_ue += [place | {"ue": ue, "throughput_bps": v} for ue, v in enumerate(rates_bps)]
    if are_one_run(runs[baseline]):
        warnings.warn(
            f"all {len(seeds)} runs are the same, so there are no intervals; lower num_ues below "
            "the trace's number of points, or choose random weights",
            stacklevel=4,
        )
        for row in rows:
            row |= {key: np.nan for key in row if key.endswith(("_ci95", "_std"))}
    return rows, per_run, per_ue


def _student(count: int) -> float:
    """Standard errors in half a 95 % interval from `count` values."""
    from scipy.special import stdtrit  # late, since it is slow to import

    return float(stdtrit(count - 1, 0.975))


def _known(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, float)
    return array[~np.isnan(array)]
