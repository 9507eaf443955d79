"""Agents as text: `target:option=value:option=value`, and comma-separated lists of them.

A value is JSON, with true, false and none in any letter case, or else plain text. A comma or a
colon inside brackets or quotes separates nothing.
"""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mmw_agents.registry.catalog import CATALOG, SolverInfo

_QUOTED = r'"(?:\\.|[^"\\])*"'
_BRACKET_DEPTH = dict.fromkeys("[{(", 1) | dict.fromkeys("]})", -1)
_CONSTANTS = {"true": "true", "false": "false", "none": "null", "null": "null"}
_COMMA, _COLON_BEFORE_OPTION = re.compile(","), re.compile(r":\s*[\w-]+\s*=")


@dataclass(frozen=True)
class AgentSpec:
    """One agent. `target` is a built-in name, the path of a model, or `source:name`."""

    target: str
    options: dict[str, Any]

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> Self:
        target, *written = _split(os.fspath(text), _COLON_BEFORE_OPTION)
        pairs = (option.split("=", 1) for option in reversed(written))  # the first one counts
        return cls(target, {key.strip(): read_value(value.strip()) for key, value in pairs})

    @property
    def builtin(self) -> SolverInfo | None:
        return CATALOG.get(self.target.lower())

    @property
    def model_path(self) -> Path | None:
        """The file or folder, if the target is a trained model."""
        path = Path(os.path.expanduser(self.target))  # noqa: PTH111, pathlib refuses "~name"
        is_model = path.suffix.lower() in (".zip", ".safetensors") or path.is_dir()
        return path if is_model and self.target and not self.builtin else None

    @property
    def code(self) -> tuple[Path | str, str]:
        """The file or the module's name, and the name in it, of a target `source:name`."""
        source, _, name = self.target.rpartition(":")
        # The `mmw` script does not look in the working folder as `python` does.
        file = Path(os.path.expanduser(source.removesuffix(".py") + ".py"))  # noqa: PTH111
        return file if source.endswith(".py") or file.is_file() else source, name

    @property
    def options_text(self) -> str:
        """The options in one fixed spelling, which datasets store and which reads back the same."""
        return "".join(f":{key}={_write_value(self.options[key])}" for key in sorted(self.options))


def split_specs(text: str) -> list[str]:
    """The agents of a list such as "ngub1, mine.py:Net:sizes=[8,4]"."""
    return [spec for spec in _split(text, _COMMA) if spec]


def _split(text: str, separator: re.Pattern[str]) -> list[str]:
    parts, depth = [""], 0
    for token in re.finditer(f"{_QUOTED}|.", text, re.DOTALL):
        depth += _BRACKET_DEPTH.get(token[0], 0)
        if depth <= 0 and separator.match(text, token.start()):
            parts.append("")
        else:
            parts[-1] += token[0]
    return [part.strip() for part in parts]


def read_value(text: str) -> Any:
    """JSON, or else the text itself."""
    as_json = re.sub(rf"{_QUOTED}|\w+", lambda word: _CONSTANTS.get(word[0].lower(), word[0]), text)
    try:
        return json.loads(as_json)
    except json.JSONDecodeError:
        return text


def _write_value(value: Any) -> str:
    is_plain = AgentSpec.parse(f':x={value}:y=""').options == {"x": value, "y": ""}
    return value if isinstance(value, str) and is_plain else json.dumps(value)
