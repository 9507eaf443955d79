"""From a name, a file or an object to a solver."""

import copy
import inspect
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np

from mmw_agents.registry.catalog import CATALOG, SOLVER_NAMES
from mmw_agents.registry.spec import AgentSpec
from mmw_agents.registry.user_solvers import (
    SolveFunction,
    checked,
    import_object,
    name_of,
    naming_faults,
)
from mmw_agents.solution import Actor, Attachable, Model, Seed, Solver, check_seed
from mmw_agents.solvers.mcs_rules import McsRule, WithMcsRule, make_mcs_rule
from mmw_gym import InputError
from mmw_gym.env.knowledge import LiveEnv, shown_to_agents
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import UnknownArgumentError

_LOAD_MODEL, _LOAD_ACTOR = "learning.loading:load_model", "learning.loading:load_actor"
_MCS_OPTIONS = {"mcs_rule", *inspect.signature(make_mcs_rule).parameters}

Agent = str | os.PathLike[str] | type | Solver | SolveFunction | Model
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
        seed: For solvers that draw random numbers; others ignore it. One in the text replaces it.
        options: The solver's own arguments. For `link_adaptation="agent"`, every agent also takes
            `backoff_db`, `olla`, `olla_target` and `olla_step_db`, or an `mcs_rule` of your own.
    """
    check_seed(seed)
    source: Any = agent
    if isinstance(agent, str | os.PathLike):
        source = AgentSpec.parse(agent)
        options = source.options | options
        if ":" in source.target and not source.model_path:
            source = import_object(*source.code)
    rule = _take_mcs_rule(options, source)
    solver = (_look_up if isinstance(source, AgentSpec) else _adopt)(source, seed, options)
    return solver if rule is None else WithMcsRule(solver, rule)


def _take_mcs_rule(options: dict[str, Any], source: Any) -> McsRule | None:
    """Take out of `options` those that choose a rule, unless the user's code names them too."""
    names = options.keys() & _MCS_OPTIONS
    if names and callable(source) and not is_model(source):
        names -= inspect.signature(source).parameters.keys()
    chosen = {name: options.pop(name) for name in names}
    if (rule := chosen.pop("mcs_rule", None)) is None:
        return make_mcs_rule(**chosen) if chosen else None
    if chosen:
        raise InputError(f"{min(chosen)} has no effect with an mcs_rule of your own; leave it out")
    if isinstance(rule, str) and ":" in rule:
        rule = import_object(*AgentSpec.parse(rule).code)
    rule = rule() if inspect.isclass(rule) else copy.deepcopy(rule)
    if not isinstance(rule, McsRule):
        raise InputError(
            "mcs_rule is a class or an object with choose(problem, schedule, sinr_db), or names "
            f"one as my_file.py:name; got {rule!r}"
        )
    return rule


def _look_up(spec: AgentSpec, seed: Seed, options: dict[str, Any]) -> Solver:
    """A trained model or a built-in solver."""
    target = spec.target
    if spec.model_path:
        return _build(_factory(_LOAD_MODEL), target, seed, {"model": spec.model_path, **options})
    if target.endswith(".py"):
        raise InputError(f"name the function or class in the file, as in {target}:my_solver")
    if Path(target).suffix.lower() in (".pt", ".pth", ".ckpt"):
        raise InputError(
            f"{target} does not say how its network reads a problem; load it in a function that "
            "returns mmw_agents.repair(problem, ue, beam), and give that as my_file.py:my_solver"
        )
    if Path(target).name != target:
        raise FileNotFoundError(f"there is no trained model at {target}")
    row = CATALOG[check_choice("agent", target, CATALOG)]
    return _build(_factory(row.factory), row.name, seed, options)


def make_actor(agent: Agent) -> Actor | None:
    """An SB3 model, live or as a `.zip`, that answers observations. None for any other agent."""
    if not isinstance(agent, str | os.PathLike):
        return _factory(_LOAD_ACTOR)(agent) if is_model(agent) else None
    spec = AgentSpec.parse(agent)
    if spec.model_path:
        is_zip = spec.model_path.suffix.lower() == ".zip" and not spec.options
        return _factory(_LOAD_ACTOR)(spec.model_path) if is_zip else None
    return make_actor(import_object(*spec.code)) if ":" in spec.target else None


def is_model(agent: Agent) -> bool:
    return isinstance(agent, Model) and not isinstance(agent, Solver | type)


def attach(solver: Solver, env: LiveEnv) -> None:
    """Tell a solver that an episode of the unwrapped `env` starts, if it wants to know."""
    if isinstance(solver, Attachable):
        solver.attach(shown_to_agents(env))


def _adopt(agent: Any, seed: Seed, options: dict[str, Any]) -> Solver:
    if is_model(agent):
        return _build(_factory(_LOAD_MODEL), "the model", seed, {"model": agent, **options})
    if inspect.isclass(agent):
        with naming_faults(agent, agent.__init__):
            agent, options = _build(agent, agent.__name__, seed, options), {}
    if not isinstance(agent, Solver) and not callable(agent):
        raise InputError(
            f"{agent!r} is not an agent; give an object with solve(problem), a function of the "
            f"problem, a trained model, or one of {', '.join(SOLVER_NAMES)}"
        )
    if options and isinstance(agent, Solver):
        raise InputError(f"options {sorted(options)} need a name or a class, not a ready solver")
    return checked(agent, options and _fit_options(agent, name_of(agent), options))


def _build(factory: Callable[..., Any], name: str, seed: Seed, options: dict[str, Any]) -> Any:
    options = _fit_options(factory, name, options)
    if "seed" in inspect.signature(factory).parameters:
        own_seed = check_seed(options.get("seed", seed))
        # A caller that gave a Generator needs a stream that runs on from solve to solve.
        is_running = isinstance(seed, np.random.Generator)
        options["seed"] = np.random.default_rng(own_seed) if is_running else own_seed
    return factory(**options)


def _fit_options(taker: Callable[..., Any], name: str, options: dict[str, Any]) -> dict[str, Any]:
    """Refuse options that `taker` lacks, and make 1e3 an int where it wants one."""
    parameters, fitted = inspect.signature(taker).parameters, dict(options)
    for option, value in options.items():
        if wanted := parameters.get(option):
            kinds = (type(wanted.default), wanted.annotation, *get_args(wanted.annotation))
            if int in kinds and float not in kinds and type(value) is float and value.is_integer():
                fitted[option] = int(value)
        elif all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
            valid = ", ".join(parameters) or "none"
            raise UnknownArgumentError(f"{name} has no option {option!r}; its options: {valid}")
    return fitted


def _factory(location: str) -> Callable[..., Any]:
    """Imported on demand, since `learning` lies above this module and needs torch."""
    return pkgutil.resolve_name(f"mmw_agents.{location}")
