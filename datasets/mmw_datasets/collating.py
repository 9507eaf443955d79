"""Quicker batches in a torch `DataLoader`, with the content that torch itself would give them."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np
import torch
from torch.utils.data._utils.collate import collate, default_collate_fn_map

_MAX_COPIED_BYTES = 128_000
"""Up to here, to copy a tensor through a pipe is quicker than to hand over shared memory."""


@cache
def register(record_type: type) -> None:
    """Extend `default_collate` to this type of dict, as torch documents, and ease its transfer."""
    default_collate_fn_map.setdefault(record_type, _stack)
    ForkingPickler.register(record_type, _pack)


def _stack(records: Sequence[Any], *, collate_fn_map: Any) -> Any:
    """One tensor for each column, without one for each value on the way."""
    batch = copy.copy(records[0])
    for name, first in records[0].items():
        values = [record[name] for record in records]
        if isinstance(first, np.ndarray | np.generic) and first.dtype.kind in "biuf":
            batch[name] = torch.from_numpy(np.array(values))
        else:
            batch[name] = collate(values, collate_fn_map=collate_fn_map)
    return batch


def _pack(batch: Any) -> tuple[Any, ...]:
    """For another process. Each tensor left in it costs a file and a connection of its own."""
    values, copied = dict(batch), {}
    for name, value in batch.items():
        with suppress(TypeError, RuntimeError):  # NumPy lacks its type, layout or gradient
            is_private = type(value) is torch.Tensor and not value.is_shared()
            if is_private and value.nbytes <= _MAX_COPIED_BYTES:
                copied[name], values[name] = value.numpy(), None
    return _unpack, (type(batch), values, copied), vars(batch)


def _unpack(record_type: type, values: dict[str, Any], copied: dict[str, np.ndarray]) -> Any:
    return record_type(values | {name: torch.from_numpy(array) for name, array in copied.items()})
