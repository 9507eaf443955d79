import time
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

from mmw_agents.solvers.common import budget, clock
from mmw_agents.solvers.common.budget import Budget
from mmw_gym import InputError


def counter(ends_at=np.inf):
    """A loop whose best value is twice its iteration count, and the chunks it was given."""
    chunks = []

    def advance(done, stop):
        chunks.append((done, stop))
        reached = min(stop, ends_at)
        return reached, 2.0 * reached

    return advance, chunks


def test_chunks_cover_the_budget_once():
    advance, chunks = counter()
    assert Budget().run(advance, 10_000) == (10_000, None)
    starts, stops = zip(*chunks, strict=True)
    assert starts == (0, *stops[:-1])
    assert stops[-1] == 10_000


@pytest.mark.parametrize("ends_at", [0, 1, 9, 777, 5000])
def test_history_does_not_depend_on_the_chunks(monkeypatch, ends_at):
    done, history = Budget(record=True).run(counter(ends_at)[0], 5000)
    monkeypatch.setattr(budget, "_CHUNK_S", 0.0)
    assert np.array_equal(Budget(record=True).run(counter(ends_at)[0], 5000)[1], history)
    assert (done, history[0, 0], history[-1, 0]) == (ends_at, 0, ends_at)
    assert (np.diff(history[:, 0]) > 0).all()
    assert np.array_equal(history[:, 1], 2 * history[:, 0])
    assert len(history) < 200


def test_time_limit_ends_an_endless_budget():
    def advance(done, stop):
        time.sleep(1e-3 * (stop - done))
        return stop, 0.0

    done, _ = Budget(time_limit_s=0.02).run(advance, 10**12)
    assert 0 < done <= 21


def test_set_up_counts_toward_the_time_limit():
    assert Budget(time_limit_s=1).run(counter()[0], 100, clock.now_s() - 2)[0] == 1


def test_a_time_limit_replaces_only_the_default_count():
    assert Budget().iterations(None, 30) == 30
    assert Budget(time_limit_s=1).iterations(None, 30) == budget.UNLIMITED
    assert Budget(time_limit_s=1).iterations(0, 30) == 0


@pytest.mark.parametrize("options", [{"time_limit_s": 0}, {"time_limit_s": "1"}, {"record": "no"}])
def test_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Budget(**options)


def test_compiling_spends_none_of_a_time_limit(monkeypatch):
    fake = SimpleNamespace(now_s=0.0, perf_counter=lambda: fake.now_s)
    monkeypatch.setattr(clock, "time", fake)
    monkeypatch.setattr(clock._pauses, "total_s", 0.0)

    def advance(done, stop):
        with global_compiler_lock, global_compiler_lock:
            fake.now_s += 100
        fake.now_s += stop - done
        return stop, 0.0

    assert Budget(time_limit_s=5).run(advance, 100)[0] == 5
