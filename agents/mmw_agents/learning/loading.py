"""From anything trained to a solver."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mmw_agents.learning import require_sb3
from mmw_agents.learning.selector import Selector
from mmw_agents.learning.storage import fill, read_tensors
from mmw_agents.solution import Seed, Solver
from mmw_gym.support.checks import check_bool
from mmw_gym.support.errors import InputError

MODEL_FILE = "model.safetensors"
_SHIPPED = Path(__file__).with_name("learned.safetensors")


def load_learned(untrained: bool = False, seed: Seed = 0) -> Solver:
    """The selector that comes with the package, or its twin with the random weights of `seed`."""
    return load_model(_SHIPPED, untrained, seed)


def load_model(model: Any, untrained: bool = False, seed: Seed = 0) -> Solver:
    """A solver that takes the model's likeliest action.

    Args:
        model: A `.safetensors` file, a folder that `mmw train` wrote, a live SB3 model or policy,
            or an SB3 `.zip`. Opening a zip runs the code in it, so open only your own.
        untrained: Give the same selector with random weights.
        seed: Draws those weights.
    """
    solver = _open(Path(model)) if isinstance(model, str | os.PathLike) else _sb3().adopt(model)
    if not check_bool("untrained", untrained):
        return solver
    if not isinstance(solver, Selector):
        raise InputError("untrained=true is for our selector, and this is a stock SB3 policy")
    return Selector.seeded(int(np.random.default_rng(seed).integers(2**31)), **solver.sizes)


def _open(path: Path) -> Solver:
    path = path.expanduser()
    if path.is_dir():
        if not (path / MODEL_FILE).is_file():
            raise FileNotFoundError(f"{path} has no {MODEL_FILE}; give a folder of `mmw train`")
        path /= MODEL_FILE
    if path.suffix.lower() == ".zip":
        return _sb3().open_zip(path)
    tensors, header = read_tensors(path)
    try:
        if "stock" in header:
            return _sb3().rebuild(header["stock"], tensors, path)
        selector = Selector.seeded(0, **header["selector"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} describes no model; in a run, use {MODEL_FILE}") from error
    fill(selector, tensors, path)
    return selector


def _sb3() -> Any:
    require_sb3()
    from mmw_agents.learning import sb3_solver

    return sb3_solver
