"""Inputs that a manifest cannot hold: traces, codebook files, solver files and live objects.

The manifest keeps a name without its folder, and a checksum that ties the name to the content.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from mmw_agents.parallel.checksums import OBJECT_PREFIX, object_name
from mmw_agents.registry import Agent
from mmw_agents.registry.spec import AgentSpec
from mmw_gym import load_trace
from mmw_gym.channels.traces.storage import BUNDLED
from mmw_gym.codebooks.spec import parse_spec
from mmw_gym.support.errors import InputError


def is_object(described: object) -> bool:
    """Whether a value of the manifest stands for a live object."""
    return isinstance(described, str) and described.startswith(OBJECT_PREFIX)


def file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def path_checksum(path: Path) -> str:
    """SHA-256 of a file, or of the checksums of a folder's visible files."""
    if path.is_file():
        return file_checksum(path)
    files = sorted(f for f in path.rglob("[!.]*") if f.is_file())
    return hashlib.sha256("".join(map(file_checksum, files)).encode()).hexdigest()


def describe(config: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The env's arguments as JSON values, and the checksums of a trace and a measured codebook."""
    described = {name: _as_json(name, value) for name, value in config.items()}
    for name, (path, options) in named_files(config).items():
        described[name] = path.name + options
    return described, _checksums(config)


def describe_agent(agent: Agent) -> tuple[str, dict[str, str]]:
    """The agent's name with its options written in one way, and the checksum of any file of it."""
    if not isinstance(agent, str | os.PathLike):
        return object_name(agent), {}
    spec = AgentSpec.parse(agent)
    if spec.builtin:
        return spec.builtin.name + spec.options_text, {}
    source, name = (spec.model_path, "") if spec.model_path else spec.code
    if not isinstance(source, Path):
        return spec.target + spec.options_text, {}
    path = source.resolve()
    return f"{path.name}{name and ':'}{name}{spec.options_text}", {path.name: path_checksum(path)}


def restore(config: dict[str, Any], checksums: dict[str, str]) -> dict[str, Any]:
    """Check that described arguments, with the user's replacements, lead to the same inputs."""
    config = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in config.items()}
    files = named_files(config)
    for name, value in config.items():
        if is_object(value) or (name in files and not files[name][0].exists()):
            raise InputError(
                f"the dataset does not hold its {name}, and {value} is not here; "
                f"give the {name} as an argument"
            )
    for name, checksum in _checksums(config).items():
        if checksums.get(name, checksum) != checksum:
            raise InputError(f"this {name} differs from the one that the dataset was made with")
    return config | {name: f"{path}{options}" for name, (path, options) in files.items()}


def named_files(config: dict[str, Any]) -> dict[str, tuple[Path, str]]:
    """The arguments that name a file: its full path, and the options written after it."""
    trace, codebook = config.get("trace"), config.get("codebook")
    named = {}
    if isinstance(trace, str) and trace.lower() not in BUNDLED:
        named["trace"] = Path(trace).expanduser().resolve(), ""
    if isinstance(codebook, str) and (spec := parse_spec(codebook)).path is not None:
        named["codebook"] = spec.path.resolve(), spec.option_text
    return named


def _checksums(config: dict[str, Any]) -> dict[str, str]:
    checksums = {}
    if config.get("trace") is not None:
        checksums["trace"] = load_trace(config["trace"]).checksum()
    if codebook := named_files(config).get("codebook"):
        checksums["codebook"] = path_checksum(codebook[0])
    return checksums


def _as_json(name: str, value: Any) -> Any:
    if name == "trace" and not isinstance(value, str):
        return f"{OBJECT_PREFIX}Trace"
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        return object_name(value)
