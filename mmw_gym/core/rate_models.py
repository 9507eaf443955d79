"""The one definition of the rate that a link gets for its SINR.

Kernels take a model as a *curve*. That is None for Shannon's formula, so numba compiles that case
on its own, with no table to read. Any other curve is float64 `[4, piece]`: from `MIN_SINR` up to
the next piece, the rate in bit/s/Hz is `BITS + SHARE * log2(1 + SINR)`, and `JUMP` is how far it
leaps where the piece begins. No curve falls, and none exceeds Shannon's by more than rounding.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.support.checks import check_all, check_choice, check_real_array
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import inlined_kernel
from mmw_gym.support.series import log1p

SHANNON, TRUNCATED, NR = RATE_MODELS = ("shannon", "truncated", "nr")
MAX_MCS = 256
"""Most rows of a table."""
MIN_SINR, BITS, SHARE, JUMP = range(4)
LN_2 = math.log(2.0)

Curve = np.ndarray | None
RateChoice = str | Sequence[Sequence[float]] | np.ndarray
"""One of `RATE_MODELS`, or a staircase as rows of `[sinr_db, bit/s/Hz]`."""
_Table = tuple[tuple[float, float], ...]

# The efficiencies are those of 3GPP TS 38.214's table for 256-QAM. It sets no thresholds, so ours
# are Shannon's SINR plus a gap that rises with the efficiency, from 1.3 to 3 dB.
# fmt: off
_NR_TABLE = (
    (-6.2, 0.2344), (-3.9, 0.3770), (-1.4, 0.6016), (0.7, 0.8770), (2.6, 1.1758), (4.2, 1.4766),
    (5.2, 1.6953), (6.2, 1.9141), (7.2, 2.1602), (8.2, 2.4062), (8.8, 2.5703), (9.4, 2.7305),
    (10.5, 3.0293), (11.6, 3.3223), (12.6, 3.6094), (13.6, 3.9023), (14.7, 4.2129), (15.8, 4.5234),
    (16.7, 4.8164), (17.7, 5.1152), (18.5, 5.3320), (19.2, 5.5547), (20.3, 5.8906), (21.4, 6.2266),
    (22.5, 6.5703), (23.7, 6.9141), (24.5, 7.1602), (25.3, 7.4062),
)
# fmt: on
_TRUNCATED_SHARE, _TRUNCATED_MIN_SINR, _TRUNCATED_MAX_SINR = 0.6, 0.1, 1000.0
_MAX_THRESHOLD_DB = 300.0

_SCORING_SLACK = 3e-12
"""A SINR this share under a threshold reaches it, so that one on it does, however it is rounded."""
_SOLVING_SLACK = 5e-12
"""Solvers round differently from the scorer. With more slack, they never value a link lower."""
_TIE_BREAKING_SHARE = 1e-10


class RateModel:
    """What a link earns for its SINR. `problem.radio.rates` is the one in force.

    Attributes:
        choice: Its name, or the user's table as tuples.
        mcs_table: Of a staircase, read-only `[MCS, 2]`: the least SINR in dB and the bit/s/Hz of
            each modulation and coding scheme (MCS). It is empty for the other models.
        curve: For scoring.
        proof_curve: For bounds. It is never below `curve`.
        planning_curve: `proof_curve` with a faint slope, so that of two links with one rate a
            heuristic prefers the clearer.
    """

    def __init__(self, choice: str | _Table) -> None:
        self.choice = choice
        rows = _NR_TABLE if choice == NR else () if isinstance(choice, str) else choice
        self.mcs_table = np.array(rows, np.float64).reshape(-1, 2)
        self.mcs_table.flags.writeable = False
        _check_staircase(self.mcs_table)
        self.curve = self._curve(_SCORING_SLACK)
        self.proof_curve = self._curve(_SOLVING_SLACK)
        self.planning_curve = self._curve(_SOLVING_SLACK, _TIE_BREAKING_SHARE)

    @staticmethod
    def of(choice: RateChoice) -> "RateModel":
        """Check a name or a table. Equal choices share one object."""
        if not isinstance(choice, str):
            return _shared(_as_table(choice))
        try:
            name = (
                choice if choice in RATE_MODELS else check_choice("rate_model", choice, RATE_MODELS)
            )
        except InputError as error:
            raise InputError(f"{error}, or give rows of [sinr_db, bit/s/Hz]") from None
        return _shared(name)

    @property
    def num_mcs(self) -> int:
        return len(self.mcs_table)

    def best_mcs(self, sinr_db: ArrayLike) -> np.ndarray:
        """The highest MCS whose threshold each SINR reaches, or 0 if it reaches none."""
        sinr = 10 ** (np.asarray(sinr_db, np.float64) / 10)
        return np.searchsorted(self.staircase("an MCS")[MIN_SINR, 2:], sinr, side="right")

    def staircase(self, needed_by: str) -> np.ndarray:
        """`curve`, in which MCS `m` is piece `m + 1`. Refused for a model that has no MCS."""
        if self.curve is None or not self.num_mcs:
            raise InputError(
                f"{needed_by} needs a staircase of rates, and rate_model is {self.choice!r}; "
                "choose 'nr', or give a table"
            )
        return self.curve

    def planning_nats(self, sinr: np.ndarray) -> np.ndarray:
        """`rate_nats` of the `planning_curve`, for an array."""
        if (curve := self.planning_curve) is None:
            return np.log1p(sinr)
        piece = np.searchsorted(curve[MIN_SINR, 1:], sinr, side="right")
        return curve[BITS, piece] * LN_2 + curve[SHARE, piece] * np.log1p(sinr)

    def to_json(self) -> str | list[list[float]]:
        return self.choice if isinstance(self.choice, str) else self.mcs_table.tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.choice,)

    def _curve(self, slack: float, added_share: float = 0.0) -> Curve:
        if self.choice == SHANNON:
            return None
        pieces = [(10 ** (sinr_db / 10), bits, 0.0) for sinr_db, bits in self.mcs_table]
        if self.choice == TRUNCATED:
            top_bits = _TRUNCATED_SHARE * math.log2(1 + _TRUNCATED_MAX_SINR)
            pieces = [
                (_TRUNCATED_MIN_SINR, 0.0, _TRUNCATED_SHARE),
                (_TRUNCATED_MAX_SINR, top_bits, 0.0),
            ]
        min_sinr, bits, share = np.array([(0.0, 0.0, 0.0), *pieces]).T
        min_sinr *= 1 - slack
        share[1:] += added_share
        jump = np.diff(bits, prepend=0) + np.diff(share, prepend=0) * np.log2(1 + min_sinr)
        curve = np.array([min_sinr, bits, share, jump])
        curve.flags.writeable = False
        return curve


@lru_cache(maxsize=64)
def _shared(choice: str | _Table) -> RateModel:
    return RateModel(choice)


def _as_table(rows: Any) -> _Table:
    table = check_real_array("rate_model", rows).astype(np.float64)
    if table.ndim != 2 or table.shape[1] != 2 or not 0 < len(table) <= MAX_MCS:
        raise InputError(
            f"rate_model is one of {', '.join(RATE_MODELS)}, or 1 to {MAX_MCS} rows of "
            f"[sinr_db, bit/s/Hz]; got shape {table.shape}"
        )
    return tuple(map(tuple, table.tolist()))


def _check_staircase(table: np.ndarray) -> None:
    check_all("rate_model", table, np.isfinite(table), "a table holds finite numbers only")
    for row, (sinr_db, bits) in enumerate(table):
        fault = f"rate_model[{row}] is [{sinr_db:g}, {bits:g}]"
        if abs(sinr_db) > _MAX_THRESHOLD_DB or bits <= 0:
            raise InputError(
                f"{fault}; a SINR lies within {_MAX_THRESHOLD_DB:g} dB of 0, and a rate above 0"
            )
        if row and (table[row] <= table[row - 1]).any():
            before = "[{:g}, {:g}]".format(*table[row - 1])
            raise InputError(f"{fault}, after {before}; the SINR and the rate must both rise")
        shannon_bits = math.log1p(10 ** (sinr_db / 10)) / LN_2
        if bits > shannon_bits * (1 + _SCORING_SLACK):
            raise InputError(
                f"{fault}, above Shannon's {shannon_bits:.4g} bit/s/Hz at that SINR; "
                "a row is [sinr_db, bit/s/Hz]"
            )


@inlined_kernel
def piece_of(curve: np.ndarray, sinr: float) -> int:
    """By bisection, written without a branch, which the processor could not predict."""
    piece, count = np.uint64(0), np.uint64(curve.shape[1])
    while count > 1:
        half = count >> np.uint64(1)
        piece += half * np.uint64(curve[MIN_SINR, piece + half] <= sinr)
        count -= half
    return int(np.int64(piece))


@inlined_kernel
def rate_bps(curve: Curve, sinr: float, bandwidth_hz: float) -> float:
    """The rate in bit/s, by which every schedule is scored."""
    if curve is None:
        return bandwidth_hz * math.log1p(sinr) / LN_2
    piece = piece_of(curve, sinr)
    return bandwidth_hz * (curve[BITS, piece] + curve[SHARE, piece] * math.log1p(sinr) / LN_2)


@inlined_kernel
def precise_rate_nats(curve: Curve, sinr: float) -> float:
    """The rate in nat/s/Hz, with the C library's logarithm."""
    return math.log1p(sinr) if curve is None else rate_bps(curve, sinr, LN_2)


@inlined_kernel
def rate_nats(curve: Curve, sinr: float) -> float:
    """The rate in nat/s/Hz, to a relative 1e-13, for hot loops."""
    if curve is None:
        return log1p(sinr)
    piece = piece_of(curve, sinr)
    share = curve[SHARE, piece]
    return curve[BITS, piece] * LN_2 + (share * log1p(sinr) if share else 0.0)


@inlined_kernel
def rate_lost(curve: Curve, signal: float, before: float, added: float, rough: float) -> float:
    """How far `rate_nats` falls when noise plus interference rises from `before` by `added`.

    A fall of less than about `rough` may be off by a twelfth of its cube, which spares a logarithm.
    """
    if curve is None:
        t = signal * added / (before * (before + added + signal))  # free of cancellation
        return log1p(t) if t > rough else t / (1 + 0.5 * t)
    return rate_nats(curve, signal / before) - rate_nats(curve, signal / (before + added))
