"""One instance of joint user and beam selection, and a candidate answer to it."""

import math
import warnings
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmw_gym.core import rates
from mmw_gym.core.radio import MAX_POWER_DBM, Radio
from mmw_gym.core.rate_models import SHANNON, RateChoice
from mmw_gym.support.checks import check_all, check_real_array, check_size
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel, kernel
from mmw_gym.support.series import exponentiate

IDLE = -1
"""The UE and the beam of an AP that radiates nothing."""


@dataclass(frozen=True, init=False, eq=False)
class Schedule:
    """What each AP does. Each attribute is read-only int64 `[AP]`, with -1 for an idle AP.

    Attributes:
        ue, beam: The link.
        mcs: Its modulation and coding scheme, a row of the rate model's staircase. A link whose
            SINR is too low for it delivers nothing. None pays each link the rate of its SINR.
    """

    ue: np.ndarray
    beam: np.ndarray
    mcs: np.ndarray | None = None

    def __init__(self, ue: ArrayLike, beam: ArrayLike, mcs: ArrayLike | None = None) -> None:
        ue = vars(self)["ue"] = _frozen(_indices("ue", ue))
        vars(self)["beam"] = _of_links("beam", beam, ue)
        if mcs is not None:
            vars(self)["mcs"] = _of_links("mcs", mcs, ue)

    @property
    def active(self) -> np.ndarray:
        """Bool `[AP]`: which APs transmit."""
        return self.ue != IDLE

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        return self._as_lists() == other._as_lists()

    def __hash__(self) -> int:
        return hash((self.ue.tobytes(), self.beam.tobytes()))

    def __repr__(self) -> str:
        return f"Schedule({', '.join(f'{k}={v}' for k, v in self._as_lists().items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Schedule, tuple(vars(self).values())

    def _as_lists(self) -> dict[str, list[int]]:
        return {name: values.tolist() for name, values in vars(self).items()}


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Choose a UE and a beam for each AP, or idle it, to maximise the weighted sum rate.

    A served UE's SINR is `signal / (noise + interference)`, where the interference is the power
    that reaches it from the beams of all other active APs. By default its rate is Shannon's,
    `bandwidth_hz * log2(1 + SINR)`.

    Args:
        rss_dbm: Received power `[AP, UE, beam]`; `-inf` means no signal. Copied as float64.
        weights: `[UE]`, at least 0 and used as given. Default: all 1.
        noise_dbm: Noise power over the whole band.
        bandwidth_hz: Width of the band.
        rss_threshold_dbm: A link below it may not serve, but still interferes.
        allowed: Bool `[AP, UE]`. A pair that is false may not serve, but still interferes.
            Default: None, which allows all.
        rate_model: "shannon", "truncated", "nr", or a staircase as rows of `[sinr_db, bit/s/Hz]`.
        ack: `[UE]`, as an env with `link_adaptation="agent"` observes it. With it, solvers name
            an MCS for each link.

    Attributes:
        radio: The noise, the bandwidth, the threshold and the rate model, as a `Radio`.
    """

    rss_dbm: np.ndarray
    weights: np.ndarray
    noise_dbm: float
    bandwidth_hz: float
    rss_threshold_dbm: float | None
    allowed: np.ndarray | None
    rate_model: RateChoice = field(default=SHANNON, kw_only=True)
    ack: np.ndarray | None = field(default=None, kw_only=True)

    _is_threshold_binding = True

    def __init__(
        self,
        rss_dbm: ArrayLike,
        weights: ArrayLike | None = None,
        noise_dbm: float = Radio.noise_dbm,
        bandwidth_hz: float = Radio.bandwidth_hz,
        rss_threshold_dbm: float | None = None,
        allowed: ArrayLike | None = None,
        rate_model: RateChoice = SHANNON,
        ack: ArrayLike | None = None,
    ) -> None:
        rss = check_real_array("rss_dbm", rss_dbm)
        if rss.ndim != 3 or rss.size == 0:
            raise InputError(
                f"rss_dbm must have shape [AP, UE, beam] with no empty axis, got {rss.shape}"
            )
        check_size(*rss.shape)
        check_rss_dbm(rss)
        if 0 <= rss.flat[0] < 1 and rss.min() >= 0 and 0 < rss.max() < 1:
            message = "rss_dbm lies between 0 and 1, as watts would; dBm is 10 * log10(watts) + 30"
            warnings.warn(message, stacklevel=2)
        self.radio: Radio
        radio = Radio(noise_dbm, bandwidth_hz, rss_threshold_dbm, rate_model)
        num_ues = rss.shape[1]
        self.__dict__.update(
            rss_dbm=_frozen(np.array(rss, dtype=np.float64, order="C")),
            weights=_frozen(
                check_weights(np.ones(num_ues) if weights is None else weights, num_ues)
            ),
            allowed=None if allowed is None else _frozen(_check_allowed(allowed, rss.shape[:2])),
            radio=radio,
            **radio.to_dict(),
        )
        if ack is not None:
            radio.rates.staircase("ack")
            vars(self)["ack"] = _frozen(_check_ack(ack, num_ues))

    @property
    def num_aps(self) -> int:
        return self.rss_dbm.shape[0]

    @property
    def num_ues(self) -> int:
        return self.rss_dbm.shape[1]

    @property
    def num_beams(self) -> int:
        return self.rss_dbm.shape[2]

    @cached_property
    def snr(self) -> np.ndarray:
        """Linear received power over noise, `[AP, UE, beam]`."""
        snr = np.empty(self.rss_dbm.shape)
        _fill_snr(self.rss_dbm.reshape(-1), self.noise_dbm, snr.reshape(-1))
        return _frozen(snr)

    @cached_property
    def usable(self) -> np.ndarray:
        """Bool `[AP, UE, beam]`: links that are allowed, have a signal and reach the threshold."""
        usable = self.radio.usable(self.rss_dbm)
        return _frozen(usable if self.allowed is None else usable & self.allowed[..., None])

    @cached_property
    def strongest_beam(self) -> np.ndarray:
        """Each link's strongest beam `[AP, UE]`; ties go to the lowest index."""
        return _frozen(self.rss_dbm.argmax(axis=2))

    def check(self, schedule: Schedule) -> None:
        """Raise an `InputError` that names the cause unless `schedule` is feasible.

        With no threshold, a link without signal is feasible though not `usable`: it only harms.
        """
        if not isinstance(schedule, Schedule):
            raise TypeError(f"expected a Schedule(ue, beam), got {type(schedule).__name__}")
        self._check_rows(schedule.ue[None], schedule.beam[None])
        if (mcs := schedule.mcs) is not None:
            rate_model = self.radio.rates
            rate_model.staircase("a schedule's mcs")
            is_valid = ~schedule.active | ((mcs >= 0) & (mcs < rate_model.num_mcs))
            check_all("mcs", mcs, is_valid, f"an MCS is 0 to {rate_model.num_mcs - 1}")

    def sinr(self, schedule: Schedule) -> np.ndarray:
        """Linear SINR `[UE]`; 0 for a UE that is not served."""
        self.check(schedule)
        return rates.link_sinr(self.rss_dbm, schedule.ue, schedule.beam, self.noise_dbm)

    def link_sinr_db(self, schedule: Schedule) -> np.ndarray:
        """The SINR `[AP]` that each AP's link can expect; `-inf` for an AP that sends no data."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.sinr(schedule)[schedule.ue] * schedule.active)

    def rates_bps(self, schedule: Schedule) -> np.ndarray:
        """Rate `[UE]` in bit/s; 0 for a UE that is not served."""
        self.check(schedule)
        return rates.link_rates_bps(
            self.rss_dbm, schedule.ue, schedule.beam, schedule.mcs, self.radio
        )

    def weighted_sum_rate(self, schedule: Schedule) -> float:
        """The objective, the paper's equation (1), in bit/s."""
        return rates.weighted_sum(self.weights, self.rates_bps(schedule))

    def weighted_sum_rates(self, ue: ArrayLike, beam: ArrayLike) -> np.ndarray:
        """The objective `[...]` in bit/s of many schedules, given as `ue`, `beam` `[..., AP]`."""
        ue, beam = _indices("ue", ue), _indices("beam", beam)
        if ue.shape != beam.shape or ue.shape[-1:] != (self.num_aps,):
            raise InputError(
                f"ue and beam must both have shape [..., {self.num_aps}], "
                f"got {ue.shape} and {beam.shape}"
            )
        rows = _frozen(ue.reshape(-1, self.num_aps)), _frozen(beam.reshape(-1, self.num_aps))
        self._check_rows(*rows)
        values = rates.weighted_sum_rates_bps(
            self.rss_dbm,
            self.weights,
            *rows,
            self.noise_dbm,
            self.bandwidth_hz,
            self.radio.rates.curve,
        )
        return values.reshape(ue.shape[:-1])

    def _check_rows(self, ue: np.ndarray, beam: np.ndarray) -> None:
        lowest_dbm = self.radio.threshold_dbm if self._is_threshold_binding else -math.inf
        if ue.shape[1] != self.num_aps:
            raise InputError(f"the schedule has {ue.shape[1]} APs, the problem has {self.num_aps}")
        row, ap = _first_infeasible(self.rss_dbm, lowest_dbm, ue, beam)
        if row < 0 and self.allowed is not None:
            is_barred = (ue != IDLE) & ~self.allowed[np.arange(self.num_aps), ue]
            row, ap = np.argwhere(is_barred)[0] if is_barred.any() else (row, ap)
        if row >= 0:
            where = f"schedule {row}: " if len(ue) > 1 else ""
            raise InputError(where + self._explain(ue[row], beam[row], ap))

    def _explain(self, ue: np.ndarray, beam: np.ndarray, ap: int) -> str:
        if not 0 <= ue[ap] < self.num_ues:
            return f"AP {ap} names UE {ue[ap]}; UEs are 0 to {self.num_ues - 1}, or -1 to idle"
        if not 0 <= beam[ap] < self.num_beams:
            return f"AP {ap} names beam {beam[ap]}; beams are 0 to {self.num_beams - 1}"
        if ue[ap] in ue[:ap]:
            return f"UE {ue[ap]} is served twice, by APs {np.argmax(ue == ue[ap])} and {ap}"
        if self.allowed is not None and not self.allowed[ap, ue[ap]]:
            return f"AP {ap} is not allowed to serve UE {ue[ap]}"
        return (
            f"AP {ap} reaches UE {ue[ap]} on beam {beam[ap]} with "
            f"{self.rss_dbm[ap, ue[ap], beam[ap]]:.2f} dBm, "
            f"below the threshold of {self.rss_threshold_dbm:g} dBm"
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.num_aps} APs, {self.num_ues} UEs, {self.num_beams} beams)"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **{f.name: getattr(self, f.name) for f in fields(self)}), ()


def check_rss_dbm(rss_dbm: np.ndarray, name: str = "rss_dbm") -> None:
    """Refuse NaN, `+inf` and powers that no radio has."""
    if not rss_dbm.max() <= MAX_POWER_DBM:
        rule = f"power must be at most {MAX_POWER_DBM:g} dBm, or -inf for no signal"
        check_all(name, rss_dbm, rss_dbm <= MAX_POWER_DBM, rule)


def check_weights(weights: ArrayLike, num_ues: int) -> np.ndarray:
    """Return a float64 copy of valid weights `[UE]`."""
    array = np.array(check_real_array("weights", weights), dtype=np.float64)
    if array.shape != (num_ues,):
        raise InputError(f"weights must have shape [{num_ues}], one per UE, got {array.shape}")
    is_valid = (array >= 0) & (array < math.inf)
    check_all("weights", array, is_valid, "a weight must be finite and not negative")
    return array


def _check_ack(ack: ArrayLike, num_ues: int) -> np.ndarray:
    array = np.array(check_real_array("ack", ack), dtype=np.float32)
    if array.shape != (num_ues,):
        raise InputError(f"ack must have shape [{num_ues}], one per UE, got {array.shape}")
    check_all("ack", array, array == np.sign(array), "an ack is 1, -1 or 0")
    return array


def _check_allowed(allowed: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(allowed, order="C")
    except ValueError:  # ragged
        array = np.array(allowed, object)
    if array.dtype != bool or array.shape != shape:
        raise InputError(
            f"allowed must be bool of shape [AP, UE], here {shape}; "
            f"got {array.dtype} of shape {array.shape}"
        )
    return array


@in_place_kernel
def _fill_snr(rss_dbm: np.ndarray, noise_dbm: float, snr: np.ndarray) -> None:
    """Of flat arrays. NumPy's own exp of float64 vectorises only with AVX-512."""
    for index in range(len(snr)):
        snr[index] = (rss_dbm[index] - noise_dbm) * rates.NEPER_PER_DB
    exponentiate(snr, len(snr))


@kernel
def _first_infeasible(
    rss_dbm: np.ndarray, threshold_dbm: float, ue: np.ndarray, beam: np.ndarray
) -> tuple[int, int]:
    """Row and AP of the first fault in schedules `[N, AP]`, or (-1, -1)."""
    num_aps, num_ues, num_beams = rss_dbm.shape
    served_in_row = np.full(num_ues, -1)
    for row in range(len(ue)):
        for ap in range(num_aps):
            u, b = ue[row, ap], beam[row, ap]
            if u == IDLE:
                continue
            if not (0 <= u < num_ues and 0 <= b < num_beams):
                return row, ap
            if served_in_row[u] == row or rss_dbm[ap, u, b] < threshold_dbm:
                return row, ap
            served_in_row[u] = row
    return -1, -1


def _indices(name: str, values: ArrayLike) -> np.ndarray:
    array = check_real_array(name, values)
    if array.dtype.kind != "i":
        is_whole = (array == np.round(array)) & (np.abs(array) < 2.0**62)
        check_all(name, array, is_whole, "an index must be a whole number")
    return np.array(array, dtype=np.int64, order="C")


def _of_links(name: str, values: ArrayLike, ue: np.ndarray) -> np.ndarray:
    array = _indices(name, values)
    if ue.ndim != 1 or ue.shape != array.shape:
        raise InputError(
            f"ue and {name} must both have shape [AP], got {ue.shape} and {array.shape}"
        )
    array[ue == IDLE] = IDLE
    return _frozen(array)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
