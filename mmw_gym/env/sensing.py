"""What an agent is shown of the channel: the truth, or sweeps and their reports."""

from collections import deque
from typing import Protocol, runtime_checkable

import numpy as np

from mmw_gym.core.problem import check_rss_dbm
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.support.checks import check_all
from mmw_gym.support.errors import InputError
from mmw_gym.support.jit import in_place_kernel, kernel
from mmw_gym.support.streams import new_stream, normal, redraw

SWEEPS = ("fixed", "rotating")
NEVER_SWEPT = 1000
"""The age, in slots, of a beam that no sweep has reached; no age is greater."""
DETECTION_MARGIN_DB = 10.0
"""No reading is made further than this below the noise."""

Readings = dict[str, np.ndarray]
"""`rss` `[AP, UE, beam]` in dBm, and `rss_age` `[AP, beam]` in slots."""


@runtime_checkable
class Sensor(Protocol):
    """Turns the true RSS `[AP, UE, beam]` into `Readings`. Pass one of your own as `sensor=`."""

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        """Forget all, and read the first slot of a drop. Draw random numbers only from `rng`."""

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        """The readings one slot later."""


class ExactSensor:
    """Shows the truth, which has no age."""

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        return {"rss": rss_dbm}

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        return {"rss": rss_dbm}


class SweepSensor:
    """Each slot sweeps every n-th beam, and each AP-UE pair reports its strongest readings.

    A drop begins with one full cycle of sweeps of its first slot, which arrive at once. The sweep
    of slot `t` then starts at beam `t % sweep_every` if it rotates, and arrives after the delay.
    """

    def __init__(
        self,
        sweep_every: int,
        is_rotating: bool,
        noise_db: float,
        report_beams: int,
        delay_slots: int,
        noise_dbm: float,
    ) -> None:
        self._every, self._delay_slots = sweep_every, delay_slots
        self._cycle_slots = sweep_every if is_rotating else 1
        self._report = noise_db, report_beams, noise_dbm - DETECTION_MARGIN_DB

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        self._stream, self._slot = new_stream(rng), 0
        self._in_flight: deque[np.ndarray] = deque()
        self._rss_dbm = np.full_like(rss_dbm, RSS_FLOOR_DBM)
        self._age = np.full_like(rss_dbm[:, 0], NEVER_SWEPT)
        for offset in range(self._cycle_slots):
            self._receive(self._sweep(rss_dbm, offset), offset, age=0)
        return {"rss": self._rss_dbm, "rss_age": self._age}

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        self._slot += 1
        self._age += self._age < NEVER_SWEPT
        self._in_flight.append(self._sweep(rss_dbm, self._slot % self._cycle_slots))
        if len(self._in_flight) > self._delay_slots:
            offset = (self._slot - self._delay_slots) % self._cycle_slots
            self._receive(self._in_flight.popleft(), offset, self._delay_slots)
        return {"rss": self._rss_dbm, "rss_age": self._age}

    def redraw(self, rng: np.random.Generator) -> None:
        self._stream = new_stream(rng)

    def _sweep(self, rss_dbm: np.ndarray, offset: int) -> np.ndarray:
        return _sweep(self._stream, rss_dbm, offset, self._every, *self._report)

    def _receive(self, report_dbm: np.ndarray, offset: int, age: int) -> None:
        self._rss_dbm[:, :, offset :: self._every] = report_dbm
        self._age[:, offset :: self._every] = age


class SharedSensor:
    """An AP is measured once, at the power of one RF chain, and all its chains get the readings."""

    def __init__(self, sensor: Sensor, rf_chains: int) -> None:
        self._sensor, self._rf_chains = sensor, rf_chains

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        return self._share(self._sensor.reset(rss_dbm[:: self._rf_chains].copy(), rng))

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        return self._share(self._sensor.advance(rss_dbm[:: self._rf_chains].copy()))

    def redraw(self, rng: np.random.Generator) -> None:
        redraw(self._sensor, rng)

    def _share(self, readings: Readings) -> Readings:
        return {key: part.repeat(self._rf_chains, axis=0) for key, part in readings.items()}


class CheckedSensor:
    """A user's sensor. It gets copies of the truth, and its readings must fit the observation."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor = sensor

    def reset(self, rss_dbm: np.ndarray, rng: np.random.Generator) -> Readings:
        return _checked(self._sensor.reset(rss_dbm.copy(), rng), rss_dbm.shape)

    def advance(self, rss_dbm: np.ndarray) -> Readings:
        return _checked(self._sensor.advance(rss_dbm.copy()), rss_dbm.shape)


def _checked(readings: Readings, shape: tuple[int, ...]) -> Readings:
    wanted = {"rss": shape, "rss_age": shape[::2]}
    if not isinstance(readings, dict) or {k: np.shape(v) for k, v in readings.items()} != wanted:
        raise InputError(f"a sensor must return a dict of arrays with the shapes {wanted}")
    rss_dbm, age = (np.asarray(readings[key], np.float32) for key in wanted)
    check_rss_dbm(rss_dbm)
    check_all("rss_age", age, age >= 0, "an age is at least 0")
    return {"rss": np.maximum(rss_dbm, RSS_FLOOR_DBM), "rss_age": np.minimum(age, NEVER_SWEPT)}


@kernel
def _sweep(
    stream: np.ndarray,
    rss_dbm: np.ndarray,
    offset: int,
    every: int,
    noise_db: float,
    report_beams: int,
    detection_dbm: float,
) -> np.ndarray:
    """The reports `[AP, UE, swept beam]` of one sweep, with the floor where there is none."""
    num_aps, num_ues, num_beams = rss_dbm.shape
    count = len(range(offset, num_beams, every))
    report_dbm, heard_dbm = np.empty((num_aps, num_ues, count), np.float32), np.empty(count)
    best_dbm = np.empty(report_beams)
    for ap, ue in np.ndindex(num_aps, num_ues):
        num_detected = 0
        for index in range(count):
            heard_dbm[index] = rss_dbm[ap, ue, offset + index * every] + noise_db * normal(stream)
            reading_dbm = min(np.rint(heard_dbm[index]), MAX_POWER_DBM)
            is_detected = reading_dbm >= detection_dbm
            report_dbm[ap, ue, index] = reading_dbm if is_detected else RSS_FLOOR_DBM
            num_detected += is_detected
        if num_detected > report_beams:
            _fill_greatest(heard_dbm, best_dbm)  # before rounding
            least_dbm, num_ties = best_dbm[0], 0
            for index in range(report_beams):
                num_ties += best_dbm[index] == least_dbm
            for index in range(count):  # of equals, the lower beam goes first
                is_tied = heard_dbm[index] == least_dbm
                num_ties -= is_tied
                is_out = (heard_dbm[index] < least_dbm) | (is_tied & (num_ties < 0))
                report_dbm[ap, ue, index] = RSS_FLOOR_DBM if is_out else report_dbm[ap, ue, index]
    return report_dbm


@in_place_kernel
def _fill_greatest(values: np.ndarray, best: np.ndarray) -> None:
    """Fill `best` with the greatest of `values`, the least of them first."""
    for place in range(len(best)):
        best[place] = -np.inf
    for index in range(len(values)):
        value = values[index]
        for place in range(len(best) - 1, -1, -1):
            best[place], value = max(best[place], value), min(best[place], value)
