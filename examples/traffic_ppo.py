"""Learn when to hand over on Traffic, with a PPO loop that needs only torch."""

import torch
from torch import nn
from torch.distributions import Categorical

from mmw_agents import evaluation
from mmw_agents.wrappers import Associations
from mmw_gym import MmwSelEnv

GAMMA, LAMBDA, CLIP = 0.95, 0.8, 0.2
torch.manual_seed(0)
# All UEs share both networks. The action 0 keeps the UE's AP, and is the likeliest at first.
actor, critic = (nn.Sequential(nn.Linear(27, 64), nn.Tanh(), nn.Linear(64, n)) for n in (4, 1))
actor[-1].bias.data[0] = 4


def policy(observation):
    return actor(torch.tensor(observation)).argmax(1).numpy()


@torch.no_grad()
def play(env, seed):
    """One episode's observations, actions, their log-chances, advantages and returns."""
    seen, steps, has_ended = torch.tensor(env.reset(seed=seed)[0]), [], False
    while not has_ended:
        action = (chances := Categorical(logits=actor(seen))).sample()
        following, _, _, has_ended, info = env.step(action.numpy())
        reward = torch.tensor(info["reward_by_ue"]).float().clamp(min=-0.8)  # each UE's own part
        steps.append((seen, action, chances.log_prob(action), reward))
        seen = torch.tensor(following)
    states, actions, log_chances, rewards = map(torch.stack, zip(*steps, strict=True))
    values = critic(torch.cat([states, seen[None]]))[..., 0]
    advantages = rewards + GAMMA * values[1:] - values[:-1]
    for step in reversed(range(len(steps) - 1)):
        advantages[step] += GAMMA * LAMBDA * advantages[step + 1]
    return states, actions, log_chances, advantages, advantages + values[:-1]


def main(episodes=300, instances=None):
    env = Associations(MmwSelEnv(task="MmwSel-Traffic-v0", num_slots=200))
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
    for episode in range(episodes):
        optimizer.param_groups[0]["lr"] = 3e-3 * (1 - episode / episodes)
        rollout = play(env, 1000 + episode)  # the seeds below 1000 are for scoring
        for steps in torch.randint(200, (16, 40)):
            seen, action, log_chance, advantage, target = (each[steps] for each in rollout)
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
            ratio = (Categorical(logits=actor(seen)).log_prob(action) - log_chance).exp()
            gain = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            optimizer.zero_grad()
            ((critic(seen)[..., 0] - target).square() - gain).mean().backward()
            optimizer.step()
    agents = {"mine": policy, "hysteresis": "hysteresis", "balance": "balance"}
    return evaluation.run_suite(agents, ["traffic_umi"], instances=instances, wrappers=Associations)


if __name__ == "__main__":
    torch.set_num_threads(1)  # as for the results page; more threads change the score a little
    for row in main().rows:  # the mean time that a bit waits
        print("{agent}: {wait_s:.4f} ± {wait_s_ci95:.4f} s on {suite}, {version}".format(**row))
