"""A step as one small choice for each UE: to stay, or to move to one of the strongest other APs."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from mmw_agents.solvers.common.serving import Cells
from mmw_agents.solvers.stages import Wishes
from mmw_agents.solvers.traffic import candidate_aps
from mmw_agents.solvers.traffic.candidate_aps import CandidateAps
from mmw_gym import InputError, Problem

NUM_CHOICES = 4
NUM_FEATURES = 3 + NUM_CHOICES * (candidate_aps.NUM_FIGURES + 1)
MAX_FEATURE = 10.0

_TYPICAL = np.array([5.5, 2.0, 0.0, 2.0, 0.5])
_SPREAD = np.array([1.0, 1.5, 0.5, 0.6, 0.7])


def ue_spaces() -> tuple[spaces.Box, spaces.Discrete]:
    """Of one UE's features and its choice."""
    return spaces.Box(-MAX_FEATURE, MAX_FEATURE, (NUM_FEATURES,)), spaces.Discrete(NUM_CHOICES)


def association_spaces(num_ues: int) -> tuple[spaces.Box, spaces.MultiDiscrete]:
    """The same for all UEs together."""
    features = spaces.Box(-MAX_FEATURE, MAX_FEATURE, (num_ues, NUM_FEATURES))
    return features, spaces.MultiDiscrete([NUM_CHOICES] * num_ues)


class Choices:
    """Choice 0 keeps a UE's AP, and choice `k` hands it to the `k`-th strongest other."""

    def __init__(self, problem: Problem) -> None:
        self.cells = Cells.of(problem)
        self.candidates = CandidateAps.of(problem, self.cells, NUM_CHOICES - 1)

    def features(self) -> np.ndarray:
        """Float32 `[UE, 27]`, mostly within 3 of 0. `Associations` lists them."""
        figures, cells = self.candidates.figures.copy(), self.cells
        is_busy = figures[..., candidate_aps.NEIGHBOUR_DEMAND] > 0
        sums = figures[..., candidate_aps.NEIGHBOUR_DEMAND :]
        np.log1p(sums, out=sums)
        scaled = ((figures - _TYPICAL) / _SPREAD).reshape(len(figures), -1)
        own = 2 * np.log1p(cells.demand), cells.demand > 0, ~cells.is_open.any(axis=0)
        features = np.column_stack([*own, is_busy, scaled])
        return features.clip(-MAX_FEATURE, MAX_FEATURE).astype(np.float32)

    def wishes(self, choice: ArrayLike) -> Wishes:
        """What `choice` `[UE]` asks for. Of UEs that want one AP, the one that gains most goes."""
        picks, rate = np.asarray(choice), self.candidates.figures[..., candidate_aps.RATE]
        is_whole = picks.shape == rate.shape[:1] and picks.dtype.kind in "iub"
        if not is_whole or picks.min() < 0 or picks.max() >= NUM_CHOICES:
            raise InputError(f"an action is one of 0 to {NUM_CHOICES - 1} per UE, got {choice!r}")
        chosen = np.arange(len(rate)), picks.astype(np.int64)
        return Wishes(self.candidates.ap[chosen], rate[chosen] - rate[:, 0])
