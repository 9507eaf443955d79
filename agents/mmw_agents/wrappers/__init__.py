"""Wrappers that need a solver or an agent's memory. The others are in `mmw_gym.wrappers`."""

from mmw_agents.wrappers.associations import Associations
from mmw_agents.wrappers.recent_sweeps import RecentSweeps
from mmw_agents.wrappers.share_of_optimum import ShareOfOptimum

__all__ = ["Associations", "RecentSweeps", "ShareOfOptimum"]
