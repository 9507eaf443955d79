"""The falling temperature of the two samplers, MCMC and LIG."""

import math
from typing import NamedTuple

from mmw_agents.solvers.common.budget import Budget
from mmw_agents.solvers.common.link_tables import LinkTables
from mmw_gym.support.checks import check_float, check_int
from mmw_gym.support.jit import inner_kernel

_DEFAULT_CYCLES = 8
_NEARBY_APS = 12


def cycle_steps(num_aps: int, choices_per_ap: float) -> int:
    """A good length for one cooling: each choice is tried once for every AP that it may affect."""
    return max(200, int(num_aps * min(num_aps, _NEARBY_APS) * choices_per_ap))


class Ramp(NamedTuple):
    """A temperature that falls from `start` by `exp(slope)` a step, anew every `period` steps."""

    start: float
    slope: float
    period: int


class Cooling:
    """Geometric cooling, repeated `cycles` times: each reheating can leave a local optimum.

    Temperatures are shares of the mean, over the APs, of the best weighted rate that each could
    give alone, so that they mean the same at any scale of weights, bandwidth and power. Without
    `cycles`, there are as many as the iterations have room for.
    """

    def __init__(
        self, start_temperature: float, end_temperature: float, cycles: int | None
    ) -> None:
        self.start = check_float("start_temperature", start_temperature, positive=True)
        self.end = check_float("end_temperature", end_temperature, high=self.start, positive=True)
        self.cycles = None if cycles is None else check_int("cycles", cycles)

    def plan(
        self, links: LinkTables, budget: Budget, iterations: int | None, steps: int
    ) -> tuple[int, Ramp]:
        """The iterations to run and their ramp. What the user left open follows from `steps`."""
        if iterations is None:
            period = steps
            default = budget.iterations(None, _DEFAULT_CYCLES * steps)
            iterations = self.cycles * steps if self.cycles else default
        else:
            period = max(1, -(-iterations // (self.cycles or max(1, iterations // steps))))
        slope = math.log(self.end / self.start) / max(1, period - 1)
        typical_rate = float(links.potential.max(axis=1).mean()) or 1.0
        return iterations, Ramp(self.start * typical_rate, slope, period)


@inner_kernel
def temperature_at(ramp: Ramp, step: int) -> float:
    return ramp.start * math.exp(ramp.slope * (step % ramp.period))
