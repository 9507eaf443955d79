"""Observations write "no signal" as -200 dBm, and no solver may take that for a link."""

import math

import pytest

from mmw_agents import SOLVER_NAMES, make_solver
from mmw_gym import MmwSelEnv, Schedule, Trace

NAMES = [name for name in SOLVER_NAMES if name != "learned"]
VARIANTS = [
    "mcmc:allow_idle=false",
    "lig:player_threshold_dbm=-300",
    "bouncenet:variant=credits:association=strongest",
    "mdsr:variant=min_interference",
    "random:strongest_beam=true",
]


@pytest.mark.parametrize("name", NAMES + VARIANTS)
def test_no_solver_serves_a_dead_ue(name):
    # Both APs reach only UE 0. The one that serves UE 1 earns nothing, and jams the other.
    trace = Trace(rss_dbm=[[[-50.0], [-math.inf]], [[-50.0], [-math.inf]]])
    env = MmwSelEnv(trace=trace, rss_threshold_dbm=None, weights="uniform")
    assert env.reset(seed=0)[0]["rss"][:, 1].max() == -200
    solution = make_solver(name).solve(env.problem)
    assert solution.schedule in (Schedule([0, -1], [0, -1]), Schedule([-1, 0], [-1, 0]))
    # The noise is -77.944 dBm, so the SNR is 622.9 and 800 MHz carry 9.2852 bit/s/Hz.
    assert solution.value_bps == pytest.approx(7.4282e9, rel=1e-4)
