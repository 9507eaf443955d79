"""What the selector reads: candidate links, and what each would earn and cost the others.

Rates are in nat/s/Hz times a weight that is scaled for each instance. Axes are `[N, AP, UE, K]`,
where K counts the strongest beams of an AP-UE pair, strongest first.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mmw_gym import Radio
from mmw_gym.core.rates import NEPER_PER_DB

UNUSABLE = -1e4
"""The logit of a link that may not serve. Being finite, it keeps entropies and gradients so."""

_SNR_LIMIT_DB = 60.0
_LOWEST_PEAK_SNR_DB = -10.0
_MEAN_BEST_GAIN = 4.0


class Links(NamedTuple):
    """A batch of instances of one shape. Its gains are Shannon's under any rate model.

    Attributes:
        snr: Linear, `[N, AP, UE, beam]`.
        log_snr: `log(1 + snr)`.
        beam: The candidates' beams, `[N, AP, UE, K]`.
        signal: Their linear SNR.
        log_signal: `log(1 + signal)`.
        mask: 0 where a candidate may serve a UE of weight above 0, else `UNUSABLE`.
        weights: `[N, 1, UE, 1]`, scaled so that an AP's best link alone earns 4 on average.
        weight_unit: `[N]`, the given weight that became 1.
    """

    snr: Tensor
    log_snr: Tensor
    beam: Tensor
    signal: Tensor
    log_signal: Tensor
    mask: Tensor
    weights: Tensor
    weight_unit: Tensor

    @classmethod
    def of(
        cls,
        rss_dbm: Tensor,
        weights: Tensor,
        radio: Radio,
        num_candidates: int,
        allowed: Tensor | None = None,
    ) -> "Links":
        """From `rss_dbm` `[N, AP, UE, beam]`, `weights` `[N, UE]` and `allowed` `[N, AP, UE]`."""
        power_dbm, beam = rss_dbm.topk(min(num_candidates, rss_dbm.shape[3]))
        if missing := num_candidates - beam.shape[3]:
            power_dbm = torch.nn.functional.pad(power_dbm, (0, missing), value=-math.inf)
            beam = torch.nn.functional.pad(beam, (0, missing))
        weights = weights.double()[:, None, :, None]
        usable = (power_dbm.double() >= radio.min_usable_dbm) & (weights > 0)
        if allowed is not None:
            usable = usable & allowed[..., None]

        noise = _working_noise_dbm(power_dbm, radio.noise_dbm)
        snr, signal = _linear(rss_dbm - noise), _linear(power_dbm - noise)
        log_signal = torch.log1p(signal)
        weights = weights * usable.any(dim=(1, 3), keepdim=True)
        best = (weights * log_signal * usable).amax((2, 3), keepdim=True).mean(1, keepdim=True)
        unit = best.clamp(min=1e-300) / _MEAN_BEST_GAIN
        mask = torch.where(usable, 0.0, UNUSABLE)
        scaled = (weights / unit).float()
        return cls(snr, torch.log(1 + snr), beam, signal, log_signal, mask, scaled, unit.flatten())


class MeanField(NamedTuple):
    """What each candidate would bring about if the other APs kept to a soft choice.

    Attributes:
        gain: Its own weighted rate, `[N, AP, UE, K]`.
        harm: The weighted rate that its beam takes from the other APs' UEs, `[N, AP, UE, K]`.
        claim: The chance that this AP serves this UE, `[N, AP, UE, 1]`.
        rivals: The expected number of other APs that do, `[N, AP, UE, 1]`.
        noise_plus_interference: In units of the noise, `[N, AP, UE, 1]`.
    """

    gain: Tensor
    harm: Tensor
    claim: Tensor
    rivals: Tensor
    noise_plus_interference: Tensor

    @classmethod
    def of(cls, links: Links, chance: Tensor) -> "MeanField":
        """`chance` `[N, AP, UE, K]` sums to at most 1 for an AP; with the rest it idles.

        Powers are averaged in the log domain, as the rate sees them: a linear mean would let an
        unlikely strong beam drown a UE. If the choice is a schedule, the gain and harm of its own
        links, and of any link to an unserved UE, are exact.
        """
        beams = links.beam.flatten(2)
        beam_chance = torch.zeros_like(links.snr[:, :, 0]).scatter_add(2, beams, chance.flatten(2))
        claim = chance.sum(3, keepdim=True)
        log_serving = (chance * links.log_signal).sum(3, keepdim=True)
        log_heard = (beam_chance.unsqueeze(2) @ links.log_snr.mT).mT
        own = torch.stack([torch.expm1(log_heard - log_serving), claim, log_serving])
        interference, rivals, log_served = (own.sum(2, keepdim=True) - own).relu()
        noise_plus_interference = 1 + interference
        gain = links.weights * torch.log1p(links.signal / noise_plus_interference)
        with torch.no_grad():  # the costliest step, and the network learns well without it
            received = noise_plus_interference + torch.expm1(log_served / rivals.clamp(min=1e-3))
            loss = (links.snr + noise_plus_interference).div_(links.snr + received)
            loss.mul_(received / noise_plus_interference).log_()
        harm = ((rivals * links.weights).mT @ loss).squeeze(2).gather(2, beams)
        return cls(gain, harm.view_as(gain), claim, rivals, noise_plus_interference)


def _working_noise_dbm(power_dbm: Tensor, noise_dbm: float) -> Tensor:
    """The noise `[N, 1, UE, 1]`, moved only where float32 could not hold the true SNR.

    A UE far above the noise keeps its signal-to-interference ratios, and a network far below it
    keeps the ratios of its rates.
    """
    peak_dbm = power_dbm.amax((1, 3), keepdim=True).clamp(min=-1000)
    lowered_dbm = (peak_dbm.amax(2, keepdim=True) - _LOWEST_PEAK_SNR_DB).clamp(max=noise_dbm)
    return torch.maximum(lowered_dbm, peak_dbm - _SNR_LIMIT_DB)


def _linear(snr_db: Tensor) -> Tensor:
    return snr_db.float().clamp(min=-_SNR_LIMIT_DB).mul_(NEPER_PER_DB).exp_()
