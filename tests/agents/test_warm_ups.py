import time
from functools import partial

from support import run_python

from mmw_agents.warm_ups import warm_ups_for
from mmw_agents.workers import run_all


def test_warm_ups_run_beside_the_first_task_and_their_errors_are_dropped(tmp_path):
    def first():
        deadline = time.monotonic() + 60
        while not (tmp_path / "warm").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return (tmp_path / "warm").exists()

    warm_ups = [partial(int, "no number"), (tmp_path / "warm").touch]
    assert run_all([first, lambda: 2], 2, warm_ups=warm_ups) == [True, 2]


def test_only_classical_built_ins_are_warmed_up():
    agents = ["NGUB1", "lig:iterations=9", "learned", "mine.py:solve", print, "lig", "exact"]
    assert [each.args for each in warm_ups_for(agents)] == [("exact",), ("lig",), ("ngub1",)]


def test_after_its_warm_up_a_solver_meets_no_new_types():
    run_python("""
import gc, numba
from mmw_agents import SOLVER_NAMES, make_solver
from mmw_agents.warm_ups import warm_ups_for
from mmw_gym import MmwSelEnv
def signatures():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    ours = [each for each in kernels if each.__module__.startswith("mmw_agents")]
    return {(each.__name__, types) for each in ours for types in each.signatures}
Dispatcher = numba.core.dispatcher.Dispatcher
warm_ups = warm_ups_for(SOLVER_NAMES)
for each in warm_ups:
    each()
warmed, env = signatures(), MmwSelEnv(num_aps=3, num_ues=5)
env.reset(seed=1000)
for each in warm_ups:
    make_solver(*each.args).solve(env.problem)
assert warmed and signatures() == warmed, signatures() - warmed
""")
