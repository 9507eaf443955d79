"""Quicker batches in a torch `DataLoader`, with the content that torch itself would give them."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data._utils.collate import collate, default_collate_fn_map


def register(record_type: type) -> None:
    """Extend `default_collate` to this type of dict, in the way that torch documents."""
    default_collate_fn_map.setdefault(record_type, _stack)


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
