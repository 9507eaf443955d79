"""JSON objects, whether one to a line, indented, or gathered in a list."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmw_gym.io.tables.text import TextOptions, open_text
from mmw_gym.support.errors import InputError

_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def read_objects(path: Path, options: TextOptions) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object with the line that it starts on. Its own keys are put in lower case."""
    text, decoder = open_text(path, options).read(), json.JSONDecoder()
    line, counted_to, end = 1, 0, 0
    while (start := _BETWEEN_OBJECTS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, counted_to = line + text.count("\n", counted_to, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno} is not valid JSON ({error.msg})") from error
        except (RecursionError, ValueError):  # nested too deep, or a number too long
            value = None
        if not isinstance(value, dict):
            raise InputError(f"line {line} is not a JSON object")
        yield line, {key.strip().lower(): item for key, item in value.items()}
