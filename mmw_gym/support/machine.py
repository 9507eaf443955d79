"""What this machine and this install offer."""

import importlib
import os
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with the '{extra}' extra: "
            f'run pip install "mmw-gym[{extra}]"'
        ) from error


def count_cores() -> int:
    """The cores that this process may use; under a batch system, those of its allocation."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
