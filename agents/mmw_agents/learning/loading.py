"""From anything trained to a solver."""

import copy
import importlib
from pathlib import Path
from types import ModuleType

import numpy as np

from mmw_agents.learning.selector import Selector
from mmw_agents.learning.storage import fill, read_tensors
from mmw_agents.solution import Actor, Model, Seed, Solver
from mmw_gym.support.checks import check_bool
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import require

MODEL_FILE, UNTRAINED_FILE, ZIP_FILE = "model.safetensors", "untrained.safetensors", "sb3.zip"
_SHIPPED = Path(__file__).with_name("learned.safetensors")


def load_learned(untrained: bool = False, seed: Seed = 0) -> Solver:
    """The selector that comes with the package, or its twin with the random weights of `seed`."""
    return load_model(_SHIPPED, untrained, seed)


def load_model(model: Path | Model, untrained: bool = False, seed: Seed = 0) -> Solver:
    """A solver that takes the model's likeliest action.

    Args:
        model: A `.safetensors` file, a folder that `mmw train` wrote, a live SB3 model or policy,
            or an SB3 `.zip`. Opening a zip runs the code in it, so open only your own.
        untrained: Give the network that the model's run began with or, away from a run's folder,
            the same selector with random weights.
        seed: Draws those weights.
    """
    untrained = check_bool("untrained", untrained)
    if isinstance(model, Path) and model.is_dir():
        if not (model / MODEL_FILE).is_file():
            raise FileNotFoundError(f"{model} has no {MODEL_FILE}; give a folder of `mmw train`")
        model /= MODEL_FILE
    if untrained and isinstance(model, Path) and model.name in (MODEL_FILE, ZIP_FILE):
        first = model.with_name(UNTRAINED_FILE)
        model, untrained = (first, False) if first.is_file() else (model, True)
    if isinstance(model, Path) and model.suffix.lower() != ".zip":
        solver = _open(model)
    else:
        solver = _sb3().solver_of(load_actor(model))
    if not untrained:
        return solver
    if not isinstance(solver, Selector):
        raise InputError("untrained=true needs our selector, or a run that kept its first weights")
    # From a copy of the stream, so that the solvers of one policy are one network.
    rng = np.random.default_rng(copy.deepcopy(seed))
    return Selector.seeded(int(rng.integers(2**31)), **solver.sizes)


def load_actor(model: Path | Model) -> Actor:
    """A live SB3 model or policy, or the one in a `.zip`."""
    return _sb3().open_zip(model) if isinstance(model, Path) else _sb3().adopt(model)


def _open(path: Path) -> Solver:
    tensors, header = read_tensors(path)
    try:
        if "stock" in header:
            return _sb3().rebuild(header["stock"], tensors, path)
        selector = Selector.seeded(0, **header["selector"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} describes no model; in a run, use {MODEL_FILE}") from error
    fill(selector, tensors, path)
    return selector


def _sb3() -> ModuleType:
    require("sb3_contrib", "rl")
    return importlib.import_module("mmw_agents.learning.sb3_solver")
