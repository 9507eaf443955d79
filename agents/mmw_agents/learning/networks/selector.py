"""One network for any number of APs, UEs and beams."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mmw_agents.learning.networks.features import UNUSABLE, Links, MeanField
from mmw_agents.learning.networks.storage import write_network
from mmw_agents.solution import Solution, takes_problem
from mmw_gym import IDLE, Problem, Radio, Schedule
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_int

# Adam moves a parameter by about its learning rate a step, and this one has far to go.
_TRUST_SCALE = 10.0
_LOWEST_LOG_CHANCE = -30.0  # products of smaller chances are denormal, and slow


class Choice(NamedTuple):
    """The selector's answer to a batch.

    Attributes:
        log_chances: After each round, `[N, AP, UE * K + 1]`: each AP's distribution over its
            candidate links and, last, idling. The last round is the answer.
        state: The last features of each AP-UE pair, `[N, AP, UE, width]`.
        gain: The weighted rates `[N, AP, UE, K]` that the last round expected.
    """

    log_chances: list[Tensor]
    state: Tensor
    gain: Tensor


class Selector(nn.Module):
    """Passes messages between AP-UE pairs; relabelling APs, UEs or beams relabels its answer.

    Each round works out what every candidate link would gain and harm under the last round's soft
    choice, pools along APs and UEs, and chooses again. It is also a solver.

    Args:
        width: Features of a pair.
        num_rounds: Rounds, each with its own weights.
        num_candidates: How many of a pair's strongest beams it may choose from.
    """

    def __init__(self, width: int = 32, num_rounds: int = 4, num_candidates: int = 4) -> None:
        super().__init__()
        self.sizes = {
            "width": check_int("width", width, 1, 1024),
            "num_rounds": check_int("num_rounds", num_rounds, 1, 64),
            "num_candidates": check_int("num_candidates", num_candidates, 1, 1024),
        }
        self.embed = nn.Linear(2 * num_candidates, width)
        self.head = _Head(width, num_candidates)
        self.rounds = nn.ModuleList(_Round(width, num_candidates) for _ in range(num_rounds))

    @classmethod
    def seeded(cls, seed: int, **sizes: int) -> "Selector":
        """An untrained selector, made without touching torch's global random stream."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return cls(**sizes)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a `.safetensors` file, which is accepted wherever an agent's name is."""
        write_network(path, self, {"selector": self.sizes}, overwrite)

    def share_trust(self) -> None:
        """Tie the rounds' trust in the rates, for a loss that only reaches the last directly."""
        for module in self.rounds.modules():
            if isinstance(module, _Head):
                module.trust = self.head.trust

    def links(
        self, rss_dbm: Tensor, weights: Tensor, noise_dbm: float, rss_threshold_dbm: float | None
    ) -> Links:
        """The input of `forward`, from `rss_dbm` `[N, AP, UE, beam]` and `weights` `[N, UE]`."""
        return self.features(
            rss_dbm, weights, Radio(noise_dbm, rss_threshold_dbm=rss_threshold_dbm)
        )

    def features(self, rss_dbm: Tensor, weights: Tensor, radio: Radio) -> Links:
        """`links` under a `Radio`."""
        return Links.of(rss_dbm, weights, radio, self.sizes["num_candidates"])

    def forward(self, links: Links) -> Choice:
        gain = links.weights * links.log_signal
        state = self.embed(torch.cat([0.3 * links.log_signal, 0.5 * gain], 3)).relu()
        log_chance = self.head(links, state, gain, torch.zeros_like(gain[:, :, 0, :1]))
        log_chances = []
        for one_round in self.rounds:
            state, log_chance, gain = one_round(links, state, link_chances(links, log_chance))
            log_chances.append(log_chance)
        return Choice(log_chances, state, gain)

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        """The network's choice. No schedule is tried against the objective."""
        device = self.embed.weight.device
        with torch.inference_mode():
            rss_dbm = torch.tensor(problem.rss_dbm[None], device=device)
            weights = torch.tensor(problem.weights[None], device=device)
            mask = problem.allowed
            allowed = None if mask is None else torch.tensor(mask[None], device=device)
            links = Links.of(rss_dbm, weights, problem.radio, self.sizes["num_candidates"], allowed)
            ue, beam = self.choose(links, rss_dbm)
        return Solution.of(problem, Schedule(ue[0], beam[0]))

    def choose(self, links: Links, rss_dbm: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """Feasible `ue`, `beam` `[N, AP]`, from one pass and `decode` for each RF chain of an AP.

        Identical rows of `rss_dbm`, from which `links` came, would get identical scores. So they
        join one pass after another, and a row that joins is offered the free UEs. Earlier rows keep
        their UE, but may change beam or give up.
        """
        turn = _count_earlier_twins(rss_dbm.numpy(force=True))
        is_usable = (links.mask == 0).any(3).numpy(force=True)
        ue, beam = np.full((2, *turn.shape), IDLE)
        for number in range(turn.max() + 1):
            is_kept = ue[..., None] == np.arange(is_usable.shape[2])
            is_offered = (turn == number)[..., None] & is_usable & ~is_kept.any(1, keepdims=True)
            if (is_choosing := is_offered.any((1, 2))).any():
                is_open = torch.as_tensor(is_kept | is_offered, device=links.mask.device)
                narrowed = links._replace(mask=links.mask.where(is_open[..., None], UNUSABLE))
                chosen = decode(narrowed, self(narrowed).log_chances[-1])
                ue[is_choosing], beam[is_choosing] = (part[is_choosing] for part in chosen)
        return ue, beam


def _count_earlier_twins(rss_dbm: np.ndarray) -> np.ndarray:
    """`[N, AP]`: how many earlier rows of its instance are identical to each row."""
    counts, seen = np.zeros(rss_dbm.shape[:2], np.int64), Counter[tuple[int, bytes]]()
    for row in np.ndindex(counts.shape):
        key = row[0], rss_dbm[row].tobytes()
        counts[row] = seen[key]
        seen[key] += 1
    return counts


def link_chances(links: Links, log_chance: Tensor) -> Tensor:
    """The chances `[N, AP, UE, K]` of the links, from one entry of `Choice.log_chances`."""
    return log_chance[..., :-1].clamp(min=_LOWEST_LOG_CHANCE).exp().view_as(links.signal)


def decode(links: Links, log_chance: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Feasible `ue`, `beam` `[N, AP]`. Surest first, each AP takes its likeliest open choice.

    The first choice is a link if there is any: APs that are alike would otherwise all give way.
    """
    scores = log_chance.numpy(force=True)
    is_usable = links.mask.numpy(force=True) == 0
    by_link = np.where(is_usable, scores[..., :-1].reshape(is_usable.shape), -math.inf)
    by_pair = np.concatenate([by_link.max(axis=3), scores[..., -1:]], axis=2)
    beams, num_ues = links.beam.numpy(force=True), by_link.shape[2]
    ue, beam = np.full((2, *by_pair.shape[:2]), IDLE)
    for row, table in enumerate(by_pair):
        for turn in range(len(table)):
            choices = table[:, :-1] if turn == 0 and is_usable[row].any() else table
            ap, chosen = divmod(int(choices.argmax()), choices.shape[1])
            table[ap] = -math.inf
            if chosen < num_ues:
                table[:, chosen] = -math.inf
                pair = row, ap, chosen
                ue[row, ap], beam[row, ap] = chosen, beams[pair][by_link[pair].argmax()]
    return ue, beam


class _Head(nn.Module):
    """Scores the candidates. `trust`, the learned weight of their net gain, starts at 0."""

    def __init__(self, width: int, num_candidates: int) -> None:
        super().__init__()
        self.score = nn.Linear(width, num_candidates)
        self.trust = nn.Parameter(torch.zeros(1))

    def forward(self, links: Links, state: Tensor, net_gain: Tensor, idle: Tensor) -> Tensor:
        logits = torch.addcmul(
            self.score(state) + links.mask, self.trust, net_gain, value=_TRUST_SCALE
        )
        return torch.cat([logits.flatten(2), idle], 2).log_softmax(2)


class _Round(nn.Module):
    def __init__(self, width: int, num_candidates: int) -> None:
        super().__init__()
        self.from_outlook = nn.Linear(4 * num_candidates + 3, width)  # a stored name
        self.from_ap = nn.Linear(width, 1 + width)
        self.from_ue = nn.Linear(width, width, bias=False)
        self.head = _Head(width, num_candidates)

    def forward(self, links: Links, state: Tensor, chance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        gain, harm, claim, rivals, noise_plus_interference = MeanField.of(links, chance)
        net_gain = gain - harm
        best = (net_gain.detach() + links.mask).amax((2, 3), keepdim=True).relu()
        nearness = torch.exp(2 * (net_gain - best).clamp(max=0))
        noise_rise = noise_plus_interference.log10()
        features = gain, harm, nearness, chance, rivals, noise_rise, best.expand_as(claim)
        # Pooled by chance, a message keeps its scale in a network of any size.
        claimed = claim * state
        of_ap = self.from_ap(claimed.sum(2, keepdim=True))
        of_ue = self.from_ue(claimed.sum(1, keepdim=True))
        update = self.from_outlook(torch.cat(features, 3))
        state = update.add_(state).add_(of_ap[..., 1:]).add_(of_ue).relu_()
        return state, self.head(links, state, net_gain, of_ap[..., 0]), gain
