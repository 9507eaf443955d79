"""The transmitters and receivers of a ray tracer that groups them in sets, such as grids."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from mmw_gym.importers.options import Options
from mmw_gym.io.messages import preview
from mmw_gym.io.tables.labels import Selection, select
from mmw_gym.support.errors import InputError

Device = tuple[int, int]
"""A set, and a number within it."""


def choose_aps(
    files: Collection[tuple[Device, int]], options: Options
) -> tuple[list[Device], list[str], list[int]]:
    """The chosen transmitters, their labels, and the receiver sets that hold UEs.

    Args:
        files: The transmitter and the receiver set of each file.
    """
    aps, rx_sets = sorted({ap for ap, _ in files}), {rx_set for _, rx_set in files}
    ue_sets = sorted(rx_sets - {tx_set for tx_set, _ in aps} or rx_sets)
    chosen, labels = _choose(aps, "t", "_tx", options.aps, "--aps")
    return [aps[index] for index in chosen], labels, ue_sets


def choose_ues(points: Sequence[Device], options: Options) -> tuple[list[int], list[str]]:
    """The positions of the chosen receivers, and their labels."""
    return _choose(points, "r", "_", options.ues, "--ues")


def _choose(
    devices: Sequence[Device], letter: str, joint: str, wanted: Selection | None, flag: str
) -> tuple[list[int], list[str]]:
    """Among several sets, "r1" is a set, "r1_0-9" part of it, and a number counts through all."""
    sets, numbers = np.array(devices).T
    if sets[0] == sets[-1]:
        labels = places = list(map(str, numbers))
    else:
        labels = [f"{letter}{group}{joint}{number}" for group, number in devices]
        places = list(map(str, range(len(devices))))
    if wanted is None:
        return list(range(len(labels))), labels
    items = wanted if isinstance(wanted, Iterable) else [wanted]
    items = items.split(",") if isinstance(items, str) else items
    texts = [str(item).strip().lower() for item in items]
    counted = [text for text in texts if not text.startswith(letter)]
    chosen = set(select(places, counted, flag) if counted or not texts else ())
    for text in texts:
        if text.startswith(letter):
            part = re.fullmatch(
                rf"{letter}(\d{{1,9}})(?:{joint}(\d{{1,9}})(?:-(\d{{1,9}}))?)?", text
            )
            is_named = sets == (int(part[1]) if part else -1)
            if part and part[2]:
                is_named &= (numbers >= int(part[2])) & (numbers <= int(part[3] or part[2]))
            if not is_named.any():
                raise InputError(
                    f"{flag} names {text!r}, but the source has only {preview(labels)}"
                )
            chosen.update(np.flatnonzero(is_named).tolist())
    return sorted(chosen), [labels[index] for index in sorted(chosen)]
