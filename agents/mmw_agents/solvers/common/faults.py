"""Saying where in a user's agent an error arose."""

import inspect
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mmw_gym import InputError


def name_of(agent: object) -> str:
    """That of a function or class, or of an object's class."""
    return getattr(agent, "__name__", type(agent).__name__)


@contextmanager
def naming_faults(agent: object, function: Callable[..., Any]) -> Iterator[None]:
    """Note on any error the agent's name and, if the file of `function` raised it, the line."""
    try:
        yield
    except SystemExit as error:
        raise InputError(f"the agent {name_of(agent)} called sys.exit({error.code!r})") from error
    except Exception as error:
        is_python = inspect.isfunction(function) or inspect.ismethod(function)
        file = inspect.getfile(function) if is_python else None
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line = f", {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
        error.add_note(f"in the agent {name_of(agent)}{line}")
        raise
