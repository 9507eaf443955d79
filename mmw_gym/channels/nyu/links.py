"""How each AP-UE link evolves as its UE moves: the spatially consistent part of the model.

A link's LOS state, shadowing and multipath change only with the distance that its UE covers.
Links are numbered `ap * num_ues + ue`. Their departure paths live in a float32 array
`[link, (share, azimuth, elevation), path]`, in degrees and in the frame of the AP's codebook.
"""

import math
from typing import Any

import numpy as np

from mmw_gym.channels.nyu import clusters
from mmw_gym.channels.nyu.pathloss import (
    LOS_JUMP,
    LOS_SLOPE_PER_M,
    los_probability,
    mean_path_loss_db,
)
from mmw_gym.core.radio import RSS_FLOOR_DBM
from mmw_gym.support.jit import in_place_kernel, inlined_kernel, inner_kernel
from mmw_gym.support.streams import bits, normal, uniform

SITE = np.dtype(
    [(name, np.float64) for name in ("x_m", "y_m", "orientation_deg", "above_ues_m", "ue_height_m")]
)
"""An AP."""

LINK = np.dtype(
    [
        ("seed", np.uint64),  # of its multipath
        ("is_los", np.int64),
        ("los_field", np.float64),  # standard normal, fixed within a segment
        ("los_quantile", np.float64),  # of that field: LOS holds while it is below P(LOS)
        ("los_slack_m", np.float64),  # how far the UE can move without P(LOS) crossing that
        ("shadow", np.float64),  # standard normal
        ("segment_left_m", np.float64),
        ("loss_db", np.float64),
        ("offset_m", np.float64, (2,)),  # from the AP to the UE
        ("aim", np.float64, (3,)),  # unit vector toward the UE when the paths were last turned
        ("turn_deg", np.float64, (2,)),  # azimuth and elevation that were then added to them
    ]
)


@in_place_kernel
def move_links(
    stream: np.ndarray,
    models: np.ndarray,
    sites: np.ndarray,
    ue_pos_m: np.ndarray,
    is_new_drop: bool,
    min_aim_cosine: float,
    links: np.ndarray,
    paths: np.ndarray,
    num_paths: np.ndarray,
    table: np.ndarray,
    changed: np.ndarray,
) -> int:
    """Bring all links up to date with `ue_pos_m` `[UE, 2]`, drawing new paths in `table`.

    Returns how many links' paths changed, and lists them at the start of `changed` `[link]`.
    """
    num_changed, ap, ue = 0, 0, -1
    for index in range(len(links)):
        ap, ue = (ap, ue + 1) if ue + 1 < len(ue_pos_m) else (ap + 1, 0)
        link, site = links[index], sites[ap]
        x_m, y_m = ue_pos_m[ue, 0] - site["x_m"], ue_pos_m[ue, 1] - site["y_m"]
        moved_m = _length(x_m - link["offset_m"][0], y_m - link["offset_m"][1])
        if moved_m == 0.0 and not is_new_drop:
            continue
        link["offset_m"][0], link["offset_m"][1] = x_m, y_m
        ground_m = _length(x_m, y_m)
        distance_m = _length(ground_m, site["above_ues_m"]) or 1e-9

        needs_paths = _evolve(stream, models, link, site, moved_m, ground_m, is_new_drop)
        model = models[link["is_los"]]
        link["loss_db"] = mean_path_loss_db(model, distance_m) + model["shadow_db"] * link["shadow"]

        toward_m = x_m, y_m, -site["above_ues_m"]
        along_m = x_m * link["aim"][0] + y_m * link["aim"][1] + toward_m[2] * link["aim"][2]
        if needs_paths:
            num_paths[index] = _redraw(stream, model, link, table, paths[index])
        if needs_paths or along_m < min_aim_cosine * distance_m:
            aim = toward_m[0] / distance_m, toward_m[1] / distance_m, toward_m[2] / distance_m
            _turn(link, aim, site["orientation_deg"], paths[index], num_paths[index])
            changed[num_changed] = index
            num_changed += 1
    return num_changed


@inlined_kernel
def _length(x: float, y: float) -> float:
    return math.sqrt(x * x + y * y)


@inlined_kernel
def _evolve(
    stream: np.ndarray,
    models: np.ndarray,
    link: Any,
    site: Any,
    moved_m: float,
    ground_m: float,
    is_new_drop: bool,
) -> bool:
    """Step the LOS state and the shadowing. Returns whether the link needs new multipath."""
    # One length for both states, or the state with longer segments would be over-represented.
    segment_m = models[1]["shadow_correlation_m"]
    link["segment_left_m"] -= moved_m
    is_new_segment = is_new_drop or link["segment_left_m"] <= 0.0
    if is_new_segment:
        if is_new_drop:
            # A random start within the segment keeps a UE's links from all changing at once.
            link["segment_left_m"], crossed_m = segment_m * (1.0 - uniform(stream)), math.inf
        else:
            crossed_m = segment_m * (1.0 + math.floor(-link["segment_left_m"] / segment_m))
            link["segment_left_m"] += crossed_m
        decay = crossed_m / models[1]["los_correlation_m"]
        link["los_field"] = _gauss_markov(stream, link["los_field"], decay)
        link["los_quantile"] = 0.5 * math.erfc(-link["los_field"] / math.sqrt(2.0))

    is_los = link["is_los"]
    link["los_slack_m"] -= moved_m
    if is_new_segment or link["los_slack_m"] <= 0.0:
        chance = los_probability(models[0]["kind"], ground_m, site["ue_height_m"])
        is_los = int(link["los_quantile"] < chance)
        link["los_slack_m"] = (abs(chance - link["los_quantile"]) - LOS_JUMP) / LOS_SLOPE_PER_M
    is_new_state = is_new_drop or is_los != link["is_los"]
    link["is_los"] = is_los
    decay = math.inf if is_new_state else moved_m / models[is_los]["shadow_correlation_m"]
    link["shadow"] = _gauss_markov(stream, link["shadow"], decay)
    return is_new_segment or is_new_state


@inlined_kernel
def _gauss_markov(stream: np.ndarray, value: float, decay: float) -> float:
    """A standard normal whose correlation with `value` is `exp(-decay)`."""
    correlation = math.exp(-decay)
    return correlation * value + math.sqrt(1.0 - correlation * correlation) * normal(stream)


@inner_kernel
def _redraw(stream: np.ndarray, model: Any, link: Any, table: np.ndarray, paths: np.ndarray) -> int:
    """Give the link new paths, in LOS measured from the first. Returns their number."""
    link["seed"] = bits(stream)
    state, stream[0] = stream[0], link["seed"]
    count = clusters.draw_clusters(stream, model, table)
    clusters.draw_angles(stream, model, clusters.DEPARTURE, table, count)
    stream[0] = state
    first_az_deg = table[clusters.AOD_AZ, 0] * link["is_los"]
    first_el_deg = table[clusters.AOD_EL, 0] * link["is_los"]
    for path in range(count):
        paths[0, path] = table[clusters.SHARE, path]
        paths[1, path] = table[clusters.AOD_AZ, path] - first_az_deg
        paths[2, path] = table[clusters.AOD_EL, path] - first_el_deg
    link["turn_deg"][0] = link["turn_deg"][1] = 0.0
    return count


@inner_kernel
def _turn(
    link: Any,
    aim: tuple[float, float, float],
    orientation_deg: float,
    paths: np.ndarray,
    count: int,
) -> None:
    """Turn the paths with the UE: in azimuth always, and in elevation too in LOS."""
    az_deg = math.degrees(math.atan2(aim[1], aim[0])) - orientation_deg
    el_deg = math.degrees(math.asin(aim[2])) if link["is_los"] else 0.0
    az_change_deg, el_change_deg = az_deg - link["turn_deg"][0], el_deg - link["turn_deg"][1]
    for path in range(count):
        paths[1, path] += az_change_deg
        paths[2, path] += el_change_deg
    link["turn_deg"][0], link["turn_deg"][1] = az_deg, el_deg
    link["aim"][0], link["aim"][1], link["aim"][2] = aim


@in_place_kernel
def write_rss(
    tx_power_dbm: float,
    links: np.ndarray,
    changed: np.ndarray,
    changed_gain: np.ndarray,
    gain_db: np.ndarray,
    rss_dbm: np.ndarray,
) -> None:
    """Store the linear `changed_gain` `[changed, beam]`, then fill `rss_dbm` `[link, beam]`."""
    num_beams, floor_dbm = gain_db.shape[1], np.float32(RSS_FLOOR_DBM)
    for row in range(len(changed)):
        last_gain, last_db = -1.0, 0.0
        for beam in range(num_beams):
            if changed_gain[row, beam] != last_gain:  # most beams share the side-lobe floor
                last_gain = changed_gain[row, beam]
                last_db = 10.0 / math.log(10.0) * math.log(last_gain)
            gain_db[changed[row], beam] = last_db
    for index in range(len(links)):
        isotropic_dbm = np.float32(tx_power_dbm - links[index]["loss_db"])
        for beam in range(num_beams):
            power_dbm = isotropic_dbm + gain_db[index, beam]
            rss_dbm[index, beam] = floor_dbm if power_dbm < floor_dbm else power_dbm
