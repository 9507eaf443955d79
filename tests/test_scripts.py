"""The examples and the recipes run, shortened."""

import runpy
import sys

import pytest
from support import ROOT

from mmw_agents import make_solver
from mmw_gym import MmwSelEnv


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]


def test_the_estimator_learns_and_gets_a_headline():
    untrained, trained = (example("drive_estimator")(steps, instances=2) for steps in (0, 300))
    assert [row["agent"] for row in trained.headlines] == ["mine", "tracking"]
    assert trained.headlines[0]["share"] > untrained.headlines[0]["share"] + 0.1


def test_the_selector_learns_without_labels():
    untrained, trained = (example("label_free_selector")(steps).rows for steps in (0, 100))
    assert [row["agent"] for row in trained] == ["label-free", "supervised", "ngub1"]
    assert trained[0]["share"] > untrained[0]["share"]


def test_the_ppo_loop_is_scored_on_traffic():
    mine, rule, _ = example("traffic_ppo")(episodes=2, instances=1).rows
    assert (mine["agent"], mine["suite"]) == ("mine", "mmw-traffic-v1")
    assert mine["wait_s"] > rule["wait_s"] > 0  # it has yet to learn to hand over


@pytest.mark.parametrize(
    ("agent", "task"),
    [
        ("learned", "MmwSel-v0"),
        ("predictive", "MmwSel-Track-v0"),
        ("learned_handover", "MmwSel-Traffic-v0"),
        ("learned_drive", "MmwSel-Drive-v0"),
    ],
)
def test_a_recipe_makes_the_shipped_kind_of_agent(agent, task, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "recipes")
    monkeypatch.setattr(sys, "argv", [agent, "--scale", "0.001", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "recipes" / f"{agent}.py"), run_name="__main__")
    (env := MmwSelEnv(task=task)).reset(seed=1000)
    solver = make_solver(tmp_path / "run")
    env.step(env.encode(solver.solve(env.observed_problem).schedule))
    assert type(solver) is type(make_solver(agent))
    with pytest.raises(SystemExit):  # the model is not overwritten
        runpy.run_path(str(ROOT / "recipes" / f"{agent}.py"), run_name="__main__")
