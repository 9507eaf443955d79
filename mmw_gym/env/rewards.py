"""What a step pays."""

from typing import Protocol

from mmw_gym.env.actions import BPS_PER_GBPS, Outcome


class Reward(Protocol):
    """Called once a step, after the weight rule has seen the step's rates."""

    def pay(self, outcome: Outcome) -> float: ...


class WeightedSumRate:
    """The paper's objective, in Gbit/s."""

    def pay(self, outcome: Outcome) -> float:
        return outcome.value_bps / BPS_PER_GBPS
