"""Pictures of the channel. Each function returns a Matplotlib figure, and imports it late."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mmw_gym.channels.statistical import StatisticalChannel
from mmw_gym.core import geometry
from mmw_gym.env.actions import idle_action
from mmw_gym.env.single import MmwSelEnv
from mmw_gym.support.errors import InputError

__all__ = ["plot_link", "plot_path_loss", "plot_walk"]

_RANGE_DB = 40.0


def new_figure(width_in: float, height_in: float, dpi: int = 110) -> Any:
    """A figure that needs no display and that pyplot does not keep alive."""
    from mmw_gym.support.figure import PrintFigure

    return PrintFigure(figsize=(width_in, height_in), dpi=dpi, layout="constrained")


def plot_link(env: Any, ap: int, ue: int) -> Any:
    """One link of a reset statistical env: its subpaths in time and in angle, and its RSS."""
    channel = _statistical_channel(env)
    paths = channel.multipath(ap, ue)
    share_db = 10 * np.log10(np.maximum(paths.share, 1e-30))
    shown = share_db > -_RANGE_DB
    figure = new_figure(11, 3.2)
    by_delay, by_azimuth, by_beam = figure.subplots(1, 3)
    for axes, values, label in (
        (by_delay, paths.delay_ns, "Delay (ns)"),
        (by_azimuth, paths.aod_az_deg % 360, "Departure azimuth (deg)"),
    ):
        colors = [f"C{cluster}" for cluster in paths.cluster[shown]]
        axes.vlines(values[shown], -_RANGE_DB, share_db[shown], colors, linewidth=1)
        axes.scatter(values[shown], share_db[shown], 12, colors)
        axes.set(xlabel=label, ylabel="Share of the power (dB)", ylim=(-_RANGE_DB, 2))
    bearing_deg = geometry.directions(channel.ap_pos_m, channel.ue_pos_m)[0][ap, ue] % 360
    by_azimuth.axvline(bearing_deg, color="k", linestyle=":", label="toward the UE")
    by_azimuth.set_xlim(0, 360)
    by_azimuth.legend(loc="best")
    by_beam.plot(env.unwrapped.problem.rss_dbm[ap * env.unwrapped.config.rf_chains, ue], "k.-")
    by_beam.set(xlabel="Beam", ylabel="RSS (dBm)")
    state = "in" if paths.is_los else "out of"
    figure.suptitle(f"AP {ap} to UE {ue}, {state} line of sight; a colour for each time cluster")
    return figure


def plot_path_loss(envs: Mapping[str, Any]) -> Any:
    """Every link's path loss against its length, with a panel for each reset statistical env."""
    figure = new_figure(0.6 + 2.7 * len(envs), 3.2)
    all_axes = figure.subplots(1, len(envs), sharey=True, squeeze=False)[0]
    for axes, (title, env) in zip(all_axes, envs.items(), strict=True):
        channel = _statistical_channel(env)
        distance_m = geometry.directions(channel.ap_pos_m, channel.ue_pos_m)[2]
        for label, chosen in (("NLOS", ~channel.is_los), ("LOS", channel.is_los)):
            axes.scatter(distance_m[chosen], channel.path_loss_db[chosen], 4, label=label)
        axes.set(xscale="log", xlabel="Distance (m)", title=title)
        axes.tick_params(which="minor", labelbottom=False)
    all_axes[0].set_ylabel("Path loss with shadowing (dB)")
    all_axes[0].legend(markerscale=3)
    return figure


def plot_walk(arguments: Mapping[str, dict[str, Any]], ue: int = 0, seed: int = 0) -> Any:
    """The RSS of each beam over an episode, from the AP that starts strongest at `ue`.

    `arguments` has the env arguments of each panel, by title.
    """
    figure = new_figure(1 + 5 * len(arguments), 3.2)
    all_axes = figure.subplots(1, len(arguments), sharey=True, squeeze=False)[0]
    for axes, (title, env_arguments) in zip(all_axes, arguments.items(), strict=True):
        env = MmwSelEnv(**env_arguments)
        config, first_dbm = env.config, env.reset(seed=seed)[0]["rss"][:, ue]
        ap = first_dbm.max(axis=1).argmax()
        idle = idle_action(config)
        rss_dbm = np.array(
            [env.step(idle)[0]["rss"][ap, ue].copy() for _ in range(config.num_steps)]
        )
        extent = 0, config.num_slots * config.slot_s, -0.5, config.num_beams - 0.5
        limits = {"vmin": first_dbm.max() - _RANGE_DB, "vmax": first_dbm.max() + 5}
        image = axes.imshow(rss_dbm.T, aspect="auto", origin="lower", extent=extent, **limits)
        axes.set(xlabel="Time (s)", title=title)
        figure.colorbar(image, label="RSS (dBm)")
    all_axes[0].set_ylabel("Beam")
    return figure


def _statistical_channel(env: Any) -> StatisticalChannel:
    channel = env.unwrapped.channel
    if not isinstance(channel, StatisticalChannel) or env.unwrapped.step_index < 0:
        raise InputError("this plot needs an env on a statistical channel, after its reset()")
    return channel
