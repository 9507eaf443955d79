import json
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import mmw_datasets
from mmw_agents import make_policy, make_solver
from mmw_agents.evaluation import compare, run_episode
from mmw_agents.learning import train_supervised
from mmw_datasets import generate, score
from mmw_gym import InputError

SMALL = {"num_aps": 2, "num_ues": 4}


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    folder, options = tmp_path_factory.mktemp("data"), {"labeler": "ngub1", "workers": 1}
    envs = {
        "sparse": {"task": "MmwSel-Sparse-v0"},
        "track": {"task": "MmwSel-Track-v0", "num_slots": 20},
        "array": {"task": "MmwSel-Sparse-v0", "codebook": "ula:16"},
        "exact": {},
    }
    return {
        name: mmw_datasets.generate(folder / name, 40, env=env | SMALL, seed=1000, **options)
        for name, env in envs.items()
    }


def test_turning_the_beams_or_renaming_ues_does_the_same_to_the_estimate(datasets):
    problem, solver = datasets["track"][1].observed_problem, make_solver("predictive")

    def change(values):
        return np.roll(values, 7, axis=-1)[..., ::-1, :]

    changed = replace(
        problem,
        rss_dbm=change(problem.rss_dbm),
        earlier_rss_dbm=change(problem.earlier_rss_dbm),
        rss_age=np.roll(problem.rss_age, 7, axis=-1),
    )
    ours, theirs = change(np.array(solver.observe(problem))), np.array(solver.observe(changed))
    # Where two readings tie for the strongest, the turn may start from the other.
    assert np.isclose(ours, theirs, atol=1e-3).all(axis=-1).mean() > 0.7


@pytest.mark.parametrize("task", ["Sparse", "Track"])
def test_the_shipped_network_beats_the_filter_which_beats_raw_readings(task):
    env = {"task": f"MmwSel-{task}-v0", "num_slots": 30}
    agents = ["predictive", "filtered", "search:iterations=20"]
    options = {"runs": 3, "instances_per_run": 30, "reference": "search:iterations=21"}
    rows = compare(agents, env, **options, seed=5000, workers=1).rows
    assert 0.99 > rows[0]["share"] > rows[1]["share"] > rows[2]["share"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"codebook": "ula:36"}, "36 of ula:36"),
        ({"beamwidth_deg": 45}, "45-degree"),
        ({"num_beams": 8}, "not 8"),
    ],
)
def test_a_codebook_that_the_model_does_not_fit_is_named(arguments, cause):
    env = gym.make("MmwSel-Track-v0", **SMALL, **arguments)
    with pytest.raises(InputError, match=f"does not fit the codebook.*{cause}"):
        make_policy("predictive", env).predict(env.reset(seed=0)[0])


def test_beams_that_it_cannot_know_get_a_warning_wherever_it_meets_them(tmp_path, datasets):
    rss_dbm = datasets["sparse"][0].rss_dbm
    env = {"task": "MmwSel-Sparse-v0", "trace": rss_dbm}
    rows = generate(tmp_path / "d", 2, env=env, workers=1)
    env["num_slots"] = 2
    for meet in (
        lambda: run_episode("predictive", env),
        lambda: run_episode("ngub1:estimator=predictive", env),
        lambda: score(rows, ["predictive"], workers=1),
        lambda: make_solver("predictive").solve(rows[0].observed_problem),
    ):
        with pytest.warns(UserWarning, match="cannot know that the beams are its own"):
            meet()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*the beams are its own")
        run_episode("predictive", {"task": "MmwSel-Track-v0", "num_slots": 2, **SMALL})
        score(datasets["track"][:2], ["predictive"], workers=1)
        train_supervised(tmp_path / "run", rows, rows, steps=1, eval_instances=1)
        run_episode(tmp_path / "run", env)
    with pytest.warns(UserWarning, match="trained on 36 beams of a trace, and these are of a 20"):
        score(datasets["sparse"][:2], [tmp_path / "run"], workers=1)


def test_a_dataset_of_another_codebook_is_refused(tmp_path):
    env = {"task": "MmwSel-Sparse-v0", "codebook": "ula:36", **SMALL}
    with pytest.raises(InputError, match=r"does not fit the codebook.*36 of ula:36"):
        score(generate(tmp_path / "d", 1, env=env, workers=1), ["predictive"], workers=1)


def test_the_command_trains_a_predictor_that_learns_and_resumes(mmw, datasets):
    folders = datasets["sparse"].path, datasets["track"].path
    flags = "train", "supervised", *folders, "--width", 32, "--steps", 120, "--json"
    scores = json.loads(mmw(*flags, "--out", "run").out)["scores"]
    assert scores["trained"]["share"] > scores["untrained"]["share"] + 0.2
    assert json.loads(mmw(*flags, "--out", "run", "--resume").out)["scores"] == scores
    record = datasets["track"][1]
    schedule = make_solver("run:fear=1").solve(record.observed_problem).schedule
    assert schedule.active.any()


def test_an_array_gets_a_predictor_of_its_own(tmp_path, datasets):
    train_supervised(tmp_path, datasets["array"], datasets["array"], steps=2, eval_instances=2)
    env = datasets["array"].make_env()
    assert make_policy(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(InputError, match="16 beams of ula:16, not 36"):
        make_solver(tmp_path).solve(datasets["sparse"][0].observed_problem)


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        (["sparse", "exact"], {}, "every dataset needs measured RSS"),
        (["sparse", "array"], {}, "one number of beams"),
        (["sparse"], {"sizes": {"num_candidates": 2}}, "no effect on the predictor"),
    ],
)
def test_data_that_a_predictor_cannot_use_is_named(tmp_path, datasets, names, options, cause):
    sources = [datasets[name] for name in names]
    with pytest.raises(InputError, match=cause):
        train_supervised(tmp_path, sources, sources, **options)
