"""From a name, a file or an object to a solver."""

import inspect
import os
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from mmw_agents.registry import staging
from mmw_agents.registry.catalog import CATALOG, SOLVER_NAMES, SolverInfo
from mmw_agents.registry.policies import PolicyOrSolver, StockSolver, is_policy_function
from mmw_agents.registry.spec import AgentSpec
from mmw_agents.registry.user_solvers import (
    SolveFunction,
    checked,
    import_object,
)
from mmw_agents.solution import Attachable, Model, Seed, Solver, check_seed
from mmw_agents.solvers.common.faults import name_of, naming_faults
from mmw_gym import InputError
from mmw_gym.env.knowledge import LiveEnv, shown_to_agents
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import UnknownArgumentError

Agent = str | os.PathLike[str] | type | Solver | SolveFunction | Model
"""Whatever `make_solver` accepts."""
Builder = Callable[[Seed], Solver]
"""Makes an agent's solver for a seed. It reads no file, and can be pickled."""


def make_solver(agent: Agent, seed: Seed = 0, **options: Any) -> Solver:
    """Build a solver.

    Args:
        agent: One of these:

            - a name from `SOLVER_NAMES`;
            - a trained model: a `.safetensors` or SB3 `.zip` file, a folder that `mmw train`
              wrote, or a live SB3 model;
            - `"my_module:name"` or `"my_file.py:name"`, naming any of the following;
            - a class or an object with `solve(problem)`, or a function of the problem. Each may
              return a `Solution` or a `Schedule`; `Problem` checks and scores it again;
            - a class or an object with `predict(observation)`, or a function whose argument is
              called `observation` or `obs`. Each returns the env's action.

            Options may follow a text, as in `"mcmc:iterations=1000:allow_idle=false"`.
        seed: For solvers that draw random numbers; others ignore it. One in the text replaces it.
        options: The solver's own arguments. Every agent also takes an `estimator`, a `handover`
            rule, a `scheduler` and an `mcs_rule` in place of its own, and for the built-in MCS
            rules `backoff_db`, `olla`, `olla_target` and `olla_step_db`.
    """
    return Blueprint.of(agent, **options).builder()(check_seed(seed))


@dataclass(frozen=True)
class Blueprint:
    """An agent with its text read, and its file run.

    Attributes:
        source: A row of the catalog, the path of a trained model, or an object, class or function.
    """

    source: Any
    options: dict[str, Any]

    @classmethod
    def of(cls, agent: Agent, /, **options: Any) -> Self:
        if not isinstance(agent, str | os.PathLike):
            return cls(agent, options)
        spec = AgentSpec.parse(agent)
        target, options = spec.target, spec.options | options
        if spec.model_path:
            return cls(spec.model_path, options)
        if ":" in target:
            return cls(import_object(*spec.code), options)
        if target.endswith(".py"):
            raise InputError(f"name the function or class in the file, as in {target}:my_solver")
        if Path(target).suffix.lower() in (".pt", ".pth", ".ckpt"):
            raise InputError(
                f"{target} does not say how its network reads a problem; load it in a function "
                "or class of your own, and name that, as in my_file.py:my_solver or "
                "search:estimator=my_file.py:my_estimator"
            )
        if Path(target).name != target:
            raise FileNotFoundError(f"there is no trained model at {target}")
        return cls(CATALOG[check_choice("agent", target, CATALOG)], options)

    @property
    def is_policy(self) -> bool:
        """Whether it answers observations, so that it can stand behind wrappers."""
        source = self.source
        if isinstance(source, Path):
            return source.suffix.lower() == ".zip" and not self.options
        return _has_only_predict(source) or is_policy_function(source)

    def builder(self, is_wrapped: bool = False) -> Builder:
        """A model's file is read now. If `is_wrapped`, the solver is a `StockSolver`."""
        source, (options, chosen) = self.source, self._split_options()
        if chosen and is_wrapped:
            raise InputError(f"behind wrappers, a policy has no stages; leave out {min(chosen)}")
        if chosen:
            base = replace(self, options=options).builder()
            return partial(staging.assemble, base, _stage_makers(chosen))
        if isinstance(source, SolverInfo):
            return partial(_build, _resolve(source.factory), source.name, options)
        if isinstance(source, Path) or _is_of_sb3(source):
            untrained, is_filter = (options.pop(name, False) for name in ("untrained", "filter"))
            finish = _resolve("learning.loading:read_model")(
                source, untrained, is_wrapped, is_filter
            )
            return partial(_build, finish, "the model", options)
        return partial(_adopt, source, options, is_wrapped)

    def built(self) -> Self:
        """With an object in place of a class that takes no seed."""
        source = self.source
        if not inspect.isclass(source) or "seed" in inspect.signature(source).parameters:
            return self
        options, chosen = self._split_options()
        return replace(self, source=_instance(source, options, 0), options=chosen)

    def _split_options(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The agent's own, and those that replace a stage unless its code names them too."""
        options, names = dict(self.options), self.options.keys() & staging.STAGE_OPTIONS
        is_code = inspect.isclass(self.source) or not isinstance(self.source, Solver | Model)
        if names and callable(self.source) and is_code:
            names -= inspect.signature(self.source).parameters.keys()
        return options, {name: options.pop(name) for name in sorted(names)}


def attach(solver: Solver, env: LiveEnv) -> None:
    """Tell a solver that an episode of the unwrapped `env` starts, if it wants to know."""
    if isinstance(solver, Attachable):
        with naming_faults(getattr(solver, "solver", solver), solver.attach):
            solver.attach(shown_to_agents(env))


def _stage_makers(options: dict[str, Any]) -> dict[str, staging.Maker]:
    tuning = {name: each for name, each in options.items() if name in staging.MCS_OPTIONS}
    parts = {
        role: part for role, part in options.items() if role not in tuning and part is not None
    }
    if tuning and "mcs_rule" in parts:
        raise InputError(f"{min(tuning)} has no effect with an mcs_rule of your own; leave it out")
    makers = {"mcs_rule": staging.built_in_rule(tuning)} if tuning else {}
    for role, part in parts.items():
        blueprint = Blueprint.of(part).built()
        source = blueprint.source
        if role == "scheduler" or isinstance(source, SolverInfo | Path | Solver | Model):
            makers[role] = blueprint.builder()
        elif inspect.isclass(source):
            makers[role] = partial(_instance, source, blueprint.options)
        else:
            given = blueprint.options and _fit_options(source, name_of(source), blueprint.options)
            makers[role] = partial(staging.fresh, partial(source, **given) if given else source)
    return makers


def _has_only_predict(agent: object) -> bool:
    return isinstance(agent, Model) and not isinstance(agent, Solver)


def _is_of_sb3(agent: object) -> bool:
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(agent).__mro__)


def _adopt(agent: Any, options: dict[str, Any], is_wrapped: bool, seed: Seed) -> Solver:
    if inspect.isclass(agent):
        agent, options = _instance(agent, options, seed), {}
    if not isinstance(agent, Solver | Model) and not callable(agent):
        raise InputError(
            f"{agent!r} is not an agent; give an object with solve(problem) or "
            "predict(observation), a function of either, a trained model, or one of "
            + ", ".join(SOLVER_NAMES)
        )
    if options and isinstance(agent, Solver | Model):
        raise InputError(f"options {sorted(options)} need a name or a class, not a ready solver")
    if _has_only_predict(agent):
        return StockSolver(agent) if is_wrapped else StockSolver(agent).as_solver()
    options = options and _fit_options(agent, name_of(agent), options)
    return (PolicyOrSolver if is_policy_function(agent) else checked)(agent, options)


def _instance(kind: Any, options: dict[str, Any], seed: Seed) -> Any:
    with naming_faults(kind, kind.__init__):
        return _build(kind, kind.__name__, options, seed)


def _build(factory: Callable[..., Any], name: str, options: dict[str, Any], seed: Seed) -> Any:
    options = _fit_options(factory, name, options) if options else {}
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
            raise UnknownArgumentError(
                f"{name} has no option {option!r}; its options: {valid}. Any agent also takes "
                f"{', '.join(sorted(staging.STAGE_OPTIONS))}. A stage's own options go with it in "
                'double quotes, as in estimator="filtered:fill_db=3"'
            )
    return fitted


def _resolve(location: str) -> Callable[..., Any]:
    """Imported on demand, since `learning` lies above this module and needs torch."""
    return pkgutil.resolve_name(f"mmw_agents.{location}")
