"""From anything trained to a solver."""

import copy
import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mmw_agents.evaluation.pipeline.marks import MARK
from mmw_agents.evaluation.report.training_report import read_filter, warn_if_unfinished
from mmw_agents.learning.networks.forecaster import Forecaster, Forecasting
from mmw_agents.learning.networks.predictor import BeamNetwork, Predictive, Predictor
from mmw_agents.learning.networks.selector import Selector
from mmw_agents.learning.networks.storage import fill, mark, read_tensors
from mmw_agents.solution import Model, Seed, Solver
from mmw_agents.solvers.measured.filtered import Filtered
from mmw_gym.support.checks import check_bool
from mmw_gym.support.errors import InputError
from mmw_gym.support.machine import require

MODEL_FILE, UNTRAINED_FILE, ZIP_FILE = "model.safetensors", "untrained.safetensors", "sb3.zip"
_NETWORKS: dict[str, Any] = {"selector": Selector, "predictor": Predictor, "forecaster": Forecaster}
_SHIPPED = Path(__file__).with_name("weights") / "learned.safetensors"


def load_learned(untrained: bool = False, seed: Seed = 0) -> Solver:
    """The selector that comes with the package, or its twin with the random weights of `seed`."""
    return load_model(_SHIPPED, untrained, seed)


def load_learned_handover() -> Solver:
    """The policy for handovers that comes with the package."""
    return load_model(_SHIPPED.with_stem("learned_handover"))


def load_predictive(untrained: bool = False, seed: Seed = 0, **options: Any) -> Solver:
    """The predictor that comes with the package, as an agent with the `options` of `Predictive`."""
    return load_model(_SHIPPED.with_stem("predictive"), untrained, seed, **options)


def load_learned_drive(
    untrained: bool = False, seed: Seed = 0, iterations: int | None = None
) -> Solver:
    """The forecaster that comes with the package, as an agent."""
    return load_model(_SHIPPED.with_stem("learned_drive"), untrained, seed, iterations=iterations)


def load_model(
    model: Path | Model, untrained: bool = False, seed: Seed = 0, **options: Any
) -> Solver:
    """A solver that takes the model's likeliest action.

    Args:
        model: A `.safetensors` file, a folder that `mmw train` wrote, a live SB3 model or policy,
            or an SB3 `.zip`. Opening a zip runs the code in it, so open only your own.
        untrained: Give the network that the model's run began with or, away from a run's folder,
            the same network with random weights.
        seed: Draws those weights, and the kicks of a predictor's search.
        options: For a predictor, those of `Predictive`. `filter=True` gives `filtered` as the
            predictor's run has tuned it.
    """
    return read_model(model, untrained, is_filter=options.pop("filter", False))(seed, **options)


def read_model(
    model: Path | Model, untrained: bool, is_wrapped: bool = False, is_filter: bool = False
) -> Callable[..., Solver]:
    """The half of `load_model` that reads files. Its result takes the seed and the options.

    Behind wrappers, a policy that holds a selector stays a policy.
    """
    untrained = check_bool("untrained", untrained)
    if check_bool("filter", is_filter):
        if untrained or not isinstance(model, Path) or not model.is_dir():
            raise InputError("filter=true needs the folder of a predictor's run, and no untrained")
        options, cities = read_filter(model), read_tensors(model / MODEL_FILE)[1].get(MARK)
        return (
            partial(_marked_filter, cities, **options) if cities else partial(Filtered, **options)
        )
    if isinstance(model, Path) and model.is_dir():
        if not (model / MODEL_FILE).is_file():
            raise FileNotFoundError(f"{model} has no {MODEL_FILE}; give a folder of `mmw train`")
        model /= MODEL_FILE
    if isinstance(model, Path) and model.name == MODEL_FILE and not untrained:
        warn_if_unfinished(model.absolute().parent)
    if untrained and isinstance(model, Path) and model.name in (MODEL_FILE, ZIP_FILE):
        first = model.with_name(UNTRAINED_FILE)
        model, untrained = (first, False) if first.is_file() else (model, True)
    if isinstance(model, Path) and model.suffix.lower() != ".zip":
        return partial(_finish, _open(model), untrained)
    stock = _sb3().open_zip(model) if isinstance(model, Path) else _sb3().adopt(model)
    return partial(_finish, stock if is_wrapped else _sb3().solver_of(stock), untrained)


def _marked_filter(cities: list[str], /, seed: Seed = 0, **options: Any) -> Solver:
    solver = Filtered(seed=seed, **options)
    setattr(solver, MARK, tuple(cities))
    return solver


def _finish(solver: Solver | BeamNetwork, untrained: bool, /, seed: Seed, **options: Any) -> Solver:
    if untrained:
        if not isinstance(solver, Selector | BeamNetwork):
            raise InputError(
                "untrained=true needs our own network, or a run with its first weights"
            )
        # From a copy of the stream, so that the solvers of one policy are one network.
        first_seed = int(np.random.default_rng(copy.deepcopy(seed)).integers(2**31))
        arguments = solver.sizes if isinstance(solver, Selector) else solver.arguments()
        solver = solver.seeded(first_seed, **arguments)
    valid = ["iterations"] if isinstance(solver, BeamNetwork) else []
    valid += ["doubt", "fear"] if isinstance(solver, Predictor) else []
    if unknown := options.keys() - set(valid):
        names = ", ".join(["untrained", *valid])
        raise InputError(f"this model has no option {min(unknown)!r}; its options: {names}")
    if not isinstance(solver, BeamNetwork):
        return solver
    agent: Any = Predictive if isinstance(solver, Predictor) else Forecasting
    return agent(solver, seed=seed, **options)


def _open(path: Path) -> Solver | BeamNetwork:
    tensors, header = read_tensors(path)
    try:
        if "stock" in header:
            return _sb3().rebuild(header, tensors, path)
        kind = next((name for name in _NETWORKS if name in header), "selector")
        network = _NETWORKS[kind].seeded(0, **header[kind])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} describes no model; in a run, use {MODEL_FILE}") from error
    fill(network, tensors, path)
    mark(network, header)
    return network


def _sb3() -> ModuleType:
    require("sb3_contrib", "rl")
    return importlib.import_module("mmw_agents.learning.sb3.solver")
