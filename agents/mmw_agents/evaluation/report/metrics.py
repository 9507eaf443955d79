"""How each metric and each varied setting is named and scaled in tables and plots."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from mmw_gym import EnvConfig, InputError


class Metric(NamedTuple):
    """`scale` turns a stored value into `unit`. `header` is the short name in the terminal."""

    name: str
    unit: str
    header: str
    scale: float
    decimals: int

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def difference_unit(self) -> str:
        return "points" if self.unit == "%" else self.unit


METRICS = {
    "share": Metric("Share of the best value", "%", "share of best (%)", 100, 2),
    "throughput_bps": Metric("Throughput per UE", "Gbit/s", "Gbit/s per UE", 1e-9, 3),
    "throughput_p5_bps": Metric("5th-percentile throughput", "Gbit/s", "5th pct", 1e-9, 3),
    "jain_index": Metric("Jain index", "", "Jain", 1, 3),
    "sum_log_mbps": Metric("Sum of ln(Mbit/s)", "", "sum log", 1, 1),
    "active_aps": Metric("Active APs", "", "APs on", 1, 1),
    "backlog_bits": Metric("Backlog", "Mbit", "backlog (Mbit)", 1e-6, 0),
    "wait_s": Metric("Mean wait", "ms", "wait (ms)", 1e3, 1),
    "delay_s": Metric("Mean delay", "ms", "delay (ms)", 1e3, 1),
    "delay_p95_s": Metric("95th-percentile delay", "ms", "p95 (ms)", 1e3, 0),
    "dropped_share": Metric("Dropped", "%", "dropped (%)", 100, 1),
    "handovers_per_ue_s": Metric("Handovers per UE", "1/s", "handovers/UE/s", 1, 2),
    "return": Metric("Return", "", "return", 1, 1),
    "failed_share": Metric("Failed links", "%", "failed (%)", 100, 1),
    "top1_accuracy": Metric("Top-1 beam accuracy", "%", "top-1 (%)", 100, 1),
    "lost_db": Metric("Lost against the best beam", "dB", "dB lost", 1, 2),
    "ue_top1": Metric("Top-1 accuracy, all UEs", "%", "UE top-1 (%)", 100, 1),
    "ue_top3": Metric("Top-3 accuracy, all UEs", "%", "UE top-3 (%)", 100, 1),
    "ue_top5": Metric("Top-5 accuracy, all UEs", "%", "UE top-5 (%)", 100, 1),
    "ue_within_1db": Metric("Within 1 dB, all UEs", "%", "UE 1 dB (%)", 100, 1),
    "ue_gap_db": Metric("Gap to the best beam, all UEs", "dB", "UE gap (dB)", 1, 2),
    "decision_s": Metric("Time per decision", "ms", "ms/decision", 1e3, 2),
}
PREDICTION_METRICS = tuple(name for name in METRICS if name.startswith("ue_"))
_QUEUES = "queue weights", lambda config: config.weights == "queue"
_READINGS = "measured RSS", lambda config: config.is_measured
_NEEDS: dict[str, tuple[str, Callable[[EnvConfig], bool]]] = {
    **dict.fromkeys(("backlog_bits", "wait_s", "delay_s", "delay_p95_s", "dropped_share"), _QUEUES),
    **dict.fromkeys(("top1_accuracy", "lost_db", *PREDICTION_METRICS), _READINGS),
    "failed_share": ("link_adaptation='agent'", lambda config: config.num_mcs > 0),
    "handovers_per_ue_s": ("handover_slots", lambda config: config.has_handovers),
    "return": ("a task that needs planning", lambda config: config.needs_planning),
}
_MAIN = ("share", "wait_s", "throughput_bps", "throughput_p5_bps", "sum_log_mbps")
_SETTINGS = {"num_aps": "Number of APs", "num_ues": "Number of UEs", "num_beams": "Beams per AP"}
_SETTINGS["rf_chains"] = "RF chains per AP"
_UNITS = {"dbm": "dBm", "db": "dB", "ghz": "GHz", "hz": "Hz", "mps": "m/s", "bps": "bit/s"}
_UNITS |= {unit: unit for unit in ("m", "s", "deg", "bits")}


def main_metrics(row: Mapping[str, object]) -> list[str]:
    """Those that a paper would show first, of the metrics that `row` has."""
    return [name for name in _MAIN if name in row]


def check_metrics(names: Iterable[str], configs: Sequence[EnvConfig]) -> None:
    """Refuse a metric that none of these envs would give. Call it before long work."""
    for name in names:
        if name in _NEEDS and not any(map(_NEEDS[name][1], configs)):
            raise InputError(f"the metric {name} needs {_NEEDS[name][0]}; choose another")


def setting_label(name: str) -> str:
    """As in "Tx power (dBm)" for tx_power_dbm."""
    *words, last = name.replace(":", " ").split("_")
    words += [f"({_UNITS[last]})" if words and last in _UNITS else last]
    text = " ".join(word.upper() if word in ("ap", "ue", "rss") else word for word in words)
    return _SETTINGS.get(name, text[:1].upper() + text[1:])
