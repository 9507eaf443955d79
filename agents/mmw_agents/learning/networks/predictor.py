"""A network that estimates each AP-UE pair's beams from its readings, and the agent built on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from mmw_agents.learning.networks.storage import write_network
from mmw_agents.solution import Seed
from mmw_agents.solvers.common.history import NUM_SWEEPS
from mmw_agents.solvers.measured.estimating import EstimatingSolver
from mmw_agents.solvers.stages import Estimate
from mmw_gym import InputError, ObservedProblem
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.env.sensing import DETECTION_MARGIN_DB, NEVER_SWEPT
from mmw_gym.io.atomic import PathLike
from mmw_gym.support import errors
from mmw_gym.support.checks import check_float, check_int

_NO_REPORT_SNR_DB = -DETECTION_MARGIN_DB - 2
_SPAN_DB = 40.0
"""Readings further than this below a pair's strongest all look alike."""
_BEAM_FEATURES, _PAIR_FEATURES = NUM_SWEEPS + 5, NUM_SWEEPS + 1
_MAX_AGE = 8
_CONTEXT_WIDTH, _BEAM_WIDTH = 6, 24


class Belief(NamedTuple):
    """For each beam `[pair, beam]`, its SNR and the error to expect of that, both in dB."""

    snr_db: Tensor
    error_db: Tensor


class BeamNetwork(nn.Module):
    """What networks for one codebook share: a perceptron over all of a pair's beams, and a file.

    Args:
        num_beams: Of the codebook.
        codebooks: Those that it is trained on, as `name_codebook` gives them.
        width: Features of a pair.
        num_rounds: Residual blocks.
    """

    kind: str
    """Its name in a file's header."""

    def __init__(
        self,
        num_beams: int,
        codebooks: Sequence[str],
        width: int,
        num_rounds: int,
        beam_features: int,
        pair_features: int,
    ) -> None:
        super().__init__()
        self.num_beams, self.codebooks = check_int("num_beams", num_beams, 1, 4096), list(codebooks)
        self.sizes = {
            "width": check_int("width", width, 1, 4096),
            "num_rounds": check_int("num_rounds", num_rounds, 1, 64),
        }
        self.embed = nn.Linear(beam_features * num_beams + pair_features, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width)
            )
            for _ in range(num_rounds)
        )

    @classmethod
    def seeded(cls, seed: int, **arguments: Any) -> Self:
        """An untrained network, made without touching torch's global random stream."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            return cls(**arguments)

    def arguments(self) -> dict[str, Any]:
        return {"num_beams": self.num_beams, "codebooks": self.codebooks, **self.sizes}

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write a `.safetensors` file, which is accepted wherever an agent's name is."""
        write_network(path, self, {self.kind: self.arguments()}, overwrite)

    def check_beams(self, problem: ObservedProblem) -> None:
        count, known, given = self.num_beams, self.codebooks, problem.codebook
        trained = f"it was trained on {count} beams of {' or '.join(known) or 'a trace'}"
        advice = "use filtered, or train one on these beams with `mmw train`"
        if problem.num_beams != count or (given and known and given not in known):
            raise InputError(
                f"this model does not fit the codebook: {trained}, not {problem.num_beams} of "
                f"{given or 'this one'}; {advice}"
            )
        if bool(known) != bool(given):
            errors.doubt(
                f"this model cannot know that the beams are its own: {trained}, and these are of "
                f"{given or 'no named codebook'}. On other beams it can do far worse than a "
                f"filter; {advice}"
            )


class Predictor(BeamNetwork):
    """Reads one AP-UE pair at a time, and so serves any number of APs and UEs.

    A perceptron sees all of the pair's readings, relative to the strongest. A small second one then
    weighs each beam's own readings against what the first makes of the rest.
    """

    kind = "predictor"

    def __init__(
        self, num_beams: int, codebooks: Sequence[str], width: int = 192, num_rounds: int = 2
    ) -> None:
        super().__init__(num_beams, codebooks, width, num_rounds, _BEAM_FEATURES, _PAIR_FEATURES)
        self.is_circular = all("horn" in name for name in self.codebooks) and bool(codebooks)
        self.context = nn.Linear(width, num_beams * _CONTEXT_WIDTH)
        self.by_beam = nn.Sequential(
            nn.Linear(_CONTEXT_WIDTH + _BEAM_FEATURES, _BEAM_WIDTH),
            nn.ReLU(inplace=True),
            nn.Linear(_BEAM_WIDTH, 2),
        )

    def forward(self, snr_db: Tensor, age: Tensor) -> Belief:
        """From the readings `[pair, sweep, beam]` and their age `[pair, beam]`, see `by_pair`."""
        is_reported = snr_db > -torch.inf
        known_db = torch.where(is_reported, snr_db, _NO_REPORT_SNR_DB)
        level_db = known_db[:, 0].amax(1, keepdim=True)
        above_db = (known_db - level_db[..., None] + _SPAN_DB).clamp(min=1)
        staleness = torch.where(age < NEVER_SWEPT, age.clamp(max=_MAX_AGE) / 4, -1)
        by_beam = [is_reported * above_db / 20, snr_db[:, :2].isneginf(), staleness[:, None]]
        # An unreported beam lay under the weakest report of its sweep, if that report was full.
        sweep, by_sweep = age.clamp(max=_MAX_AGE).long(), torch.zeros(len(age), _MAX_AGE + 1)
        latest = by_beam[0][:, 0].where(is_reported[:, 0], torch.inf)
        weakest = by_sweep.scatter_reduce(1, sweep, latest, "amin", include_self=False)
        count = by_sweep.scatter_add(1, sweep, is_reported[:, 0] / 4)
        by_beam += [
            part.gather(1, sweep)[:, None] for part in (weakest.nan_to_num(posinf=0), count)
        ]
        has_memory = ~snr_db[:, 1:].isnan().all(2)
        overall = [level_db / 20, (level_db / 20 - 1).relu(), has_memory]

        order = torch.arange(self.num_beams).expand_as(age)
        if self.is_circular:  # turned so that the likeliest best beam comes first
            promise_db = known_db[:, 0] + 0.3 * known_db[:, 1] - 0.5 * age.clamp(max=5)
            order = (order + promise_db.argmax(1, keepdim=True)) % self.num_beams
        features = torch.cat(by_beam, 1).gather(2, order[:, None].expand(-1, _BEAM_FEATURES, -1))

        state = self.embed(torch.cat([features.flatten(1), *overall], 1))
        for block in self.blocks:
            state = state + block(state)
        context = self.context(state).view(-1, self.num_beams, _CONTEXT_WIDTH)
        turned = context[..., :2] + self.by_beam(torch.cat([context, features.mT], 2))
        mean, spread = (torch.empty_like(age).scatter(1, order, part) for part in turned.unbind(2))
        return Belief(level_db - 15 + 10 * mean, 2 * nn.functional.softplus(spread + 1))


class Predictive(EstimatingSolver):
    """Searches on a `Predictor`'s estimate, hedged by the error that it expects.

    Args:
        doubt: Signals count as this many expected errors weaker.
        fear: Interference counts as this many stronger.
        iterations: Kicks of the search. Default: 6 per AP.
        seed: Draws the kicks.
    """

    def __init__(
        self,
        predictor: Predictor,
        doubt: float = 0.2,
        fear: float = 0.6,
        iterations: int | None = None,
        seed: Seed = 0,
    ) -> None:
        super().__init__(iterations, seed)
        self.predictor = predictor
        self.doubt, self.fear = check_float("doubt", doubt, -9, 9), check_float("fear", fear, -9, 9)

    def check_beams(self, problem: ObservedProblem) -> None:
        self.predictor.check_beams(problem)

    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        with torch.inference_mode():
            belief = self.predictor(*by_pair(readings_dbm, age, noise_dbm))
        snr_db, error_db = (part.numpy().reshape(readings_dbm.shape[1:]) for part in belief)
        hedged_dbm = (noise_dbm + snr_db + k * error_db for k in (-self.doubt, self.fear))
        return Estimate(*(np.minimum(each, MAX_POWER_DBM) for each in hedged_dbm))


def by_pair(readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> tuple[Tensor, Tensor]:
    """The input of a `Predictor`, from `[..., sweep, AP, UE, beam]` and `[..., AP, beam]`.

    The SNR is `-inf` where a sweep gave no report, and NaN where there was no sweep.
    """
    snr_db = np.where(readings_dbm <= RSS_FLOOR_DBM, -np.inf, readings_dbm - np.float32(noise_dbm))
    snr_db = np.moveaxis(snr_db, -4, -2).reshape(-1, NUM_SWEEPS, age.shape[-1])
    ages = np.repeat(age, readings_dbm.shape[-2], axis=-2).reshape(len(snr_db), -1)
    return torch.from_numpy(snr_db), torch.from_numpy(ages)
