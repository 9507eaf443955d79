"""The set-up and the measures by which the TR 38.901 channel is compared with Sionna's.

Both sides use this file, so it imports neither.
"""

import numpy as np

MODELS = {"tr38901": ("19.2", 28.0), "tr38901-v16": ("16.1", 73.0)}
"""The standard's version, and a carrier in GHz at which oxygen absorbs nothing."""
SCENARIOS = {"UMi": (10.0, 10.0, 200.0), "UMa": (25.0, 35.0, 400.0), "InH": (3.0, 1.0, 100.0)}
"""The AP's height, and the least and greatest horizontal distance of its one UE, in m."""
CASES = [
    (model, scenario, is_indoor)
    for model in MODELS
    for scenario in SCENARIOS
    for is_indoor in ((False,) if scenario == "InH" else (False, True))
]
PERCENTILES = (5, 25, 50, 75, 95)
CORRELATED = ("loss_db", "delay_spread_ns", "asd_deg", "zsd_deg", "asa_deg", "zsa_deg")
"""The measures whose rank correlations are compared too."""


def case_name(model, scenario, is_indoor, is_los):
    return f"{model} {scenario} {'O2I ' if is_indoor else ''}{'LOS' if is_los else 'NLOS'}"


def draw_position_m(scenario, count, rng):
    """`[count, 2]`, uniform in distance and in bearing."""
    place = rng.uniform(*SCENARIOS[scenario][1:], count) * np.exp(2j * np.pi * rng.random(count))
    return np.column_stack([place.real, place.imag])


def measure(loss_db, offset_m, rays, clusters):
    """Each measure `[link]`. Unused rays and clusters have a share of 0.

    Args:
        loss_db: `[link]`, with shadowing and building entry.
        offset_m: `[link, 3]`, from the AP to the UE.
        rays: Share, delay in ns, and azimuth and elevation of departure, each `[link, ray]`.
        clusters: Share, and azimuth and elevation of arrival, each `[link, cluster]`.
    """
    share, delay_ns, az_deg, el_deg = rays
    cluster_share, arrival_az_deg, arrival_el_deg = clusters
    x_m, y_m, z_m = offset_m.T[..., None]
    bearing_deg = np.degrees(np.arctan2(y_m, x_m))
    left_deg = _wrap_deg(az_deg - bearing_deg)
    up_deg = el_deg - np.degrees(np.arctan2(z_m, np.hypot(x_m, y_m)))
    aimed_db = 10 * np.log10(_mean(np.exp(-(left_deg**2 + up_deg**2) / 50) + 1e-3, share))
    return {
        "loss_db": loss_db,
        "aimed_loss_db": loss_db - aimed_db,  # through a narrow beam that points at the UE
        "aimed_gain_db": aimed_db,
        "strongest_ray_db": 10 * np.log10(share.max(axis=1)),
        "delay_spread_ns": _spread(delay_ns, share),
        "asd_deg": _spread(left_deg, share),
        "zsd_deg": _spread(up_deg, share),
        "mean_up_deg": _mean(up_deg, share),
        "asa_deg": _spread(_wrap_deg(arrival_az_deg - bearing_deg - 180), cluster_share),
        "zsa_deg": _spread(arrival_el_deg, cluster_share),
        "mean_arrival_el_deg": _mean(arrival_el_deg, cluster_share),
    }


def rank_correlations(measures):
    """Spearman's, for each pair of `CORRELATED`."""
    ranks = [measures[name].argsort().argsort() for name in CORRELATED]
    return np.corrcoef(ranks)[np.triu_indices(len(ranks), 1)]


def _wrap_deg(angle_deg):
    return (angle_deg + 180) % 360 - 180


def _mean(values, share):
    return (values * share).sum(axis=1) / share.sum(axis=1)


def _spread(values, share):
    return np.sqrt(_mean((values - _mean(values, share)[:, None]) ** 2, share))
