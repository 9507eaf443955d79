"""The text that names a codebook, as in "horn", "upa:4x8:element=3gpp" or "sectors:peak_dbi=15"."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from mmw_gym.support.errors import InputError

_OPTION = re.compile(r":\s*([\w-]+)\s*=([^:]*)")
_ARRAY = re.compile(r"ula:(\d{1,9})|upa:(\d{1,9})x(\d{1,9})")


@dataclass(frozen=True)
class CodebookSpec:
    """An array if it has `shape` (rows, columns), a file if it has `path`, or else the horn.

    `option_text` is what follows the name, as it was written.
    """

    option_text: str
    shape: tuple[int, int] | None = None
    path: Path | None = None

    @property
    def is_horn(self) -> bool:
        return self.shape is None and self.path is None

    def options(self) -> dict[str, str | float]:
        options: dict[str, str | float] = {}
        for name, text in _OPTION.findall(self.option_text):
            key, value = name.replace("-", "_").lower(), text.strip()
            if key in options:
                raise InputError(f"the codebook option {key} is given twice")
            try:
                options[key] = float(value) if key.endswith(("_dbi", "_deg")) else value
            except ValueError:
                raise InputError(
                    f"the codebook option {key} must be a number, got {value!r}"
                ) from None
        return options


def parse_spec(spec: str | os.PathLike[str]) -> CodebookSpec:
    """Say what `spec` names, without opening any file."""
    text = os.fspath(spec)
    target = re.sub(f"({_OPTION.pattern})*$", "", text)
    option_text, name = text[len(target) :], "".join(target.lower().split())
    if not name:
        raise InputError(f"unknown codebook {text!r}; it needs a name, as in horn or ula:16")
    if name == "horn":
        return CodebookSpec(option_text)
    if size := _ARRAY.fullmatch(name):
        return CodebookSpec(option_text, shape=(int(size[2] or 1), int(size[1] or size[3])))
    return CodebookSpec(option_text, path=Path(target.strip()).expanduser())
