"""Channels from ray tracers, MATLAB and spreadsheets."""

from mmw_gym.importers.problems import LabelledProblem, import_problem
from mmw_gym.importers.sources import import_trace

__all__ = ["LabelledProblem", "import_problem", "import_trace"]
