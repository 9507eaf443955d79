import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch
import torch
from support import plain_value_bps, solved_cases, tiny_problem

from mmw_agents import learning, make_solver
from mmw_agents.learning import Selector
from mmw_agents.learning.networks.features import MeanField
from mmw_agents.learning.networks.selector import decode
from mmw_agents.learning.training.lessons import label_chances
from mmw_gym import InputError, Problem

FORMAT_V1 = Path(__file__).with_name("format_v1.safetensors")


@pytest.fixture(scope="module")
def learned():
    return make_solver("learned")


def links_of(problem, selector):
    arrays = torch.tensor(problem.rss_dbm[None]), torch.tensor(problem.weights[None])
    return selector.links(*arrays, problem.noise_dbm, problem.rss_threshold_dbm)


def random_problem(seed, shape=(4, 7, 6)):
    rng = np.random.default_rng(seed)
    return Problem(rng.uniform(-105, -55, shape), rng.lognormal(0, 0.5, shape[1]))


@pytest.mark.parametrize("seed", range(5))
def test_gain_less_harm_is_what_a_link_adds_to_a_schedule(seed):
    problem = random_problem(seed)
    links = links_of(problem, Selector())
    ue, rank = np.array([-1, 5, 0, 3]), np.array([0, 0, 2, 1])
    beam = links.beam[0, range(4), ue, rank].numpy()
    chance = torch.zeros_like(links.signal)
    chance[0, range(1, 4), ue[1:], rank[1:]] = 1
    field = MeanField.of(links, chance)
    net_gain_bps = (field.gain - field.harm)[0, 0] * links.weight_unit * 800e6 / np.log(2)
    without_bps = plain_value_bps(problem, ue, beam)
    for free_ue, k in np.ndindex(7, 4):
        if free_ue not in ue:
            joined = [free_ue, *ue[1:]], [int(links.beam[0, 0, free_ue, k]), *beam[1:]]
            added_bps = plain_value_bps(problem, *joined) - without_bps
            assert net_gain_bps[free_ue, k] == pytest.approx(added_bps, abs=1e-4 * without_bps)


@pytest.mark.parametrize("seed", range(5))
def test_relabelling_the_problem_relabels_the_schedule(learned, seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    aps, ues, beams = (rng.permutation(size) for size in problem.rss_dbm.shape)
    shuffled = Problem(problem.rss_dbm[np.ix_(aps, ues, beams)], problem.weights[ues])
    first, second = learned.solve(problem).schedule, learned.solve(shuffled).schedule
    np.testing.assert_array_equal(np.where(second.active, ues[second.ue], -1), first.ue[aps])
    np.testing.assert_array_equal(np.where(second.active, beams[second.beam], -1), first.beam[aps])


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 1e200])
def test_only_snr_and_the_ratios_of_weights_matter(learned, scale):
    problem = random_problem(0)
    moved = Problem(problem.rss_dbm + 40, problem.weights * scale, noise_dbm=-38)
    assert learned.solve(moved).schedule == learned.solve(problem).schedule


def test_awkward_problems_get_finite_chances_and_a_useful_schedule(learned):
    extremes = [
        Problem(random_problem(0).rss_dbm + shift_db, noise_dbm=noise_dbm)
        for shift_db, noise_dbm in [(250, -300), (-120, -78), (0, 30)]
    ]
    for problem in [*map(tiny_problem, range(60)), *extremes]:
        assert learned(links_of(problem, learned)).log_chances[-1].isfinite().all()
        can_earn = (problem.usable.any(axis=(0, 2)) & (problem.weights > 0)).any()
        assert (learned.solve(problem).value_bps > 0) == can_earn


def test_instances_of_a_batch_do_not_mix(learned):
    problems = [random_problem(seed) for seed in range(3)]
    rss_dbm = torch.tensor(np.stack([problem.rss_dbm for problem in problems]))
    weights = torch.tensor(np.stack([problem.weights for problem in problems]))
    together = learned(learned.links(rss_dbm, weights, -78.0, None)).log_chances[-1]
    alone = torch.cat([learned(links_of(p, learned)).log_chances[-1] for p in problems])
    torch.testing.assert_close(together.exp(), alone.exp(), atol=1e-4, rtol=0)


def test_it_leaves_the_strongest_beam_to_spare_a_neighbour(learned):
    rss_dbm = np.full((2, 2, 8), -105.0)
    rss_dbm[0, 0, :2], rss_dbm[0, 1, 0], rss_dbm[1, 1, 3] = (-52, -54), -56, -54
    schedule = learned.solve(Problem(rss_dbm)).schedule
    assert (schedule.ue.tolist(), schedule.beam.tolist()) == ([0, 1], [1, 3])


def test_it_idles_an_ap_that_only_does_harm(learned):
    rss_dbm = np.full((2, 2, 8), -105.0)
    rss_dbm[0, 0, 0], rss_dbm[1, 0], rss_dbm[1, 1, 2] = -48, -60, -75
    assert learned.solve(Problem(rss_dbm)).schedule.ue.tolist() == [0, -1]


def test_decoding_gives_a_contested_ue_to_the_surer_ap():
    links = links_of(Problem([[[-60, -50]] * 2] * 3), Selector(num_candidates=2))
    chances = [[0.6, 0, 0.1, 0.2, 0.1], [0, 0.9, 0.1, 0, 0], [0.5, 0, 0.1, 0, 0.4]]
    ue, beam = decode(links, torch.tensor([chances]).log())
    assert (ue.tolist(), beam.tolist()) == ([[1, 0, -1]], [[0, 0, -1]])


def test_labels_become_targets():
    problem = Problem([[[-60, -50, -70]] * 2] * 4, weights=[1, 0])
    links = links_of(problem, Selector(num_candidates=2))
    target = label_chances(links, torch.tensor([[0, 0, -1, 1]]), torch.tensor([[0, 2, -1, 1]]))
    idle = [0, 0, 0, 0, 1]
    assert target[0].tolist() == [[0, 1, 0, 0, 0], [0.5, 0.5, 0, 0, 0], idle, idle]


@pytest.mark.parametrize(
    ("cases", "floor"), [("umi_9x25", 0.98), ("umi_16x40", 0.97), ("munich_9x25", 0.92)]
)
def test_learned_against_an_independent_solver(learned, cases, floor):
    def share(solver):
        return np.mean([solver.solve(p).value_bps / best for p, _, best, _ in solved_cases(cases)])

    assert share(learned) > max(floor, share(make_solver("ngub1")))
    assert share(learned) > share(make_solver("learned:untrained=true")) + 0.05


def test_the_shipped_weights_are_small():
    assert Path(learning.__path__[0], "weights/learned.safetensors").stat().st_size < 1e6


def test_loading_leaves_the_global_random_stream_alone():
    before = torch.get_rng_state()
    make_solver("learned:untrained=true")
    assert torch.equal(before, torch.get_rng_state())


def test_a_file_of_format_1_still_means_the_same():
    selector = make_solver(FORMAT_V1)
    problem = Problem(-55 - 7.0 * (np.arange(18).reshape(2, 3, 3) * 5 % 7), [1, 2, 0.5])
    chances = selector(links_of(problem, selector)).log_chances[-1].exp()[0, 0]
    pinned = [0.08622, 0.22445, 0.13554, 0.16446, 0.14572, 0.12159, 0.12201]
    assert chances.tolist() == pytest.approx(pinned, abs=1e-4)


def rewritten(path, header, **changes):
    tensors = safetensors.torch.load_file(FORMAT_V1) | changes
    metadata = header and {"mmw_gym": json.dumps({"format_version": 1} | header)}
    safetensors.torch.save_file(tensors, path, metadata)


SIZES = {"selector": {"width": 4, "num_rounds": 2, "num_candidates": 2}}


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.write_bytes(FORMAT_V1.read_bytes()[:-9]), "damaged"),
        (lambda path: rewritten(path, None), "no model that mmw-gym wrote"),
        (lambda path: rewritten(path, SIZES | {"format_version": 2}), "upgrade"),
        (lambda path: rewritten(path, {"report": {}}), "use model.safetensors"),
        (lambda path: rewritten(path, {"selector": {}}), "do not fit"),
        (lambda path: rewritten(path, SIZES, **{"head.trust": torch.ones(1) / 0}), "not finite"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, write, message):
    write(tmp_path / "m.safetensors")
    with pytest.raises((InputError, OSError), match=message):
        make_solver(tmp_path / "m.safetensors")


def test_saving_overwrites_only_on_request(learned, tmp_path):
    path = tmp_path / "m.safetensors"
    Selector().save(path)
    with pytest.raises(FileExistsError):
        learned.save(path)
    learned.save(path, overwrite=True)
    assert make_solver(path).solve(random_problem(0)) == learned.solve(random_problem(0))
