"""Joint user and beam selection in millimetre-wave networks. Importing it registers the envs."""

from importlib.metadata import version

import gymnasium as gym

from mmw_gym.channels.protocols import Channel, Mobility
from mmw_gym.channels.traces import Trace, load_trace, save_trace
from mmw_gym.codebooks.protocol import Codebook
from mmw_gym.core.problem import IDLE, Problem, Schedule
from mmw_gym.core.radio import Radio
from mmw_gym.env.config import EnvConfig
from mmw_gym.env.single import MmwSelEnv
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
    "Problem",
    "Radio",
    "Schedule",
    "Trace",
    "WeightRule",
    "load_trace",
    "save_trace",
]

_ARGUMENTS_BY_ID = {
    "MmwSel-v0": {},
    "MmwSel-4x10-v0": {"num_aps": 4, "num_ues": 10},
    "MmwSel-16x40-v0": {"num_aps": 16, "num_ues": 40},
}
ENV_IDS = tuple(_ARGUMENTS_BY_ID)

for _env_id, _arguments in _ARGUMENTS_BY_ID.items():
    gym.register(
        _env_id,
        entry_point="mmw_gym.env:MmwSelEnv",
        vector_entry_point="mmw_gym.vector:MmwSelVectorEnv",
        kwargs=_arguments,
    )
