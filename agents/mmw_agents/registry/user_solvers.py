"""Users' own solvers: running their files, and checking their answers."""

import copy
import hashlib
import importlib.util
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numba

from mmw_agents.solution import (
    Attachable,
    PolicySolution,
    Solution,
    Solver,
    has_memory,
    is_ours,
    solution_of,
    takes_problem,
)
from mmw_agents.solvers.common.faults import naming_faults
from mmw_gym import InputError, Problem, Schedule

SolveFunction = Callable[..., Solution | Schedule]


def checked(solver: Solver | SolveFunction, options: dict[str, Any]) -> Solver:
    """A user's solver, or function with its options, whose schedules `Problem` scores again."""
    return _CheckedSolver(solver, options)


class _CheckedSolver:  # stored manifests know it by this name
    def __init__(self, solver: Solver | SolveFunction, options: dict[str, Any]) -> None:
        self.solver, self._options = solver, options
        self._solve: SolveFunction = solver.solve if isinstance(solver, Solver) else solver
        if isinstance(solver, Attachable):
            self.attach = solver.attach

    @property
    def has_memory(self) -> bool:
        if is_ours(self.solver):
            return has_memory(cast(Solver, self.solver))
        return getattr(self.solver, "has_memory", True)

    @takes_problem
    def solve(self, problem: Problem, *hints: Any, **named_hints: Any) -> Solution:
        with naming_faults(self.solver, self._solve):
            try:
                # A copy, since torch writes through NumPy's read-only flag.
                answer = self._solve(copy.copy(problem), *hints, **self._options | named_hints)
            except TypeError as error:
                if "Problem' object is not subscriptable" in str(error):
                    error.add_note("a function gets the observation if it names its argument so")
                raise
            if isinstance(answer, PolicySolution):
                return solution_of(answer.action, problem)
            if isinstance(answer, Schedule):
                try:
                    return Solution.of(problem, answer)
                except InputError as error:
                    advice = "mmw_agents.repair(problem, ue, beam) silences clashing and weak links"
                    raise InputError(f"{error}; {advice}") from None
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
                sinr_db=answer.sinr_db,
                estimate_dbm=answer.estimate_dbm,
            )


def import_object(source: Path | str, name: str) -> Any:
    """What a file, or the module of that name, defines as `name`."""
    if isinstance(source, Path):
        module = _import_file(source)
    else:
        try:
            if not source or source.startswith("."):
                raise ModuleNotFoundError(f"No module named {source!r}")
            module = importlib.import_module(source)
        except SystemExit as error:
            raise InputError(f"the agent's module {source} exits as it is imported") from error
        except ModuleNotFoundError as error:
            raise InputError(
                f"cannot load the agent '{source}:{name}': {error}. Write a solver of your own as "
                "file.py:name, and an option as name:option=value"
            ) from error
    if not hasattr(module, name):
        raise InputError(f"{source} defines no {name!r}")
    return getattr(module, name)


def _import_file(path: Path) -> ModuleType:
    """Run the file as a module. It runs anew each time, since it or what it loads may have changed.

    Numba's cache records the module's name, so the file runs under the name that `import` gives
    it. If that is taken, it gets a name and a cache folder of its own.
    """
    if not path.is_file():
        raise FileNotFoundError(f"the solver file {path} does not exist")
    path, source = path.resolve(), path.read_bytes()
    key = f"_user_solver_{path.stem}_{hashlib.sha256(os.fsencode(path) + source).hexdigest()[:12]}"
    if str(path.parent) not in sys.path:  # so that it can import its neighbours
        sys.path.append(str(path.parent))
    is_run_before = key in sys.modules and sys.modules.get(path.stem) is sys.modules[key]
    name = path.stem if is_run_before or _is_free_name(path) else key
    module = sys.modules[key] = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    numba_config: Any = numba.config  # its settings are made at run time
    usual_cache = numba_config.CACHE_DIR
    try:
        if name == key:
            numba_config.CACHE_DIR = str(Path(usual_cache or path.parent / "__pycache__", key))
        # Not through importlib, whose bytecode cache misses an edit within the same second.
        exec(compile(source, path, "exec"), vars(module))
    except BaseException as error:
        for registered in {key, name}:
            del sys.modules[registered]
        if isinstance(error, SystemExit):
            raise InputError(f"the agent file {path.name} exits as it is run") from error
        error.add_note(f"in the agent file {path.name}")
        raise
    finally:
        numba_config.CACHE_DIR = usual_cache
    return module


def _is_free_name(path: Path) -> bool:
    if not path.stem.isidentifier() or path.stem in sys.modules:
        return False
    found = importlib.util.find_spec(path.stem)
    return found is None or Path(found.origin or "").resolve() == path
