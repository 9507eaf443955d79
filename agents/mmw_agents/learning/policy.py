"""Saved Stable-Baselines3 models look for their policy's class here."""

from mmw_agents.learning.sb3.policy import SelectorPolicy

__all__ = ["SelectorPolicy"]
