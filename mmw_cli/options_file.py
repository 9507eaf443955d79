"""The options of `mmw dataset generate`, from a TOML file."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from mmw_gym import EnvConfig
from mmw_gym.support.checks import check_choice
from mmw_gym.support.errors import InputError

_OPTIONS = (
    *("samples", "labeler", "seed", "stride", "driver", "split_points"),
    *("workers", "scheduler", "shard_rows"),
)
_MAX_BYTES = 10_000_000


def read_options(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The command's own options, and the env's arguments, which may stand under `[env]`."""
    options: dict[str, Any] = {}
    env: dict[str, Any] = {}
    table = _read_toml(path)
    nested = [key for key, v in table.items() if key.lower() == "env" and isinstance(v, dict)]
    entries = [entry for key in nested for entry in table.pop(key).items()]
    for key, value in [*table.items(), *entries]:
        names = [*_OPTIONS, "env", "task", *EnvConfig.__dataclass_fields__]
        name = check_choice(f"option in {path}:", key.replace("-", "_"), names)
        name = "task" if name == "env" else name  # the flag is --env
        if name in options or name in env:
            raise InputError(f"{path} sets {name} twice; keep one")
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)  # to TOML, 1e6 is no integer
        # TOML has no null.
        is_none = isinstance(value, str) and value.lower() in ("none", "null")
        (options if name in _OPTIONS else env)[name] = None if is_none else value
    return options, env


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"the options file {path} does not exist")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is past the limit of {_MAX_BYTES:,} bytes for an options file")
    content = path.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        # A stray byte in a comment is harmless, and one in a value fails that value's own check.
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
