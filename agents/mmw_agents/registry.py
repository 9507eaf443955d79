"""From a name, a file or an object to a solver."""

import hashlib
import importlib
import inspect
import json
import os
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from mmw_agents.solution import Seed, Solution, Solver
from mmw_gym import Problem, Schedule
from mmw_gym.support.checks import check_choice, check_int
from mmw_gym.support.errors import InputError

# Imported on demand, so that a classical solver never waits for torch.
_FACTORIES = {
    "ngub1": "solvers.paper.ngub:Ngub1",
    "ngub2": "solvers.paper.ngub:Ngub2",
    "mcmc": "solvers.paper.mcmc:Mcmc",
    "lig": "solvers.paper.lig.solver:Lig",
    "exhaustive": "solvers.optimal.exhaustive:Exhaustive",
    "exact": "solvers.optimal.exact.solver:Exact",
    "search": "solvers.optimal.search.solver:Search",
    "pia": "solvers.baselines.pia:Pia",
    "bouncenet": "solvers.baselines.bouncenet:BounceNet",
    "mdsr": "solvers.baselines.mdsr:Mdsr",
    "fplinq": "solvers.baselines.fplinq:FpLinQ",
    "random": "solvers.baselines.naive:RandomChoice",
    "max_rss": "solvers.baselines.naive:MaxRss",
    "learned": "learning.loading:load_learned",
}
_MODEL_FACTORY = "learning.loading:load_model"
_MODEL_SUFFIXES = (".zip", ".safetensors")
# No thread, as of a Dask worker, may see a solver's file while another is still running it.
_LOADING = threading.RLock()

SOLVER_NAMES = tuple(_FACTORIES)

Agent = Any
"""Whatever `make_solver` accepts."""


def make_solver(agent: Agent, seed: Seed = 0, **options: Any) -> Solver:
    """Build a solver.

    Args:
        agent: One of
            - a name from `SOLVER_NAMES`;
            - a trained model: a `.safetensors` or SB3 `.zip` file, a folder that `mmw train`
              wrote, or a live SB3 model;
            - `"my_module:name"` or `"my_file.py:name"`, naming any of the next three;
            - a class or an object with `solve(problem)`, or a function of the problem. Each may
              return a `Solution` or a `Schedule`; `Problem` checks and scores it again.

            Options may follow a text, as in `"mcmc:iterations=1000:allow_idle=false"`.
        seed: For solvers that draw random numbers; others ignore it.
        options: The solver's own arguments.
    """
    if isinstance(seed, int):
        check_int("seed", seed, low=0)
    if not isinstance(agent, str | os.PathLike):
        return _adopt(agent, seed, options)

    target, written_options = split_options(os.fspath(agent))
    options = written_options | options
    if target.lower() not in _FACTORIES:
        if target.lower().endswith(_MODEL_SUFFIXES) or Path(target).is_dir():
            return _build(_builtin(_MODEL_FACTORY), target, seed, {"model": target, **options})
        if ":" in target:
            return _adopt(_import_object(target), seed, options)
        if target.endswith(".py"):
            raise InputError(f"name the function or class in the file, as in {target}:my_solver")
        if Path(target).name != target:
            raise FileNotFoundError(f"there is no trained model at {target}")
    name = check_choice("agent", target, _FACTORIES)
    return _build(_builtin(_FACTORIES[name]), name, seed, options)


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split `"mcmc:iterations=10"` into `("mcmc", {"iterations": 10})`. Values are JSON or text."""
    parts = text.strip().split(":")
    options: dict[str, Any] = {}
    while len(parts) > 1 and "=" in parts[-1]:
        key, _, value = parts.pop().partition("=")
        try:
            options[key] = json.loads(value.lower().replace("none", "null"))
        except json.JSONDecodeError:
            options[key] = value
    return ":".join(parts), options


class _CheckedSolver:
    """A user's solver, whose schedules `Problem` checks and scores."""

    def __init__(self, solver: Any) -> None:
        self.solver = solver
        if hasattr(solver, "attach"):
            self.attach = solver.attach

    def solve(self, problem: Problem, *hints: Any, **named_hints: Any) -> Solution:
        solve = getattr(self.solver, "solve", self.solver)
        try:
            return self._score(problem, solve(problem, *hints, **named_hints))
        except Exception as error:
            error.add_note(self._whereabouts(solve, error))
            raise

    def _whereabouts(self, solve: Any, error: Exception) -> str:
        """The agent's name and, if its own file raised the error, the line."""
        note = f"in the agent {getattr(self.solver, '__name__', type(self.solver).__name__)}"
        file = getattr(getattr(solve, "__code__", None), "co_filename", None)
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        return f"{note}, {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else note

    @staticmethod
    def _score(problem: Problem, answer: Any) -> Solution:
        if isinstance(answer, Schedule):
            return Solution.of(problem, answer)
        if not isinstance(answer, Solution):
            raise InputError(
                f"a solver must return a Schedule or a Solution, got {type(answer).__name__}"
            )
        return Solution.of(
            problem,
            answer.schedule,
            upper_bound_bps=answer.upper_bound_bps,
            is_optimal=answer.is_optimal,
            iterations=answer.iterations,
            history=answer.history,
        )


def attach(solver: Any, env: Any) -> None:
    """Tell a solver that an episode of `env` starts, if it wants to know."""
    if hasattr(solver, "attach"):
        solver.attach(getattr(env, "unwrapped", env))


def _adopt(agent: Any, seed: Seed, options: dict[str, Any]) -> Solver:
    if inspect.isclass(agent):
        agent = _build(agent, agent.__name__, seed, options)
    elif hasattr(agent, "predict") and not hasattr(agent, "solve"):
        return _build(_builtin(_MODEL_FACTORY), "the model", seed, {"model": agent, **options})
    elif options:
        raise InputError(f"options {sorted(options)} need a name or a class, not a ready solver")
    if not hasattr(agent, "solve") and not callable(agent):
        raise InputError(
            f"{agent!r} is not an agent; give an object with solve(problem), a function of the "
            f"problem, a trained model, or one of {', '.join(SOLVER_NAMES)}"
        )
    return _CheckedSolver(agent)


def _build(factory: Callable[..., Any], name: str, seed: Seed, options: dict[str, Any]) -> Any:
    parameters = inspect.signature(factory).parameters
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options.keys() - parameters.keys():
            valid = ", ".join(parameters) or "none"
            raise InputError(f"{name} has no option {option!r}; its options: {valid}")
    return factory(**options, **({"seed": seed} if "seed" in parameters else {}))


def _builtin(location: str) -> Any:
    module, _, name = location.partition(":")
    return getattr(importlib.import_module(f"mmw_agents.{module}"), name)


def _import_object(location: str) -> Any:
    source, _, name = location.rpartition(":")
    # The `mmw` script does not look in the working folder as `python` does.
    beside_the_user = Path(f"{source}.py")
    if source.endswith(".py") or beside_the_user.is_file():
        with _LOADING:
            module = _import_file(Path(source) if source.endswith(".py") else beside_the_user)
    else:
        try:
            module = importlib.import_module(source)
        except ModuleNotFoundError as error:
            raise InputError(
                f"cannot load the agent {location!r}: {error}. Write a solver of your own as "
                "file.py:name, and an option as name:option=value"
            ) from error
    if not hasattr(module, name):
        raise InputError(f"{source} defines no {name!r}")
    return getattr(module, name)


def _import_file(path: Path) -> ModuleType:
    """Run the file as a module, again whenever it has been edited."""
    if not path.is_file():
        raise FileNotFoundError(f"the solver file {path} does not exist")
    path, source = path.resolve(), path.read_bytes()
    digest = hashlib.sha256(os.fsencode(path) + source).hexdigest()[:12]
    name = f"_user_solver_{path.stem}_{digest}"
    if name not in sys.modules:
        if str(path.parent) not in sys.path:  # so that it can import its neighbours
            sys.path.append(str(path.parent))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            # Not through importlib, whose bytecode cache misses an edit within the same second.
            exec(compile(source, path, "exec"), vars(module))
        except BaseException as error:
            del sys.modules[name]
            error.add_note(f"in the agent file {path.name}")
            raise
    return sys.modules[name]
