"""What a newcomer waits for while the loops compile, beside an earlier release.

Every time is the wall clock of whole processes, imports included, which start with no compiled
loop. Python's own bytecode is cached, as it is after an install.
"""

import argparse
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from release import ROOT, add_release_flag, environment_of, source_of

FIRST_STEP = """
import gymnasium
env = gymnasium.make("mmw_gym:MmwSel-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
# Each solver that compiles and that both releases have, on a problem that takes no time to solve.
SOLVERS = "ngub1,ngub2,mcmc,lig,exhaustive,exact,search,pia,mdsr,bouncenet,fplinq"
SOLVE_IN_TURN = f"""
import numpy as np
from mmw_agents import make_solver
from mmw_gym import Problem
rss_dbm = np.random.default_rng(0).uniform(-90, -50, (2, 4, 8)).astype(np.float32)
for name in "{SOLVERS}".split(","):
    make_solver(name).solve(Problem(rss_dbm, np.ones(4), -80.0, 1e9))
"""
BENCH = f"bench --agents {SOLVERS} --num-aps 2 --num-ues 4 --num-slots 2 --instances 1"

Commands = list[list[str]]


def mmw(arguments: str) -> list[str]:
    return ["-m", "mmw_cli", *shlex.split(arguments)]


def demo_of(source: Path) -> Commands:
    """What that tree's `make demo` runs once it has installed."""
    dry_run = ["make", "--dry-run", "--assume-old=.venv/installed", "demo"]
    lines = subprocess.check_output(dry_run, cwd=source, text=True).splitlines()
    return [mmw(line.partition("/mmw ")[2]) for line in lines if "/mmw " in line]


def time_s(source: Path, commands: Commands, cache: str) -> float:
    """Of Python, run with each list of arguments in turn."""
    variables = environment_of(source, NUMBA_CACHE_DIR=cache, PYTHONDONTWRITEBYTECODE="")
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        for command in commands:
            done = subprocess.run(
                [sys.executable, *command], cwd=folder, env=variables, capture_output=True
            )
            if done.returncode:
                sys.exit(done.stderr.decode())
        return time.perf_counter() - start


def first_and_second_s(source: Path, commands: Commands) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return time_s(source, commands, cache), time_s(source, commands, cache)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_release_flag(parser)
    parser.add_argument("--rounds", type=int, default=3, help="the table gives their medians")
    parser.add_argument("--only", default="", help="only the rows whose name has this word")
    options = parser.parse_args()
    release = source_of(options.release)
    for source in (release, ROOT):
        packages = [source / name for name in ("mmw_gym", "agents", "datasets", "mmw_cli")]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)

    same_work = {
        "First env step": [["-c", FIRST_STEP]],
        "11 solvers, in turn in one process": [["-c", SOLVE_IN_TURN]],
        "11 solvers and the env, by `mmw bench`": [mmw(BENCH)],
        f"The commands of {options.release}'s demo": demo_of(release),
    }
    rows = {name: (commands, commands) for name, commands in same_work.items()}
    # The release cannot run today's demo, so this row compares waits and not equal work.
    rows["Each tree's own `make demo`"] = demo_of(release), demo_of(ROOT)

    print("Seconds of the first run, and of the second in brackets.\n")
    print(f"| | {options.release} | Now | First run, times as fast |\n|---|---:|---:|---:|")
    for name, (before, now) in rows.items():
        if options.only in name:
            rounds = [
                first_and_second_s(release, before) + first_and_second_s(ROOT, now)
                for _ in range(options.rounds)
            ]
            old, old_again, new, new_again = map(statistics.median, zip(*rounds, strict=True))
            cells = f"{old:.1f} ({old_again:.1f}) | {new:.1f} ({new_again:.1f}) | {old / new:.1f}"
            print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
