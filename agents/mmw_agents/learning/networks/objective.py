"""The weighted sum rate in torch, so that a network can be trained on it without labels."""

import math

import torch
from torch import Tensor

from mmw_gym import InputError, Radio
from mmw_gym.core.rate_models import BITS, MIN_SINR, SHARE
from mmw_gym.core.rates import NEPER_PER_DB


def weighted_sum_rate(rss_dbm: Tensor, weights: Tensor, choice: Tensor, radio: Radio) -> Tensor:
    """The objective `[...]` in bit/s, differentiable in `choice`, on the device of its inputs.

    For a one-hot, feasible choice it is `Problem.weighted_sum_rate`. For a soft one, each link
    meets the mean interference of the other APs, and earns only while none of them names its UE.
    A link below the RSS threshold stays silent. Where the rate is flat or a staircase, the
    gradient by the interference is that of Shannon's rate up to the top of the model.

    Args:
        rss_dbm: `[..., AP, UE, beam]`.
        weights: `[..., UE]`.
        choice: `[..., AP, UE, beam]`, the chance of each link. Where an AP's chances sum to less
            than 1, the rest is its chance of idling.
        radio: The noise, bandwidth, threshold and rate model, such as `problem.radio`.
    """
    if choice.shape[-3:] != rss_dbm.shape[-3:] or weights.shape[-1:] != rss_dbm.shape[-2:-1]:
        raise InputError(
            "rss_dbm and choice are [..., AP, UE, beam], and weights [..., UE]; got "
            f"{tuple(rss_dbm.shape)}, {tuple(choice.shape)} and {tuple(weights.shape)}"
        )
    snr = torch.exp((rss_dbm - radio.noise_dbm) * NEPER_PER_DB)
    if radio.rss_threshold_dbm is not None:
        choice = choice * (rss_dbm >= radio.rss_threshold_dbm)
    is_other = ~torch.eye(rss_dbm.shape[-3], dtype=torch.bool, device=rss_dbm.device)[..., None]
    heard = (snr * choice.sum(-2, keepdim=True)).sum(-1)  # [..., AP, UE]
    # Not the total less the AP's own, which would round a faint interferer away.
    interference = (heard[..., None, :, :] * is_other).sum(-2)
    is_free = (1 - choice.sum(-1)[..., None, :, :] * is_other).prod(-2)
    bits = _bits_per_hz(snr / (1 + interference[..., None]), radio)
    return radio.bandwidth_hz * (weights[..., None, :] * is_free * (choice * bits).sum(-1)).sum(
        (-2, -1)
    )


def _bits_per_hz(sinr: Tensor, radio: Radio) -> Tensor:
    shannon = torch.log1p(sinr) / math.log(2)
    if (curve := radio.rates.curve) is None:
        return shannon
    pieces = torch.tensor(curve, dtype=sinr.dtype, device=sinr.device)
    piece = torch.bucketize(sinr.detach(), pieces[MIN_SINR], right=True) - 1
    exact = pieces[BITS][piece] + pieces[SHARE][piece] * shannon.detach()
    slope = (shannon - shannon.detach()) * (piece < pieces.shape[1] - 1)
    return exact + slope * pieces[SHARE][piece].where(pieces[SHARE][piece] > 0, 1)
