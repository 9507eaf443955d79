"""How long the bits of an episode stayed in their queues."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def queue_metrics(infos: Sequence[Mapping[str, Any]], step_s: float) -> dict[str, float]:
    """From the `info` of the reset and of each step. Each UE's queue is first in, first out.

    A bit's delay runs to the end of the step that sends it, and its wait to the start of that step.
    Bits that are still queued at the end count with their time so far, and dropped bits not at all.
    """
    delivered, backlog, dropped = (
        np.array([info[key] for info in infos])
        for key in ("delivered_bits", "backlog_bits", "dropped_bits")
    )
    sent = delivered.cumsum(axis=0)
    accepted_bits = max((sent + backlog)[-1].sum(), 1)
    bits_by_delay = sum(map(_bits_by_delay, (sent + backlog).T, sent.T), np.zeros(len(infos)))
    p95_steps = np.searchsorted(bits_by_delay.cumsum(), 0.95 * bits_by_delay.sum())
    return {
        "backlog_bits": float(backlog[1:].mean()),
        "delay_s": float(step_s * backlog[:-1].sum() / accepted_bits),
        "dropped_share": float(dropped[1:].sum() / (dropped[1:].sum() + accepted_bits)),
        "wait_s": float(step_s * (backlog[:-1] - delivered[1:]).sum() / accepted_bits),
        "delay_p95_s": float(step_s * p95_steps),
    }


def _bits_by_delay(accepted: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """How many of one UE's bits stayed for 0, 1, ... steps, from its running totals `[step]`."""
    accepted = np.maximum.accumulate(accepted)  # against rounding
    ends = np.union1d(accepted, sent)  # between two of these, all bits come and go together
    came, went = (
        np.searchsorted(total, ends).clip(max=len(sent) - 1) for total in (accepted, sent)
    )
    return np.bincount((went - came).clip(min=0), np.diff(ends, prepend=0), len(sent))
