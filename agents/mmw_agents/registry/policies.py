"""Policies of observations as solvers, whichever of our wrappers they were trained behind."""

import inspect
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from mmw_agents.registry.user_solvers import checked
from mmw_agents.solution import Attachable, Solution, Solver, solution_of, takes_problem, untensored
from mmw_agents.solvers.common.faults import name_of, naming_faults
from mmw_agents.solvers.measured.backoffs import LinkFeatures, link_spaces, mcs_of
from mmw_agents.solvers.measured.tracking import Tracking
from mmw_agents.solvers.stages import Estimate, Stage, Staged, Wishes
from mmw_agents.solvers.traffic.choices import Choices, association_spaces, ue_spaces
from mmw_agents.solvers.traffic.schedulers import SCHEDULERS
from mmw_gym import InputError, Problem, Schedule
from mmw_gym.env.knowledge import TRAFFIC_KEYS, LiveEnv, observation_of
from mmw_gym.env.shortlist import Shortlist, shortlist_spaces
from mmw_gym.env.views import ACTION_VIEWS, OBSERVATION_VIEWS, View

Masks = Callable[[], np.ndarray] | None
"""Gives the action masks, where there are any."""

_shortlist_spaces = cache(shortlist_spaces)


@runtime_checkable
class Normalizer(Protocol):
    """SB3's `VecNormalize`."""

    def get_original_obs(self) -> Any: ...
    def normalize_obs(self, observation: Any, /) -> Any: ...


class StockSolver:  # stored manifests know it by this name
    """Shows a policy the problem in the view that its spaces fit, and plays its action.

    Args:
        policy: Anything with `predict(observation)`, which returns an action, or an action and a
            state. It is also given `state`, `deterministic` and `action_masks` if it takes them.
            Without an `observation_space` and an `action_space`, it meets those of the plain env.
        normalizer: The `VecNormalize` that it was trained behind, if any.
    """

    def __init__(self, policy: Any, normalizer: Normalizer | None = None) -> None:
        self.policy, self.normalizer = policy, normalizer
        # A model may leave its spaces to the policy that it holds.
        owner = policy if hasattr(policy, "action_space") else getattr(policy, "policy", None)
        self.spaces: tuple[Any, ...] = tuple(
            getattr(owner, name, None) for name in ("observation_space", "action_space")
        )
        self._views: dict[View, View] = {}
        self._is_in_episode, self._state, self._links = False, None, LinkFeatures()

    @property
    def has_memory(self) -> bool:
        return getattr(self.policy, "has_memory", True)

    @property
    def has_spaces(self) -> bool:
        return all(space is not None for space in self.spaces)

    def attach(self, env: LiveEnv) -> None:
        """A recurrent policy remembers from here on. Unattached, it meets each problem afresh."""
        self._is_in_episode, self._state, self._links = True, None, LinkFeatures()
        if isinstance(self.policy, Attachable):
            self.policy.attach(env)

    def act(self, observation: Any, masks: Masks = None) -> Any:
        """The policy's own action."""
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(observation)
        predict = self.policy.predict
        named, takes_any = _keywords(getattr(predict, "__func__", predict))
        extras: dict[str, Any] = (
            {"deterministic": True} if takes_any or "deterministic" in named else {}
        )
        if self._state is not None and (takes_any or "state" in named):
            extras["state"] = self._state
        if "action_masks" in named and masks:
            extras["action_masks"] = masks()
        elif "action_masks" in named and self.has_spaces:
            raise InputError("this model needs masks; give wrappers= with ActionMasks among them")
        with naming_faults(self.policy, predict):
            answer = predict(observation, **extras)
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        if is_pair and not all(isinstance(part, int | np.integer) for part in answer):
            answer, state = answer
            self._state = state if self._is_in_episode else None
        return untensored(answer)

    @takes_problem
    def solve(self, problem: Problem) -> Solution:
        if not self.has_spaces:
            return solution_of(self.act(observation_of(problem), _plain_masks(problem)), problem)
        if self.spaces == _shortlist_spaces(problem.num_aps):
            shortlist = Shortlist(problem)
            return solution_of(shortlist.action(self.act(shortlist.features())), problem)
        return self._solve_in_a_view(problem)

    def as_solver(self, scheduler: str = "max_weight") -> Solver:
        """Itself, or the agent that it is a stage of, going by its spaces.

        That is a handover rule over that scheduler, or a rule for back-offs after `tracking`.
        """
        if self.spaces == link_spaces():
            return Staged(**Tracking().stages, mcs_rule=Stage(self._choose_mcs, self.attach))
        shape = getattr(self.spaces[1], "shape", None)
        if self.spaces not in (ue_spaces(), shape and association_spaces(shape[0])):
            return self
        return Staged(SCHEDULERS[scheduler](), handover=Stage(self._choose_aps, self.attach))

    def _choose_mcs(
        self, problem: Problem, schedule: Schedule, sinr_db: np.ndarray, estimate: Estimate | None
    ) -> np.ndarray:
        choice = self.act(self._links.observe(problem, schedule, sinr_db, estimate))
        return mcs_of(choice, problem, sinr_db)

    def _choose_aps(self, problem: Problem) -> Wishes:
        # A policy for one UE takes all UEs as its batch, and so serves any size.
        if (shape := self.spaces[1].shape) not in ((), (problem.num_ues,)):
            raise InputError(
                f"this model does not fit {problem.num_ues} UEs: it hands over {shape[0]}"
            )
        choices = Choices(problem)
        return choices.wishes(self.act(choices.features()))

    def _solve_in_a_view(self, problem: Problem) -> Solution:
        plain, raw = _plain_view(problem), observation_of(problem)
        if plain not in self._views:
            self._views[plain] = self._find_view(plain)
        view, rss_dbm, barred = self._views[plain], raw["rss"], raw.get("interruption_slots")
        raw.setdefault("rss_age", np.zeros_like(rss_dbm[:, 0]))  # the truth has no age
        keys = "rss", "rss_age", "weights", *TRAFFIC_KEYS, "ack"
        is_seen = (
            True,
            view.is_measured,
            True,
            view.shows_backlog,
            *[view.has_handovers] * 2,
            view.num_mcs,
        )
        if view.num_mcs and problem.ack is None:
            raise InputError("this model names an MCS, so it needs link_adaptation='agent'")
        try:
            raw = {key: raw[key] for key in itertools.compress(keys, is_seen)}
        except KeyError as error:
            raise InputError(
                f"this model observes {error.args[0]}, which the problem does not have"
            ) from None
        seen: Any = view.observe(raw)
        if isinstance(self.policy.observation_space, spaces.Box):
            seen = np.concatenate([part.ravel() for part in seen.values()])
        action = self.act(seen, lambda: view.action_masks(rss_dbm, barred))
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


def _plain_view(problem: Problem) -> View:
    shape = problem.num_aps, problem.num_ues, problem.num_beams
    return View(shape, problem.radio, rf_chains=getattr(problem, "rf_chains", 1))


def _plain_masks(problem: Problem) -> Masks:
    barred = getattr(problem, "interruption_slots", None)
    num_mcs = 0 if problem.ack is None else problem.radio.rates.num_mcs
    return lambda: replace(_plain_view(problem), num_mcs=num_mcs).action_masks(
        observation_of(problem)["rss"], barred
    )


class PolicyFunction:
    """A function of the observation, with its options, as a policy."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.predict = partial(function, **options) if options else function
        self.__name__, self.has_memory = name_of(function), getattr(function, "has_memory", True)


class PolicyOrSolver(StockSolver):
    """A function whose argument is named as an observation. It may still mean the `Problem`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(PolicyFunction(function, options))
        self._as_solver = checked(function, options)
        self._is_policy: bool | None = None

    def solve(self, problem: Problem) -> Solution:
        if self._is_policy is not None:
            return super().solve(problem) if self._is_policy else self._as_solver.solve(problem)
        try:
            solution, self._is_policy = super().solve(problem), True
        except Exception as as_policy:
            try:
                solution, self._is_policy = self._as_solver.solve(problem), False
            except Exception:
                raise as_policy from as_policy.__cause__
        return solution


def is_policy_function(agent: object) -> bool:
    """Whether it is a function whose first argument is called `observation` or `obs`."""
    try:
        first = next(iter(inspect.signature(agent).parameters))  # type: ignore[arg-type]
    except (TypeError, ValueError, StopIteration):
        return False
    return first in ("observation", "obs") and not isinstance(agent, type | Solver)


@lru_cache(16)
def _keywords(predict: Callable[..., Any]) -> tuple[set[str], bool]:
    """The names of its arguments, and whether it takes any other."""
    parameters = inspect.signature(predict).parameters
    return set(parameters), any(each.kind == each.VAR_KEYWORD for each in parameters.values())
