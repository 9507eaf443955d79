"""The four scenarios, with the defaults that they have under every statistical model.

Spacings are the paper's. Powers, heights and downtilts are our choices.
"""

from typing import NamedTuple

INH, UMI, UMA, RMA = range(4)


class Scenario(NamedTuple):
    """A scenario's code in the kernels, and its defaults for the env arguments of these names."""

    kind: int
    ap_spacing_m: float
    tx_power_dbm: float
    ap_height_m: float
    downtilt_deg: float  # aims at a UE half a spacing away


SCENARIOS = {
    "InH": Scenario(INH, 50.0, 20.0, 3.0, 3.0),
    "UMi": Scenario(UMI, 100.0, 30.0, 10.0, 10.0),
    "UMa": Scenario(UMA, 200.0, 35.0, 25.0, 13.0),
    "RMa": Scenario(RMA, 500.0, 45.0, 35.0, 8.0),
}
