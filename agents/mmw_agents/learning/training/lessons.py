"""What each network learns from a dataset's rows: its defaults, its solver and its loss."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor, nn

from mmw_agents.learning.networks.features import Links
from mmw_agents.learning.networks.predictor import Predictive, Predictor, by_pair
from mmw_agents.learning.networks.selector import Selector
from mmw_agents.solvers.common.history import with_history
from mmw_gym import IDLE, InputError, Radio
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.env.config import name_codebook

Rows = dict[str, np.ndarray]
_EARLIER_ROUNDS_WEIGHT = 0.5
_ERROR_WEIGHT = 0.5


@runtime_checkable
class Examples(Protocol):
    """A source of labelled batches, such as a dataset or one of its splits."""

    radio: dict[str, Any]
    """`noise_dbm`, `bandwidth_hz` and `rss_threshold_dbm`, as `Problem` takes them."""

    def __len__(self) -> int: ...

    def read(self, rows: Any) -> Rows:
        """The columns of the dataset format, `[N, ...]`, for indices `[N]`."""


def codebook_of(source: Examples) -> str | None:
    """From the env's arguments, which a dataset keeps in its manifest."""
    return name_codebook(getattr(getattr(source, "manifest", source), "config", {}))


class SelectorLesson:
    """Choose the label's links from the true RSS, by cross-entropy."""

    steps, batch_size, learning_rate = 3000, 16, 0.01

    def __init__(self, sources: list[Examples], seed: int, sizes: dict[str, int]) -> None:
        self.network = self.solver = Selector.seeded(seed, **sizes)

    def loss(self, drawn: list[tuple[Rows, Radio]], rng: np.random.Generator) -> Tensor:
        by_shape: dict[tuple[int, ...], list[tuple[Tensor, ...]]] = {}
        for rows, radio in drawn:
            columns = (torch.as_tensor(rows[name]) for name in ("rss_dbm", "weights", "ue", "beam"))
            rss_dbm, weights, ue, beam = columns
            links = self.network.features(rss_dbm, weights, radio)
            by_shape.setdefault(rss_dbm.shape[1:], []).append((*links, ue, beam))
        losses = []
        for parts in by_shape.values():
            *fields, ue, beam = map(torch.cat, zip(*parts, strict=True))
            target = label_chances(links := Links(*fields), ue, beam)
            # Earlier rounds are taught too, so that each hands the next a sound choice.
            rounds = self.network(links).log_chances
            *earlier, last = (-(target * each).sum(2).mean(1) for each in rounds)
            losses.append(last + _EARLIER_ROUNDS_WEIGHT * sum(earlier) / max(len(earlier), 1))
        return torch.cat(losses).mean()


class PredictorLesson:
    """Estimate the true RSS from the readings, by the squared error of the rate that it gives.

    That is the error of `log(1 + SNR)`. It ignores what lies under the noise, and its best estimate
    of a beam that may or may not be loud is the one with the expected effect on a rate.
    """

    steps, batch_size, learning_rate = 30_000, 4, 0.003

    def __init__(self, sources: list[Examples], seed: int, sizes: dict[str, int]) -> None:
        firsts = [source.read(np.array([0])) for source in sources]
        if not all("observed_rss_dbm" in rows for rows in firsts):
            raise InputError("the predictor learns from readings; every dataset needs measured RSS")
        if len(counts := sorted({rows["rss_dbm"].shape[-1] for rows in firsts})) > 1:
            raise InputError(f"a predictor has one number of beams, but the datasets have {counts}")
        if unknown := sizes.keys() - {"width", "num_rounds"}:
            raise InputError(f"{min(unknown)} has no effect on the predictor; leave it out")
        codebooks = sorted(filter(None, set(map(codebook_of, sources))))
        self.network = Predictor.seeded(seed, num_beams=counts[0], codebooks=codebooks, **sizes)
        self.solver = Predictive(self.network)

    def loss(self, drawn: list[tuple[Rows, Radio]], rng: np.random.Generator) -> Tensor:
        parts = []
        for rows, radio in drawn:
            readings_dbm = with_history(
                rows["observed_rss_dbm"], rows["rss_age"], rows.get("earlier_rss_dbm")
            )
            true_db = torch.from_numpy(rows["rss_dbm"] - np.float32(radio.noise_dbm)).flatten(0, 2)
            parts.append((*by_pair(readings_dbm, rows["rss_age"], radio.noise_dbm), true_db))
        batch = [torch.cat(column) for column in zip(*parts, strict=True)]
        if self.network.is_circular and rng.random() < 0.5:  # a mirror image is as likely
            batch = [column.flip(-1) for column in batch]
        snr_db, age, true_db = batch
        belief = self.network(snr_db, age)
        miss_db = over_noise_db(belief.snr_db) - over_noise_db(true_db)
        surprise_db = belief.error_db - miss_db.detach().abs()
        return (miss_db.square() + _ERROR_WEIGHT * surprise_db.square()).mean() / 10


def over_noise_db(snr_db: Tensor) -> Tensor:
    """`1 + SNR` in dB, which ignores what lies under the noise."""
    return nn.functional.softplus(snr_db, beta=NEPER_PER_DB)


def label_chances(links: Links, ue: Tensor, beam: Tensor) -> Tensor:
    """The target `[N, AP, UE * K + 1]` of labels `[N, AP]`.

    A beam that is no candidate leaves the UE's candidates equally likely. A masked link
    becomes idling.
    """
    is_ue = torch.arange(links.beam.shape[2]) == ue[..., None]
    is_open = is_ue[..., None] & (links.mask == 0)
    is_link = is_open & (links.beam == beam[..., None, None])
    target = torch.where(is_link.any(dim=(2, 3), keepdim=True), is_link, is_open).flatten(2)
    idles = (ue[..., None] == IDLE) | ~target.any(2, keepdim=True)
    target = torch.cat([target, idles], 2).float()
    return target / target.sum(2, keepdim=True)
