"""The agent that is scored is the one that was given, wherever and however often it runs."""

import argparse
import importlib
import subprocess
import sys
import threading
import warnings

import gymnasium as gym
import numpy as np
import pytest
from support import Notes

from mmw_agents import evaluation, make_policy, repair
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_agents.parallel import pool
from mmw_gym import InputError, MmwSelEnv, Schedule

SMALL = {"num_aps": 2, "num_ues": 4, "num_slots": 6}
TRACK = SMALL | {"task": "MmwSel-Track-v0", "num_slots": 14}

NET = """
import torch
from mmw_agents import repair

network = torch.nn.Linear(2, 1)

def solve(problem):
    rss, weights = torch.tensor(problem.rss_dbm), torch.tensor(problem.weights)
    features = torch.stack([rss, weights[:, None].expand_as(rss)], -1).float()
    best = network(features).flatten(1).argmax(1)
    return repair(problem, best // problem.num_beams, best % problem.num_beams)
"""
TRAIN_AND_SCORE = """
import torch, net, mmw_datasets
from mmw_agents import evaluation, make_solver
from mmw_agents.evaluation.studies.held_out import HeldOut
from mmw_gym import MmwSelEnv

torch.nn.init.constant_(net.network.weight, -1)
features, optimizer = torch.randn(99, 2), torch.optim.SGD(net.network.parameters(), 0.3)
for _ in range(50):
    optimizer.zero_grad()
    (net.network(features)[:, 0] - features[:, 0]).square().mean().backward()
    optimizer.step()

env, agents = {"num_aps": 4, "num_ues": 10, "weights": "random", "num_slots": 1}, [net.solve]
problems = evaluation.suite_problems("umi_4x10", 3)
def share(problems):
    exact = make_solver("exact")
    each = [p.weighted_sum_rate(net.solve(p)) / exact.solve(p).value_bps for p in problems]
    return sum(each) / len(each)
dataset = mmw_datasets.generate("d", 3, env={"num_aps": 4, "num_ues": 10}, workers=1)
print(
    share(problems),
    evaluation.compare(agents, env, runs=3).rows[0]["share"],
    evaluation.sweep(agents, env=env, runs=3, reference="exact").rows[0]["share"],
    evaluation.run_suite([net.solve, "random"], "umi_4x10", instances=3).rows[0]["share"],
    evaluation.measure_tradeoff([net.solve, "exact"], problems)[0].share,
    HeldOut.of_env(MmwSelEnv(**env), 3, make_solver("exact")).score(make_solver(net.solve)).share,
    share([record.problem for record in dataset]),
    mmw_datasets.score(dataset, [net.solve, "random"]).rows[0]["share"],
)
"""
PICKER = """
from mmw_agents import repair

def solve(problem):
    best = problem.rss_dbm.reshape(problem.num_aps, -1).argmax(1)
    return repair(problem, *divmod(best, problem.num_beams))
"""


def pick(rss_dbm, sign=1):
    """`ue` and `beam` `[AP]` of each AP's strongest link, or of its weakest."""
    return divmod((sign * rss_dbm).reshape(len(rss_dbm), -1).argmax(1), rss_dbm.shape[2])


def strongest(problem):
    return repair(problem, *pick(problem.rss_dbm))


def throughputs(result):
    return [row["throughput_bps"] for row in result.rows]


def run_script(folder, text):
    (folder / "script.py").write_text(text)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_network_trained_in_a_script_gets_one_score_every_way(tmp_path):
    (tmp_path / "net.py").write_text(NET)
    *shares, by_hand, on_rows = map(float, run_script(tmp_path, TRAIN_AND_SCORE).split())
    assert shares[0] > 0.3
    assert shares == pytest.approx([shares[0]] * 6, rel=1e-6)
    assert on_rows == pytest.approx(by_hand, rel=1e-6)


def test_points_that_differ_in_a_codebook_files_options_are_run_apart(tmp_path):
    angles = np.arange(-180, 180, 10)
    gains = [f"{beam},{a},{-abs(a - 60 * beam) / 5}" for beam in range(2) for a in angles]
    (file := tmp_path / "pattern.csv").write_text("\n".join(["beam,azimuth_deg,gain_db", *gains]))
    books = [f"{file}:peak_dbi={peak}" for peak in (5, 25)]
    swept = evaluation.sweep(["ngub1"], {"codebook": books}, SMALL, runs=2, workers=1)
    alone = [
        evaluation.compare(["ngub1"], SMALL | {"codebook": b}, runs=2, workers=1) for b in books
    ]
    assert throughputs(swept) == [throughputs(each)[0] for each in alone]
    assert len(set(throughputs(swept))) == 2


def test_files_that_change_during_a_run_do_not_reach_it(tmp_path):
    file, trace = tmp_path / "picker.py", tmp_path / "trace.npy"
    rss_dbm = np.random.default_rng(0).uniform(-80, -50, (2, 9, 3))

    def write(picker, gain_db):
        file.write_text(picker)
        np.save(trace, rss_dbm + gain_db)

    def run(**options):
        env = {"trace": str(trace), "num_ues": 4, "num_slots": 3}
        return throughputs(
            evaluation.sweep([f"{file}:solve"], env=env, runs=3, workers=1, **options)
        )

    write(PICKER, 0)
    wanted, edit = run(), lambda *_: write(PICKER.replace("argmax", "argmin"), 5)
    assert run(cache=tmp_path / "cache", progress=edit) == wanted
    assert run(cache=tmp_path / "cache") == run() != wanted


@pytest.mark.parametrize(
    ("holder", "reading", "change"),
    [
        (argparse.Namespace(sign=1), "held.sign", "held.sign = -1"),
        ({"sign": 1}, "held['sign']", "held['sign'] = -1"),
        (1, "[held for _ in 'a'][0]", "held = -1"),
        (np.ones(1), "held[0]", "held[0] = -1"),
        ("sign.txt", "int(np.loadtxt(held))", "np.savetxt(held, [-1])"),
    ],
)
def test_stored_episodes_are_reused_only_for_the_same_agent(
    holder, reading, change, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.savetxt("sign.txt", [1])
    script, remarks = {"held": holder, "repair": repair, "pick": pick, "np": np}, []
    exec(f"def solve(p): return repair(p, *pick(p.rss_dbm, {reading}))", script)

    def run(cache):
        options = {"runs": 2, "workers": 1, "cache": cache, "log": remarks.append}
        return throughputs(evaluation.sweep([script["solve"]], env=SMALL, **options))

    before = run("cache")
    assert (run("cache"), len(remarks)) == (before, 1)
    exec(change, script)
    assert run("cache") == run(None) != before
    assert len(remarks) == 1


@pytest.mark.parametrize("env", [SMALL, TRACK])
@pytest.mark.filterwarnings("ignore:The given NumPy array is not writable")
def test_a_solver_that_writes_to_its_problem_changes_no_score(env):
    torch = importlib.import_module("torch")

    def writer(problem):
        schedule = strongest(problem)
        torch.from_numpy(problem.rss_dbm).clamp_(min=-60)
        torch.from_numpy(problem.weights).mul_(9)
        return schedule

    written, clean = (
        evaluation.compare([f, "ngub1"], env, runs=1, workers=1) for f in (writer, strongest)
    )
    for key in ("share", "throughput_bps"):
        assert [row[key] for row in written.rows] == [row[key] for row in clean.rows]


class Rotating:
    turn = 0

    def solve(self, problem):
        type(self).turn += 1
        ue = [self.turn % 4, np.random.randint(4)]  # noqa: NPY002
        return repair(problem, ue, problem.rss_dbm[[0, 1], ue].argmax(1))


def test_each_episode_gets_a_fresh_copy_with_any_workers():
    results = [evaluation.compare([Rotating()], SMALL, runs=3, workers=w) for w in (1, 2)]
    last = evaluation.sweep([Rotating()], env=SMALL, runs=1, seed=2, workers=1)
    assert results[0].ues == results[1].ues
    assert last.ues == results[0].ues[-4:]
    assert Rotating.turn == 0


def test_an_agent_that_cannot_be_copied_runs_here_and_is_never_stored(tmp_path):
    lock, calls = threading.Lock(), []

    def locked(problem):
        with lock:
            calls.append(1)
            return strongest(problem)

    with pytest.warns(UserWarning, match="locked cannot be copied .*lock.* runs in this process"):
        result = evaluation.sweep([locked, strongest], env=SMALL, runs=2, cache=tmp_path)
    assert len(set(throughputs(result))) == 1
    assert (len(calls), len(list(tmp_path.iterdir()))) == (12, 2)


@pytest.mark.parametrize("weights", ["random", "proportional_fair"])
def test_a_sweep_and_a_comparison_agree(weights):
    agents, env = ["ngub1", "ngub2", "random"], TRACK | {"weights": weights}
    compared = evaluation.compare(agents, env, runs=2, workers=1)
    swept = evaluation.sweep(agents, env=env, runs=2, reference="exact", workers=1)
    assert [row["share"] for row in swept.runs] == [row["share"] for row in compared.runs]
    (point,) = swept.settings["points"]
    assert (point["num_instances"], point["proven_share"]) == (10, 1)


def test_a_users_solver_sees_every_step_unless_it_says_that_it_has_no_memory():
    class Counting:
        def __init__(self, **attributes):
            vars(self).update(attributes, calls=Notes())

        def solve(self, problem):
            self.calls.append(1)
            return strongest(problem)

    agents = {"usual": Counting(), "forgetful": Counting(has_memory=False)}
    evaluation.run_suite(agents, "track_umi", instances=8, workers=1)
    assert [len(each.calls) for each in agents.values()] == [48, 8]


def act(observation):
    return np.column_stack(pick(observation["rss"])).ravel()


class Negated:
    def predict(self, observation):
        return act({"rss": -observation["rss"]}), None


def negate(env):
    return gym.wrappers.TransformObservation(env, lambda seen: seen | {"rss": -seen["rss"]}, None)


@pytest.mark.parametrize("env", [SMALL, SMALL | {"weights": "random"}])
def test_any_policy_is_scored_behind_its_wrappers(env):
    plain = evaluation.compare([strongest, act], env, runs=2, workers=1)
    wrapped = evaluation.sweep(
        [strongest, Negated()], env=env, runs=2, reference="exact", wrappers=negate
    )
    assert len({(row["share"], row["throughput_bps"]) for row in plain.rows + wrapped.rows}) == 1
    problems = evaluation.suite_problems("umi_4x10", 2)
    points = evaluation.measure_tradeoff([strongest, Negated()], problems, wrappers=negate)
    assert [point.share for point in points] == [1, 1]


def test_a_policy_needs_no_torch(tmp_path):
    script = """
import sys, numpy as np
from mmw_agents import evaluation
class Policy:
    def predict(self, observation):
        return np.array([0, observation["rss"][0, 0].argmax()])
evaluation.compare([Policy()], {"num_aps": 1, "num_ues": 2, "num_slots": 2}, workers=1)
print("torch" in sys.modules)
"""
    assert run_script(tmp_path, script) == "False\n"


def test_a_policy_whose_aps_clash_is_scored_as_the_env_pays_it():
    def clash(observation):
        return np.array([0, 1] * 3)

    arguments = {"task": "MmwSel-Sparse-v0", "num_aps": 3, "num_ues": 4, "num_slots": 30}
    env = MmwSelEnv(**arguments)
    observation, policy = env.reset(seed=0)[0], make_policy(clash, env)
    paid_bps = [1e9 * env.step(policy.predict(observation)[0])[1] for _ in range(30)]
    assert evaluation.run_episode(clash, arguments).values_bps == pytest.approx(paid_bps)
    held_out = HeldOut.of_env(env, 1, "exact")
    assert held_out.score(clash).share * held_out.best_bps[0] == pytest.approx(paid_bps[0])


@pytest.mark.parametrize(
    ("weights", "is_one_run"), [("proportional_fair", True), ("random", False)]
)
def test_runs_that_are_all_the_same_get_no_interval(weights, is_one_run):
    trace = np.random.default_rng(0).uniform(-80, -50, (2, 4, 3))
    with warnings.catch_warnings(record=True, action="always") as caught:
        env = {"trace": trace, "num_slots": 20, "weights": weights}
        result = evaluation.compare(["ngub1", "max_rss"], env, workers=1)
    assert any("all 4 runs are the same" in str(each.message) for each in caught) == is_one_run
    intervals = [value for key, value in result.rows[1].items() if key.endswith("_ci95")]
    assert set(np.isnan(intervals)) == {is_one_run}
    assert result.num_instances == (5 if is_one_run else 20)


@pytest.mark.parametrize(("env", "runs"), [({}, 10**9), ({"num_slots": 10**9}, 1)])
def test_work_past_the_limit_is_refused(env, runs):
    with pytest.raises(InputError, match="from 1 to 1000000"):
        evaluation.compare(["ngub1"], env, runs=runs, instances_per_run=10**9)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_agent_that_exits_is_named(workers):
    def quitter(problem):
        sys.exit(0)

    with pytest.raises(InputError, match=r"quitter called sys.exit\(0\)"):
        evaluation.compare([quitter], SMALL, runs=2, workers=workers)


def test_stalled_work_gets_a_remark(monkeypatch):
    monkeypatch.setattr(pool, "_STALL_S", 0.01)
    remarks = Notes()

    def waiting(problem):
        while not remarks:
            threading.Event().wait(0.01)
        return Schedule([-1, -1], [-1, -1])

    evaluation.sweep([waiting], env=SMALL, runs=1, workers=1, log=remarks.append)
    assert "may also be stuck" in remarks[0]
