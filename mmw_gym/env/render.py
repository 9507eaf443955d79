"""A map of the network: APs, UEs, chosen beams and rates. Matplotlib is imported on first use."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mmw_gym.channels.protocols import Beamformed, Buildings, Channel, Located, Mapped
from mmw_gym.core.geometry import grid_m
from mmw_gym.core.problem import Schedule
from mmw_gym.env.actions import Outcome

_AZIMUTHS_DEG = np.arange(0.0, 361.0)
_CIRCLE = np.column_stack([np.cos(np.radians(_AZIMUTHS_DEG)), np.sin(np.radians(_AZIMUTHS_DEG))])
_LABEL_RING = _CIRCLE[:360:30]
_LOBE_RANGE_DB = 20.0
_MARGIN = 0.06  # on each side, as a share of the network's size
_MAX_LABELLED_CHAINS = 25
_TRAIL_STEPS = 40
_LABEL_PT = 11


@dataclass(frozen=True)
class Scene:
    """One schedule on the map.

    Attributes:
        ap_xy_m, ue_xy_m: `[AP, 2]` and `[UE, 2]`; made up if `is_to_scale` is false.
        schedule: `[chain]`, with the same number of RF chains for each AP in turn.
        lobes: For each active chain with a known codebook, its beam's outline `[azimuth]`, 0 to 1.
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
            az_deg = np.tile(_AZIMUTHS_DEG, (channel.shape[0], 1))
            el_deg = np.full_like(az_deg, -channel.antennas.downtilt_deg)
            radiated_dbm = channel.antennas.radiated_dbm(az_deg, el_deg)
            for chain in np.flatnonzero(schedule.active).tolist():
                ap = chain // (len(schedule.ue) // channel.shape[0])
                beam_dbm = radiated_dbm[ap, :, schedule.beam[chain]]
                lobes[chain] = np.maximum(1 + (beam_dbm - beam_dbm.max()) / _LOBE_RANGE_DB, 0)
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
        self._map: _Map | None = None
        self._backdrop: Any = None
        self._extent_m = np.empty((0, 2))

    def draw(self, scene: Scene) -> np.ndarray | None:
        if self._figure is None:
            self._figure, self._map = self._new_figure(), None
        # The view only grows, so that a film of an episode holds still.
        points_m = np.vstack([scene.ap_xy_m, scene.ue_xy_m, self._extent_m])
        self._extent_m = np.array([points_m.min(axis=0), points_m.max(axis=0)])
        canvas, axes = self._figure.canvas, self._figure.axes[0]
        if self._map is None or not self._map.suits(scene, self._extent_m):
            self._map, self._backdrop = _Map(axes, scene, self._extent_m), None
        self._map.show(scene)
        if self.on_screen:
            canvas.draw()
            canvas.flush_events()
            return None
        # Ticks, legend and buildings take most of the time, so their pixels are kept.
        if self._backdrop is None:
            for artist in self._map.moving:
                artist.set_animated(True)
            canvas.draw()
            self._backdrop = canvas.copy_from_bbox(self._figure.bbox)
        canvas.restore_region(self._backdrop)
        for artist in self._map.moving:
            axes.draw_artist(artist)
        return np.array(canvas.buffer_rgba())[..., :3]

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


class _Map:
    """One view of the network. `show` puts a scene into the artists `moving`, back to front."""

    def __init__(self, axes: Any, scene: Scene, extent_m: np.ndarray) -> None:
        from matplotlib.collections import LineCollection, PolyCollection

        self._axes, self._first, self._extent_m = axes, scene, extent_m
        self._size_m = max(float(np.ptp(extent_m, axis=0).max()), 1.0)
        axes.clear()
        if scene.buildings is not None:
            _draw_buildings(axes, scene.buildings)
        add, dots = axes.add_collection, partial(axes.scatter, [], [])
        self._lobes = add(PolyCollection([], facecolor="C0", alpha=0.55, linewidth=0))
        # Dots, since a line would cross the map where a trace starts again.
        self._trail = dots(color="#e8a25c", linewidths=0)
        self._aps = dots(s=70, color="k", marker="^", label="AP", zorder=3)
        self._idle = dots(s=70, color="w", ec="k", marker="^", label="idle AP")
        self._served = dots(s=45, color="C3", ec="w", label="served UE", zorder=3)
        self._waiting = dots(s=18, color="0.3", label="waiting UE")
        self._links = add(LineCollection([], color="C0", linewidth=1.3, linestyle=":", zorder=2))
        self._pointers = add(LineCollection([], color="0.3", linewidth=0.6, zorder=3))
        box = {"boxstyle": "round,pad=0.15", "fc": "w", "ec": "0.6", "lw": 0.5}
        num_labels = len(scene.schedule.ue) * (len(scene.schedule.ue) <= _MAX_LABELLED_CHAINS)
        self._labels = [
            axes.text(0, 0, "", size=_LABEL_PT, ha="center", va="center", bbox=box)
            for _ in range(num_labels)
        ]
        drawn = [*axes.collections, *axes.spines.values(), *self._labels, axes.title]
        self.moving = sorted(drawn, key=lambda artist: artist.zorder)

        half_m = (0.5 + _MARGIN) * self._size_m
        x_limits, y_limits = extent_m.mean(axis=0)[:, None] + [-half_m, half_m]
        axes.set(xlim=x_limits, ylim=y_limits, aspect="equal")
        if scene.is_to_scale:
            axes.set(xlabel="x (m)", ylabel="y (m)")
        else:
            axes.set(xticks=[], yticks=[], xlabel="not to scale: the channel has no positions")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=4, frameon=False)

    def suits(self, scene: Scene, extent_m: np.ndarray) -> bool:
        """Whether the ground is the same, and the devices leave half of the margin free."""
        offset_m = np.abs(extent_m - self._extent_m.mean(axis=0)).max()
        maps = (each.buildings or (None, None) for each in (scene, self._first))
        return (
            offset_m <= (0.5 + _MARGIN / 2) * self._size_m
            and scene.is_to_scale == self._first.is_to_scale
            and all(map(np.array_equal, *maps))
        )

    def show(self, scene: Scene) -> None:
        ap_m, ue_m, active = scene.ap_xy_m, scene.ue_xy_m, scene.schedule.active
        outline_m = 0.35 * self._size_m / max(np.sqrt(len(ap_m)), 2) * _CIRCLE
        lobes = scene.lobes.items()
        chain_m = ap_m.repeat(len(active) // len(ap_m), axis=0)
        self._lobes.set_verts([chain_m[chain] + lobe[:, None] * outline_m for chain, lobe in lobes])
        self._links.set_segments(np.stack([chain_m, ue_m[scene.schedule.ue]], axis=1)[active])
        self._trail.set_offsets(np.reshape(scene.trail_m, (-1, 2)))
        self._trail.set_sizes(np.linspace(9, 0.3, len(scene.trail_m)).repeat(len(ue_m)))
        is_served = np.isin(np.arange(len(ue_m)), scene.schedule.ue)
        is_on = active.reshape(len(ap_m), -1).any(axis=1)
        self._aps.set_offsets(ap_m[is_on])
        self._idle.set_offsets(ap_m[~is_on])
        self._served.set_offsets(ue_m[is_served])
        self._waiting.set_offsets(ue_m[~is_served])
        title = f"Step {scene.step_index}: weighted sum rate {scene.value_bps / 1e9:.1f} Gbit/s"
        self._axes.title.set_text(title)
        if self._labels:
            self._label_links(scene)

    def _label_links(self, scene: Scene) -> None:
        """Put each served UE's rate where it hides the fewest devices and other labels."""
        axes, active = self._axes, scene.schedule.active
        axes.apply_aspect()
        to_m, pixels_per_pt = axes.transData.inverted().transform, axes.figure.dpi / 72
        aps, ues = (axes.transData.transform(xy_m) for xy_m in (scene.ap_xy_m, scene.ue_xy_m))
        devices = np.vstack([aps, ues[scene.schedule.ue[active]]])
        taken = np.stack([devices - 8, devices + 8], axis=1)
        pointers = []
        for chain, label in enumerate(self._labels):
            label.set_visible(active[chain])
            if not active[chain]:
                continue
            ue = scene.schedule.ue[chain]
            text = f"{scene.rates_bps[ue] / 1e9:.1f} Gbit/s"
            text += "" if chain in scene.lobes else f", beam {scene.schedule.beam[chain]}"
            half = np.array([0.3 * len(text), 0.75]) * _LABEL_PT * pixels_per_pt
            centre = _clearest_place(ues[ue], half, axes.bbox.get_points(), taken, ues)
            taken = np.vstack([taken, [[centre - half, centre + half]]])
            away = (centre - ues[ue]) / np.linalg.norm(centre - ues[ue])
            pointers.append(to_m([centre, ues[ue] + 2 * pixels_per_pt * away]))
            label.set_text(text)
            label.set_position(pointers[-1][0])
        self._pointers.set_segments(pointers)


def _clearest_place(
    point: np.ndarray, half: np.ndarray, frame: np.ndarray, taken: np.ndarray, dots: np.ndarray
) -> np.ndarray:
    """The centre for a box of size `2 * half` near `point`, all in pixels.

    It should lie in `frame` `[(low, high), 2]`, clear of the boxes `taken` `[N, (low, high), 2]`
    and, less urgently, of `dots` `[N, 2]`.
    """
    centres = point + np.vstack([(half + gap) * _LABEL_RING for gap in (12, 30, 55)])
    corners = centres[:, None] + [-half, half]
    low, high = corners[:, :1], corners[:, 1:]
    num_corners_inside = ((frame[0] < corners) & (corners < frame[1])).sum(axis=1).prod(axis=1)
    num_overlaps = ((low < taken[:, 1]) & (taken[:, 0] < high)).all(axis=2).sum(axis=1)
    num_hidden = ((low < dots) & (dots < high)).all(axis=2).sum(axis=1)
    ring = np.arange(len(centres)) // len(_LABEL_RING)
    return centres[np.argmin(9 * (num_overlaps - num_corners_inside) + num_hidden + ring)]


def _draw_buildings(axes: Any, buildings: Buildings) -> None:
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
