"""Weights and checkpoints as safetensors files, which hold numbers and text but no code."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor, nn

from mmw_agents.evaluation.pipeline.marks import MARK
from mmw_gym.io.atomic import PathLike, atomic_write
from mmw_gym.support.errors import InputError

FORMAT_VERSION = 1
_METADATA_KEY = "mmw_gym"


def write_tensors(
    path: PathLike, tensors: dict[str, Tensor], header: dict[str, Any], overwrite: bool
) -> None:
    """`header` is stored as JSON with the format version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header}, sort_keys=True)
    on_cpu = {name: tensor.detach().cpu().clone() for name, tensor in tensors.items()}
    with atomic_write(path, overwrite) as scratch:
        scratch.write_bytes(safetensors.torch.save(on_cpu, {_METADATA_KEY: text}))


def write_network(
    path: PathLike, module: nn.Module, header: dict[str, Any], overwrite: bool
) -> None:
    """Its weights, with any mark of a test city in the header."""
    marked = {MARK: cities} if (cities := getattr(module, MARK, ())) else {}
    write_tensors(path, module.state_dict(), header | marked, overwrite)


def mark(module: nn.Module, source: Mapping[str, Any]) -> None:
    """Pass on any mark in a header or a run's settings. Each part may become an agent alone."""
    for part in module.modules() if source.get(MARK) else ():
        setattr(part, MARK, tuple(source[MARK]))


def read_tensors(path: PathLike) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and the header that `write_tensors` stored."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"the model file {path} does not exist")
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {})[_METADATA_KEY])
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        is_newer = header["format_version"] > FORMAT_VERSION
    except safetensors.SafetensorError as error:
        raise InputError(f"{path} is damaged or not a safetensors file: {error}") from error
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path} holds no model that mmw-gym wrote") from error
    if is_newer:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this mmw-gym reads up to "
            f"{FORMAT_VERSION}; upgrade mmw-gym"
        )
    return tensors, header


def fill(module: nn.Module, tensors: dict[str, Tensor], path: PathLike) -> None:
    """Give `module` the weights that were read from `path`."""
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} has weights that are not finite; train the model again")
    try:
        module.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(f"the weights in {path} do not fit the network it describes") from error
