"""Train a selector on the weighted sum rate itself, with no labels and no solver."""

import torch
from torch import nn
from torch.utils.data import default_collate

from mmw_agents import evaluation, repair
from mmw_agents.learning import weighted_sum_rate
from mmw_gym import MmwSelEnv

network = nn.Sequential(nn.Linear(5, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 1))


def choose(rss_dbm, weights, radio):
    """The chance of each link [N, AP, UE, beam]. A UE is only offered its strongest beam."""
    snr = 10 ** ((rss_dbm - radio.noise_dbm) / 10)
    best, beam = snr.max(3)
    leak = snr.transpose(2, 3).take_along_dim(beam[..., None], 2)  # [N, AP, served UE, other UE]
    value = weights[:, None] * best.log1p()
    chance, logits = torch.zeros_like(value), 0
    for _ in range(4):  # each round answers the other APs' last choices
        heard = (chance[..., None] * leak).sum(2)
        others, taken = heard.sum(1, True) - heard, chance.sum(1, True) - chance
        gain = weights[:, None] * (best / (1 + others)).log1p()
        harm = (leak.log1p() * (weights[:, None] * taken)[:, :, None]).sum(3)
        seen = torch.stack([value / 5, gain / 5, harm / 5, taken, chance], dim=-1)
        logits = logits + gain + 5 * network(seen)[..., 0]
        chance = logits.softmax(2)
    return chance[..., None] * nn.functional.one_hot(beam, snr.shape[3])


@torch.no_grad()
def solve(problem):
    batch = (torch.tensor(each).float()[None] for each in (problem.rss_dbm, problem.weights))
    link = choose(*batch, problem.radio)[0].flatten(1).argmax(1)
    return repair(problem, link // problem.num_beams, link % problem.num_beams)


def main(steps=1500, instances=None, seed=0):
    torch.manual_seed(seed)
    for linear in network[::2]:
        linear.reset_parameters()
    env, optimizer = MmwSelEnv(weights="random"), torch.optim.Adam(network.parameters(), 3e-3)
    for step in range(1, steps + 1):  # the seeds below 1000 are for scoring
        drops = default_collate([env.reset(seed=1000 * step + i)[0] for i in range(16)])
        batch = drops["rss"], drops["weights"]
        value_bps = weighted_sum_rate(*batch, choose(*batch, env.config.radio), env.config.radio)
        optimizer.zero_grad()
        (-value_bps.mean() / 1e9).backward()
        optimizer.step()
    agents = {"label-free": solve, "supervised": "learned", "ngub1": "ngub1"}
    return evaluation.run_suite(agents, ["umi_9x25"], instances=instances)


if __name__ == "__main__":
    torch.set_num_threads(1)  # as for the results page; more threads change the score a little
    for row in main().rows:
        print("{agent}: {share:.1%} ± {share_ci95:.1%} on {suite}, version {version}".format(**row))
