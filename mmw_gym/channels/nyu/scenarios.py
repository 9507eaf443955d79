"""The parameters of the four scenarios.

Multipath, angles and path loss are those of NYUSIM 3.0 (`MainCode_drop_v3.m`, `calPar.m`).
Correlation distances of shadowing are 3GPP TR 38.901's, as NYU's ns-3 port has them; those of the
LOS state are from `MainCode_sc_v3.m`, but for InH, where 10 m is our choice.
"""

from typing import Any

import numpy as np

from mmw_gym.channels.nyu import pathloss
from mmw_gym.channels.scenarios import INH, RMA, SCENARIOS, UMA, UMI
from mmw_gym.core.geometry import free_space_db

# A pair is (value at 28 GHz, value at 140 GHz), linear between. NYUSIM 3.0 has them indoors only.
# fmt: off
_MULTIPATH: dict[str, tuple[Any, ...]] = {
    #                            InH NLOS      InH LOS       outdoor NLOS, LOS
    "extra_clusters":           ((5.1, 1.8),   (3.6, 0.9),   0,     0),
    "several_subpaths_chance":  ((0.7, 1.0),   (0.7, 1.0),   0,     0),
    "subpath_scale":            ((5.3, 1.2),   (3.7, 1.4),   0,     0),
    "max_subpaths":             ((35, 10),     (35, 10),     30,    30),
    "subpath_delay_ns":         ((22.7, 2.7),  (3.4, 1.1),   0,     0),
    "max_delay_exponent":       (0,            0,            0.5,   0.2),
    "cluster_delay_ns":         ((10.9, 21.0), (17.3, 14.6), 83,    123),
    "void_ns":                  (6,            6,            25,    25),
    "cluster_decay_ns":         ((23.6, 16.1), (20.7, 18.2), 51.0,  25.9),
    "cluster_shadow_db":        (10,           (10, 9),      3,     1),
    "subpath_decay_ns":         ((9.2, 2.4),   2.0,          15.5,  16.9),
    "subpath_shadow_db":        (6,            5,            6,     6),
}
# Each is (departure, arrival). "lobes" is a maximum indoors and a Poisson mean outdoors.
_ANGLES: dict[str, tuple[Any, ...]] = {
    "lobes":               ((3,            (3, 2),       1.5,  1.9),
                            ((3, 2),       (3, 2),       2.1,  1.8)),
    "lobe_el_mean_deg":    (((-5.5, -2.5), (-7.3, -6.8), -4.9, -12.6),
                            ((5.5, 4.8),   7.4,          3.6,  10.8)),
    "lobe_el_std_deg":     (((2.9, 2.7),   (3.8, 4.9),   4.5,  5.9),
                            ((2.9, 2.8),   (3.8, 4.5),   4.8,  5.3)),
    "az_offset_std_deg":   (((27.1, 4.8),  (20.6, 4.8),  11.0, 8.5),
                            ((20.3, 6.6),  (17.7, 4.7),  7.5,  10.5)),
    "el_offset_std_deg":   (((16.2, 2.8),  (15.7, 4.3),  3.0,  2.5),
                            ((15.0, 4.5),  (14.4, 4.4),  6.0,  11.5)),
}
_LARGE_SCALE: dict[str, dict[int, tuple[Any, Any]]] = {
    #                          (NLOS, LOS)
    "exponent":               {INH: (2.7, (1.2, 1.8)),        UMI: (3.2, 2.0), UMA: (2.9, 2.0),
                               RMA: (3.07, 2.31)},
    "shadow_db":              {INH: ((9.8, 6.6), (3.0, 2.9)), UMI: (7.0, 4.0), UMA: (7.0, 4.0),
                               RMA: (6.7, 1.7)},
    "shadow_correlation_m":   {INH: (6, 10),  UMI: (13, 10), UMA: (50, 37), RMA: (120, 37)},
    "los_correlation_m":      {INH: (10, 10), UMI: (15, 15), UMA: (50, 50), RMA: (60, 60)},
}
# fmt: on
_RMA_HEIGHT_SLOPE = np.array([0.049, 0.03])  # NLOS, LOS
_RMA_REFERENCE_HEIGHT_M = 35.0

MODEL = np.dtype(
    [("kind", np.int64), ("is_los", np.int64)]
    + [(name, np.float64) for name in ("free_space_db", "atmosphere_db_per_m")]
    + [(name, np.float64) for name in (*_LARGE_SCALE, *_MULTIPATH)]
    + [(name, np.float64, (2,)) for name in _ANGLES]
)


def model_parameters(scenario: str, carrier_ghz: float, ap_height_m: float) -> np.ndarray:
    """Two `MODEL` records, NLOS then LOS, so that a link's LOS state indexes them."""
    kind = SCENARIOS[scenario].kind
    columns = slice(0, 2) if kind == INH else slice(2, 4)

    def at_carrier(values: tuple[Any, ...]) -> list[float]:
        return [np.interp(carrier_ghz, (28, 140), np.broadcast_to(v, 2)) for v in values]

    models = np.zeros(2, MODEL)
    models["kind"], models["is_los"] = kind, (0, 1)
    models["free_space_db"] = free_space_db(carrier_ghz)
    models["atmosphere_db_per_m"] = pathloss.atmosphere_db_per_km(carrier_ghz) / 1000
    for name, by_kind in _LARGE_SCALE.items():
        models[name] = at_carrier(by_kind[kind])
    for name, row in _MULTIPATH.items():
        models[name] = at_carrier(row[columns])
    for name, sides in _ANGLES.items():
        models[name] = np.transpose([at_carrier(row[columns]) for row in sides])

    if kind == INH:
        for name in ("max_subpaths", "lobes"):
            models[name] = np.floor(models[name] + 0.5)
        if carrier_ghz < 28:
            models["exponent"][1] = np.interp(carrier_ghz, (1, 28), (1.8, 1.2))
    if kind == RMA:
        models["max_subpaths"] = 2
        models["exponent"] *= 1 - _RMA_HEIGHT_SLOPE * (ap_height_m / _RMA_REFERENCE_HEIGHT_M - 1)
    return models
