"""Training behind `Associations` and `BestLinks`."""

import re

import numpy as np
import pytest
from stable_baselines3 import PPO
from support import ROOT
from typer.testing import CliRunner

from mmw_agents import make_solver
from mmw_agents.evaluation import run_episode
from mmw_agents.learning import train_rl
from mmw_agents.learning.sb3.teams import SharedVecEnv, UeTeam
from mmw_agents.wrappers import Associations
from mmw_cli.main import app
from mmw_gym import InputError, MmwSelEnv
from mmw_gym.wrappers import BestLinks, CompactObservation, UeActions

TINY = {"task": "MmwSel-Traffic-v0", "num_aps": 3, "num_ues": 5, "num_slots": 12}


def test_each_ue_is_a_row_and_pays_at_least_for_its_own_waiting():
    envs, single = SharedVecEnv([UeTeam(TINY), UeTeam(TINY)]), Associations(MmwSelEnv(**TINY))
    envs.seed(4), single.action_space.seed(0)
    assert np.array_equal(envs.reset()[5:], single.reset(seed=5)[0])
    extras = []
    for step in range(1, 13):
        action = single.action_space.sample()
        _, credits, ends, infos = envs.step(np.tile(action, 2))
        seen, *_, info = single.step(action)
        extras.append(info["reward_by_ue"] - credits[5:])
        assert ends.all() == (step == 12)
    assert np.array_equal(infos[7]["terminal_observation"], seen[2])
    assert np.min(extras) == pytest.approx(0, abs=1e-6)
    assert np.max(extras) > 0.01


def test_a_run_on_traffic_plans_resumes_and_serves_any_size(tmp_path):
    out = tmp_path / "run"
    train_rl(out, "ppo", TINY, steps=256, eval_instances=2)
    report = train_rl(out, "ppo", TINY, steps=512, eval_instances=2, resume=True)
    assert (report.settings["policy"], report.settings["gamma"]) == ("associations", 0.95)
    assert [step for step, _ in report.history] == [0, 256, 512]
    mine, rule = (
        sum(run_episode(agent, TINY, seed).metrics()["return"] for seed in (0, 1))
        for agent in (out, "hysteresis")
    )
    assert report.scores["trained"].share == pytest.approx(mine / rule)
    untrained = run_episode(f"{out}:untrained=true", TINY | {"num_ues": 7}).metrics()
    assert untrained["handovers_per_ue_s"] == 0


def test_a_policy_keeps_the_scheduler_that_it_was_trained_over(tmp_path):
    busy = TINY | {"arrival_bps": 4e9, "ap_spacing_m": 15}
    report = train_rl(tmp_path, "a2c", busy, steps=64, scheduler="backlog", eval_instances=1)
    agents = tmp_path, f"{tmp_path}:scheduler=backlog", f"{tmp_path}:scheduler=balance"
    mine, named, other, rule = (
        run_episode(agent, busy).planning["return"] for agent in (*agents, "hysteresis")
    )
    assert mine == named != other
    assert report.scores["trained"].share == pytest.approx(mine / rule)
    teams = UeTeam(busy), UeTeam(busy, "backlog")
    credits = [
        (team.reset(0), sum(team.step(np.zeros(5, int))[1].sum() for _ in range(12)))[1]
        for team in teams
    ]
    assert credits[0] != credits[1]
    with pytest.raises(InputError, match="scheduler backlog, not None"):
        train_rl(tmp_path, "a2c", busy, steps=128, eval_instances=1, resume=True)
    with pytest.raises(InputError, match="scheduler is for the policy 'associations'"):
        train_rl(tmp_path / "other", "a2c", busy, policy="mlp", scheduler="backlog")


@pytest.mark.parametrize("policy", ["selector", "mlp"])
def test_the_other_policies_train_on_traffic_too(policy, tmp_path):
    report = train_rl(tmp_path, "a2c", TINY, steps=16, policy=policy, eval_instances=1)
    returns = [run_episode(agent, TINY).metrics()["return"] for agent in (tmp_path, "hysteresis")]
    assert report.scores["trained"].share == pytest.approx(returns[0] / returns[1])


@pytest.mark.parametrize(
    "wrap", [Associations, BestLinks, lambda env: UeActions(CompactObservation(env))]
)
def test_a_stock_model_is_scored_as_it_plays(wrap):
    env = wrap(MmwSelEnv(**TINY))
    model = PPO("MlpPolicy" if env.observation_space.shape else "MultiInputPolicy", env, seed=0)
    seen, total = env.reset(seed=3)[0], 0.0
    for _ in range(12):
        seen, reward, *_ = env.step(model.predict(seen, deterministic=True)[0])
        total += reward
    for wrappers in ((), wrap):
        assert run_episode(model, TINY, 3, wrappers=wrappers).metrics()["return"] == total


def test_the_command_trains_on_starter_and_plots(tmp_path):
    out, plot = tmp_path / "run", tmp_path / "curve.png"
    flags = f"train a2c --env MmwSel-Starter-v0 --steps 80 --eval-instances 2 --out {out}".split()
    assert "first_link" in CliRunner().invoke(app, [*flags, "--plot", str(plot)]).stdout
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert make_solver(out).spaces[0].shape == (16,)


def test_the_manuals_first_run_works(capsys):
    page = (ROOT / "docs/learning.md").read_text("utf-8")
    (recipe,) = (b for b in re.findall(r"```python\n(.*?)```", page, re.S) if "Starter" in b)
    exec(recipe.replace(")).learn(40_000)", "), n_steps=64).learn(64)"), {})
    assert "ngub1" in capsys.readouterr().out


def test_associations_need_their_task(tmp_path):
    with pytest.raises(InputError, match="needs handover_slots and the reward 'delay'"):
        train_rl(tmp_path, policy="associations")
