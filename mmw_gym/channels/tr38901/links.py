"""The link from each site to each UE: its state, its large-scale parameters and its rays."""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.tr38901.clusters import (
    AZIMUTH,
    ELEVATION,
    NUM_DRAWS,
    SHARE,
    draw_clusters,
    fold_deg,
    move_clusters,
    share_power,
)
from mmw_gym.channels.tr38901.fields import NUM_LAYERS, field, fill_fields, subkey
from mmw_gym.channels.tr38901.parameters import LOS, MAX_CLUSTERS, O2I, SF, ZSD, K
from mmw_gym.channels.tr38901.pathloss import departure_zenith, los_probability, mean_path_loss_db
from mmw_gym.core.rates import NEPER_PER_DB
from mmw_gym.support.jit import in_place_kernel, inner_kernel, kernel

_HALF_OFFSETS = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
RAY_OFFSETS = np.outer(_HALF_OFFSETS, (1, -1)).ravel()
"""Table 7.5-3: where a cluster's rays lie, in units of its width."""
RAYS_PER_CLUSTER = len(RAY_OFFSETS)
MAX_RAYS = MAX_CLUSTERS * RAYS_PER_CLUSTER + 1
_LOS_LAYERS = 3  # finer ones would make the state flicker along the edge of a shadow
_NUM_LARGE = 7

SITE = np.dtype(
    [
        ("xy_m", np.float64, (2,)),
        ("key", np.uint64),  # of its fields
        ("zenith_offsets", np.float64, (MAX_CLUSTERS, RAYS_PER_CLUSTER)),  # `RAY_OFFSETS`, shuffled
    ]
)
LINK = np.dtype(
    [
        ("is_los", np.int64),  # up to the UE's building, if it is in one
        ("state", np.int64),
        ("first", np.int64),  # the cluster that was drawn with the least delay
        ("offset_m", np.float64, (2,)),  # from the site to the UE
        ("ground_m", np.float64),
        ("distance_m", np.float64),
        ("azimuth_deg", np.float64),
        ("elevation_deg", np.float64),
        ("loss_db", np.float64),
        ("direct_share", np.float64),
        ("decay_per_m", np.float64),  # of a cluster's power with its length, in nepers
        ("zenith_width_deg", np.float64),  # of a cluster
    ]
)


@kernel
def move_links(
    table: np.ndarray,
    models: np.ndarray,
    sites: np.ndarray,
    users: np.ndarray,
    ue_xy_m: np.ndarray,
    is_new_drop: bool,
    links: np.ndarray,
    clusters: np.ndarray,
) -> None:
    """Bring `links` `[site, UE]` and `clusters` `[site, UE, row, cluster]` up to date."""
    normals, large = np.empty(_NUM_LARGE), np.empty(_NUM_LARGE)
    flat_draws = np.empty(NUM_DRAWS * MAX_CLUSTERS)
    draws = flat_draws.reshape(NUM_DRAWS, MAX_CLUSTERS)
    for index in range(len(sites)):
        site = sites[index]
        for ue in range(len(users)):
            user, link, own = users[ue], links[index, ue], clusters[index, ue]
            x_m, y_m = ue_xy_m[ue, 0] - site["xy_m"][0], ue_xy_m[ue, 1] - site["xy_m"][1]
            step_x_m, step_y_m = x_m - link["offset_m"][0], y_m - link["offset_m"][1]
            if step_x_m == 0.0 and step_y_m == 0.0 and not is_new_drop:
                continue
            was_los = link["is_los"]
            _place(table, models[0], site["key"], user, x_m, y_m, link)
            model, outdoors = models[link["state"]], models[link["is_los"]]
            # Each state, and each floor of the buildings, has fields of its own.
            key = subkey(site["key"], 1 + link["state"] + user["floor"])
            unit_m = model["cluster_correlation_m"]
            has_leapt = step_x_m**2 + step_y_m**2 > unit_m**2
            is_fresh = is_new_drop or has_leapt or link["is_los"] != was_los

            # The mixing is triangular, so the parameters that follow a moving UE need no others.
            count = _NUM_LARGE if is_fresh else K + 1 if link["state"] == LOS else SF + 1
            _fill_large(table, model, outdoors, key, link, count, normals, large)
            loss_db = mean_path_loss_db(outdoors, link["ground_m"], user["height_m"])
            link["loss_db"], link["direct_share"] = loss_db + user["entry_db"] - large[SF], 0.0
            if link["state"] == LOS:
                link["direct_share"] = 1.0 / (1.0 + math.exp(-large[K] * NEPER_PER_DB))

            if is_fresh:
                lg_zsd, offset_deg = departure_zenith(outdoors, link["ground_m"], user["height_m"])
                large[ZSD] += lg_zsd
                link["zenith_width_deg"] = 3.0 / 8.0 * 10.0**lg_zsd
                fill_fields(table, subkey(key, _NUM_LARGE), x_m / unit_m, y_m / unit_m, flat_draws)
                draw_clusters(model, link, large, offset_deg, draws, own)
            else:
                move_clusters(model, link, step_x_m, step_y_m, own)
            share_power(model, link, own)


@inner_kernel
def _place(
    table: np.ndarray, model: Any, key: np.uint64, user: Any, x_m: float, y_m: float, link: Any
) -> None:
    """Set the geometry and the state of a link whose UE is at `(x_m, y_m)` from the site."""
    link["offset_m"][0], link["offset_m"][1] = x_m, y_m
    ground_m, rise_m = math.hypot(x_m, y_m), user["height_m"] - model["ap_height_m"]
    link["ground_m"], link["distance_m"] = ground_m, math.hypot(ground_m, rise_m)
    link["azimuth_deg"] = math.degrees(math.atan2(y_m, x_m))
    link["elevation_deg"] = math.degrees(math.atan2(rise_m, ground_m))
    unit_m = model["los_correlation_m"]
    shade = field(table, subkey(key, 0), x_m / unit_m, y_m / unit_m, _LOS_LAYERS)
    chance = los_probability(model["kind"], ground_m - user["indoor_m"], user["height_m"])
    link["is_los"] = 0.5 * math.erfc(shade / math.sqrt(2.0)) < chance
    link["state"] = O2I if user["floor"] else link["is_los"]


@inner_kernel
def _fill_large(
    table: np.ndarray,
    model: Any,
    outdoors: Any,
    key: np.uint64,
    link: Any,
    count: int,
    normals: np.ndarray,
    large: np.ndarray,
) -> None:
    """Step 4: the first `count` large-scale parameters. ZSD still lacks its mean."""
    for row in range(count):
        unit_m = model["correlation_m"][row]
        x, y = link["offset_m"][0] / unit_m, link["offset_m"][1] / unit_m
        normals[row], mixed = field(table, subkey(key, row), x, y, NUM_LAYERS), 0.0
        for column in range(row + 1):
            mixed += model["mixing"][row, column] * normals[column]
        if row == ZSD:
            large[row] = outdoors["std"][row] * mixed
        else:
            large[row] = model["mean"][row] + model["std"][row] * mixed


@in_place_kernel
def write_rays(
    models: np.ndarray,
    sites: np.ndarray,
    links: np.ndarray,
    clusters: np.ndarray,
    site_of_ap: np.ndarray,
    orientation_deg: np.ndarray,
    start: int,
    rays: np.ndarray,
    num_rays: np.ndarray,
) -> None:
    """The rays of the pairs `ap * num_ues + ue` from `start` on, as `beam_gains` takes them.

    Fills `num_rays` `[pair]` and `rays` `[pair, (share, azimuth, elevation), ray]`. A direct ray
    comes last, after those of the clusters that have any power.
    """
    for pair in range(len(num_rays)):
        ap, ue = divmod(start + pair, links.shape[1])
        site, count = site_of_ap[ap], 0
        link, own = links[site, ue], clusters[site, ue]
        zenith_offsets = sites[site]["zenith_offsets"]
        model, el_width_deg = models[link["state"]], link["zenith_width_deg"]
        az_width_deg = model["cluster_asd_deg"]
        shares, azimuths_deg, elevations_deg = rays[pair, 0], rays[pair, 1], rays[pair, 2]
        for cluster in range(model["num_clusters"]):
            share, el_deg = own[SHARE, cluster] / RAYS_PER_CLUSTER, own[ELEVATION, cluster]
            if share == 0.0:
                continue
            az_deg = own[AZIMUTH, cluster] - orientation_deg[ap]
            for ray in range(RAYS_PER_CLUSTER):
                place = np.uint64(count + ray)
                shares[place] = share
                azimuths_deg[place] = az_deg + az_width_deg * RAY_OFFSETS[ray]
                elevations_deg[place] = fold_deg(
                    el_deg + el_width_deg * zenith_offsets[cluster, ray]
                )
            count += RAYS_PER_CLUSTER
        if link["state"] == LOS:
            shares[count], elevations_deg[count] = link["direct_share"], link["elevation_deg"]
            azimuths_deg[count] = link["azimuth_deg"] - orientation_deg[ap]
            count += 1
        num_rays[pair] = count
