"""A resumed dataset never holds two kinds of rows or labels."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mmw_agents import make_solver
from mmw_datasets import load, verify
from mmw_datasets.storage.manifest import write_manifest
from mmw_gym import InputError
from mmw_gym.codebooks import make_codebook


def solve(problem, beams=1):
    return make_solver("max_rss").solve(problem)


class Holder:
    def __init__(self, setting):
        self.setting = setting

    def solve(self, problem):
        return solve(problem)


def define(source):
    namespace = {"solve": solve, "__name__": "__main__"}
    exec(source, namespace)
    return namespace["labeler"]


PLAIN = {
    "code": lambda n: define(f"def labeler(problem): return solve(problem, {n})"),
    "global": lambda n: define(f"N = {n}\ndef labeler(problem): return solve(problem, N)"),
    "class": lambda n: define(f"class labeler:\n def solve(self, p): return solve(p, {n})"),
    "nested": lambda n: Holder(Holder(n)),
    "built-in": lambda n: make_solver("mcmc", iterations=5, cycles=n),
}
OPAQUE = {
    "partial": lambda n: partial(solve, beams=n),
    "closure": lambda n: lambda problem: solve(problem, n),
    "lambda": lambda n: define(f"labeler = lambda problem: solve(problem, {n})"),
    "method": lambda n: Holder(n).solve,
    "list": lambda n: Holder([0, n]),
    "array": lambda n: Holder(np.where(np.arange(5000) == 2500, n, 0)),
}


@pytest.mark.parametrize("kind", PLAIN | OPAQUE)
def test_only_an_equal_labeler_resumes(make, kind):
    build = (PLAIN | OPAQUE)[kind]
    make("a", 1, labeler=build(1))
    with pytest.raises(InputError, match="checksum of labeler 0"):
        make("a", 2, labeler=build(2))
    assert len(make("a", 2, labeler=build(1))) == 2


@pytest.mark.parametrize("kind", PLAIN | OPAQUE)
def test_without_a_stored_checksum_only_a_plain_labeler_resumes(make, kind):
    labeler = (PLAIN | OPAQUE)[kind](1)
    dataset = make("a", 1, labeler=labeler)
    write_manifest(dataset.path, replace(dataset.manifest, sources={}))
    if kind in PLAIN:
        assert make("a", 2, labeler=labeler).manifest.sources == dataset.manifest.sources
    else:
        with pytest.raises(InputError, match="checksum of labeler 0 is unset"):
            make("a", 2, labeler=labeler)


def test_another_driver_is_refused(make):
    options = {"stride": 2, "env": {"num_slots": 4}}
    make("a", 1, driver=partial(solve, beams=1), **options)
    with pytest.raises(InputError, match="checksum of driver"):
        make("a", 2, driver=partial(solve, beams=2), **options)


def test_a_checksum_is_the_same_in_another_process():
    script = (
        "from mmw_agents.parallel.checksums import object_checksum\n"
        "class A:\n def solve(self, p): return p in {'a', 'b', 'c', 'd'}\n"
        "a = A(); a.names, a.itself, a.token = set('abcdef'), a, object()\n"
        "print(object_checksum(a))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_rollouts_made_without_the_downtilt_open_but_do_not_grow(make):
    env = {"num_aps": 2, "num_ues": 6, "num_slots": 30}
    tilted = env | {"codebook": "ula:16", "downtilt_deg": 15}
    right = make("right", 30, env=tilted, stride=1)
    as_object = env | {"codebook": make_codebook("ula:16", downtilt_deg=15)}
    wrong = make("wrong", 30, env=as_object, stride=1)
    write_manifest(wrong.path, replace(right.manifest, shards=wrong.manifest.shards))
    np.testing.assert_array_equal(wrong[0].rss_dbm, right[0].rss_dbm)

    verify(wrong.path)
    assert len(make("wrong", 30, env=tilted, stride=1)) == 30
    with pytest.raises(InputError, match="without the codebook's downtilt"):
        make("wrong", 31, env=tilted, stride=1)
    assert len(load(wrong.path)) == 30
    assert len(make("right", 31, env=tilted, stride=1)) == 31
