"""A map of the network: APs, UEs, chosen beams and rates. Matplotlib is imported on first use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmw_gym.channels.protocols import Beamformed, Buildings, Channel, Located, Mapped
from mmw_gym.core.geometry import grid_m
from mmw_gym.core.problem import Schedule
from mmw_gym.env.actions import Outcome

_AZIMUTHS_DEG = np.arange(0.0, 361.0)
_LOBE_RANGE_DB = 20.0
_MAX_LABELLED_APS = 25
_TRAIL_STEPS = 40
_LABEL_PT = 11


@dataclass(frozen=True)
class Scene:
    """One schedule on the map.

    Attributes:
        ap_xy_m, ue_xy_m: `[AP, 2]` and `[UE, 2]`; made up if `is_to_scale` is false.
        lobes: For each active AP with a known codebook, its beam's outline `[azimuth]`, 0 to 1.
        trail_m: `[UE, 2]` at each of the last steps, the latest first.
    """

    ap_xy_m: np.ndarray
    ue_xy_m: np.ndarray
    is_to_scale: bool
    schedule: Schedule
    rates_bps: np.ndarray
    lobes: dict[int, np.ndarray]
    step_index: int
    value_bps: float
    buildings: Buildings | None = None
    trail_m: tuple[np.ndarray, ...] = ()

    @classmethod
    def capture(
        cls, channel: Channel, outcome: Outcome, step_index: int, earlier: "Scene | None"
    ) -> "Scene":
        schedule, rates_bps = outcome.schedule, outcome.rates_bps.copy()
        located = channel if isinstance(channel, Located) else None
        if located is None or located.ap_pos_m is None or located.ue_pos_m is None:
            places = _schematic(*channel.shape[:2])
            return cls(*places, False, schedule, rates_bps, {}, step_index, outcome.value_bps)
        lobes = {}
        if isinstance(channel, Beamformed) and channel.antennas and schedule.active.any():
            az_deg = np.tile(_AZIMUTHS_DEG, (len(schedule.ue), 1))
            el_deg = np.full_like(az_deg, -channel.antennas.downtilt_deg)
            radiated_dbm = channel.antennas.radiated_dbm(az_deg, el_deg)
            for ap in np.flatnonzero(schedule.active):
                beam_dbm = radiated_dbm[ap, :, schedule.beam[ap]]
                lobes[int(ap)] = np.maximum(1 + (beam_dbm - beam_dbm.max()) / _LOBE_RANGE_DB, 0)
        ap_xy_m, ue_xy_m = np.array(located.ap_pos_m)[:, :2], np.array(located.ue_pos_m)[:, :2]
        buildings = channel.buildings if isinstance(channel, Mapped) else None
        trail_m = (earlier.ue_xy_m, *earlier.trail_m[: _TRAIL_STEPS - 1]) if earlier else ()
        played = schedule, rates_bps, lobes, step_index, outcome.value_bps
        return cls(ap_xy_m, ue_xy_m, True, *played, buildings, trail_m)


class Renderer:
    """Owns the figure. A copy or a pickle starts without one."""

    def __init__(self, on_screen: bool) -> None:
        self.on_screen = on_screen
        self._figure: Any = None
        self._extent_m = np.empty((0, 2))

    def draw(self, scene: Scene) -> np.ndarray | None:
        if self._figure is None:
            self._figure = self._new_figure()
        # The view only grows, so that a film of an episode holds still.
        points_m = np.vstack([scene.ap_xy_m, scene.ue_xy_m, self._extent_m])
        self._extent_m = np.array([points_m.min(axis=0), points_m.max(axis=0)])
        _draw_scene(self._figure.axes[0], scene, self._extent_m)
        self._figure.canvas.draw()
        if not self.on_screen:
            return np.array(self._figure.canvas.buffer_rgba())[..., :3]
        self._figure.canvas.flush_events()
        return None

    def close(self) -> None:
        if self.on_screen and self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def _new_figure(self) -> Any:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure: Any
        if self.on_screen:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=(6.4, 6.4), dpi=100)
            if figure.canvas.required_interactive_framework:
                figure.show()
        else:
            figure = Figure(figsize=(6.4, 6.4), dpi=100)
            FigureCanvasAgg(figure)
        figure.add_axes((0.12, 0.13, 0.84, 0.81))
        return figure

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self.on_screen,)


def _draw_scene(axes: Any, scene: Scene, extent_m: np.ndarray) -> None:
    axes.clear()
    if scene.buildings is not None:
        draw_buildings(axes, scene.buildings)
    size_m = max(float(np.ptp(extent_m, axis=0).max()), 1.0)
    lobe_m = 0.35 * size_m / max(np.sqrt(len(scene.ap_xy_m)), 2)
    outline = np.array([np.cos(np.radians(_AZIMUTHS_DEG)), np.sin(np.radians(_AZIMUTHS_DEG))])
    active = scene.schedule.active
    for ap in np.flatnonzero(active).tolist():
        ue = scene.schedule.ue[ap]
        ap_m, ue_m = scene.ap_xy_m[ap], scene.ue_xy_m[ue]
        axes.plot(*np.transpose([ap_m, ue_m]), color="C0", linewidth=1.3, linestyle=":")
        if ap in scene.lobes:
            lobe = ap_m[:, None] + lobe_m * scene.lobes[ap] * outline
            axes.fill(*lobe, color="C0", alpha=0.55, linewidth=0)
    if scene.trail_m:
        # Dots, since a line would cross the map where a trace starts again.
        sizes = np.linspace(9, 0.3, len(scene.trail_m)).repeat(len(scene.ue_xy_m))
        axes.scatter(*np.vstack(scene.trail_m).T, s=sizes, c="#e8a25c", linewidths=0)
    is_served = np.isin(np.arange(len(scene.ue_xy_m)), scene.schedule.ue)
    axes.scatter(*scene.ap_xy_m[active].T, s=70, c="k", marker="^", label="AP", zorder=3)
    axes.scatter(*scene.ap_xy_m[~active].T, s=70, c="w", ec="k", marker="^", label="idle AP")
    axes.scatter(*scene.ue_xy_m[is_served].T, s=45, c="C3", ec="w", label="served UE", zorder=3)
    axes.scatter(*scene.ue_xy_m[~is_served].T, s=18, c="0.3", label="waiting UE")
    x_limits, y_limits = extent_m.mean(axis=0)[:, None] + 0.56 * size_m * np.array([-1, 1])
    title = f"Step {scene.step_index}: weighted sum rate {scene.value_bps / 1e9:.1f} Gbit/s"
    axes.set(xlim=x_limits, ylim=y_limits, aspect="equal", title=title)
    if scene.is_to_scale:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    else:
        axes.set(xticks=[], yticks=[], xlabel="not to scale: the channel has no positions")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=4, frameon=False)
    if len(active) <= _MAX_LABELLED_APS:
        _label_links(axes, scene)


def _label_links(axes: Any, scene: Scene) -> None:
    """Put each served UE's rate where it hides the fewest devices and other labels."""
    from matplotlib.transforms import Bbox

    axes.apply_aspect()
    aps, ues = (axes.transData.transform(xy_m) for xy_m in (scene.ap_xy_m, scene.ue_xy_m))
    active = np.flatnonzero(scene.schedule.active)
    taken = [Bbox([xy - 8, xy + 8]) for xy in (*aps, *ues[scene.schedule.ue[active]])]
    ring = np.exp(2j * np.pi * np.arange(12) / 12)
    for ap in active.tolist():
        ue = scene.schedule.ue[ap]
        text = f"{scene.rates_bps[ue] / 1e9:.1f} Gbit/s"
        text += "" if ap in scene.lobes else f", beam {scene.schedule.beam[ap]}"
        half = np.array([0.3 * len(text), 0.75]) * _LABEL_PT * axes.figure.dpi / 72
        centres = [ues[ue] + (half + gap) * (z.real, z.imag) for gap in (12, 30, 55) for z in ring]
        boxes = [Bbox([centre - half, centre + half]) for centre in centres]
        costs = [
            9 * (4 - axes.bbox.count_contains(box.corners()) + box.count_overlaps(taken))
            + box.count_contains(ues)
            + index // len(ring)
            for index, box in enumerate(boxes)
        ]
        best = int(np.argmin(costs))
        taken.append(boxes[best])
        axes.annotate(
            text,
            scene.ue_xy_m[ue],
            axes.transData.inverted().transform(centres[best]),
            size=_LABEL_PT,
            ha="center",
            va="center",
            bbox={"boxstyle": "round,pad=0.15", "fc": "w", "ec": "0.6", "lw": 0.5},
            arrowprops={"arrowstyle": "-", "color": "0.3", "lw": 0.6, "shrinkA": 0},
        )


def draw_buildings(axes: Any, buildings: Buildings) -> None:
    """In light grey, the darker the taller."""
    height_m, (x_m, y_m) = buildings.height_m, buildings.origin_m - 0.5
    extent_m = x_m, x_m + height_m.shape[1], y_m, y_m + height_m.shape[0]
    shade = np.where(height_m > 0, 0.9 - 0.15 * height_m / max(height_m.max(), 1), 1)
    axes.imshow(shade, "gray", vmin=0, vmax=1, origin="lower", extent=extent_m, zorder=0)


def _schematic(num_aps: int, num_ues: int) -> tuple[np.ndarray, np.ndarray]:
    """APs on a grid, inside a ring of UEs."""
    ap_xy = grid_m(num_aps, 1.0)
    angle_rad = 2 * np.pi * np.arange(num_ues) / num_ues
    ring = (ap_xy.max() + 1) * np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
    return ap_xy, ap_xy.mean(axis=0) + ring
