"""The six experiments of Singh et al. (arXiv:2402.07563), and the values that they plot."""

from dataclasses import dataclass
from typing import Any

_SCENARIOS = ("InH", "UMi", "UMa", "RMa")


@dataclass(frozen=True)
class PaperFigure:
    """One bar chart.

    Attributes:
        groups: The env arguments of each group of bars, by its label.
        plotted: By agent, the paper's value in each group: Gbit/s per UE, or the Jain index.
        anchor: The agent that ratios are taken to.
    """

    title: str
    groups: dict[str, dict[str, Any]]
    plotted: dict[str, tuple[float, ...]]
    anchor: str = "ngub1"
    metric: str = "throughput_gbps"


PAPER_FIGURES = {
    "oracles": PaperFigure(
        "Oracles against exhaustive search (4 APs, 10 UEs)",
        {name: {"scenario": name, "num_aps": 4, "num_ues": 10} for name in _SCENARIOS},
        {
            "exhaustive": (2.2186, 3.2402, 3.2321, 3.2800),
            "mcmc": (2.2186, 3.2402, 3.2321, 3.2800),
            "lig": (2.2186, 3.2381, 3.2198, 3.2772),
            "pia": (1.5100, 2.3649, 2.2448, 2.4342),
            "mdsr": (1.1059, 0.9907, 0.9750, 1.1352),
            "bouncenet": (1.0060, 0.9494, 0.9036, 1.0551),
        },
        anchor="exhaustive",
    ),
    "scenarios": PaperFigure(
        "Scenarios (9 APs, 25 UEs)",
        {name: {"scenario": name} for name in _SCENARIOS},
        {
            "mcmc": (2.7000, 3.8850, 3.9748, 4.0681),
            "lig": (2.7000, 3.8850, 3.9748, 4.0681),
            "ngub1": (2.3864, 3.7624, 3.8245, 3.9856),
            "ngub2": (2.5747, 3.7299, 3.9748, 4.0681),
            "pia": (1.8638, 2.4522, 2.9534, 3.2743),
            "mdsr": (1.1059, 0.9907, 1.5764, 1.0819),
            "bouncenet": (1.2142, 0.9494, 0.9036, 1.2993),
        },
    ),
    "sizes": PaperFigure(
        "Network sizes (UMi)",
        {f"{a}x{u}": {"num_aps": a, "num_ues": u} for a, u in ((4, 10), (9, 25), (16, 40))},
        {
            "ngub1": (3.6371, 3.2402, 3.3943),
            "ngub2": (3.6121, 3.2381, 3.3924),
            "pia": (2.6867, 2.3649, 2.5247),
            "mdsr": (1.6316, 0.9907, 0.6634),
            "bouncenet": (1.5941, 0.9494, 0.8556),
        },
    ),
    "carriers": PaperFigure(
        "Carriers (UMi)",
        {f"{ghz} GHz": {"carrier_ghz": ghz} for ghz in (28, 60, 73)},
        {
            "ngub1": (3.4609, 3.2402, 3.1273),
            "ngub2": (3.4581, 3.2381, 3.1263),
            "pia": (2.5340, 2.3649, 2.2920),
            "mdsr": (1.0661, 0.9907, 0.9687),
            "bouncenet": (0.9656, 0.9494, 0.9084),
        },
    ),
    "schedules": PaperFigure(
        "Schedules per slot (UMi)",
        {f"{count} per slot": {"schedules_per_slot": count} for count in (1, 5, 10)},
        {
            "ngub1": (3.2402, 2.6814, 2.6370),
            "ngub2": (3.2381, 2.7378, 2.6283),
            "pia": (2.3649, 2.3762, 2.3409),
            "mdsr": (0.9907, 0.9626, 0.9580),
            "bouncenet": (0.9494, 1.0130, 1.0504),
        },
    ),
    "fairness": PaperFigure(
        "Fairness (10 schedules per slot)",
        {name: {"scenario": name, "schedules_per_slot": 10} for name in _SCENARIOS},
        {
            "ngub1": (0.9980, 0.9905, 0.9906, 0.9901),
            "ngub2": (0.9976, 0.9870, 0.9862, 0.9874),
            "pia": (0.9941, 0.9868, 0.9890, 0.9903),
            "mdsr": (0.9444, 0.6978, 0.8407, 0.8326),
            "bouncenet": (0.9196, 0.8156, 0.9229, 0.8945),
        },
        metric="jain_index",
    ),
}
