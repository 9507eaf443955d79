"""Trains the network of `learned_drive`.

The loss has two parts. One is the error of each beam's likeliest power. The other is the rate
that links deliver when their MCS follows from the network's signal and interference.
"""

from collections import deque

import numpy as np
import torch
from drive_data import (
    DRIVE,
    FIRST_TRAINING_SEED,
    SETS,
    draw_training_env,
    headline,
    play,
    share,
    solved_rows,
)
from shipping import Recipe
from torch import Tensor
from torch.nn.functional import smooth_l1_loss, softplus

from mmw_agents.learning.networks.forecaster import Forecast, Forecaster, Forecasting, features
from mmw_agents.learning.training.lessons import over_noise_db
from mmw_agents.solvers.common.history import with_history
from mmw_gym import MmwSelEnv
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.env.config import name_codebook

STEPS, LEARNING_RATE, RATE_WEIGHT = 55_000, 0.003, 0.5
ROWS_PER_BATCH, UES_PER_ROW, LINKS_PER_UE = 12, 4, 8
KEPT_ROWS, FIRST_EPISODES, STEPS_PER_EPISODE = 6000, 60, 40
TOP_SINR_DB = 25.8
"""Half a step above the highest MCS's threshold."""


def gumbel(*shape: int) -> Tensor:
    return -torch.empty(shape).exponential_().clamp(min=1e-9).log()


def delivered_bits_per_hz(forecast: Forecast, true_db: Tensor) -> Tensor:
    """A smooth mean over links such as a scheduler would pick, with some other APs on.

    It serves a UE from a strong AP on about the best beam, and spares it the loudest other beams.
    """
    num_ues, num_aps, num_beams = true_db.shape
    ue, draws = torch.arange(num_ues)[:, None], (num_ues, num_aps, LINKS_PER_UE)
    with torch.no_grad():
        peak_db = forecast.signal_db.amax(2)[:, None]
        ap = (peak_db + 3 * gumbel(num_ues, LINKS_PER_UE, num_aps)).argmax(2)
        beams_db = forecast.signal_db[ue, ap]
        beam = (beams_db + 0.7 * gumbel(*beams_db.shape)).argmax(2)
        offered = torch.randint(num_beams, (*draws, 3))
        feared_db = forecast.interference_db.gather(2, offered.flatten(2)).view_as(offered)
        feared_db[..., 2] += 100 * (torch.rand(draws) < 0.5)  # of two beams, or of three
        quietest = (feared_db + 2 * torch.randn_like(feared_db)).argmin(3, keepdim=True)
        other_beam = offered.gather(3, quietest)[..., 0]
        is_on = torch.rand(draws) < 0.4 + 0.6 * torch.rand(num_ues, 1, LINKS_PER_UE)
        is_on &= torch.arange(num_aps)[:, None] != ap[:, None]

    def sinr_db(signal_db: Tensor, interference_db: Tensor) -> Tensor:
        heard = is_on * torch.exp(NEPER_PER_DB * interference_db.gather(2, other_beam))
        return signal_db[ue, ap, beam] - 10 * torch.log10(1 + heard.sum(1))

    planned_db = TOP_SINR_DB - softplus(TOP_SINR_DB - sinr_db(*forecast[1:]), beta=2)
    bits = 0.316 * over_noise_db(planned_db - 2.3)  # a fit to the table of `nr`
    return (bits * torch.sigmoid((sinr_db(true_db, true_db) - planned_db + 0.5) / 0.7)).mean()


def train(steps: int, first_episodes: int) -> Forecaster:
    torch.manual_seed(0)
    rng, config = np.random.default_rng(0), MmwSelEnv(**DRIVE).config
    network = Forecaster(config.num_beams, [name_codebook(config.to_dict())])
    optimizer = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), fused=True)
    rows, seed = deque(maxlen=KEPT_ROWS), FIRST_TRAINING_SEED
    for step in range(steps):
        for _ in range(first_episodes if step == 0 else step % STEPS_PER_EPISODE == 0):
            slots, seed = range(rng.integers(3), 100, 3), seed + 1
            for truth, seen in play(draw_training_env(rng), seed, slots):
                readings_dbm = with_history(seen.rss_dbm, seen.rss_age, seen.earlier_rss_dbm)
                true_db = np.maximum(truth.rss_dbm - truth.noise_dbm, -40).swapaxes(0, 1)
                rows.append((readings_dbm.astype(np.float16), seen.rss_age, true_db))

        batch = []
        for index in rng.integers(len(rows), size=ROWS_PER_BATCH):
            (readings_dbm, age, true_db), ues = (
                rows[index],
                rng.choice(25, UES_PER_ROW, replace=False),
            )
            some_dbm = np.ascontiguousarray(readings_dbm[:, :, ues], np.float32)
            batch.append([*features(some_dbm, age, config.noise_dbm), true_db[ues]])
        *inputs, true_db = (
            torch.from_numpy(np.concatenate(part)) for part in zip(*batch, strict=True)
        )
        forecast, done = network(*inputs), step / steps
        loss = smooth_l1_loss(over_noise_db(forecast.likeliest_db), over_noise_db(true_db), beta=3)
        loss = loss - RATE_WEIGHT * min(1, 10 * done) * delivered_bits_per_hz(forecast, true_db)
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 200, 1, 1.4 * (1 - done))
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2)
        optimizer.step()
        if step % 1000 == 0:
            print(f"step {step:,} of {steps:,}", flush=True)
    return network


def main() -> None:
    recipe = Recipe("learned_drive", __doc__)
    torch.set_num_threads(1)
    network = train(recipe.scaled(STEPS), recipe.scaled(FIRST_EPISODES))
    recipe.model.parent.mkdir()
    network.save(recipe.model)
    solver, episodes = Forecasting(network), recipe.scaled(24)
    shares = {name: round(share(solver, solved_rows(name, episodes, False)), 1) for name in SETS}
    print(f"validation {headline(shares):.1f} %, {shares}")
    recipe.finish()


if __name__ == "__main__":
    main()
