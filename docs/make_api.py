"""Writes api.md from the public modules' signatures and docstrings."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from mmw_gym.io.atomic import atomic_write

PAGE = Path(__file__).with_name("api.md")
MODULES = (
    "mmw_gym",
    "mmw_gym.codebooks",
    "mmw_gym.importers",
    "mmw_gym.wrappers",
    "mmw_gym.vector",
    "mmw_gym.multi_agent",
    "mmw_gym.plots",
    "mmw_agents",
    "mmw_agents.wrappers",
    "mmw_agents.evaluation",
    "mmw_agents.learning",
    "mmw_datasets",
)
OPENING = """# Python reference

Look up a public function or class here. Later releases [keep](architecture.md#what-stays) the names
in the table. Shapes are in brackets, with AP for access point and UE for user. RSS is the received
signal strength, and the [primer](primer.md) explains the other terms.

`python docs/make_api.py` writes this page from the docstrings, so edit those instead.
"""


class _AsWritten(str):
    """Text that `inspect.Signature` prints without quotes."""

    __repr__ = str.__str__


def signature(name: str, function: Any) -> str:
    """The call with its defaults, and no annotations, whose text varies with the libraries."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        if each.name not in ("self", "cls"):
            default = each.default
            if isinstance(default, float):
                default = _AsWritten(f"{default:g}")
            elif isinstance(default, Enum):
                default = default.value
            parameters.append(each.replace(annotation=each.empty, default=default))
    return f"{name}{inspect.Signature(parameters)}"


def prose(docstring: str | None) -> str:
    """Markdown for a docstring, in which sections such as `Args:` become lists."""
    text = inspect.cleandoc(docstring or "")
    text = re.sub(r"^Returns:\n +", "Returns: ", text, flags=re.MULTILINE)
    text = re.sub(r"^(Args|Attributes):\n", r"\1:\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^(\w+):\n +(?!\n)", r"- \1: ", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\w+(?:, \w+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {4,}", "  ", text, flags=re.MULTILINE)


def members(cls: type) -> Iterator[str]:
    """A list item for each method and property, but for overrides that have nothing to add."""
    for name, member in vars(cls).items():
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isroutine(member)):
            continue
        docstring = prose(member.__doc__)
        if docstring or not any(hasattr(base, name) for base in cls.__bases__):
            title = name if is_property else signature(name, getattr(cls, name))
            item = f"- `{title}`" + (f": {docstring}" if docstring else "")
            yield textwrap.indent(item, "  ").lstrip()


def constant_docstring(package: ModuleType, name: str) -> str:
    """The text that follows a constant's assignment, in the module or in the one it came from."""
    body = ast.parse(inspect.getsource(package)).body
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return constant_docstring(importlib.import_module(str(node.module)), name)
        if re.match(rf"{name}\b", ast.unparse(node)) and isinstance(following, ast.Expr):
            return ast.literal_eval(following.value)
    return ""


def entry(module: ModuleType, name: str) -> Iterator[str]:
    value = getattr(module, name)
    yield f"### `{name}`"
    if not callable(value):
        yield prose(constant_docstring(module, name))
        return
    if value.__name__ != name:
        yield f"Another name for `{value.__name__}`."
        return
    if inspect.isfunction(value) or is_constructed(value):
        call = textwrap.fill(signature(name, value), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield prose(value.__doc__)
    if inspect.isclass(value) and (items := list(members(value))):
        yield "Methods and properties:\n\n" + "\n".join(items)


def is_constructed(cls: Any) -> bool:
    """Whether users call the class with arguments that it, or another of ours, defines."""
    if getattr(cls, "_is_protocol", False):
        return False
    module = getattr(cls.__init__, "__module__", None) or ""
    return dataclasses.is_dataclass(cls) or module.startswith("mmw_")


def page() -> str:
    modules = [importlib.import_module(name) for name in MODULES]
    rows = [
        f"| [`{each.__name__}`](#{each.__name__.replace('.', '')}) | "
        f"{', '.join(f'`{name}`' for name in each.__all__)} |"
        for each in modules
    ]
    parts = [OPENING.strip(), "\n".join(["| Module | Names |", "|---|---|", *rows])]
    for module in modules:
        parts += [f"## `{module.__name__}`", prose(module.__doc__)]
        parts += [part for name in module.__all__ for part in entry(module, name)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    with atomic_write(PAGE, overwrite=True) as scratch:
        scratch.write_text(page(), encoding="utf-8")
