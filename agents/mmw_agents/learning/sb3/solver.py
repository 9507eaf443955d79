"""SB3 models as solvers, whichever of our wrappers they were trained behind."""

import itertools
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import (
    MaskableActorCriticPolicy,
    MaskableMultiInputActorCriticPolicy,
)
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import (
    ActorCriticPolicy,
    BasePolicy,
    MultiInputActorCriticPolicy,
)
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import ConstantSchedule
from torch import Tensor

from mmw_agents.learning.networks.storage import fill, write_tensors
from mmw_agents.learning.sb3.policy import SelectorPolicy
from mmw_agents.policy import Normalizer, solution_of
from mmw_agents.solution import Model, Solution, Solver, takes_problem
from mmw_agents.solvers.traffic.choices import Choices, association_spaces, ue_spaces
from mmw_agents.solvers.traffic.serving import max_weight
from mmw_gym import Problem
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.env.knowledge import TRAFFIC_KEYS, LiveEnv
from mmw_gym.env.shortlist import Shortlist, shortlist_spaces
from mmw_gym.env.views import ACTION_VIEWS, OBSERVATION_VIEWS, View
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_NO_LEARNING = ConstantSchedule(0.0)
_shortlist_spaces = cache(shortlist_spaces)


class StockSolver:
    """Shows a policy the problem in the view that its spaces fit, and plays its action.

    Args:
        policy: An SB3 policy, or anything with its `predict` and its two spaces.
        normalizer: The `VecNormalize` that it was trained behind, if any.
    """

    def __init__(self, policy: Any, normalizer: Normalizer | None = None) -> None:
        self.policy, self.normalizer = policy, normalizer
        self.spaces = policy.observation_space, policy.action_space
        self._views: dict[View, View] = {}
        self._is_in_episode, self._state = False, None

    def attach(self, env: LiveEnv) -> None:
        """A recurrent policy remembers from here on. Unattached, it meets each problem afresh."""
        self._is_in_episode, self._state = True, None

    def act(self, observation: Any, action_masks: Callable[[], np.ndarray]) -> Any:
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(observation)
        extras: dict[str, Any] = {} if self._state is None else {"state": self._state}
        if isinstance(self.policy, MaskableActorCriticPolicy):
            extras["action_masks"] = action_masks()
        action, state = self.policy.predict(observation, deterministic=True, **extras)
        self._state = state if self._is_in_episode else None
        return action

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        # A policy for one UE takes all UEs as its batch, and so serves any size.
        if self.spaces in _association_spaces(problem.num_ues):
            choices = Choices(problem)
            choice = self.act(choices.features(), _no_masks)
            return Solution.of(problem, choices.schedule(choice, max_weight()))
        if self.spaces == _shortlist_spaces(problem.num_aps):
            shortlist = Shortlist(problem)
            return solution_of(shortlist.action(self.act(shortlist.features(), _no_masks)), problem)
        return self._solve_in_a_view(problem)

    def _solve_in_a_view(self, problem: Problem) -> Solution:
        rss_dbm = np.maximum(problem.rss_dbm, RSS_FLOOR_DBM).astype(np.float32)
        shape = problem.num_aps, problem.num_ues, problem.num_beams
        plain = View(shape, problem.radio, rf_chains=getattr(problem, "rf_chains", 1))
        if plain not in self._views:
            self._views[plain] = self._find_view(plain)
        view = self._views[plain]
        raw = {"rss": rss_dbm}
        if view.is_measured:  # the truth has no age
            raw["rss_age"] = np.array(getattr(problem, "rss_age", np.zeros_like(rss_dbm[:, 0])))
        raw["weights"] = problem.weights.astype(np.float32)
        state = {key: getattr(problem, key, None) for key in TRAFFIC_KEYS}
        is_seen = view.shows_backlog, view.has_handovers, view.has_handovers
        for key in itertools.compress(TRAFFIC_KEYS, is_seen):
            if state[key] is None:
                raise InputError(f"this model observes {key}, which the problem does not have")
            raw[key] = np.array(state[key], np.int64 if key == "serving_ap" else np.float32)
        if view.num_mcs:
            if problem.ack is None:
                raise InputError("this model names an MCS, so it needs link_adaptation='agent'")
            raw["ack"] = problem.ack.copy()
        seen: Any = view.observe(raw)
        if isinstance(self.policy.observation_space, spaces.Box):
            seen = np.concatenate([part.ravel() for part in seen.values()])
        action = self.act(seen, lambda: view.action_masks(rss_dbm, state["interruption_slots"]))
        return solution_of(view.to_env_action(action, rss_dbm), problem)

    def _find_view(self, plain: View) -> View:
        wanted, acted = self.spaces
        extras = itertools.product((False, True), repeat=3)
        forms = OBSERVATION_VIEWS, ACTION_VIEWS, sorted({0, plain.radio.rates.num_mcs})
        for flags, seen, action, num_mcs in itertools.product(extras, *forms):
            view = View(plain.shape, plain.radio, seen, action, *flags)
            view = replace(view, rf_chains=plain.rf_chains, num_mcs=num_mcs)
            offered = view.observation_space()
            is_seen = wanted in (offered, spaces.flatten_space(offered))
            if is_seen and view.action_space() == acted:
                return view
        parts = wanted.spaces if isinstance(wanted, spaces.Dict) else {"a box": wanted}
        observed = " and ".join(f"{name} {part.shape}" for name, part in parts.items())
        raise InputError(
            "this model does not fit {} APs, {} UEs and {} beams: ".format(*plain.shape)
            + f"it observes {observed}. A stock SB3 policy works only at the size it was trained "
            "at, where each RF chain counts as an AP, and one that names an MCS with as many of "
            "those. Behind wrappers of your own, give them to the evaluation as wrappers="
        )


@cache
def _association_spaces(num_ues: int) -> tuple[Any, Any]:
    """Cached, since building spaces takes longer than a decision."""
    return ue_spaces(), association_spaces(num_ues)


def _no_masks() -> np.ndarray:
    raise InputError("this model needs masks, which only your wrappers have; give wrappers=")


def adopt(model: Model) -> StockSolver:
    """A live model or policy, which it follows through further training."""
    if isinstance(model, BaseAlgorithm):
        normalizer = model.get_vec_normalize_env()
        has_run_in_its_env = model.env is not None and model._last_obs is not None
        if normalizer is None and not has_run_in_its_env:
            _refuse_lost_statistics("this model", vars(model))
        return StockSolver(model.policy, normalizer)
    try:
        return StockSolver(getattr(model, "policy", model))
    except AttributeError as error:
        raise InputError(
            f"a {type(model).__name__} has predict() but not the spaces of an SB3 model; "
            "give an object with solve(problem)"
        ) from error


def solver_of(stock: StockSolver) -> Solver:
    """The selector inside a `SelectorPolicy` serves any size."""
    return stock.policy.selector if isinstance(stock.policy, SelectorPolicy) else stock


def open_zip(path: Path) -> StockSolver:
    """Unpickle a model that SB3's `save` wrote."""
    if not path.is_file():
        raise FileNotFoundError(f"the model file {path} does not exist")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is damaged or not a zip file")
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise InputError(f"{path} is not a model that Stable-Baselines3 saved")
    _refuse_lost_statistics(str(path), data)
    both_spaces = data["observation_space"], data["action_space"]
    policy = data["policy_class"](*both_spaces, _NO_LEARNING, **data["policy_kwargs"])
    fill(policy, cast(dict[str, Tensor], parameters["policy"]), path)
    return StockSolver(policy)


def save_stock(policy: BasePolicy, view: View, path: PathLike) -> None:
    """Store a policy of SB3's default layers without a pickle."""
    of_problem = "radio", "rf_chains"
    form = {name: value for name, value in vars(view).items() if name not in of_problem}
    description = {"view": form, "masks": isinstance(policy, MaskableActorCriticPolicy)}
    write_tensors(path, policy.state_dict(), {"stock": description}, overwrite=True)


def save_wrapped(policy: BasePolicy, kind: str, num_aps: int, path: PathLike) -> None:
    """The same for a policy of the `kind` "associations" or "best_links"."""
    description = {"kind": kind, "num_aps": num_aps}
    write_tensors(path, policy.state_dict(), {"stock": description}, overwrite=True)


def rebuild(description: dict[str, Any], tensors: dict[str, Tensor], path: Path) -> Solver:
    """The solver of what `save_stock` or `save_wrapped` stored."""
    if "kind" in description:
        check_size(description["num_aps"], 1, 1)
        known = {
            "associations": ue_spaces(),
            "best_links": shortlist_spaces(description["num_aps"]),
        }
        plain = ActorCriticPolicy(*known[description["kind"]], _NO_LEARNING, ortho_init=False)
        fill(plain, tensors, path)
        return StockSolver(plain)
    # Older files hold these two as well. Each problem brings its own radio.
    of_radio = "noise_dbm", "rss_threshold_dbm"
    form = {name: value for name, value in description["view"].items() if name not in of_radio}
    view = View(tuple(form.pop("shape")), **form)
    check_size(*view.shape)
    is_masked = description["masks"]
    kind = MaskableMultiInputActorCriticPolicy if is_masked else MultiInputActorCriticPolicy
    policy = kind(view.observation_space(), view.action_space(), _NO_LEARNING, ortho_init=False)
    fill(policy, tensors, path)
    return StockSolver(policy)


def _refuse_lost_statistics(name: str, data: dict[str, Any]) -> None:
    """Only behind `VecNormalize` does an on-policy model keep an original observation."""
    if data.get("_last_original_obs") is not None:
        raise InputError(
            f"{name} was trained behind VecNormalize, whose statistics it does not hold; pass the "
            "live model of load(path, env=VecNormalize.load(...)), or its .policy if observations "
            "were not normalised"
        )
