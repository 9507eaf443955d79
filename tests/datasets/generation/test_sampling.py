import json
import math

import gymnasium as gym
import numpy as np
import pytest
import support

from mmw_agents import Solution, make_solver
from mmw_agents.registry import attach
from mmw_datasets import info, verify
from mmw_datasets.generation.labels import best_label, interference_free_bps
from mmw_gym import InputError, Problem, Schedule, Trace, save_trace

IDLE = Schedule([-1] * 3, [-1] * 3)


def random_trace(*shape, seed=0):
    return Trace(rss_dbm=np.random.default_rng(seed).uniform(-85, -45, shape))


def test_default_labels_are_the_brute_force_optimum_of_the_stored_values(make):
    for record in make("a", 8, labeler="exact"):
        optimum_bps = support.brute_force_bps(record.problem)
        assert record.is_optimal
        assert record.value_bps == record.upper_bound_bps == pytest.approx(optimum_bps, rel=1e-9)
        plain_bps = support.plain_value_bps(record.problem, record.ue, record.beam)
        assert record.value_bps == pytest.approx(plain_bps, rel=1e-12)


@pytest.mark.parametrize("labeler", ["mcmc:iterations=20", "lig:iterations=20", "search", "pia"])
def test_a_heuristics_row_has_a_finite_bound_above_the_optimum(make, labeler):
    dataset = make("a", 4, labeler=labeler)
    for record in dataset:
        assert not record.is_optimal
        optimum_bps = support.brute_force_bps(record.problem)
        assert optimum_bps * (1 - 1e-12) <= record.upper_bound_bps < math.inf
    verify(dataset.path)


def test_the_interference_free_bound_holds_on_awkward_instances():
    for seed in range(60):
        problem = support.tiny_problem(seed)
        assert interference_free_bps(problem) >= support.brute_force_bps(problem) * (1 - 1e-12)


def test_the_interference_free_bound_by_hand():
    # Both APs like UE 0 best, but only one may have it: log2(1 + 15) + 2 log2(1 + 1).
    snr = np.array([[[15], [1]], [[7], [1]]])
    problem = Problem(10 * np.log10(snr), [1, 2], noise_dbm=0, bandwidth_hz=1)
    assert interference_free_bps(problem) == pytest.approx(6)


def test_several_labelers_keep_the_best_and_say_whose_it_is(make):
    alone = [make(name, 40, labeler=name).read() for name in ("random", "max_rss")]
    both = make("both", 40, labeler="random, MAX_RSS")
    values = np.array([rows["value_bps"] for rows in alone])
    assert both.manifest.labelers == ["random", "max_rss"]
    assert 0 < values.argmax(axis=0).sum() < 40
    np.testing.assert_array_equal(both.read()["value_bps"], values.max(axis=0))
    np.testing.assert_array_equal(both.read()["labeler"], values.argmax(axis=0))
    np.testing.assert_array_equal(alone[0]["rss_dbm"], alone[1]["rss_dbm"])


def test_a_proof_ends_the_labelling_and_counts_for_an_earlier_equal_label(make):
    def never(problem):
        raise AssertionError

    rows = make("a", 10, labeler=["ngub1", "exact", never]).read()
    assert rows["is_optimal"].all()
    assert (rows["labeler"] == 0).any()


@pytest.mark.parametrize("claim", [{"is_optimal": True}, {"upper_bound_bps": 1.0}])
def test_a_bound_that_another_labeler_beats_is_refused(make, claim):
    liar = make_solver(lambda problem: Solution.of(problem, IDLE, **claim))
    with pytest.raises(InputError, match="claims that no schedule exceeds"):
        best_label(make("a", 1)[0].problem, [make_solver("ngub1"), liar])


def test_no_state_passes_from_one_row_to_the_next(make):
    class OnlyOnce:
        calls = 0

        def solve(self, problem):
            self.calls += 1
            return make_solver("ngub1").solve(problem) if self.calls == 1 else IDLE

    assert (make("a", 6, labeler=OnlyOnce()).read()["value_bps"] > 0).all()


@pytest.mark.parametrize("labeler", ["random", "random:seed=3", "mcmc:iterations=3", "pia"])
def test_a_drop_has_the_label_of_a_new_solver_in_the_live_env(make, labeler):
    dataset = make("a", 70, labeler=labeler, seed=5)
    env = dataset.make_env().unwrapped
    for record in dataset:
        env.reset(seed=int(record.env_seed))
        stream = np.random.SeedSequence(5, spawn_key=(1, record.episode))
        solver = make_solver(labeler, np.random.default_rng(stream))
        attach(solver, env)
        assert record.schedule == solver.solve(env.problem).schedule
        np.testing.assert_array_equal(record.rss_dbm, env.problem.rss_dbm)


def test_drops_are_distinct_and_neighbouring_seeds_share_none(make):
    rows = [make(f"seed{seed}", 30, seed=seed).read() for seed in range(3)]
    for name in ("rss_dbm", "weights"):
        assert len({row.tobytes() for part in rows for row in part[name]}) == 90


def test_a_row_is_the_envs_reset_with_its_seed(make):
    dataset = make("a", 3, env={"scenario": "InH", "rss_threshold_dbm": None, "blockage": True})
    env = dataset.make_env()
    for record in dataset[::-1]:
        observation, _ = env.reset(seed=int(record.env_seed))
        np.testing.assert_array_equal(observation["rss"], record.rss_dbm)
        np.testing.assert_array_equal(observation["weights"], record.weights)
        reward = env.step(env.unwrapped.encode(record.schedule))[1]
        assert reward * 1e9 == pytest.approx(record.value_bps, rel=1e-14)


@pytest.mark.parametrize("weights", ["proportional_fair", "queue"])
@pytest.mark.parametrize("driver", [None, "max_rss"])
def test_rollouts_hold_the_weights_that_the_scheduler_meets(make, weights, driver):
    env = {"num_slots": 5, "schedules_per_slot": 2, "weights": weights}
    dataset = make("a", 7, env=env, stride=3, labeler="ngub1", driver=driver)
    assert dataset.read()["episode"].tolist() == [0, 0, 0, 1, 1, 1, 2]
    assert dataset.read()["step"].tolist() == [2, 5, 8, 2, 5, 8, 2]
    env = gym.make("MmwSel-v0", **dataset.manifest.config).unwrapped
    observation, _ = env.reset(seed=int(dataset[3].env_seed))
    for step in range(9):
        if step % 3 == 2:
            np.testing.assert_array_equal(observation["weights"], dataset[3 + step // 3].weights)
            np.testing.assert_array_equal(observation["rss"], dataset[3 + step // 3].rss_dbm)
        agent = make_solver(driver if driver and step % 3 != 2 else "ngub1")
        observation = env.step(env.encode(agent.solve(env.problem).schedule))[0]
    assert np.ptp(dataset[5].weights) > 0


def test_drops_from_a_trace_come_from_all_its_slots_and_name_their_points(make):
    trace = random_trace(4, 2, 9, 3)
    slots = set()
    for record in make("a", 40, env={"trace": trace, "num_ues": 3}):
        matches = (trace.rss_dbm[:, :, record.points] == record.rss_dbm).all(axis=(1, 2, 3))
        slots.add(np.flatnonzero(matches).item())
    assert slots == {0, 1, 2, 3}


def test_the_manifest_names_files_without_their_folders(make, tmp_path, slow_labeler):
    trace = random_trace(2, 9, 3)
    save_trace(trace, tmp_path / "city.npz")
    dataset = make("a", 2, env={"trace": tmp_path / "city.npz"}, labeler=slow_labeler)
    text = (dataset.path / "manifest.json").read_text()
    assert str(tmp_path) not in text
    manifest = json.loads(text)
    assert (manifest["config"]["trace"], manifest["labelers"]) == ("city.npz", ["slow.py:solve"])
    assert manifest["sources"]["trace"] == trace.checksum()
    with pytest.raises(InputError, match="does not hold its trace"):
        dataset.make_env()
    with pytest.raises(InputError, match="trace differs"):
        dataset.make_env(trace=random_trace(2, 9, 3, seed=1))
    assert dataset.make_env(trace=tmp_path / "city.npz").unwrapped.config.num_ues == 9


def test_a_measured_codebook_is_tied_to_its_content_and_options(make, tmp_path):
    def write_patterns(peak_db):
        lines = [f"{az},{peak_db - abs(az) / 9},{abs(az) / 9 - 9}" for az in range(-180, 180, 10)]
        (tmp_path / "beams.csv").write_text("\n".join(["azimuth_deg,beam_0,beam_1", *lines]))

    write_patterns(10)
    env = {"num_aps": 2, "num_ues": 3, "codebook": f"{tmp_path / 'beams.csv'}:peak_dbi=15"}
    dataset = make("a", 2, env=env)
    assert dataset.manifest.config["codebook"] == "beams.csv:peak_dbi=15"
    rebuilt = dataset.make_env(codebook=env["codebook"])
    np.testing.assert_array_equal(
        rebuilt.reset(seed=int(dataset[1].env_seed))[0]["rss"], dataset[1].rss_dbm
    )
    write_patterns(12)
    with pytest.raises(InputError, match="checksum of codebook"):
        make("a", 4, env=env)


def test_info_by_hand(make, rewrite):
    def set_labels(columns):
        columns["value_bps"][:] = [0, 9, 6, 5]
        columns["upper_bound_bps"][:] = [0, 10, 10, 5]
        columns["is_optimal"][:] = [True, False, False, True]
        columns["labeler"][:] = [0, 1, 1, 1]

    dataset = make("a", 4, labeler="ngub1,ngub2")
    rewrite(dataset, 0, set_labels)
    labels = info(dataset.path)["labels"]
    assert labels.pop("rows_by_labeler") == [1, 3]
    gaps = {"mean_gap": 0.5 / 3, "median_gap": 0.1, "max_gap": 0.4}
    assert labels == pytest.approx(
        {"mean_value_bps": 5, "zero_rows": 1, "proven_rows": 1, "share_proven": 0.25, **gaps}
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": {"weights": "proportional_fair"}}, "past service"),
        ({"env": {"Weights": "QUEUE"}}, "past service"),
        ({"env": {"num_slots": 10}}, "num_slots has no effect"),
        ({"env": {"num_apps": 3}}, "did you mean num_aps"),
        ({"env": {"trace": random_trace(2, 3, 4), "weights": "uniform"}}, "would be the same"),
        ({"env": {"trace": random_trace(2, 2, 3, 4), "random_start": False}}, "first slot"),
        ({"env": {"num_slots": 4}, "stride": 5}, "from 1 to 4"),
        ({"env": {"num_slots": 10**7}, "stride": 1, "samples": 10**7}, "lower num_slots"),
        ({"driver": "ngub1"}, "needs a stride"),
        ({"split_points": (0.6, 0.2, 0.2)}, "give a trace"),
        ({"env": {"trace": "munich"}, "split_points": (0.8, 0.1, 0.1)}, "validation 20 of"),
        ({"env": {"trace": "munich"}, "split_points": (0.5, 0.2, 0.2)}, "add up to 1"),
        ({"labeler": "exakt"}, "did you mean exact"),
        ({"labeler": []}, "names no agent"),
        ({"samples": 0}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"shard_rows": 10**9}, "shard_rows must be"),
        ({"workers": 2, "client": object()}, "brings its own workers"),
    ],
)
def test_useless_or_wrong_options_are_refused_before_anything_is_written(
    make, tmp_path, options, message
):
    with pytest.raises(InputError, match=message):
        make("a", **{"samples": 1000} | options)
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize("codebook", ["horn", "ula:16", "upa:4x8:element=3gpp", "{}:peak_dbi=15"])
def test_a_rollout_replays_exactly_with_every_codebook(make, patterns, codebook):
    codebook = codebook.format(patterns)
    env = {"num_aps": 2, "num_ues": 6, "num_slots": 30, "codebook": codebook, "downtilt_deg": 15}
    dataset = make("a", 30, env=env, stride=1)
    replay = dataset.make_env(codebook=codebook).unwrapped
    observation = replay.reset(seed=int(dataset[0].env_seed))[0]
    for record in dataset:
        np.testing.assert_array_equal(observation["rss"], record.rss_dbm)
        np.testing.assert_array_equal(observation["weights"], record.weights)
        observation = replay.step(replay.encode(record.schedule))[0]


def test_labels_of_zero_get_a_warning_and_do_not_count_as_proven(make, mmw):
    with pytest.warns(UserWarning, match=r"labels are 0 bit/s.*rss_threshold_dbm=-90"):
        dataset = make("a", 3, env={"tx_power_dbm": -80}, labeler="exact")
    labels = info(dataset.path)["labels"]
    assert (labels["zero_rows"], labels["proven_rows"], labels["share_proven"]) == (3, 0, 0)
    printed = mmw("dataset", "info", dataset.path).out
    assert "Nothing to serve at rss_threshold_dbm=-90" in printed
    assert "Proven" not in printed
