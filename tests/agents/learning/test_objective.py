import numpy as np
import pytest
import torch
from support import all_schedules, tiny_problem

from mmw_agents.learning import weighted_sum_rate
from mmw_gym import Problem


def tensors(problem):
    return torch.tensor(problem.rss_dbm, dtype=torch.float64), torch.tensor(problem.weights)


@pytest.mark.parametrize("rate_model", ["shannon", "truncated", "nr"])
def test_every_hard_choice_is_worth_what_the_problem_says(rate_model):
    for seed in range(30):
        plain = tiny_problem(seed)
        radio = plain.radio.to_dict() | {"rate_model": rate_model}
        problem = Problem(plain.rss_dbm, plain.weights, **radio)
        ue, beam = all_schedules(problem)
        choice, (row, ap) = torch.zeros(len(ue), *problem.rss_dbm.shape), np.nonzero(ue >= 0)
        choice[row, ap, ue[row, ap], beam[row, ap]] = 1
        values_bps = weighted_sum_rate(*tensors(problem), choice, problem.radio)
        assert values_bps.numpy() == pytest.approx(problem.weighted_sum_rates(ue, beam), rel=1e-9)


def test_the_gradient_is_that_of_finite_differences():
    problem = Problem(np.random.default_rng(0).uniform(-80, -50, (2, 3, 2)), [1, 2, 3])
    choice = torch.linspace(0.01, 0.2, 12, dtype=torch.float64).view(2, 3, 2).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda soft: weighted_sum_rate(*tensors(problem), soft, problem.radio) / 1e9, choice
    )


def test_a_clash_earns_nothing_and_the_result_stays_on_its_device():
    problem = Problem(np.full((2, 1, 1), -50.0), rate_model="nr")
    inputs = *tensors(problem), torch.ones(2, 1, 1)
    assert weighted_sum_rate(*inputs, problem.radio) == 0
    assert weighted_sum_rate(*(each.to("meta") for each in inputs), problem.radio).is_meta
