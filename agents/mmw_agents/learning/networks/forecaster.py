"""A network that forecasts the powers to plan with on Drive, and the agent built on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mmw_agents.learning.networks.predictor import BeamNetwork
from mmw_agents.solution import Seed
from mmw_agents.solvers.common.history import NUM_SWEEPS
from mmw_agents.solvers.measured.estimating import EstimatingSolver
from mmw_agents.solvers.measured.tracking import Sweeps
from mmw_agents.solvers.stages import Estimate
from mmw_gym import ObservedProblem
from mmw_gym.core.radio import MAX_POWER_DBM, RSS_FLOOR_DBM
from mmw_gym.env.sensing import DETECTION_MARGIN_DB
from mmw_gym.support.jit import in_place_kernel

_NUM_AGES = 4
_BEAM_FEATURES, _PAIR_FEATURES = 2 * NUM_SWEEPS + _NUM_AGES, NUM_SWEEPS + 4
_CONTEXT_WIDTH, _BEAM_WIDTH, _REACH_BEAMS = 8, 16, 2


class Forecast(NamedTuple):
    """SNRs in dB, `[UE, AP, beam]`: the likeliest, and those to plan with as in an `Estimate`."""

    likeliest_db: Tensor
    signal_db: Tensor
    interference_db: Tensor


class Forecaster(BeamNetwork):
    """Reads one AP-UE pair at a time, and so serves any number of APs and UEs.

    A perceptron sees all of the pair's reports, turned so that its likeliest best beam comes first.
    A convolution round the circle of beams adds what each beam's neighbours say of it. Its margins
    are trained on the rate that links deliver, by `recipes/learned_drive.py`.
    """

    kind = "forecaster"

    def __init__(
        self, num_beams: int, codebooks: Sequence[str], width: int = 192, num_rounds: int = 2
    ) -> None:
        super().__init__(num_beams, codebooks, width, num_rounds, _BEAM_FEATURES, _PAIR_FEATURES)
        self.context = nn.Linear(width, num_beams * _CONTEXT_WIDTH)
        self.nearby = nn.Conv2d(_BEAM_FEATURES, _BEAM_WIDTH, (1, 2 * _REACH_BEAMS + 1))
        self.of_context = nn.Linear(_CONTEXT_WIDTH, _BEAM_WIDTH, bias=False)
        self.of_pair = nn.Linear(width + _PAIR_FEATURES, _BEAM_WIDTH)
        self.head = nn.Linear(_BEAM_WIDTH, len(Forecast._fields))

    def forward(
        self, by_beam: Tensor, by_pair: Tensor, level_db: Tensor, first: Tensor
    ) -> Forecast:
        """From the arrays of `features`."""
        by_beam, by_pair = by_beam.flatten(0, 1), by_pair.flatten(0, 1)
        state = self.embed(torch.cat([self._turned(by_beam, first).flatten(1), by_pair], 1))
        for block in self.blocks:
            state = state + block(state)
        context = self._turned(self.context(state).view(len(state), self.num_beams, -1), -first)

        ring = torch.cat([by_beam[:, -_REACH_BEAMS:], by_beam, by_beam[:, :_REACH_BEAMS]], 1)
        hidden = self.nearby(ring[None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[0]
        hidden = hidden + self.of_context(context)
        hidden = hidden + self.of_pair(torch.cat([state, by_pair], 1))[:, None]
        answer = self.head(hidden.relu()) + context[..., : len(Forecast._fields)]
        offset, doubt, fear = answer.unflatten(0, level_db.shape).unbind(-1)
        likeliest_db = level_db[..., None] - 22 + 10 * offset
        return Forecast(likeliest_db, likeliest_db - 1.5 - 2 * doubt, likeliest_db + 1 + 2 * fear)

    def _turned(self, values: Tensor, first: Tensor) -> Tensor:
        """`[pair, beam, ...]`, with each pair's beam `first` in front."""
        beam = (torch.arange(self.num_beams) + first.reshape(-1, 1)) % self.num_beams
        places = beam + self.num_beams * torch.arange(len(values))[:, None]
        return values.flatten(0, 1).index_select(0, places.ravel()).view_as(values)


class Forecasting(EstimatingSolver):
    """Searches on a `Forecaster`'s estimate.

    Args:
        iterations: Kicks of the search. Default: 3 per AP.
        seed: Draws the kicks.
    """

    kicks_per_ap = 3

    def __init__(self, network: Forecaster, iterations: int | None = None, seed: Seed = 0) -> None:
        super().__init__(iterations, seed)
        self.network = network

    def check_beams(self, problem: ObservedProblem) -> None:
        self.network.check_beams(problem)

    def estimate(self, readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> Estimate:
        with torch.inference_mode():
            forecast = self.network(*map(torch.from_numpy, features(readings_dbm, age, noise_dbm)))
        parts = (part.transpose(0, 1).contiguous().numpy() for part in forecast[1:])
        return Estimate(
            *(np.minimum(part + np.float32(noise_dbm), MAX_POWER_DBM) for part in parts)
        )


def features(readings_dbm: np.ndarray, age: np.ndarray, noise_dbm: float) -> list[np.ndarray]:
    """A `Forecaster`'s input, from `SweepHistory.readings_dbm` and `age` `[AP, beam]`.

    Returns:
        Features `[UE, AP, beam, :]` and `[UE, AP, :]`; then `[UE, AP]`, the SNR of each pair's
        strongest reading in dB, and its likeliest best beam.
    """
    sweeps, (_, num_aps, num_ues, num_beams) = (
        Sweeps.of(readings_dbm, age, noise_dbm),
        readings_dbm.shape,
    )
    by_beam = np.zeros((num_ues, num_aps, num_beams, _BEAM_FEATURES), np.float32)
    level_db, first = (
        np.empty((num_ues, num_aps), np.float32),
        np.empty((num_ues, num_aps), np.int64),
    )
    _fill(readings_dbm, *sweeps[:3], noise_dbm, by_beam, level_db, first)
    by_pair = np.empty((num_ues, num_aps, _PAIR_FEATURES), np.float32)
    by_pair[..., 0], by_pair[..., 1] = level_db / 20 - 1, np.minimum(level_db / 10, 1.5)
    by_pair[..., 2], by_pair[..., 3] = 1 / sweeps.report_beams, min(sweeps.ages[0], _NUM_AGES) / 2
    by_pair[..., 4] = (level_db - level_db.max(axis=1, keepdims=True)) / 20
    by_pair[..., 5:] = ~np.isnan(readings_dbm[1:, 0, 0]).any(axis=-1)
    return [by_beam, by_pair, level_db, first]


@in_place_kernel
def _fill(
    readings_dbm: np.ndarray,
    bounds_dbm: np.ndarray,
    sweep: np.ndarray,
    ages: np.ndarray,
    noise_dbm: float,
    by_beam: np.ndarray,
    level_db: np.ndarray,
    first: np.ndarray,
) -> None:
    """For each sweep of a beam, its reading or else its bound, and which; then the beam's age."""
    num_back, num_aps, num_ues, num_beams = readings_dbm.shape
    least_dbm = noise_dbm - DETECTION_MARGIN_DB
    for ap, ue in np.ndindex(num_aps, num_ues):
        peak_dbm, best_promise = least_dbm, -np.inf
        for beam in range(num_beams):
            latest_dbm, earlier_dbm = readings_dbm[0, ap, ue, beam], readings_dbm[1, ap, ue, beam]
            promise = latest_dbm if latest_dbm > RSS_FLOOR_DBM else least_dbm - 2
            peak_dbm = max(peak_dbm, promise)
            promise += 0.3 * (earlier_dbm if earlier_dbm > RSS_FLOOR_DBM else least_dbm - 2)
            promise -= 0.5 * min(ages[sweep[ap, beam]], 7)
            if promise > best_promise:
                best_promise, first[ue, ap] = promise, beam
        level_db[ue, ap] = peak_dbm - noise_dbm
        for beam in range(num_beams):
            own = sweep[ap, beam]
            by_beam[ue, ap, beam, 2 * num_back + min(own, _NUM_AGES - 1)] = 1
            for back in range(num_back):
                reading_dbm = readings_dbm[back, ap, ue, beam]
                if np.isnan(reading_dbm):
                    continue
                is_reported = reading_dbm > RSS_FLOOR_DBM
                known_dbm = reading_dbm if is_reported else bounds_dbm[back, ap, ue, own]
                by_beam[ue, ap, beam, back] = max(known_dbm - peak_dbm, -50) / 15 + 1.5
                by_beam[ue, ap, beam, num_back + back] = 1 if is_reported else -1
