"""The env and its parts. Saved specs name it as `mmw_gym.env:MmwSelEnv`."""

from mmw_gym.env.single import MmwSelEnv

__all__ = ["MmwSelEnv"]
