"""Recorded channels: ray-traced paths or RSS, replayed in place of the statistical model."""

from mmw_gym.channels.traces.storage import load_trace, save_trace
from mmw_gym.channels.traces.trace import Trace

__all__ = ["Trace", "load_trace", "save_trace"]
