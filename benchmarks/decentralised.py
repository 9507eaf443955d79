"""One policy that all APs share, each with its local view, trained through PettingZoo on Traffic.

An AP sees its own RSS and each UE's backlog and serving AP. It knows nothing of other APs' links,
so it can judge a handover only by how the UE's queue has fared. No solver has a part in it.
"""

import numpy as np
import torch
from gymnasium import spaces
from page import Table, mean_cell, measure
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from mmw_agents.learning.sb3.teams import SharedVecEnv
from mmw_gym.multi_agent import parallel_env

PACKET_BITS, STEPS, EPISODES = 1e8, 200_000, 30
NUM_OWN, NUM_FOREIGN = 2, 2
NEARBY_RATE = 3.0
"""In nat/s/Hz. An AP is credited with the waiting of its own UEs, and of all it reaches as well."""


class AccessPoints:
    """Each AP serves one of its two most pressing UEs, takes over one of two others, or idles."""

    observation_space = spaces.Box(-10, 10, (7 * (NUM_OWN + NUM_FOREIGN) + 2,))
    action_space = spaces.Discrete(NUM_OWN + NUM_FOREIGN + 1)

    def __init__(self):
        self.env = parallel_env(task="MmwSel-Traffic-v0", scope="local", action="ue")
        self.size = len(self.env.possible_agents)

    def reset(self, seed):
        self.recent = self.settled = self.last_serving = None
        return self.look(self.env.reset(seed=seed)[0])

    def step(self, choices):
        ues = self.ues[range(self.size), choices]
        seen, _, _, ended, infos = self.env.step(dict(zip(self.env.agents, ues, strict=True)))
        self.info = infos["ap_0"]
        waiting = np.minimum(-self.info["reward_by_ue"] * 1e9 / PACKET_BITS, 8)
        credits = -0.03 * self.is_nearby @ waiting
        return self.look(seen), credits, ended["ap_0"]

    def look(self, seen):
        """Row `ap` of every array here comes from that AP's own observations alone."""
        view = {key: np.array([each[key] for each in seen.values()]) for key in seen["ap_0"]}
        rate = np.log1p(10 ** ((view["rss"].max(axis=2) - self.env.env.config.noise_dbm) / 10))
        backlog, serving = view["backlog_bits"] / PACKET_BITS, view["serving_ap"]
        if self.recent is None:
            self.recent, self.settled, self.last_serving = backlog, np.ones_like(backlog), serving
        self.recent = 0.9 * self.recent + 0.1 * backlog
        self.settled = np.where(serving == self.last_serving, 0.9 * self.settled + 0.1, 0)
        self.last_serving = serving

        is_own, is_open = serving == np.arange(self.size)[:, None], view["interruption_slots"] == 0
        self.is_nearby = is_own | (rate > NEARBY_RATE)
        own = backlog * rate * is_own * is_open
        foreign = (backlog + self.recent) * rate**4 * ~is_own * is_open
        best = [np.argsort(-own)[:, :NUM_OWN], np.argsort(-foreign)[:, :NUM_FOREIGN]]
        rows, ues = np.arange(self.size)[:, None], np.hstack(best)
        exists = np.hstack([own[rows, best[0]], foreign[rows, best[1]]]) > 0
        idle = np.full((self.size, 1), rate.shape[1])
        self.ues = np.hstack([np.where(exists, ues, idle), idle])

        same_cell = serving[:, None, :] == serving[rows, ues][..., None]
        features = [
            np.ones_like(exists),
            rate[rows, ues] - 5,
            2 * np.log1p(backlog[rows, ues]) - 1,
            2 * np.log1p(self.recent[rows, ues]) - 1,
            2 * self.settled[rows, ues] - 2,
            same_cell.sum(axis=2) / 2 - 2,
            np.log1p((same_cell * backlog[:, None]).sum(axis=2) - backlog[rows, ues] + 1e-3),
        ]
        cell = is_own.sum(axis=1) / 2 - 1.5, np.log1p((backlog * is_own).sum(axis=1))
        return np.column_stack([*(each * exists for each in features), *cell]).astype(np.float32)


def untrained(seed):
    """It starts out inclined to serve its most pressing UE, and so never to hand over."""
    envs = SharedVecEnv([AccessPoints() for _ in range(8)])
    settings = {"n_steps": 64, "batch_size": 576, "n_epochs": 4, "gamma": 0.95, "gae_lambda": 0.85}
    model = PPO("MlpPolicy", envs, LinearSchedule(2e-3, 0, 1), seed=seed, device="cpu", **settings)
    envs.seed(10**6 + 100 * seed)
    with torch.no_grad():
        model.policy.action_net.bias[0] = 3.5
    return model


def score(model):
    """The wait and the share of dropped bits, as `mmw bench` counts them."""
    team, rows = AccessPoints(), []
    for seed in range(EPISODES):
        seen, has_ended = team.reset(seed), False
        waiting = delivered = dropped = 0
        while not has_ended:
            before = team.env.env.observe(copy=False)["backlog_bits"].sum(dtype=float)
            seen, _, has_ended = team.step(model.predict(seen, deterministic=True)[0])
            delivered += (sent := team.info["delivered_bits"].sum())
            waiting += before - sent
            dropped += team.info["dropped_bits"].sum()
        accepted, step_ms = delivered + team.info["backlog_bits"].sum(), 20
        rows.append([waiting * step_ms / accepted, 100 * dropped / (dropped + accepted)])
    return [mean_cell(values) for values in np.transpose(rows)]


def decentralised() -> Table:
    torch.set_num_threads(1)
    model = untrained(0)
    rows = [["Untrained", *score(model)], ["Trained", *score(model.learn(9 * STEPS))]]
    return ["Shared policy", "Wait (ms)", "Dropped (%)"], rows


if __name__ == "__main__":
    measure(__doc__, decentralised)
