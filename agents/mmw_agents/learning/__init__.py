"""Agents that learn, and their trainers. They need the `rl` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from mmw_gym.support.machine import require

require("torch", "rl")
require("safetensors", "rl")

if TYPE_CHECKING:
    from mmw_agents.learning.networks.objective import weighted_sum_rate
    from mmw_agents.learning.networks.selector import Selector
    from mmw_agents.learning.sb3.policy import SelectorPolicy
    from mmw_agents.learning.sb3.vec_env import MmwSelVecEnv
    from mmw_agents.learning.training.on_trace import train_predictor
    from mmw_agents.learning.training.reinforcement import train_rl
    from mmw_agents.learning.training.supervised import train_supervised

__all__ = [
    "MmwSelVecEnv",
    "Selector",
    "SelectorPolicy",
    "train_predictor",
    "train_rl",
    "train_supervised",
    "weighted_sum_rate",
]

# Imported on demand, so that the solver `learned` does not wait for Stable-Baselines3.
_MODULES_WITH_SB3 = {
    "MmwSelVecEnv": "sb3.vec_env",
    "SelectorPolicy": "sb3.policy",
    "train_rl": "training.reinforcement",
}
_MODULES = {
    "Selector": "networks.selector",
    "train_predictor": "training.on_trace",
    "train_supervised": "training.supervised",
    "weighted_sum_rate": "networks.objective",
    **_MODULES_WITH_SB3,
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _MODULES_WITH_SB3:  # torch is often there without the rest of the extra
        require("stable_baselines3", "rl")
        require("sb3_contrib", "rl")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
