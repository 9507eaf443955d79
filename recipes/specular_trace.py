"""Made-up specular channels for `predictive` to train on.

NYU's model spreads each lobe over many subpaths, while a ray-traced city has a few sharp rays. Here
each AP-UE pair stands in a rectangular square of its own, whose walls and ground mirror the UE. No
figure below comes from the Munich traces.
"""

import itertools

import numpy as np

from mmw_gym import Trace
from mmw_gym.core.geometry import free_space_db, wrap_deg

NUM_SLOTS, NUM_APS, NUM_POINTS, NUM_PATHS = 48, 9, 1500, 12
SLOT_S, SPEED_MPS, CARRIER_GHZ, UE_HEIGHT_M = 0.04, 8.33, 28.0, 1.5
# Mirror images by their number of bounces off each pair of walls.
IMAGES = np.array([xy for xy in itertools.product(range(-3, 4), repeat=2) if np.abs(xy).sum() <= 3])


def draw_links(num_points: int, rng: np.random.Generator) -> np.ndarray:
    """`[(gain, azimuth, elevation), slot, point, path]` of one AP."""
    size_m = rng.uniform(30, 200, (num_points, 1, 2))
    ap_m = size_m * rng.beta(0.5, 0.5, size_m.shape)  # mostly near a wall
    heading = np.exp(2j * np.pi * rng.random((num_points, 1)))
    time_s = SLOT_S * np.arange(NUM_SLOTS)[:, None, None]
    walked_m = SPEED_MPS * time_s[..., None] * np.stack([heading.real, heading.imag], axis=-1)
    ue_m = size_m * rng.uniform(0.1, 0.9, size_m.shape) + walked_m
    offset_m = IMAGES * size_m + np.where(IMAGES % 2, size_m - ue_m, ue_m) - ap_m
    ground_m, bounces = np.linalg.norm(offset_m, axis=-1), np.abs(IMAGES).sum(axis=1)

    # Walls have gaps and are not quite straight, so a ray may be missing, or come and go.
    per_ray = num_points, len(IMAGES)
    chance = np.where(bounces == 0, 0.8, rng.uniform(0.2, 0.8, (num_points, 1)) ** bounces)
    change_s = rng.exponential(np.where(bounces == 0, 8.0, 1.5), per_ray)
    is_on = np.where(time_s < change_s, *(rng.random((2, *per_ray)) < chance))
    loss_db = free_space_db(CARRIER_GHZ) + bounces * rng.uniform(2, 14, per_ray)
    azimuth_deg = np.degrees(np.arctan2(offset_m[..., 1], offset_m[..., 0]))
    azimuth_deg += rng.uniform(0, 360, (num_points, 1)) + rng.normal(0, 8, per_ray) * (bounces > 0)

    ap_height_m, rays = rng.uniform(4, 12, (num_points, 1)), []
    for ue_z_m, extra_db in ((UE_HEIGHT_M, 0), (-UE_HEIGHT_M, rng.uniform(1, 15, per_ray))):
        above_m = ap_height_m - ue_z_m
        gain = is_on * 10 ** (-(loss_db + extra_db) / 10) / (ground_m**2 + above_m**2)
        rays.append([gain, wrap_deg(azimuth_deg), -np.degrees(np.arctan2(above_m, ground_m))])
    paths = np.concatenate(rays, axis=-1, dtype=np.float32)
    return np.take_along_axis(paths, np.argsort(-paths[:1])[..., :NUM_PATHS], axis=-1)


def specular_trace(num_points: int) -> Trace:
    rng = np.random.default_rng(2000)
    gain, az_deg, el_deg = np.stack([draw_links(num_points, rng) for _ in range(NUM_APS)], axis=2)
    angles = {"aod_az": np.round(az_deg * 16) / 16, "aod_el": np.round(el_deg * 16) / 16}
    return Trace(path_gain=gain, carrier_hz=CARRIER_GHZ * 1e9, slot_s=SLOT_S, **angles)
