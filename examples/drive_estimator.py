"""Train a torch estimator of the channel, and put it on the Drive leaderboard."""

import numpy as np
import torch
from torch import nn

from mmw_agents import evaluation, make_solver
from mmw_agents.wrappers import RecentSweeps
from mmw_gym import MmwSelEnv

MUNICH = {"trace": "munich-routes", "trace_points": "0-34", "random_start": True, "num_slots": 30}
SETTINGS = [{}, {"report_beams": 1, "report_delay_slots": 3}, MUNICH]
QUANTILES = torch.tensor([[0.2], [0.7]])  # plan for a weak signal and for strong interference
torch.manual_seed(0)
network = nn.Sequential(nn.CircularPad1d(8), nn.Conv1d(9, 32, 17), nn.ReLU(), nn.Conv1d(32, 2, 1))


def forecast_dbm(rss_dbm, earlier_rss_dbm, rss_age):
    """The signal and the interference to plan with, as [AP, UE, 2, beam]."""
    sweeps = torch.tensor(np.stack([rss_dbm, *earlier_rss_dbm], axis=2)).float()
    age = torch.tensor(rss_age).float()[:, None, None].expand_as(sweeps[:, :, :1])
    peak_dbm = sweeps[:, :, :1].amax(3, keepdim=True).clamp(min=-90)
    is_read = sweeps > -200  # -200 means no report, and NaN no sweep yet
    seen = torch.cat([torch.where(is_read, (sweeps - peak_dbm) / 10 + 1, 0), is_read, age / 4], 2)
    return peak_dbm - 20 + 10 * network(seen.flatten(0, 1)).unflatten(0, seen.shape[:2])


@torch.no_grad()
def estimate(problem):
    return forecast_dbm(problem.rss_dbm, problem.earlier_rss_dbm, problem.rss_age).unbind(2)


def main(steps=6000, instances=None):
    envs = [RecentSweeps(MmwSelEnv(task="MmwSel-Drive-v0", **each)) for each in SETTINGS]
    optimizer = torch.optim.Adam(network.parameters())
    for step in range(steps):
        env = envs[step % 3]
        if step % 90 < 3:
            env.reset(seed=1000 + step)  # the seeds below 1000 are for scoring
        seen = env.step(env.action_space.sample())[0]  # actions never change the channel
        true_dbm = torch.tensor(env.unwrapped.problem.rss_dbm).clamp(min=-95)[:, :, None]
        error_db = true_dbm - forecast_dbm(seen["rss"], seen["earlier_rss_dbm"], seen["rss_age"])
        optimizer.zero_grad()
        torch.maximum(QUANTILES * error_db, (QUANTILES - 1) * error_db).mean().backward()
        optimizer.step()
    mine = make_solver("search", estimator=estimate, iterations=30)
    agents = {"mine": mine, "tracking": "tracking"}
    return evaluation.run_suite(agents, task="MmwSel-Drive-v0", instances=instances)


if __name__ == "__main__":
    torch.set_num_threads(1)  # as for the results page; more threads change the score a little
    for row in main().headlines:
        print("{agent}: {share:.1%} ± {share_ci95:.1%} on {suite}, version {version}".format(**row))
