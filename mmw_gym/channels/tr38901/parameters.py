"""The parameters of tables 7.5-6 and 7.6.3.1-2, in versions 19.2 and 16.1 of the standard.

Columns are the states of a link: out of sight (NLOS), in line of sight (LOS), and from outdoors
into a building (O2I), which InH lacks. The figures are those that Sionna 2.2 lists.
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.scenarios import INH, SCENARIOS, UMA, UMI

VERSIONS = {"tr38901": "19.2", "tr38901-v16": "16.1"}
"""The standard's version for each value of `channel_model`."""
NLOS, LOS, O2I = range(3)
SF, K, DS, ASD, ASA, ZSD, ZSA = range(7)
"""The large-scale parameters: shadowing and K-factor in dB, then the log10 of the spreads of delay
in s and, in degrees, of azimuth (A) and zenith (Z) at departure (D) and arrival (A)."""
MAX_CLUSTERS = 20

# A pair is (constant, slope over the log10 of the carrier).
# fmt: off
_MEANS: dict[int, dict[int, tuple[Any, ...]]] = {
    UMI: {K:   (0,                9,                 0),
          DS:  ((-6.87, -0.22),   (-7.28, -0.18),    -6.62),
          ASD: ((1.54, -0.24),    (1.21, -0.05),     1.25),
          ASA: ((1.76, -0.07),    (1.66, -0.07),     1.76),
          ZSA: ((0.92, -0.03),    (0.81, -0.11),     1.01)},
    UMA: {K:   (0,                9,                 0),
          DS:  ((-6.47, -0.134),  (-7.067, -0.0794), -6.62),
          ASD: (1.09,             0.92,              0.58),
          ASA: ((2.04, -0.25),    1.76,              1.76),
          ZSA: ((1.445, -0.2856), 0.96,              1.01)},
    INH: {K:   (0,                7),
          DS:  ((-7.173, -0.28),  (-7.692, -0.01)),
          ASD: (1.62,             1.6),
          ASA: ((1.863, -0.11),   (1.781, -0.19)),
          ZSD: (1.08,             (2.228, -1.43)),
          ZSA: ((1.387, -0.15),   (1.44, -0.26))},
}
_STDS: dict[int, dict[int, tuple[Any, ...]]] = {
    UMI: {SF:  (7.82,             4,                 7),
          K:   (0,                5,                 0),
          DS:  ((0.22, 0.19),     0.39,              0.32),
          ASD: ((0.33, 0.1),      (0.29, 0.08),      0.42),
          ASA: ((0.27, 0.05),     (0.26, 0.021),     0.16),
          ZSD: (0.35,             0.35),
          ZSA: ((0.35, -0.05),    (0.29, -0.03),     0.43)},
    UMA: {SF:  (6,                4,                 7),
          K:   (0,                3.5,               0),
          DS:  (0.39,             (0.57, 0.026),     0.32),
          ASD: (0.44,             0.31,              0.7),
          ASA: ((0.17, -0.03),    0.19,              0.16),
          ZSD: (0.49,             0.4),
          ZSA: (0.17,             0.15,              0.43)},
    INH: {SF:  (8.03,             3),
          K:   (0,                4),
          DS:  ((0.055, 0.1),     0.18),
          ASD: (0.25,             0.18),
          ASA: ((0.059, 0.12),    (0.119, 0.12)),
          ZSD: (0.36,             (0.3, 0.13)),
          ZSA: ((0.746, -0.09),   (0.264, -0.04))},
}
# Where version 16.1 differs.
_MEANS_16: dict[int, dict[int, tuple[Any, ...]]] = {
    UMI: {DS:  ((-6.83, -0.24),   (-7.14, -0.24),    -6.62),
          ASD: ((1.53, -0.23),    (1.21, -0.05),     1.25),
          ASA: ((1.81, -0.08),    (1.73, -0.08),     1.76),
          ZSA: ((0.92, -0.04),    (0.73, -0.1),      1.01)},
    UMA: {DS:  ((-6.28, -0.204),  (-6.955, -0.0963), -6.62),
          ASD: ((1.5, -0.1144),   (1.06, 0.1114),    1.25),
          ASA: ((2.08, -0.27),    1.81,              1.76),
          ZSA: ((1.512, -0.3236), 0.95,              1.01)},
}
_STDS_16: dict[int, dict[int, tuple[Any, ...]]] = {
    UMI: {DS:  ((0.28, 0.16),     0.38,              0.32),
          ASD: ((0.33, 0.11),     0.41,              0.42),
          ASA: ((0.3, 0.05),      (0.28, 0.014),     0.16),
          ZSA: ((0.41, -0.07),    (0.34, -0.04),     0.43)},
    UMA: {DS:  (0.39,             0.66,              0.32),
          ASD: (0.28,             0.28,              0.42),
          ASA: (0.11,             0.2,               0.16),
          ZSA: (0.16,             0.16,              0.43)},
}
_UMA_CLUSTER_ASD_DEG_16 = (2, 5, 5)

_CLUSTERS: dict[str, dict[int, tuple[float, ...]]] = {
    "num_clusters":          {UMI: (19, 12, 12),  UMA: (20, 12, 12),     INH: (19, 15)},
    "delay_scale":           {UMI: (2.1, 3, 2.2), UMA: (2.3, 2.5, 2.2),  INH: (3, 3.6)},
    "cluster_shadow_db":     {UMI: (3, 3, 4),     UMA: (3, 3, 4),        INH: (3, 6)},
    "cluster_asd_deg":       {UMI: (10, 3, 5),    UMA: (1.8, 3.58, 1.8), INH: (5, 5)},
    "cluster_correlation_m": {UMI: (15, 12, 15),  UMA: (50, 40, 15),     INH: (10, 10)},
}
# Tables 7.5-2 and 7.5-4, by the number of clusters: (azimuth, zenith).
_ANGLE_SCALES = {12: (1.146, 1.104), 15: (1.211, 1.1088), 19: (1.273, 1.184), 20: (1.289, 1.178)}

# For each state, in the order SF to ZSA. Where there is no K-factor, its distance is idle.
_O2I_CORRELATION_M = (7, 1, 10, 11, 17, 25, 25)
_CORRELATION_M = {
    UMI: ((13, 1, 10, 10, 9, 10, 10),  (10, 15, 7, 8, 8, 12, 12),    _O2I_CORRELATION_M),
    UMA: ((50, 1, 40, 50, 50, 50, 50), (37, 12, 30, 18, 15, 15, 15), _O2I_CORRELATION_M),
    INH: ((6, 1, 5, 3, 3, 4, 4),       (10, 4, 8, 7, 5, 4, 4)),
}
_O2I_CROSS = {
    (SF, DS): -0.5, (SF, ASD): 0.2, (DS, ASD): 0.4, (DS, ASA): 0.4, (DS, ZSD): -0.6,
    (DS, ZSA): -0.2, (ASD, ZSD): -0.2, (ASA, ZSA): 0.5, (ZSD, ZSA): 0.5}
_CROSS_CORRELATIONS = {
    UMI: ({(SF, DS): -0.7, (SF, ASA): -0.4, (DS, ASA): 0.4, (DS, ZSD): -0.5, (ASD, ZSD): 0.5,
           (ASD, ZSA): 0.5, (ASA, ZSA): 0.2},
          {(SF, K): 0.5, (SF, DS): -0.4, (SF, ASD): -0.5, (SF, ASA): -0.4, (K, DS): -0.7,
           (K, ASD): -0.2, (K, ASA): -0.3, (DS, ASD): 0.5, (DS, ASA): 0.8, (DS, ZSA): 0.2,
           (ASD, ASA): 0.4, (ASD, ZSD): 0.5, (ASD, ZSA): 0.3},
          _O2I_CROSS),
    UMA: ({(SF, DS): -0.4, (SF, ASD): -0.6, (SF, ZSA): -0.4, (DS, ASD): 0.4, (DS, ASA): 0.6,
           (DS, ZSD): -0.5, (ASD, ASA): 0.4, (ASD, ZSD): 0.5, (ASD, ZSA): -0.1},
          {(SF, DS): -0.4, (SF, ASD): -0.5, (SF, ASA): -0.5, (SF, ZSA): -0.8, (K, DS): -0.4,
           (K, ASA): -0.2, (DS, ASD): 0.4, (DS, ASA): 0.8, (DS, ZSD): -0.2, (ASD, ZSD): 0.5,
           (ASA, ZSD): -0.3, (ASA, ZSA): 0.4},
          _O2I_CROSS),
    INH: ({(SF, DS): -0.5, (SF, ASA): -0.4, (DS, ASD): 0.4, (DS, ZSD): -0.27, (DS, ZSA): -0.06,
           (ASD, ZSD): 0.35, (ASD, ZSA): 0.23, (ASA, ZSD): -0.08, (ASA, ZSA): 0.43,
           (ZSD, ZSA): 0.42},
          {(SF, K): 0.5, (SF, DS): -0.8, (SF, ASD): -0.4, (SF, ASA): -0.5, (SF, ZSD): 0.2,
           (SF, ZSA): 0.3, (K, DS): -0.5, (K, ZSA): 0.1, (DS, ASD): 0.6, (DS, ASA): 0.8,
           (DS, ZSD): 0.1, (DS, ZSA): 0.2, (ASD, ASA): 0.4, (ASD, ZSD): 0.5, (ASA, ZSA): 0.5}),
}
# fmt: on
_LOS_CORRELATION_M = {UMI: 50, UMA: 50, INH: 10}
_LEAST_FITTED_GHZ = {UMI: 2, UMA: 6, INH: 6}  # lower carriers have the spreads of these
_OXYGEN_DB_PER_KM = (0, 1, 2.2, 4, 6.6, 9.7, 12.6, 14.6, 15, 14.6, 14.3, 10.5, 6.8, 3.9, 1.9, 1, 0)
"""Table 7.6.1-1, from 52 to 68 GHz."""

MODEL = np.dtype(
    [(name, np.int64) for name in ("kind", "state", "num_clusters")]
    + [(name, np.float64) for name in _CLUSTERS if name != "num_clusters"]
    + [(name, np.float64) for name in ("carrier_ghz", "lg_carrier", "lg_fitted_carrier")]
    + [(name, np.float64) for name in ("oxygen_db_per_m", "los_correlation_m", "ap_height_m")]
    + [(name, np.float64) for name in ("azimuth_scale", "zenith_scale")]
    + [(name, np.float64, (7,)) for name in ("mean", "std", "correlation_m")]
    + [("mixing", np.float64, (7, 7))]  # the Cholesky factor of the cross-correlations
)


def model_parameters(
    version: str, scenario: str, carrier_ghz: float, ap_height_m: float
) -> np.ndarray:
    """A `MODEL` record for each state of a link, so that the state indexes them."""
    kind, is_16 = SCENARIOS[scenario].kind, version == "16.1"
    models = np.zeros(len(_CORRELATION_M[kind]), MODEL)
    fitted_ghz = max(carrier_ghz, _LEAST_FITTED_GHZ[kind])
    lg_fitted = math.log10(fitted_ghz if kind == UMA else 1 + fitted_ghz)
    models["kind"], models["state"], models["ap_height_m"] = kind, range(len(models)), ap_height_m
    models["carrier_ghz"], models["lg_carrier"] = carrier_ghz, math.log10(carrier_ghz)
    models["lg_fitted_carrier"] = lg_fitted
    models["oxygen_db_per_m"] = np.interp(carrier_ghz, range(52, 69), _OXYGEN_DB_PER_KM) / 1000
    models["los_correlation_m"] = _LOS_CORRELATION_M[kind]
    models["correlation_m"] = _CORRELATION_M[kind]
    for name, table, older in (("mean", _MEANS, _MEANS_16), ("std", _STDS, _STDS_16)):
        for parameter, row in (table[kind] | (older.get(kind, {}) if is_16 else {})).items():
            for state, value in enumerate(row):
                constant, slope = value if isinstance(value, tuple) else (value, 0)
                models[name][state, parameter] = constant + slope * lg_fitted
    for name, by_kind in _CLUSTERS.items():
        models[name] = by_kind[kind]
    if is_16 and kind == UMA:
        models["cluster_asd_deg"] = _UMA_CLUSTER_ASD_DEG_16
    for model, pairs in zip(models, _CROSS_CORRELATIONS[kind], strict=True):
        model["azimuth_scale"], model["zenith_scale"] = _ANGLE_SCALES[model["num_clusters"]]
        correlations = np.eye(7)
        for (first, second), correlation in pairs.items():
            correlations[first, second] = correlations[second, first] = correlation
        model["mixing"] = np.linalg.cholesky(correlations)
    return models
