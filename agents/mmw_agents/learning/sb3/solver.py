"""Opening and storing the policies of SB3 models."""

import zipfile
from pathlib import Path
from typing import Any, cast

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

from mmw_agents.learning.networks.storage import fill, mark, write_network
from mmw_agents.learning.sb3.policy import SelectorPolicy
from mmw_agents.registry.policies import StockSolver
from mmw_agents.solution import Model, Solver
from mmw_agents.solvers.measured.backoffs import link_spaces
from mmw_agents.solvers.traffic.choices import ue_spaces
from mmw_gym.env.shortlist import shortlist_spaces
from mmw_gym.env.views import View
from mmw_gym.io.atomic import PathLike
from mmw_gym.support.checks import check_size
from mmw_gym.support.errors import InputError

_NO_LEARNING = ConstantSchedule(0.0)


def adopt(model: Model) -> StockSolver:
    """A live model or policy, which it follows through further training."""
    if isinstance(model, BaseAlgorithm):
        normalizer = model.get_vec_normalize_env()
        has_run_in_its_env = model.env is not None and model._last_obs is not None
        if normalizer is None and not has_run_in_its_env:
            _refuse_lost_statistics("this model", vars(model))
        mark(model.policy, vars(model))
        return StockSolver(model.policy, normalizer)
    return StockSolver(model)


def solver_of(stock: StockSolver, scheduler: str = "max_weight") -> Solver:
    """The selector inside a `SelectorPolicy` serves any size. `scheduler` is for handovers."""
    if isinstance(stock.policy, SelectorPolicy):
        return stock.policy.selector
    return stock.as_solver(scheduler)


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
    mark(policy, data)
    return StockSolver(policy)


def save_stock(policy: BasePolicy, view: View, path: PathLike) -> None:
    """Store a policy of SB3's default layers without a pickle."""
    of_problem = "radio", "rf_chains"
    form = {name: value for name, value in vars(view).items() if name not in of_problem}
    description = {"view": form, "masks": isinstance(policy, MaskableActorCriticPolicy)}
    write_network(path, policy, {"stock": description}, overwrite=True)


def save_wrapped(policy: BasePolicy, kind: str, num_aps: int, path: PathLike, **more: str) -> None:
    """The same for the `kind` "best_links", "backoffs" or "associations"; see `solver_of`."""
    description = {"kind": kind, "num_aps": num_aps, **more}
    write_network(path, policy, {"stock": description}, overwrite=True)


def rebuild(header: dict[str, Any], tensors: dict[str, Tensor], path: Path) -> Solver:
    """The solver of what `save_stock` or `save_wrapped` stored."""
    if "kind" in (description := header["stock"]):
        check_size(description["num_aps"], 1, 1)
        known = {
            "associations": ue_spaces(),
            "backoffs": link_spaces(),
            "best_links": shortlist_spaces(description["num_aps"]),
        }
        plain = ActorCriticPolicy(*known[description["kind"]], _NO_LEARNING, ortho_init=False)
        fill(plain, tensors, path)
        mark(plain, header)
        return solver_of(StockSolver(plain), description.get("scheduler", "max_weight"))
    # Older files hold these two as well. Each problem brings its own radio.
    of_radio = "noise_dbm", "rss_threshold_dbm"
    form = {name: value for name, value in description["view"].items() if name not in of_radio}
    view = View(tuple(form.pop("shape")), **form)
    check_size(*view.shape)
    is_masked = description["masks"]
    kind = MaskableMultiInputActorCriticPolicy if is_masked else MultiInputActorCriticPolicy
    policy = kind(view.observation_space(), view.action_space(), _NO_LEARNING, ortho_init=False)
    fill(policy, tensors, path)
    mark(policy, header)
    return StockSolver(policy)


def _refuse_lost_statistics(name: str, data: dict[str, Any]) -> None:
    """Only behind `VecNormalize` does an on-policy model keep an original observation."""
    if data.get("_last_original_obs") is not None:
        raise InputError(
            f"{name} was trained behind VecNormalize, whose statistics it does not hold; pass the "
            "live model of load(path, env=VecNormalize.load(...)), or its .policy if observations "
            "were not normalised"
        )
