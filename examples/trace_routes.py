"""Lets UEs drive through a Sionna RT scene, and stores their paths as a trace.

It needs `pip install sionna-rt` and, without a GPU, LLVM 19. The scene needs a floor.

The defaults are the recipe of Drive's test cities. Open ground is where a ray from above and one
from below meet the same surface; it is shrunk by 2 m, and only its largest piece is kept. The APs
stand 6 m above the open ground nearest to a 3 x 3 grid of 65 m. Each UE drives at 30 km/h toward
the longest clear way. Each link keeps its 12 strongest paths, with up to three specular bounces.
Sionna's city scenes are © OpenStreetMap contributors.
"""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from mmw_gym import InputError, Trace, save_trace
from mmw_gym.importers import import_trace

AP_HEIGHT_M, UE_HEIGHT_M, KERB_M = 6.0, 1.5, 2
MAX_TURN_RAD, LOOK_AHEAD_M = np.radians(4), 40
NUM_PATHS = 12
LIGHT_MPS = 299_792_458


class Ground(NamedTuple):
    """Maps `[y, x]` on a grid of 1 m, whose first cell lies at `origin_m` `(x, y)`."""

    origin_m: np.ndarray
    level_m: np.ndarray
    building_height_m: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, origin_m: np.ndarray, lowest_m: np.ndarray, highest_m: np.ndarray) -> "Ground":
        """From the lowest and the highest surface over each cell, which are NaN where none is."""
        height_m = highest_m - lowest_m
        pieces, count = ndimage.label(ndimage.binary_erosion(height_m < 0.1, iterations=KERB_M))
        if not count:
            raise InputError("this square has no open ground; check --centre-m, and the floor")
        largest = np.bincount(pieces.ravel())[1:].argmax() + 1  # the others are courtyards
        return cls(origin_m, lowest_m, np.nan_to_num(height_m), pieces == largest)

    def cells(self, xy_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of points `[..., 2]`. Beyond the map it is its edge, which is shut."""
        cell = np.rint(xy_m - self.origin_m).astype(int).clip(0, len(self.is_open) - 1)
        return cell[..., 1], cell[..., 0]

    def open_points_m(self) -> np.ndarray:
        return self.origin_m + np.argwhere(self.is_open)[:, ::-1]

    def above(self, xy_m: np.ndarray, height_m: float) -> np.ndarray:
        return np.concatenate([xy_m, self.level_m[self.cells(xy_m)][..., None] + height_m], -1)


def survey(scene: Any, centre_m: np.ndarray, size_m: int) -> Ground:
    import mitsuba as mi

    origin_m = centre_m - (size_m - 1) / 2
    x_m, y_m = np.meshgrid(*(origin_m[:, None] + np.arange(size_m)))
    box, surfaces_m = scene.mi_scene.bbox(), []
    for start_m, up in ((box.min.z - 1, 1), (box.max.z + 1, -1)):
        starts = mi.Point3f(mi.Float(x_m.ravel()), mi.Float(y_m.ravel()), start_m)
        distance_m = np.array(scene.mi_scene.ray_intersect(mi.Ray3f(starts, [0, 0, up])).t)
        distance_m[np.isinf(distance_m)] = np.nan
        surfaces_m.append((start_m + up * distance_m).reshape(x_m.shape))
    return Ground.of(origin_m, *surfaces_m)


def place_aps(ground: Ground, centre_m: np.ndarray, per_side: int, spacing_m: float) -> np.ndarray:
    """`[AP, 3]`, over the open ground that is nearest to a square grid."""
    offsets_m = spacing_m * (np.arange(per_side) - (per_side - 1) / 2)
    wanted_m = centre_m + np.stack(np.meshgrid(offsets_m, offsets_m), -1).reshape(-1, 1, 2)
    points_m = ground.open_points_m()
    nearest = np.linalg.norm(points_m - wanted_m, axis=2).argmin(axis=1)
    if len(set(nearest)) < len(nearest):
        raise InputError("two APs would stand on one spot; move the square, or change the grid")
    return ground.above(points_m[nearest], AP_HEIGHT_M)


def drive(ground: Ground, num_ues: int, num_slots: int, step_m: float, seed: int) -> np.ndarray:
    """`[slot, UE, 3]`. Many UEs set out, and the first of those that stay on open ground count."""
    rng, tries = np.random.default_rng(seed), 20 * num_ues
    xy_m, heading = rng.choice(ground.open_points_m(), tries), rng.uniform(0, 2 * np.pi, tries)
    turns = np.radians([0, 4, -4, 15, -15, 30, -30, 60, -60])  # of equal ways, the straightest
    route_m = []
    for _ in range(num_slots):
        route_m.append(xy_m)
        ways_m = _unit(heading[:, None, None] + turns[:, None]) * np.c_[1 : LOOK_AHEAD_M + 1]
        clear_m = ground.is_open[ground.cells(xy_m[:, None, None] + ways_m)].cumprod(2).sum(2)
        heading = heading + turns[clear_m.argmax(axis=1)].clip(-MAX_TURN_RAD, MAX_TURN_RAD)
        xy_m = xy_m + step_m * _unit(heading)
    routes_m = np.array(route_m)
    (kept,) = ground.is_open[ground.cells(routes_m)].all(axis=0).nonzero()
    if len(kept) < num_ues:
        raise InputError("the open ground is too tight for these drives; lower --slots")
    return ground.above(routes_m[:, kept[:num_ues]], UE_HEIGHT_M)


def _unit(angle_rad: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], -1)


def strongest(paths: np.ndarray) -> np.ndarray:
    """The `NUM_PATHS` strongest of `[(gain, azimuth, elevation), AP, UE, path]`.

    Sionna finds a few paths twice, which would double their power.
    """
    kept = np.zeros((*paths.shape[:3], NUM_PATHS), np.float32)
    for ap, ue in np.ndindex(paths.shape[1:3]):
        distinct: list[np.ndarray] = []
        for path in sorted(paths[:, ap, ue].T, key=lambda path: -path[0]):
            if path[0] == 0 or len(distinct) == NUM_PATHS:
                break
            if not any(
                (abs(path - other) < [path[0] / 100, 0.01, 0.01]).all() for other in distinct
            ):
                kept[:, ap, ue, len(distinct)] = path
                distinct.append(path)
    return kept


def trace_paths(scene: Any, ap_pos_m: np.ndarray, ue_pos_m: np.ndarray, rays: int) -> np.ndarray:
    """`[(gain, azimuth, elevation), slot, AP, UE, path]`."""
    from sionna import rt

    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = antenna
    for ap, position_m in enumerate(ap_pos_m.tolist()):
        scene.add(rt.Transmitter(f"ap{ap}", position=position_m))
    ues = [rt.Receiver(f"ue{ue}", position=[0, 0, 0]) for ue in range(ue_pos_m.shape[1])]
    for receiver in ues:
        scene.add(receiver)
    solver, slots = rt.PathSolver(), []
    for positions_m in ue_pos_m.tolist():
        for receiver, position_m in zip(ues, positions_m, strict=True):
            receiver.position = position_m
        paths = solver(scene, max_depth=3, samples_per_src=rays, refraction=False)
        slot = import_trace(paths, report=lambda line: None)
        slots.append(strongest(np.array([slot.path_gain, slot.aod_az, slot.aod_el])))
        print(f"Traced slot {len(slots)} of {len(ue_pos_m)}", file=sys.stderr)
    return np.stack(slots, axis=1)


def friis_errors_db(trace: Trace) -> np.ndarray:
    """For each link whose strongest path heads straight for the UE, its gain over free space's."""
    offset_m = trace.ue_pos[:, None] - trace.ap_pos[:, None]
    distance_m = np.linalg.norm(offset_m, axis=-1)
    azimuth, elevation = np.radians([trace.aod_az[..., 0], trace.aod_el[..., 0]])
    way = np.concatenate(
        [_unit(azimuth) * np.cos(elevation)[..., None], np.sin(elevation)[..., None]], -1
    )
    gain = trace.path_gain[..., 0]
    is_direct = (np.linalg.norm(way - offset_m / distance_m[..., None], axis=-1) < 1e-4) & (
        gain > 0
    )
    friis = (LIGHT_MPS / (4 * np.pi * trace.carrier_hz * distance_m)) ** 2
    return 10 * np.log10(gain[is_direct] / friis[is_direct])


def main(options: argparse.Namespace) -> None:
    if options.out.suffix != ".npz" or not options.out.parent.is_dir():
        raise InputError(f"{options.out} must be an .npz file in a folder that exists")
    if options.out.exists() and not options.overwrite:
        raise InputError(f"{options.out} exists; pass --overwrite to replace it")
    from sionna import rt

    file = getattr(rt.scene, options.scene, options.scene)
    if not isinstance(file, str) or not Path(file).is_file():
        raise InputError(f"{options.scene} is neither an XML file nor one of Sionna's scenes")
    scene, centre_m = rt.load_scene(file), np.array(options.centre_m)
    scene.frequency = carrier_hz = 1e9 * options.carrier_ghz
    ground = survey(scene, centre_m, options.size_m)
    ap_pos_m = place_aps(ground, centre_m, options.aps_per_side, options.ap_spacing_m)
    step_m = options.speed_mps * options.slot_s
    ue_pos_m = drive(ground, options.ues, options.slots, step_m, options.seed)
    gain, azimuth_deg, elevation_deg = trace_paths(scene, ap_pos_m, ue_pos_m, options.rays)
    trace = Trace(
        path_gain=gain,
        aod_az=azimuth_deg,
        aod_el=elevation_deg,
        ap_pos=ap_pos_m,
        ue_pos=ue_pos_m,
        carrier_hz=carrier_hz,
        slot_s=options.slot_s,
        building_height_m=ground.building_height_m,
        map_origin_m=ground.origin_m,
    )
    save_trace(trace, options.out, options.overwrite)
    errors_db, unreached = friis_errors_db(trace), (gain.max(axis=(1, 3)) == 0).mean()
    print(f"Wrote {trace} to {options.out}. No AP reaches {unreached:.1%} of the positions.")
    if len(errors_db):
        print(
            f"{len(errors_db) / gain[..., 0].size:.0%} of the links are in sight, and their direct "
            f"paths lie within {abs(errors_db).max():.4f} dB of Friis's formula."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", help="An XML file, or a name in sionna.rt.scene such as etoile.")
    parser.add_argument("out", type=Path, help="The trace to write, an .npz file.")
    parser.add_argument("--centre-m", type=float, nargs=2, default=[0.0, 0.0], metavar=("X", "Y"))
    POSITIVE = {
        "size-m": (210, "The side of the square that UEs drive in"),
        "aps-per-side": (3, "Of the APs' grid"),
        "ap-spacing-m": (65.0, "Of that grid"),
        "ues": (60, "How many UEs drive"),
        "slots": (100, "For how many slots"),
        "slot-s": (0.04, "The length of a slot"),
        "speed-mps": (8.33, "Of every UE"),
        "carrier-ghz": (28.0, "Sionna's cities have materials that end at 40"),
        "rays": (100_000, "Shot from each AP"),
    }
    for name, (default, text) in POSITIVE.items():
        parser.add_argument(
            f"--{name}", type=type(default), default=default, help=f"{text}. Default {default}."
        )
    parser.add_argument("--seed", type=int, default=0, help="Draws the routes.")
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()
    for name in POSITIVE:
        if not 0 < vars(arguments)[name.replace("-", "_")] < np.inf:
            parser.error(f"--{name} must be above 0")
    try:
        main(arguments)
    except InputError as error:
        sys.exit(f"error: {error}")
