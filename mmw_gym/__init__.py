"""Joint user and beam selection in millimetre-wave networks. Importing it registers the envs."""

from importlib.metadata import version

import gymnasium as gym
from gymnasium.envs.registration import WrapperSpec

from mmw_gym.channels.protocols import Channel, Mobility
from mmw_gym.channels.traces import Trace, load_trace, save_trace
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core.problem import IDLE, Problem, Schedule
from mmw_gym.core.radio import Radio
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.knowledge import ObservedProblem, TrafficProblem
from mmw_gym.env.sensing import Sensor
from mmw_gym.env.single import MmwSelEnv
from mmw_gym.env.tasks import STARTER, TASKS
from mmw_gym.env.weights import WeightRule
from mmw_gym.support.errors import InputError

__version__ = version("mmw-gym")
__all__ = [
    "ENV_IDS",
    "IDLE",
    "Channel",
    "Codebook",
    "EnvConfig",
    "InputError",
    "MmwSelEnv",
    "Mobility",
    "ObservedProblem",
    "Problem",
    "Radio",
    "Schedule",
    "Sensor",
    "Trace",
    "TrafficProblem",
    "WeightRule",
    "load_trace",
    "save_trace",
]

ENV_IDS = tuple(TASKS)
"""The ids that `gym.make` takes, one for each task."""

_STARTER_WRAPPERS = tuple(
    WrapperSpec(name, f"mmw_gym.wrappers:{name}", {}) for name in ("BestLinks", "OneStepEpisodes")
)

for _env_id in TASKS:
    gym.register(
        _env_id,
        entry_point="mmw_gym.env:MmwSelEnv",
        vector_entry_point=None if _env_id == STARTER else "mmw_gym.vector:MmwSelVectorEnv",
        additional_wrappers=_STARTER_WRAPPERS if _env_id == STARTER else (),
        kwargs={"task": _env_id},  # by name, so that presets can give way to the user's arguments
    )
