"""The receivers' noise and band, and the one rule for which links may serve."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmw_gym.core.rate_models import SHANNON, RateChoice, RateModel
from mmw_gym.support.checks import check_float
from mmw_gym.support.errors import doubt

MAX_POWER_DBM = 200.0
"""Far above any radio. It keeps sums of linear powers finite."""
RSS_FLOOR_DBM = -200.0
"""How observations and datasets write "no signal", since their values must be finite."""

# Boltzmann's constant (SI, exact) times the standard noise temperature of 290 K, in mW.
_THERMAL_NOISE_MW_PER_HZ = 1.380649e-23 * 290 * 1000
_NARROWEST_HZ = 10e3


@dataclass(frozen=True)
class Radio:
    """What turns received power into rates.

    Attributes:
        noise_dbm: Noise power over the whole band.
        bandwidth_hz: Width of the band.
        rss_threshold_dbm: A link below it may not serve, but still interferes.
        rate_model: "shannon", "truncated", "nr", or rows of `[sinr_db, bit/s/Hz]`.
        rates: That model as a `RateModel`.
    """

    noise_dbm: float = -78.0
    bandwidth_hz: float = 800e6
    rss_threshold_dbm: float | None = None
    rate_model: RateChoice = SHANNON

    def __post_init__(self) -> None:
        vars(self).update(
            rate_model=self.rates.choice,
            noise_dbm=check_float("noise_dbm", self.noise_dbm, -300.0, MAX_POWER_DBM),
            bandwidth_hz=check_float("bandwidth_hz", self.bandwidth_hz, positive=True),
        )
        if self.rss_threshold_dbm is not None:
            threshold_dbm = check_float("rss_threshold_dbm", self.rss_threshold_dbm)
            vars(self).update(rss_threshold_dbm=threshold_dbm)
        # 0 dBm and 1 Hz are how people ask for SNRs and for bit/s/Hz.
        if self.noise_dbm > 0:
            doubt(f"noise_dbm={self.noise_dbm:g} is over a milliwatt; is a minus sign missing?")
        if self.bandwidth_hz < _NARROWEST_HZ and self.bandwidth_hz != 1:
            doubt(f"bandwidth_hz={self.bandwidth_hz:g} is in hertz; write 400 MHz as 400e6")

    @classmethod
    def thermal(
        cls,
        bandwidth_hz: float,
        noise_figure_db: float,
        rss_threshold_dbm: float | None,
        rate_model: RateChoice = SHANNON,
    ) -> "Radio":
        """A receiver whose noise is thermal, at 290 K over the band, plus its noise figure."""
        noise_dbm = 10 * math.log10(_THERMAL_NOISE_MW_PER_HZ * bandwidth_hz) + noise_figure_db
        return cls(noise_dbm, bandwidth_hz, rss_threshold_dbm, rate_model)

    @cached_property
    def rates(self) -> RateModel:
        return RateModel.of(self.rate_model)

    @property
    def threshold_dbm(self) -> float:
        """`rss_threshold_dbm` as a number: `-inf` if there is none."""
        return -math.inf if self.rss_threshold_dbm is None else self.rss_threshold_dbm

    @cached_property
    def min_usable_dbm(self) -> float:
        """`usable` as one number for compiled loops, which must compare with it in float64."""
        # Where the noise itself lies under the floor, so can a real signal.
        no_signal_dbm = RSS_FLOOR_DBM if self.noise_dbm > RSS_FLOOR_DBM else -sys.float_info.max
        return max(self.threshold_dbm, math.nextafter(no_signal_dbm, math.inf))

    def usable(self, rss_dbm: np.ndarray) -> np.ndarray:
        """Which powers may serve: those that are above the floor and reach the threshold."""
        return rss_dbm >= np.float64(self.min_usable_dbm)

    def to_dict(self) -> dict[str, Any]:
        """Its arguments as JSON values, which are also keywords of `Problem`."""
        values = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if values.pop("rate_model") != SHANNON:  # so that it equals a stored one without that key
            values["rate_model"] = self.rates.to_json()
        return values
